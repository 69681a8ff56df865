"""The density matrix of each site, and the orders that they show."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.mps.uniform import MPS, following

ORDER = 0.25  # a difference between two of them that is more than truncation can feign


def site_densities(mps: MPS, shape: Sequence[Sequence[int]]) -> list[Array]:
    """In the solver's frame. `shape` has the dimensions of the sites of each tensor."""
    found = []
    for AL, C, sizes in zip(mps.AL, following(mps.C), shape, strict=True):
        AC = (AL @ C).dense()
        for site, d in enumerate(sizes):
            x = AC.reshape(len(AC) * math.prod(sizes[:site]), d, -1)
            found.append(np.einsum("aib,ajb->ij", x, x.conj()))
    return found


def is_kept_by(densities: Sequence[Array], image: Callable[[int], int]) -> bool:
    """Whether they stay roughly the same when each site moves to its image."""
    count = len(densities)
    return all(norm(x - densities[image(i) % count]) <= ORDER for i, x in enumerate(densities))
