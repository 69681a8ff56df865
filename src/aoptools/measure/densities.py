"""The density matrix of each site, and the orders that they show."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.mps.uniform import MPS, following
from aoptools.operators.supercell import Supercell

ORDER = 0.25  # a difference between two of them that is more than truncation can feign


def site_densities(mps: MPS, shape: Sequence[Sequence[int]]) -> list[Array]:
    """In the solver's frame. `shape` has the dimensions of the sites of each tensor."""
    found = []
    for AL, C, sizes in zip(mps.AL, following(mps.C), shape, strict=True):
        AC = (AL @ C).dense()
        for site, d in enumerate(sizes):
            x = AC.reshape(len(AC) * math.prod(sizes[:site]), d, -1).swapaxes(0, 1).reshape(d, -1)
            found.append(x @ dagger(x))
    return found


def mean_per_site(supercell: Supercell, densities: Sequence[Array], name: str) -> float:
    """Of an operator of the model. A site that lacks it counts as zero."""
    sites, total = supercell.line.sites, 0.0
    for i, density in enumerate(densities):
        if name in (operators := sites[i % len(sites)].operators):
            frame = supercell.frame(i)
            total += np.trace(dagger(frame) @ operators[name] @ frame @ density).real
    return total / len(densities)


def uniform_moment(supercell: Supercell, densities: Sequence[Array]) -> float:
    """The spin per site, wherever it points."""
    return math.hypot(*(mean_per_site(supercell, densities, f"S{axis}") for axis in "xyz"))


def is_kept_by(densities: Sequence[Array], image: Callable[[int], int]) -> bool:
    """Whether they stay roughly the same when each site moves to its image."""
    count = len(densities)
    return all(norm(x - densities[image(i) % count]) <= ORDER for i, x in enumerate(densities))
