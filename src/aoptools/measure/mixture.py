"""A thermal state as the mixture of a purification with its images.

Blocks keep the charges exactly. Steps and truncations break other symmetries by about the error,
and a correlation length beyond 1 / error magnifies that into an order.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from aoptools.linalg.arrays import dagger, norm
from aoptools.measure.densities import ORDER, site_densities
from aoptools.measure.energy import bond_energies
from aoptools.measure.expectation import Means, mean_of_field
from aoptools.models.fields import Field
from aoptools.models.operations import Operation, operations_of
from aoptools.operators.supercell import Supercell

_UNEVEN = ORDER / 10  # by which a site or a bond may differ from its image


@functools.lru_cache(8)
def lost_symmetries(cell: Supercell) -> list[Operation]:
    """The translations, and a flip. With the charges, one flip makes all others."""
    operations = operations_of(cell.line)

    def is_diagonal(operation: Operation) -> bool:
        counters = cell.in_frame(dict(enumerate(operation.counters))).values()
        return all(np.allclose(x, np.diag(x.diagonal())) for x in counters)

    flips = [
        x._replace(order=2) if x.is_continuous else x for x in operations if not is_diagonal(x)
    ]
    return [*flips[:1], *(x for x in operations if not x.counters)]


def is_chosen_order(means: Means, field: Field) -> bool:
    """Whether its mean differs from that in the flipped state."""
    flips = (x.unitaries() for x in lost_symmetries(means.supercell) if x.counters)
    images = (replace(field, products=[x.in_basis(Us) for x in field.products]) for Us in flips)
    return any(
        abs(mean_of_field(means, x) - mean_of_field(means, field)) > _UNEVEN * field.size
        for x in images
    )


def has_chosen_a_phase(means: Means) -> bool:
    """Whether its sites or its bonds show an order."""
    cell, line = means.supercell, means.supercell.line
    with_ancillas = [[math.isqrt(d) for d in sites for _ in range(2)] for sites in cell.shape]
    densities = site_densities(means.mps, with_ancillas)[::2]
    step = line.primitive().terms.period
    images = [densities[step:] + densities[:step]]
    for flip in (x for x in lost_symmetries(cell) if x.counters):
        Us = cell.in_frame(dict(enumerate(flip.unitaries() * cell.N)))
        images.append([Us[i] @ x @ dagger(Us[i]) for i, x in enumerate(densities)])
    of_sites = max(norm(x - y) for image in images for x, y in zip(densities, image, strict=True))
    bonds = bond_energies(means) / line.terms.scale
    return max(of_sites, abs(bonds - np.roll(bonds, step)).max()) > _UNEVEN
