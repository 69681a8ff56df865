"""The sectors in which a state may have an excitation of negative energy."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.measure.densities import ORDER
from aoptools.models.charges import discrete_symmetries
from aoptools.mps.tangent import Sector
from aoptools.operators.supercell import Supercell
from aoptools.operators.symmetries import rotations_about


def free_changes(supercell: Supercell) -> list[Array]:
    """The least ways in which two sites can change the U(1) charges that are not fixed."""
    symmetry, period = supercell.symmetry, supercell.terms.period
    if len(symmetry.charges) == supercell.fixed_count:
        return []
    is_u1 = np.equal(symmetry.group.moduli, 0)
    counts = [symmetry.counts(site) for site in range(period)]
    single = np.unique(
        np.vstack([(x[:, None] - x).reshape(-1, len(is_u1)) for x in counts]), axis=0
    )
    pairs = np.unique((single[:, None] + single).reshape(-1, len(is_u1)), axis=0)
    found: list[Array] = []
    for change in sorted(pairs, key=lambda x: abs(x).sum()):
        free = change[is_u1]
        is_new = not any(np.array_equal(free, k * x[is_u1]) for x in found for k in (1, 2))
        is_small, is_positive = abs(free).sum() <= 2, tuple(free) > (0,) * len(free)
        if is_new and is_small and is_positive and not change[: supercell.fixed_count].any():
            found.append(change)
    return found


def _fermion_strings(supercell: Supercell) -> Iterator[list[Array]]:
    """A conserved number of all fermions makes their string a mere phase."""
    if not supercell.counts_fermions and (signs := supercell.line.parities):
        yield signs * (supercell.N // len(signs))


def wall_strings(supercell: Supercell, densities: Sequence[Array]) -> Iterator[list[Array]]:
    """Those of the discrete symmetries that the state breaks."""
    if all(2 * norm(x - np.eye(len(x)) / len(x)) < ORDER for x in densities):
        return  # no rotation changes them enough
    kept = (supercell.spiral or supercell).symmetry
    for axis, charge in discrete_symmetries(supercell.line):
        if kept.charges and axis != kept.axis:
            continue
        Us = rotations_about(supercell, axis, charge, 2 * math.pi / charge.modulus)
        if any(norm(U @ x - x @ U) > ORDER for U, x in zip(Us, densities, strict=True)):
            yield from (Us, [dagger(U) for U in Us])[: charge.modulus - 1]


def _are_parallel(first: Array, second: Array) -> bool:
    return math.isclose(abs(np.vdot(first, second)), len(first))


def _by_tensor(supercell: Supercell, string: Sequence[Array]) -> list[Sequence[Array]]:
    return [string[x.start : x.stop] for x in supercell.sites]


def free_sectors(supercell: Supercell, densities: Sequence[Array]) -> Iterator[Sector]:
    """All that the user has not fixed."""
    group, strings = supercell.symmetry.group, list(_fermion_strings(supercell))
    changes = [*free_changes(supercell), *np.diag(np.greater(group.moduli, 0)).astype(int)]
    for charge in dict.fromkeys([0, *(group.label(s * x) for x in changes for s in (1, -1))]):
        yield Sector(charge)
        yield from (Sector(charge, _by_tensor(supercell, x)) for x in strings)
    for string in wall_strings(supercell, densities):
        if not any(all(map(_are_parallel, string, known)) for known in strings):
            strings.append(string)
            yield Sector(0, _by_tensor(supercell, string))


def fixed_sectors(supercell: Supercell) -> Iterator[tuple[Sector, Sector]]:
    """What one site can add of the fixed charges, and its opposite. They may move between bands."""
    symmetry, fixed = supercell.symmetry, supercell.fixed_count
    counts = [symmetry.counts(site) for site in range(supercell.terms.period)]
    changes = {tuple(y - x) for xs in counts for x, y in itertools.permutations(xs, 2)}
    has_flavours = any(not any(x[:fixed]) for x in changes)
    if supercell.saturated[:fixed].all() or not (supercell.has_bands or has_flavours):
        return
    least = sorted(x for x in changes if x > (0,) * len(x) and max(map(abs, x[:fixed])) == 1)
    strings = [(), *(_by_tensor(supercell, x) for x in _fermion_strings(supercell))]
    for change, string in itertools.product(np.array(least), strings):
        added, removed = symmetry.group.label(change), symmetry.group.label(-change)
        yield Sector(added, string), Sector(removed, string)
