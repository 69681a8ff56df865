"""Product states of low energy, from many random starts at once.

The solvers only go downhill. These starts put them into the right valley: of two nearly
degenerate orders, for instance, or of an order that needs complex numbers.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, gaussian
from aoptools.models.mpo import Link
from aoptools.ring.rules import RULES
from aoptools.ring.search.cycles import best_rings


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors).real)


def _unit(vectors: Array) -> Array:
    return vectors * (1 / _lengths(vectors))[:, None]


def _padded(row: Sequence[Link]) -> Array:
    """One array for all sites: channels and states that a site lacks hold zeros."""
    width, d = max(len(link.tensor) for link in row), max(link.site.dimension for link in row)
    tensors = np.zeros((len(row), width, width, d, d), row[0].tensor.dtype)
    for tensor, (w, *_) in zip(tensors, row, strict=True):
        before, after = ([*range(size - 1), -1] for size in w.shape[:2])
        tensor[..., : w.shape[2], : w.shape[2]][np.ix_(before, after)] = w
    return tensors


def _relaxed(row: Array, span: int, states: Array, periods: Array) -> tuple[Array, ...]:
    """Climb by power steps. All starts lie side by side, each closed into a ring of its own."""
    starts = np.cumsum(periods) - periods
    first, length = np.repeat(starts, periods), np.repeat(periods, periods)
    position = np.arange(len(states)) - first
    before, after = (first + (position + shift) % length for shift in (-1, 1))
    count, (period, width, _, d, _) = len(states), row.shape
    matrices = row.reshape(period, width * width, d * d).astype(states.dtype)

    def by_site(vectors: Array, matrices: Array) -> Array:
        by_place = vectors.reshape(count // period, period, -1).swapaxes(0, 1)
        return (by_place @ matrices).swapaxes(0, 1)

    for _ in range(RULES.sweeps):
        densities = states.conj()[:, :, None] * states[:, None, :]
        means = by_site(densities, matrices.mT).reshape(count, width, width)
        left, right = np.zeros((2, count, width), states.dtype)
        left[:, 0] = right[:, -1] = 1
        for _ in range(span - 1):
            left[:, 1:-1] = np.einsum("ia,iab->ib", left, means)[before, 1:-1]
            right[:, 1:-1] = np.einsum("iab,ib->ia", means, right)[after, 1:-1]
        fields = by_site(left[:, :, None] * right[:, None, :], matrices).reshape(count, d, d)
        pull = np.einsum("ijk,ik->ij", fields, states)
        pull -= states * np.vecdot(states, pull)[:, None]
        slopes = _lengths(pull)
        states = _unit(states + pull / (3 + slopes[:, None]))
    ending = np.sum(left * means[:, :, -1], axis=1).real
    values = np.add.reduceat(ending, starts) / periods
    return states, values, np.maximum.reduceat(slopes, starts), fields


def _from_random(
    row: Sequence[Link], tensors: Array, span: int, lengths: Array, rng: np.random.Generator
) -> tuple[Array, ...]:
    """`_relaxed`, from real and complex starts. It stays real unless that loses."""
    is_real = (np.arange(len(lengths)) // RULES.starts % 2 == 0) & np.isrealobj(tensors)
    dimensions = np.resize([link.site.dimension for link in row], sum(lengths))
    states = gaussian(rng, (sum(lengths), tensors.shape[-1]), complex)
    states *= np.arange(tensors.shape[-1]) < dimensions[:, None]
    states.imag[np.repeat(is_real, lengths)] = 0
    states, values, slopes, fields = _relaxed(tensors, span, _unit(states), lengths)
    if is_real.any() and values.max() < values[is_real].max() + RULES.distinct:
        states, values = states.real, np.where(is_real, values, -math.inf)
    return states, values, slopes, fields


def _vectors(ring: Array, row: Sequence[Link]) -> list[Array]:
    return [x[: link.site.dimension] for x, link in zip(ring, itertools.cycle(row))]


def degenerate_states(
    row: Sequence[Link], span: int, period: int, rng: np.random.Generator
) -> list[list[Array]]:
    """The best states of one period and their near equals, with repetitions."""
    lengths = np.full(8 * RULES.starts, period)
    states, values, *_ = _from_random(row, _padded(row), span, lengths, rng)
    rings = states.reshape(len(lengths), period, -1)[values > values.max() - RULES.confining]
    return [_vectors(ring, row) for ring in rings]


def _longer_crystal(
    tensors: Array, span: int, best: Array, fields: Array, longest: int, rng: np.random.Generator
) -> Array | None:
    """A ring that beats the `best`. If H is nearly classical, all fields share its basis."""
    period, d = len(tensors), tensors.shape[-1]
    windows = d ** (span - 1)  # no best ring has more periods than that
    if min(longest, windows * period) <= RULES.quick.sites or not 1 < windows <= RULES.windows:
        return None
    weights = rng.standard_normal(len(fields) // period)
    generic = np.tensordot(weights - weights.mean(), fields.reshape(-1, period, d, d), 1)
    generic = generic if np.iscomplexobj(best) else generic.real
    exists = tensors[:, 0, 0].diagonal(axis1=1, axis2=2) != 0
    letters = np.linalg.eigh(generic + 1e6 * ~exists[:, None] * np.eye(d))[1].mT
    letters = np.where(exists[..., None], letters, letters[:, :1])
    rivals = [best, *best_rings(tensors, letters, span, min(longest, windows * period))]
    lengths = np.array([len(x) for x in rivals])
    states, values, *_ = _relaxed(tensors, span, np.concatenate(rivals), lengths)
    first = int(np.argmax(values > values.max() - 1e-9))
    return np.split(states, np.cumsum(lengths))[first] if first else None


def product_states(
    row: Sequence[Link],
    span: int,
    periods: Sequence[int],
    rng: np.random.Generator,
    every: bool,
    longest: int = 0,
) -> list[list[Array]]:
    """The best state of each period as a vector a site, best first; then any close rivals.

    Unless `every` period is wanted, those that are far behind or only repeat another are left
    out. Last comes any crystal of up to `longest` sites that is better than all of them.
    """
    tensors, lengths = _padded(row), np.repeat(periods, 2 * RULES.starts)
    states, values, slopes, fields = _from_random(row, tensors, span, lengths, rng)
    chosen = [int(np.argmax(np.where(lengths == n, values, -math.inf))) for n in periods]
    chosen.sort(key=lambda i: -round(float(values[i]), 2))
    for i in sorted(range(len(values)), key=lambda i: (-round(float(values[i]), 2), lengths[i])):
        # Quantum fluctuations can reverse the order of valleys that lie close.
        close = values[i] > values.max() - RULES.rival and slopes[i] < RULES.flat
        if (
            close
            and len(chosen) < len(periods) + 2
            and min(abs(values[chosen] - values[i])) > RULES.distinct
        ):
            chosen.append(i)

    def is_needless(i: int) -> bool:
        """The checks find an order that grows out of a shorter one, or that mean field misses."""
        shorter = values[(lengths < lengths[i]) & (lengths[i] % lengths == 0)]
        repeats = lengths[i] > 2 * min(periods) and abs(shorter.max() - values[i]) < RULES.distinct
        is_longer = lengths[i] > lengths[chosen[0]] and lengths[i] % lengths[chosen[0]]
        return bool(repeats or values.max() - values[i] > RULES.rival * (0.5 if is_longer else 2))

    chosen = [i for i in chosen if every or not is_needless(i)]
    rings = np.split(states, np.cumsum(lengths)[:-1])
    found = [rings[i] for i in chosen]
    crystal = _longer_crystal(tensors, span, rings[np.argmax(values)], fields, longest, rng)
    if crystal is not None:
        found.append(crystal)
    return [_vectors(ring, row) for ring in found]
