"""Symmetries as rows of MPO tensors: rotations of each site, and permutations of each period."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.legs import Leg, fused_leg, leg
from aoptools.models.charges import Charge
from aoptools.models.operations import counters_of, rotations_by
from aoptools.operators.row import SiteTensor
from aoptools.operators.supercell import Supercell

MAX_CHANNELS = 256


def counters(supercell: Supercell, axis: str, charge: Charge) -> list[Array]:
    """The counts of a charge, as an operator on each site of the cell in the solver's frame."""
    own = counters_of(supercell.line, axis, charge)
    frames = map(supercell.frame, range(supercell.N))
    return [dagger(U) @ counter @ U for U, counter in zip(frames, itertools.cycle(own))]


def rotations_about(supercell: Supercell, axis: str, charge: Charge, angle: float) -> list[Array]:
    """In that frame too."""
    return rotations_by(counters(supercell, axis, charge), angle)


def row_of_rotations(supercell: Supercell, rotations: Sequence[Array]) -> list[SiteTensor]:
    none = leg(supercell.symmetry.group, [0])
    pairs = zip(rotations, supercell.site_legs, strict=True)
    return [SiteTensor(np.where(abs(u) > 1e-14, u, 0)[None, None], none, none, x) for u, x in pairs]


def _crossing(targets: Sequence[int], bond: int) -> list[int]:
    return [i for i, target in enumerate(targets) if (i < bond) != (target < bond)]


def channels_of(supercell: Supercell, targets: Sequence[int]) -> int:
    sizes = supercell.terms.dimensions
    return max(math.prod(sizes[i] for i in _crossing(targets, x)) for x in range(len(targets)))


def row_of_permutation(supercell: Supercell, targets: Sequence[int]) -> list[SiteTensor]:
    """In every period, the state of site i moves along a wire to site targets[i].

    The channels are the states of the wires on a bond. Two fermions that cross give a sign.
    """
    sites, none = supercell.site_legs, leg(supercell.symmetry.group, [0])
    signs = supercell.line.parities or [np.eye(x.dimension) for x in sites]
    starts = [min(pair) for pair in enumerate(targets)]

    def channels(wires: Sequence[int]) -> Leg:
        return fused_leg([none, *(sites[i] if targets[i] > i else sites[i].dual for i in wires)])

    row = []
    for site, physical in enumerate(sites[: len(targets)]):
        ends = _crossing(targets, site), _crossing(targets, site + 1), [targets.index(site)], [site]
        wires = sorted({*itertools.chain(*ends)})
        states = np.indices([sites[i].dimension for i in wires]).reshape(len(wires), -1)
        of_wire, values = dict(zip(wires, states, strict=True)), np.ones(states.shape[1])
        for i, j in itertools.combinations(wires, 2):
            if targets[i] > targets[j] and max(starts[i], starts[j]) == site:
                both = np.maximum(signs[i].diagonal()[of_wire[i]], signs[j].diagonal()[of_wire[j]])
                values = values * both
        places = [0 * states[0]] * 4
        for axis, end in enumerate(ends):
            for i in end:
                places[axis] = places[axis] * sites[i].dimension + of_wire[i]
        before, behind = map(channels, ends[:2])
        w = np.zeros((before.dimension, behind.dimension, *2 * [physical.dimension]))
        w[tuple(places)] = values
        row.append(SiteTensor(w, before, behind, physical))
    return row * (supercell.N // len(targets))
