"""From one chi to a larger one."""

import math

import numpy as np

from aoptools.algorithms.vumps.iteration import eigenvectors
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.sectors import noisy
from aoptools.mps.environments import Environments
from aoptools.mps.expansion import expanded
from aoptools.mps.truncation import from_new_centres

SURPLUS = 0.25  # with charges, bonds overshoot so that Schmidt values choose the sectors
_SHAKE, _SEEDED_VALUE = 0.1, 0.01  # the noise on AC, and the Schmidt value of its new states


def grown(
    env: Environments,
    chi: int,
    tol: float,
    rng: np.random.Generator,
    shaken: bool = False,
    surplus: float = SURPLUS,
) -> Environments:
    """Expand the bonds, fill them by one step of VUMPS, and keep the largest Schmidt values.

    An eigenstate leads nowhere, so it has to be `shaken` by noise instead.
    """
    width = math.ceil(chi * (1 + surplus)) + 1 if env.mps.bonds[0].has_charges else chi
    wide = expanded(env, width, rng)
    if shaken:
        AC = [noisy(x, _SHAKE, rng) for x in wide.mps.AC]
        C = [x + _SEEDED_VALUE * Blocks.identity(x.rows, x.columns) for x in wide.mps.C]
    else:
        AC, C = eigenvectors(wide, tol)
    guess = wide.guess
    del wide  # its environments are large
    return from_new_centres(env.mpo, AC, C, tol, guess, chi if width > chi else None) or env
