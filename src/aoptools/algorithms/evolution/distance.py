"""How far the local means of two states in one supercell differ."""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Values, falling
from aoptools.measure.densities import site_densities
from aoptools.mps.uniform import MPS

_WEIGHTS = 1 / 4  # they move about so much more than the mean of one site


def _weights(values: Values, count: int) -> Array:
    weights = np.zeros(count)
    own = falling(values)[:count]
    weights[: len(own)] = own**2
    return weights


def distance(first: MPS, second: MPS, shape: Sequence[Sequence[int]]) -> float:
    """The most that the mean of a one-site operator of norm 1 differs.

    A symmetry may pin all such means. So the weights of the Schmidt states count too.
    """
    densities = zip(site_densities(first, shape), site_densities(second, shape), strict=True)
    of_sites = max(abs(np.linalg.eigvalsh(x - y)).sum() for x, y in densities)
    count, bonds = first.chi, zip(first.schmidt_values, second.schmidt_values, strict=True)
    of_bonds = max(abs(_weights(x, count) - _weights(y, count)).sum() for x, y in bonds)
    return float(max(of_sites, _WEIGHTS * of_bonds))
