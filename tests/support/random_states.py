"""States without any symmetry that is not asked for."""

from dataclasses import replace

import numpy as np

import aoptools as aop
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe, space
from aoptools.models.charges import named_charges
from aoptools.models.spiral import Spiral
from aoptools.mps.canonical import canonical
from aoptools.mps.truncation import joined_bonds
from aoptools.operators.asked import asked_supercell
from aoptools.states.result import Run


def state_of(supercell, uniform):
    return aop.State(supercell, uniform, Run("canonical", (), 0.0))


def random_state(
    model, N, fixed=None, mirror=False, angle=None, about="Sz", dtype=complex, screw=0, chi=3
):
    """No symmetry that is not asked for hides a fault, and its correlations are short."""
    supercell = asked_supercell(model._line.with_screw(screw), N, fixed=fixed, mirror=mirror)
    if not mirror:
        supercell = replace(supercell, whole=False).with_length(N)
    if angle:
        supercell = replace(supercell, spiral=Spiral(named_charges(model._line, [about]), (angle,)))
    legs, rng = supercell.physical, np.random.default_rng(N)
    wide = space(legs[0].group, dict.fromkeys(range(-1, 2), 2) if fixed else {0: chi})
    bonds = joined_bonds([wide] * len(legs), legs)
    ends = zip(bonds, legs, bonds[1:] + bonds[:1], strict=True)
    weights = {q: 0.4 ** (abs(q) + np.arange(n)) for q, n in wide.sizes.items()}
    tensors = [
        Blocks.random(pipe(a, s, True), b, rng, dtype).scaled(
            {q: weights[q][:n] for q, n in b.sizes.items()}
        )
        for a, s, b in ends
    ]
    return state_of(supercell, canonical(tensors))
