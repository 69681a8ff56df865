"""A thermal state as the mixture of a purification with its images.

Blocks keep the charges exactly. Steps and truncations break other symmetries by about the error,
and a correlation length beyond 1 / error magnifies that into an order.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aoptools.linalg.arrays import dagger, norm
from aoptools.measure.densities import ORDER, site_densities
from aoptools.measure.energy import bond_energies
from aoptools.measure.expectation import Means, mean_of_field
from aoptools.models.charges import basis
from aoptools.models.fields import Field
from aoptools.models.line import Line
from aoptools.models.operations import Operation, operations_of

_UNEVEN = ORDER / 10  # by which a site or a bond may differ from its image


@functools.lru_cache(8)
def lost_symmetries(line: Line, axis: str) -> list[Operation]:
    """The translations, and a flip. With the charges along the axis, one flip makes all others."""
    operations, bases = operations_of(line), [basis(site, axis) for site in line.sites]

    def is_kept(operation: Operation) -> bool:
        counters = (dagger(U) @ x @ U for U, x in zip(bases, operation.counters, strict=False))
        return all(np.allclose(x, np.diag(x.diagonal())) for x in counters)

    flips = [x._replace(order=2) if x.is_continuous else x for x in operations if not is_kept(x)]
    return [*flips[:1], *(x for x in operations if not x.counters)]


def is_chosen_order(means: Means, symmetries: Sequence[Operation], field: Field) -> bool:
    """Whether its mean differs from that in the flipped state."""
    for flip in (x.unitaries() for x in symmetries if x.counters):
        image = replace(field, products=[x.in_basis(flip) for x in field.products])
        if abs(mean_of_field(means, image) - mean_of_field(means, field)) > _UNEVEN * field.size:
            return True
    return False


def has_chosen_a_phase(means: Means, symmetries: Sequence[Operation]) -> bool:
    """Whether its sites or its bonds show an order."""
    cell, line = means.supercell, means.supercell.line
    with_ancillas = [[math.isqrt(d) for d in sites for _ in range(2)] for sites in cell.shape]
    densities = site_densities(means.mps, with_ancillas)[::2]
    step = line.primitive().terms.period
    images = [densities[step:] + densities[:step]]
    for flip in (x.unitaries() for x in symmetries if x.counters):
        Us = cell.in_frame({i: flip[i % len(flip)] for i in range(cell.N)})
        images.append([Us[i] @ x @ dagger(Us[i]) for i, x in enumerate(densities)])
    of_sites = max(norm(x - y) for image in images for x, y in zip(densities, image, strict=True))
    bonds = bond_energies(means) / line.terms.scale
    return max(of_sites, abs(bonds - np.roll(bonds, step)).max()) > _UNEVEN
