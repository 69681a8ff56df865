"""Change the bonds of a ring: add the directions that H leads to, or drop those of least weight."""

import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.blocks import Blocks, largest
from aoptools.linalg.legs import Space, space
from aoptools.linalg.moves import after, tall, wide
from aoptools.ring.cells.cell import Cell
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.mixed import (
    MixedRing,
    Side,
    balanced,
    following,
    solved_centre,
    solved_middle,
)
from aoptools.ring.solvers.uniform import UniformState, kept_bonds

_SPARE = 4  # random probes in each sector, beyond the directions that it is likely to get


def _shaken(x: Blocks, share: float, rng: np.random.Generator) -> Blocks:
    noise = Blocks.random(x.rows, x.columns, rng, x.dtype)
    return x + share * (x.norm() or 1) / math.sqrt(x.layout.size or 1) * noise


def _new_directions(
    leak: Blocks, partner: Blocks | None, isometry: Blocks, count: int, rng: np.random.Generator
) -> Blocks:
    """The isometry, widened by the leading left singular vectors of leak @ partner.T.

    Those are found from random probes, which cost far less than a decomposition.
    """
    own, group = isometry.columns, isometry.rows.group
    room = {q: n - own.sizes.get(q, 0) for q, n in isometry.rows.sizes.items()}
    shares = {
        q: max(n / (sum(room.values()) or 1), own.sizes.get(q, 0) / own.dimension)
        for q, n in room.items()
    }
    probes = space(
        group, {q: min(room[q], math.ceil(1.3 * count * x) + _SPARE) for q, x in shares.items()}
    )
    if not probes.sizes:
        return isometry
    dtype = leak.dtype
    if partner is None:
        images = leak @ Blocks.random(leak.columns, probes, rng, dtype)
    else:
        images = leak @ (partner.T @ Blocks.random(partner.rows, probes, rng, dtype))
    basis = _shaken(images, RULES.noise, rng).outside(isometry).qr()[0]
    seen = _shaken(
        basis.H @ leak if partner is None else basis.H @ leak @ partner.T, RULES.noise, rng
    )
    weights = {q: np.linalg.eigh(x @ x.conj().T) for q, x in seen.blocks.items()}
    chosen = space(group, largest({q: abs(x[0]) for q, x in weights.items()}, count))
    new = basis @ Blocks(
        probes, chosen, {q: weights[q][1][:, -n:] for q, n in chosen.sizes.items()}
    )
    sizes = {q: own.sizes.get(q, 0) + chosen.sizes.get(q, 0) for q in room}
    wider = isometry.resized(space(group, sizes))
    for q, block in new.blocks.items():
        wider.blocks[q][:, own.sizes.get(q, 0) :] = block
    return wider


def _taller(matrix: Blocks, rows: Space) -> Blocks:
    return matrix.T.resized(rows).T


def _embedded(tensor: Blocks, left: Space) -> Blocks:
    return tall(_taller(wide(tensor), left))


def _wider_baths(
    side: Side, leaks: Sequence[tuple[Blocks, Blocks]] | None, chi: int, rng: np.random.Generator
) -> list[Blocks]:
    """The bath behind each tensor, on a bond of about chi.

    A term that reaches across several bonds gains nothing until all of them have room for it.
    So without `leaks`, each new bond is the start of the next, and every channel counts.
    """
    cell, count = side.cell, len(side.isometries)
    baths: list[Blocks] = []
    bath = side.baths[(1 - cell.lead_in) % count]
    for i in (i % count for i in range(1 - cell.lead_in, count)):
        isometry, partner = side.isometries[i], None
        if leaks:
            bath, (leak, partner) = side.baths[i], leaks[i]
        else:
            isometry = _embedded(isometry, bath.columns)
            leak = cell.reaching[i].extended(bath, isometry @ side.centres[i]).outside(isometry)
        wider = _new_directions(leak, partner, isometry, chi - isometry.columns.dimension, rng)
        bath = cell.segments[i].carried(bath, wider, wider)
        baths = [*baths, bath if cell.hermitian else bath.normalised()][-count:]
    return baths


def grown(
    ring: MixedRing, chi: int, tol: float, rng: np.random.Generator, shaken: bool
) -> MixedRing:
    """Widen the bonds, solve Eq. (12) to fill them, and keep the largest Schmidt values.

    An eigenstate leads nowhere, so it has to be `shaken` by noise.
    """
    cell, count, (left, right) = ring.cell, len(ring.lefts), ring.sides
    width = math.ceil(chi * RULES.surplus) + 1 if ring.centres[0].rows.group.moduli else chi
    leaks = [ring.leaks((i + 1) % count) for i in range(count)] if cell.crossings == 1 else None
    mirrored = leaks and [leaks[(count - 2 - i) % count][::-1] for i in range(count)]
    *L, first = _wider_baths(left, leaks, width, rng)
    L, R = [first, *L], following(_wider_baths(right, mirrored, width, rng)[::-1])
    del leaks, mirrored

    middles = [embedded(x, L[i].columns, R[i].columns) for i, x in enumerate(ring.middles)]
    centres = [
        _taller(x, L[i].columns).resized(R[i - 1].columns) for i, x in enumerate(ring.centres)
    ]
    R = balanced(cell, L, R, centres)
    if shaken:
        middles = [_shaken(x, 0.1, rng) for x in middles]
        centres = [x + 0.01 * Blocks.identity(x.rows, x.columns) for x in centres]
    else:
        rough = tol / math.sqrt(count)
        for i, segment in enumerate(cell.segments):
            middles[i] = middles[i].like(
                solved_middle(cell, segment, L[i], R[i], middles[i], rough)
            )
            centres[i] = centres[i].like(solved_centre(cell, L[i], R[i - 1], centres[i], rough))
    guesses = (L[0], R[-1])
    del L, R
    if width == chi and all(x.rows is x.columns for x in centres):
        return MixedRing(cell, middles, centres, tol, guesses)
    return _cut(ring, middles, centres, guesses, chi, 0.0, tol) or ring


def truncated(ring: MixedRing, chi: int, cutoff: float, tol: float) -> MixedRing | None:
    """Keep the largest Schmidt values. None if the charges of those do not join up."""
    return _cut(ring, ring.middles, ring.centres, (ring.L[0], ring.R[-1]), chi, cutoff, tol)


def embedded(tensor: Blocks, left: Space, right: Space) -> Blocks:
    """The first states of each sector of both bonds, padded with zeros."""
    return _embedded(tensor, left).resized(right)


def leading_lefts(state: UniformState, chi: int) -> tuple[list[Space], list[Blocks]]:
    """The bonds and tensors that a smaller chi keeps; all, if its charges would not join up."""
    bonds = kept_bonds(state.spectra, state.lefts, chi, 0.0) or [A.legs[0] for A in state.lefts]
    return bonds, list(map(embedded, state.lefts, bonds, following(bonds)))


def leading_part(cell: Cell, state: UniformState, chi: int, tol: float) -> MixedRing | None:
    """`truncated` for a state without baths. Its bonds keep their basis."""
    bonds = kept_bonds(state.spectra, state.lefts, chi, 0.0)
    if bonds is None:
        return None
    values = state.leading_values(bonds)
    rows = zip(state.lefts, bonds, following(bonds), following(values), strict=True)
    middles = [embedded(A, left, right).scaled(x) for A, left, right, x in rows]
    return MixedRing(cell, middles, list(map(Blocks.diagonal, bonds, values)), tol)


def _cut(
    ring: MixedRing,
    middles: Sequence[Blocks],
    centres: Sequence[Blocks],
    baths: tuple[Blocks, Blocks],
    chi: int,
    cutoff: float,
    tol: float,
) -> MixedRing | None:
    factors = [centre.astype(ring.centres[0].dtype).svd() for centre in centres]
    bonds = kept_bonds([values for _, values, _ in factors], middles, chi, cutoff)
    if bonds is None:
        return None
    us = [u.resized(bond) for (u, _, _), bond in zip(factors, bonds, strict=True)]
    vs = [vh.H.resized(bond) for (_, _, vh), bond in zip(factors, bonds, strict=True)]
    middles = [after(u.H, x @ v) for u, x, v in zip(us, middles, following(vs), strict=True)]
    centres = [u.H @ x @ v for u, x, v in zip(us, centres, vs, strict=True)]
    guesses = after(us[0].H, baths[0] @ us[0]), after(vs[0].T, baths[1] @ vs[0].conj())
    return MixedRing(ring.cell, middles, centres, tol, guesses)
