"""The Hamiltonian as a row of MPO tensors W[a, a', out, in], one for each site.

On each bond, channel 0 means that no term has begun and the last channel that one has ended.
The channels between them carry the unfinished terms. They are as few as the terms that cross
that bond allow, and each has a definite charge. Those of tails come last; see `looping`.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Leg, leg, plain_leg, purified_leg
from aoptools.memory import check_room
from aoptools.operators.looping import Looping, TailRow

_NOISE = 1e-14
_NEGLIGIBLE = 1e-10  # well above what `charges` takes for rounding
_COPIES = 4  # of the row, while its channels are sorted by their charges
_SMALLER = "Take fewer terms or smaller sites"


class SiteTensor(NamedTuple):
    """With the charges of a, of a', and of the site's states."""

    W: Array
    before: Leg
    after: Leg
    site: Leg
    loopings: tuple[Looping, ...] = ()  # of the whole row


def _complete_row(terms: Terms) -> list[Array]:
    """Its channels are an orthonormal basis of what unfinished terms have left to do."""
    period = terms.period
    dtype = np.result_type(float, *(w for train in terms.trains.values() for w in train))
    # Each train's next tensor from the right, with its right leg in the shared channels.
    heads = {key: train[-1] for key, train in terms.trains.items()}
    channels = {(site, 0): slice(-1, None) for site in range(period)}  # by sites left to do
    used, blocks = [1] * period, []
    for left in range(1, terms.span):
        for site in range(period):
            keys = [(i, n) for i, n in heads if n > left and (i + n - left) % period == site]
            if not keys:
                continue
            stack, d = np.concatenate([heads[key] for key in keys]), terms.dimensions[site]
            u, s, basis = truncated_svd(stack.reshape(len(stack), -1), _NOISE)
            channels[site, left] = slice(used[site], used[site] + len(s))
            used[site] += len(s)
            block = math.sqrt(d) * basis.reshape(len(s), *stack.shape[1:])
            blocks.append(
                (site, channels[site, left], channels[(site + 1) % period, left - 1], block)
            )
            weights = np.split(
                u * s / math.sqrt(d), np.cumsum([len(heads[k]) for k in keys[:-1]], dtype=int)
            )
            for key, weight in zip(keys, weights, strict=True):
                heads[key] = np.einsum("abij,bc->acij", terms.trains[key][-1 - left], weight)
    for (site, length), head in heads.items():
        blocks.append(
            (site, slice(1), channels[(site + 1) % period, length - 1], head / terms.scale)
        )

    shapes = [
        (used[site] + 1, used[(site + 1) % period] + 1, d, d)
        for site, d in enumerate(terms.dimensions)
    ]
    check_room(
        f"The operator of H, with {max(used) + 1} channels,",
        _COPIES * dtype.itemsize * sum(map(math.prod, shapes)),
        _SMALLER,
    )
    row = [np.zeros(shape, dtype) for shape in shapes]
    for w in row:
        w[0, 0] = w[-1, -1] = np.eye(w.shape[-1])
    for site, before, after, block in blocks:
        row[site][before, after] += block
    return row


def _reached(row: Sequence[Array], span: int, sites: Sequence[Leg]) -> list[dict[int, Array]]:
    """On each bond and for each charge, the mixtures of channels that terms arrive in."""
    bonds: list[dict[int, Array]] = [{} for _ in row]
    arrived: dict[int, Array] = {}
    for position in range(1 - span, len(row) - 1):
        w, site = row[position % len(row)], sites[position % len(row)]
        changes = site.changes.T
        sources = [(q, np.tensordot(x, w[1:-1, 1:-1], 1)) for q, x in arrived.items()]
        parts = defaultdict(list)
        for q, source in [(0, w[:1, 1:-1]), *sources] if w.shape[1] > 2 else ():
            for change in np.unique(changes).tolist():
                part = source[:, :, changes == change].mT.reshape(-1, w.shape[1] - 2)
                parts[site.group.add(q, change)].append(part / math.sqrt(site.dimension))
        factors = {q: truncated_svd(np.vstack(x), _NEGLIGIBLE) for q, x in parts.items()}
        arrived = {q: s[:, None] * vh for q, (_, s, vh) in factors.items() if s.size}
        bonds[(position + 1) % len(row)] = arrived
    return bonds


def _echelon(rows: Array) -> Array:
    """A basis of the same space that is as sparse as elimination makes it."""
    if rows.shape[0] == rows.shape[1]:
        return np.eye(len(rows))
    for i in range(len(rows)):
        pivot = np.argmax(abs(rows[i]))
        unit = rows[i] / rows[i, pivot]
        rows = rows - np.outer(rows[:, pivot], unit)
        rows[i] = unit
    return rows


def _with_tails(finite: Sequence[SiteTensor], terms: Terms) -> list[SiteTensor]:
    tails = [x._replace(weights=x.weights / terms.scale) for x in terms.tails]
    is_real = not any(np.iscomplexobj(x.W) for x in finite)
    infinite, row = TailRow(tails, [x.site for x in finite], is_real), []
    pairs = zip(finite, infinite.charges, strict=True)
    legs = [leg(x.site.group, [*x.before.charges[:-1], *more, 0]) for x, more in pairs]
    for i, (near, far) in enumerate(zip(finite, infinite.tensors, strict=True)):
        before, after = legs[i], legs[(i + 1) % len(legs)]
        W = np.zeros((before.dimension, after.dimension, *far.shape[2:]), far.dtype)
        W[np.ix_(*([*range(n - 1), -1] for n in near.W.shape[:2]))] = near.W
        W[np.ix_(*([0, *range(1 - n, 0)] for n in far.shape[:2]))] += far
        row.append(SiteTensor(W, before, after, near.site, tuple(infinite.loopings)))
    return row


def hamiltonian_row(terms: Terms, sites: Sequence[Leg] | None = None) -> list[SiteTensor]:
    """One period of (H - constant) / scale. H must conserve the charges of `sites`."""
    sites = sites or [plain_leg(d) for d in terms.dimensions]
    if terms.tails:
        return _with_tails(hamiltonian_row(replace(terms, tails=()), sites), terms)
    complete, group, bases, legs = _complete_row(terms), sites[0].group, [], []
    for W, sectors in zip(complete, _reached(complete, terms.span, sites), strict=True):
        charges = [q for q, x in sectors.items() for _ in x]
        basis = np.zeros((len(charges) + 2, len(W)), W.dtype)
        basis[0, 0] = basis[-1, -1] = 1
        if charges:
            basis[1:-1, 1:-1] = np.vstack([_echelon(x) for x in sectors.values()])
        bases.append(basis)
        legs.append(leg(group, [0, *charges, 0]))
    row = []
    for i, (W, site) in enumerate(zip(complete, sites, strict=True)):
        before, after = legs[i], legs[(i + 1) % len(legs)]
        W = bases[i] @ W.transpose(2, 3, 0, 1) @ np.linalg.pinv(bases[(i + 1) % len(legs)])
        W = W.transpose(2, 3, 0, 1).copy()
        lost = group.subtract(before.charges[:, None], after.charges)
        W[(lost[..., None, None] != site.changes) | (abs(W) < _NOISE)] = 0
        W[0, 0] = W[-1, -1] = np.eye(site.dimension)
        row.append(SiteTensor(W, before, after, site))
    return row


def beside_ancilla(matrices: Array) -> Array:
    """Operators of a site, on their last two axes, as those of the site with its ancilla."""
    return np.kron(matrices, np.eye(matrices.shape[-1]))


def purified_row(row: Sequence[SiteTensor]) -> list[SiteTensor]:
    entries = sum(x.W.size * x.site.dimension**2 for x in row)
    check_room("The operator of H, with ancillas,", entries * row[0].W.itemsize, _SMALLER)
    loopings = tuple(
        replace(x, string=tuple(map(beside_ancilla, x.string))) for x in row[0].loopings
    )
    return [
        x._replace(W=beside_ancilla(x.W), site=purified_leg(x.site), loopings=loopings) for x in row
    ]


def fused(tensors: Sequence[Array]) -> Array:
    """Neighbouring W's as one."""
    row = tensors[0]
    for W in tensors[1:]:
        size = row.shape[2] * W.shape[2]
        row = np.tensordot(row, W, (1, 0)).transpose(0, 3, 1, 4, 2, 5)
        row = row.reshape(len(row), W.shape[1], size, size)
    return row
