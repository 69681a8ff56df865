"""A thermal state, as a pure state of the sites and their ancillas.

    |rho> = exp(-(beta H - alpha N) / 2) |1>

In |1>, each site is fully entangled with its ancilla. A trace over those leaves the Gibbs state.
The imaginary time is beta / 2, and alpha is beta times the chemical potential of a fixed charge N.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import space
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell


class Thermodynamics(NamedTuple):
    """Per site. Energies lack the constant of H."""

    beta: float
    energy: float
    entropy: float
    free_entropy: float  # -beta f, from the norm alone
    alphas: Array
    slopes: Array  # of the alphas over beta, in the last steps


class Purification(CanonicalMPS):
    def __init__(self, mps: CanonicalMPS, thermodynamics: Thermodynamics) -> None:
        super().__init__(mps.AL, mps.schmidt_values)
        self.thermodynamics = thermodynamics

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"thermodynamics": self.thermodynamics}


def infinite_temperature(cell: Supercell) -> tuple[CanonicalMPS, float]:
    """|1>, normalised; and the logarithm of the norm that a cell had."""
    bond, dimensions = space(cell.symmetry.group, {0: 1}), cell.line.dimensions(cell.N)
    pairs: list[Array] = [np.eye(d).ravel() / math.sqrt(d) for d in dimensions]
    vectors = (functools.reduce(np.kron, pairs[x.start : x.stop]) for x in cell.sites)
    AL = [Blocks.of_dense(x, bond, S, bond) for x, S in zip(vectors, cell.physical, strict=True)]
    return CanonicalMPS(AL, [{0: np.ones(1)}] * len(AL)), sum(map(math.log, dimensions)) / 2


def on_tensors(cell: Supercell, values: Sequence[Array]) -> list[Array]:
    """From a number for each state of each site: their sum, for each state S of each tensor."""
    spread = [np.repeat(x, len(x)) for x in values]
    return [functools.reduce(np.add.outer, spread[x.start : x.stop]).ravel() for x in cell.sites]
