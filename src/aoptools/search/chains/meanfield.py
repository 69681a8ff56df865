"""Product states of low energy, from many random starts at once.

The solvers only go downhill. These starts put them into the right local minimum: of two nearly
degenerate orders, for instance, or of an order that needs complex numbers.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, gaussian
from aoptools.operators.row import SiteTensor
from aoptools.search.chains.crystals import best_crystals
from aoptools.search.rank import QUICK

DISTINCT = 2e-3  # energies that differ by less belong to one minimum
DEGENERATE = 2e-2  # a state that lies higher binds its domain walls into one local excitation
_STARTS = 8  # random ones for each period, real and as many complex
_SWEEPS = 14  # that relax them: enough to tell minima apart
_STIFFNESS = 3  # a step is the gradient over this, or shorter
_FLAT = 3e-2  # the gradient below which a start has reached its minimum
_CLOSE = 0.4  # quantum fluctuations can reverse minima that lie this close
_WINDOWS = 256  # states of the sites that a term spans, less one, to search them all


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors).real)


def _unit(vectors: Array) -> Array:
    return vectors * (1 / _lengths(vectors))[:, None]


def _padded(row: Sequence[SiteTensor]) -> Array:
    """One array for all sites: channels and states that a site lacks hold zeros."""
    width, d = max(len(x.W) for x in row), max(x.site.dimension for x in row)
    tensors = np.zeros((len(row), width, width, d, d), row[0].W.dtype)
    for tensor, (w, *_) in zip(tensors, row, strict=True):
        before, after = ([*range(size - 1), -1] for size in w.shape[:2])
        tensor[..., : w.shape[2], : w.shape[2]][np.ix_(before, after)] = w
    return tensors


def _environments(row: Array, densities: Array, walk: Array) -> Array:
    """By [site, a]: the terms that have begun before each site, and have not yet ended.

    Each step of the `walk` has one site of every ring. Its first steps only fill the channels.
    """
    period, width, *_ = row.shape
    matrices = row.reshape(period, width, -1)
    found = np.empty((len(densities), width), densities.dtype)
    channels = np.zeros((walk.shape[1], width), densities.dtype)
    channels[:, 0] = 1
    for sites in walk:
        found[sites] = channels
        operators = (channels @ matrices[sites[0] % period]).reshape(len(sites), width, -1)
        channels[:, 1:-1] = (operators @ densities[sites])[:, 1:-1, 0]
    return found


def _relaxed(row: Array, span: int, states: Array, periods: Array) -> tuple[Array, ...]:
    """Descend the gradient. All starts lie side by side, each closed into a ring of its own."""
    starts, row = np.cumsum(periods) - periods, row.astype(states.dtype)
    steps = np.arange(1 - span, periods.max())[:, None]
    forwards, backwards = starts + steps % periods, starts + ~steps % periods
    mirrored = row[:, ::-1, ::-1].swapaxes(1, 2).copy()
    period, width, _, d, _ = row.shape

    def by_place(array: Array) -> Array:
        return array.reshape(-1, period, array.shape[1]).swapaxes(0, 1)

    for _ in range(_SWEEPS):
        densities = (states.conj()[:, :, None] * states[:, None, :]).reshape(-1, d * d, 1)
        left = _environments(row, densities, forwards)
        right = _environments(mirrored, densities, backwards)[:, ::-1]
        operators = by_place(left) @ row.reshape(period, width, -1)
        operators = operators.swapaxes(0, 1).reshape(-1, width, d * d)
        fields = (right[:, None] @ operators).reshape(-1, d, d)
        pull = np.einsum("ijk,ik->ij", fields, states)
        pull -= states * np.vecdot(states, pull)[:, None]
        slopes = _lengths(pull)
        states = _unit(states - pull / (_STIFFNESS + slopes[:, None]))
    ending = (operators[:, -1:] @ densities).real.ravel()
    energies = np.add.reduceat(ending, starts) / periods
    return states, energies, np.maximum.reduceat(slopes, starts), fields


def _from_random(
    row: Sequence[SiteTensor], tensors: Array, span: int, lengths: Array, rng: np.random.Generator
) -> tuple[Array, ...]:
    """`_relaxed`, from real and complex starts. It stays real unless that loses."""
    is_real = (np.arange(len(lengths)) // _STARTS % 2 == 0) & np.isrealobj(tensors)
    dimensions = np.resize([x.site.dimension for x in row], sum(lengths))
    states = gaussian(rng, (sum(lengths), tensors.shape[-1]), complex)
    states *= np.arange(tensors.shape[-1]) < dimensions[:, None]
    states.imag[np.repeat(is_real, lengths)] = 0
    states, energies, slopes, fields = _relaxed(tensors, span, _unit(states), lengths)
    if is_real.any() and energies.min() > energies[is_real].min() - DISTINCT:
        states, energies = states.real, np.where(is_real, energies, math.inf)
    return states, energies, slopes, fields


def _vectors(cell: Array, row: Sequence[SiteTensor]) -> list[Array]:
    return [vector[: x.site.dimension] for vector, x in zip(cell, itertools.cycle(row))]


def degenerate_states(
    row: Sequence[SiteTensor], span: int, period: int, rng: np.random.Generator
) -> list[list[Array]]:
    """The best states of one period and their near equals, with repetitions."""
    lengths = np.full(8 * _STARTS, period)
    states, energies, *_ = _from_random(row, _padded(row), span, lengths, rng)
    cells = states.reshape(len(lengths), period, -1)[energies < energies.min() + DEGENERATE]
    return [_vectors(cell, row) for cell in cells]


def _longer_crystal(
    tensors: Array, span: int, best: Array, fields: Array, longest: int, rng: np.random.Generator
) -> Array | None:
    """A cell that beats the `best`. If H is nearly classical, all fields share its basis."""
    period, d = len(tensors), tensors.shape[-1]
    windows = d ** (span - 1)  # no best cell has more periods than that
    if min(longest, windows * period) <= QUICK.sites or not 1 < windows <= _WINDOWS:
        return None
    weights = rng.standard_normal(len(fields) // period)
    generic = np.tensordot(weights - weights.mean(), fields.reshape(-1, period, d, d), 1)
    generic = generic if np.iscomplexobj(best) else generic.real
    exists = tensors[:, 0, 0].diagonal(axis1=1, axis2=2) != 0
    letters = np.linalg.eigh(generic + 1e6 * ~exists[:, None] * np.eye(d))[1].mT
    letters = np.where(exists[..., None], letters, letters[:, :1])
    rivals = [best, *best_crystals(tensors, letters, span, min(longest, windows * period))]
    lengths = np.array([len(x) for x in rivals])
    states, energies, *_ = _relaxed(tensors, span, np.concatenate(rivals), lengths)
    first = int(np.argmax(energies < energies.min() + 1e-9))
    return np.split(states, np.cumsum(lengths))[first] if first else None


def _chosen(energies: Array, slopes: Array, lengths: Array, periods: Sequence[int]) -> list[int]:
    """The best start of each period, best first; then up to two close rivals."""
    rounded = np.round(energies, 2)  # so that the shortest of near equals comes first
    chosen = [int(np.argmin(np.where(lengths == n, energies, math.inf))) for n in periods]
    chosen.sort(key=lambda i: rounded[i])
    for i in sorted(range(len(energies)), key=lambda i: (rounded[i], lengths[i])):
        is_close = energies[i] < energies.min() + _CLOSE and slopes[i] < _FLAT
        is_new = min(abs(energies[chosen] - energies[i])) > DISTINCT
        if is_close and is_new and len(chosen) < len(periods) + 2:
            chosen.append(i)
    return chosen


def product_states(
    row: Sequence[SiteTensor],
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
    tensors, lengths = _padded(row), np.repeat(periods, 2 * _STARTS)
    states, energies, slopes, fields = _from_random(row, tensors, span, lengths, rng)
    chosen = _chosen(energies, slopes, lengths, periods)

    def is_needless(i: int) -> bool:
        """The challengers find an order that grows out of a shorter one."""
        length, best = lengths[i], lengths[chosen[0]]
        shorter = energies[(lengths < length) & (length % lengths == 0)]
        repeats = length > 2 * min(periods) and abs(shorter.min() - energies[i]) < DISTINCT
        is_longer = length > best and length % best
        return bool(repeats or energies[i] - energies.min() > _CLOSE * (0.5 if is_longer else 2))

    cells = np.split(states, np.cumsum(lengths)[:-1])
    found = [cells[i] for i in chosen if every or not is_needless(i)]
    crystal = _longer_crystal(tensors, span, cells[np.argmin(energies)], fields, longest, rng)
    if crystal is not None:
        found.append(crystal)
    return [_vectors(cell, row) for cell in found]
