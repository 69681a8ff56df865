"""From one chi to another."""

import math

import numpy as np

from aoptools.algorithms.vumps.iteration import eigenvectors
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.sectors import noisy
from aoptools.mps.environments import Environments, environments
from aoptools.mps.expansion import expanded
from aoptools.mps.truncation import truncation
from aoptools.mps.uniform import MPS

_SURPLUS = 1.25  # with charges, bonds overshoot so that Schmidt values choose the sectors
_SHAKE, _SEEDED_VALUE = 0.1, 0.01  # the noise on AC, and the Schmidt value of its new states


def truncated(env: Environments, chi: int, tol: float, cutoff: float = 0.0) -> Environments | None:
    """Keep the largest Schmidt values. None if the charges of those do not join up."""
    cut = truncation(env.mps.AC, env.mps.C, chi, cutoff)
    return cut and environments(env.mpo, cut.mps, tol, cut.of_environments(*env.guess))


def grown(
    env: Environments, chi: int, tol: float, rng: np.random.Generator, shaken: bool = False
) -> Environments:
    """Expand the bonds, fill them by one step of VUMPS, and keep the largest Schmidt values.

    An eigenstate leads nowhere, so it has to be `shaken` by noise instead.
    """
    width = math.ceil(chi * _SURPLUS) + 1 if env.mps.bonds[0].has_charges else chi
    wide = expanded(env, width, rng)
    if shaken:
        AC = [noisy(x, _SHAKE, rng) for x in wide.mps.AC]
        C = [x + _SEEDED_VALUE * Blocks.identity(x.rows, x.columns) for x in wide.mps.C]
    else:
        AC, C = eigenvectors(wide, tol)
    guess = wide.guess
    del wide  # its environments are large
    if width == chi and all(x.rows is x.columns for x in C):
        return environments(env.mpo, MPS.from_centres(AC, C), tol, guess)
    if cut := truncation(AC, C, chi):
        return environments(env.mpo, cut.mps, tol, cut.of_environments(*guess))
    return env
