"""The Hamiltonian as a row of operators W[a, a', out, in].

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
from aoptools.linalg.legs import Leg, leg, plain_leg
from aoptools.memory import check_room
from aoptools.models.looping import Looping, TailRow

_NOISE = 1e-14
_NEGLIGIBLE = 1e-10  # well above what `charges` takes for rounding
_COPIES = 4  # of the row, while its channels are sorted by their charges


class Link(NamedTuple):
    """One site of a row, with the charges of a, of a', and of the site's states."""

    tensor: Array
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
        "Take fewer terms or smaller sites",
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
        changes = site.charges[None, :] - site.charges[:, None]
        sources = [(q, np.tensordot(x, w[1:-1, 1:-1], 1)) for q, x in arrived.items()]
        parts = defaultdict(list)
        for q, source in [(0, w[:1, 1:-1]), *sources] if w.shape[1] > 2 else ():
            for change in np.unique(changes).tolist():
                part = source[:, :, changes == change].mT.reshape(-1, w.shape[1] - 2)
                parts[int(site.group.reduced(q + change))].append(part / math.sqrt(site.dimension))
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


def _with_tails(links: Sequence[Link], terms: Terms) -> list[Link]:
    tails = [x._replace(weights=-x.weights / terms.scale) for x in terms.tails]
    is_real = not any(np.iscomplexobj(link.tensor) for link in links)
    row, wider = TailRow(tails, [link.site for link in links], is_real), []
    pairs = zip(links, row.charges, strict=True)
    legs = [leg(x.site.group, [*x.before.charges[:-1], *more, 0]) for x, more in pairs]
    for i, (link, far) in enumerate(zip(links, row.tensors, strict=True)):
        ends = legs[i], legs[(i + 1) % len(legs)]
        w = np.zeros((*(x.dimension for x in ends), *far.shape[2:]), far.dtype)
        w[np.ix_(*([*range(n - 1), -1] for n in link.tensor.shape[:2]))] = link.tensor
        w[np.ix_(*([0, *range(1 - n, 0)] for n in far.shape[:2]))] += far
        wider.append(Link(w, *ends, link.site, tuple(row.loopings)))
    return wider


def operator_row(terms: Terms, sites: Sequence[Leg] | None = None) -> list[Link]:
    """One period of -H / scale, without its constant. H must conserve the charges of `sites`."""
    sites = sites or [plain_leg(d) for d in terms.dimensions]
    if terms.tails:
        return _with_tails(operator_row(replace(terms, tails=()), sites), terms)
    row, group, bases, legs = _complete_row(terms), sites[0].group, [], []
    for w, sectors in zip(row, _reached(row, terms.span, sites), strict=True):
        charges = [q for q, x in sectors.items() for _ in x]
        basis = np.zeros((len(charges) + 2, len(w)), w.dtype)
        basis[0, 0] = basis[-1, -1] = 1
        if charges:
            basis[1:-1, 1:-1] = np.vstack([_echelon(x) for x in sectors.values()])
        bases.append(basis)
        legs.append(leg(group, [0, *charges, 0]))
    links = []
    for i, (w, site) in enumerate(zip(row, sites, strict=True)):
        before, after = legs[i], legs[(i + 1) % len(row)]
        w = bases[i] @ w.transpose(2, 3, 0, 1) @ np.linalg.pinv(bases[(i + 1) % len(row)])
        w = w.transpose(2, 3, 0, 1).copy()
        w[0, 1:] *= -1
        gained = site.charges[None, :] - site.charges[:, None]
        defect = group.reduced((before.charges[:, None] - after.charges)[..., None, None] + gained)
        w[(defect != 0) | (abs(w) < _NOISE)] = 0
        w[0, 0] = w[-1, -1] = np.eye(site.dimension)
        links.append(Link(w, before, after, site))
    return links
