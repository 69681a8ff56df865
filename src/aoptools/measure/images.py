"""The states that the symmetries of a Hamiltonian make of a state."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.factor import function_of
from aoptools.measure.overlap import Overlap, overlap_of_states
from aoptools.models.operations import Operation
from aoptools.mps.site_form import SiteForm

_STARTS = 4  # of the search for the rotation that aligns two states


def image_of(form: SiteForm, operation: Operation) -> SiteForm:
    if not operation.counters:
        return form.shifted(*operation.shift)
    # Of a continuous one, nearly half a turn shows an order best.
    return form.rotated(operation.unitaries(operation.order // 2 if operation.is_continuous else 1))


def _rotation(generators: Sequence[Operation], angles: Array) -> list[Array]:
    """For each site of a period."""
    by_site = zip(*(x.counters for x in generators), strict=True)
    sums = (np.tensordot(angles, counters, 1) for counters in by_site)
    return [function_of(x, lambda angle: np.exp(1j * angle)) for x in sums]


def aligned(image: SiteForm, form: SiteForm, generators: Sequence[Operation]) -> SiteForm:
    """The image, after the rotation that brings its sites closest to those of the state."""
    from scipy.optimize import minimize

    pairs = [(image.density(site), form.density(site)) for site in range(math.lcm(image.N, form.N))]

    def distance(angles: Array) -> float:
        rows = zip(itertools.cycle(_rotation(generators, angles)), pairs, strict=False)
        return sum(norm(U @ moved @ dagger(U) - own) ** 2 for U, (moved, own) in rows)

    starts = np.random.default_rng(0).uniform(-2, 2, (_STARTS, len(generators)))
    best = min((minimize(distance, x) for x in starts), key=lambda found: found.fun)
    return image.rotated(_rotation(generators, best.x))


def closest_overlap(bra: SiteForm, ket: SiteForm, operations: Sequence[Operation]) -> Overlap:
    """With the image of the ket that comes closest. The discrete operations are tried in turn."""
    continuous = [x for x in operations if x.is_continuous]

    def overlap_with(image: SiteForm) -> Overlap:
        rotated = [aligned(image, bra, continuous)] if continuous else []
        return max(overlap_of_states(bra, x) for x in (image, *rotated))

    best = overlap_with(ket)
    for operation in (x for x in operations if not x.is_continuous):
        image, steps = ket, ket.N // ket.line.sites_per_step
        for _ in range(1, operation.order or steps // operation.shift[0]):
            image = image_of(image, operation)
            if (overlap := overlap_with(image)) > best:
                best, ket = overlap, image
    return best
