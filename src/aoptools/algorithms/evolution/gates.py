"""iTEBD in Hastings's form, which divides by no Schmidt value.

-- AL -- AL' -- C --        With the gate applied, U has the leading left singular vectors
   |     |                  of this. Then AL <- U, and AL' <- U^+ gate AL AL'.
  [  gate  ]
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from aoptools.algorithms.evolution.stepper import Evolved, NewTermError, Stepper, later
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Cut
from aoptools.linalg.pairs import Gate, Generator, pair, split
from aoptools.mps.canonical import restored
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.gates import bond_hamiltonians, joins_neighbours
from aoptools.operators.limits import filled_share

# The share of a step that each layer of gates takes, from the first to the middle one; the others
# mirror them. It is the splitting S6 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
_EVEN = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_ODD = (0.209515106613362, -0.143851773179818)
_SHARES = (_EVEN[0], _ODD[0], _EVEN[1], _ODD[1], _EVEN[2], 1 / 2 - sum(_ODD), 1 - 2 * sum(_EVEN))

# A driven step is two half steps. Each has a constant mixture of H at the two Gauss points.
_GAUSS = 1 / 2 + np.array([-1, 1]) / math.sqrt(12)
_MIXTURES = 1 / 2 + np.array([[1, -1], [-1, 1]]) / math.sqrt(3)

# In memory at once: states, pairs of tensors, and tensors without their blocks.
_STATE_COPIES, _PAIR_COPIES, _DENSE_COPIES = 12, 5, 3

_Layer = dict[int, Gate]  # by the first of the two tensors


def _layers(generators: Sequence[Generator], factor: complex) -> list[_Layer]:
    count = len(generators)
    layers = [
        {i: generators[i].exponential(share * factor) for i in range(k % 2, count, 2)}
        for k, share in enumerate(_SHARES)
    ]
    return layers + layers[-2::-1]


class Gates(Stepper):
    """The supercell has an even number of tensors, with equally many sites."""

    name, order, constant = "gates", 4, 7e-4
    longest_step, keeps_eigenstates = 1.5, False

    def needed_bytes(self, chi: int) -> float:
        sizes = [leg.dimension for leg in self.supercell.physical]
        blocks = _STATE_COPIES * sum(sizes) + _PAIR_COPIES * max(sizes) ** 2
        share = filled_share(self.supercell.symmetry.group.moduli)
        return self._itemsize * chi**2 * (blocks * share + _DENSE_COPIES * max(sizes))

    def _bonds(self, time: float) -> list[Array]:
        cell = later(self.supercell, time)
        if not joins_neighbours(cell.terms, cell.sizes[0]):
            raise NewTermError(time)
        return bond_hamiltonians(cell)

    def _generators(self, bonds: Sequence[Array]) -> list[Generator]:
        legs = self.supercell.physical
        return list(map(Generator, bonds, legs, following(legs)))

    @cached_property
    def _constant_generators(self) -> list[Generator]:
        return self._generators(self._bonds(0.0))

    def _circuit(self, time: float, duration: float) -> Iterator[_Layer]:
        if not self.supercell.line.drive:
            yield from _layers(self._constant_generators, self._factor * duration)
            return
        early, late = (self._bonds(time + x * duration) for x in _GAUSS)
        for a, b in _MIXTURES:
            bonds = [a * x + b * y for x, y in zip(early, late, strict=True)]
            yield from _layers(self._generators(bonds), self._factor * duration / 2)

    def step(self, state: Evolved, time: float, duration: float, cut: Cut) -> Evolved:
        AL, values = list(state.mps.AL), list(state.mps.schmidt_values)
        dropped, log_norm = 0.0, state.log_norm
        for layer in self._circuit(time, duration):
            for i, gate in layer.items():
                j, k = (i + 1) % len(AL), (i + 2) % len(AL)
                is_narrow = AL[i].columns.dimension <= cut.least
                own = cut if is_narrow else cut._replace(least=0)  # whose floor costs time
                parts = split(gate(pair(AL[i], AL[j])), values[k], own)
                AL[i], values[j], AL[j] = parts.first, parts.values, parts.second
                dropped = max(dropped, parts.dropped)
                log_norm += math.log(parts.norm)
        return Evolved(CanonicalMPS(AL, values), dropped, log_norm=log_norm)

    def finished(self, state: Evolved) -> CanonicalMPS:
        return restored(state.mps)
