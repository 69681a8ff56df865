"""Product states of low energy, from many random starts at once.

The solvers only go downhill. These starts put them into the right valley: of two nearly
degenerate orders, for instance, or of an order that needs complex numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, gaussian

_STARTS = 8  # for each period, real ones and as many complex ones
_SWEEPS = 14
_DISTINCT, _RIVAL, _FLAT = 2e-3, 0.4, 3e-2  # in the unit of the energy scale


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _relaxed(row: Array, span: int, states: Array, periods: Array) -> tuple[Array, ...]:
    """Climb by power steps. All starts lie side by side, each closed into a ring of its own."""
    starts = np.cumsum(periods) - periods
    first, length = np.repeat(starts, periods), np.repeat(periods, periods)
    position = np.arange(len(states)) - first
    before, after = (first + (position + shift) % length for shift in (-1, 1))
    count, (period, width, _, d, _) = len(states), row.shape
    matrices = row.reshape(period, width * width, d * d).astype(states.dtype)
    kind = (position % period, np.arange(count))
    for _ in range(_SWEEPS):
        densities = (states.conj()[:, :, None] * states[:, None, :]).reshape(count, -1)
        means = (densities @ matrices.mT)[kind].reshape(count, width, width)
        left, right = np.zeros((2, count, width), states.dtype)
        left[:, 0] = right[:, -1] = 1
        for _ in range(span - 1):
            left[:, 1:-1] = np.einsum("ia,iab->ib", left, means)[before, 1:-1]
            right[:, 1:-1] = np.einsum("iab,ib->ia", means, right)[after, 1:-1]
        ends = (left[:, :, None] * right[:, None, :]).reshape(count, -1)
        pull = np.einsum("ijk,ik->ij", (ends @ matrices)[kind].reshape(count, d, d), states)
        pull -= states * np.sum(states.conj() * pull, axis=1, keepdims=True)
        slopes = np.linalg.norm(pull, axis=1)
        states = _unit(states + pull / (3 + slopes[:, None]))
    ending = np.sum(left * means[:, :, -1], axis=1).real
    values = np.add.reduceat(ending, starts) / periods
    return states, values, np.maximum.reduceat(slopes, starts)


def product_states(
    row: Sequence[Array], span: int, periods: Sequence[int], rng: np.random.Generator
) -> list[Array]:
    """The best state of each period as a vector a site, best first; then any close rivals."""
    tensors = np.array(row)
    lengths = np.repeat(periods, 2 * _STARTS)
    is_real = np.tile(np.arange(2 * _STARTS) < _STARTS, len(periods)) & np.isrealobj(tensors)
    states = gaussian(rng, (sum(lengths), tensors.shape[-1]), complex)
    states.imag[np.repeat(is_real, lengths)] = 0
    states, values, slopes = _relaxed(tensors, span, _unit(states), lengths)
    if is_real.any() and values.max() < values[is_real].max() + _DISTINCT:
        states, values = states.real, np.where(is_real, values, -math.inf)

    chosen = [int(np.argmax(np.where(lengths == n, values, -math.inf))) for n in periods]
    chosen.sort(key=lambda i: -round(float(values[i]), 2))
    for i in sorted(range(len(values)), key=lambda i: (-round(float(values[i]), 2), lengths[i])):
        # Quantum fluctuations can reverse the order of valleys that lie close.
        close = values[i] > values.max() - _RIVAL and slopes[i] < _FLAT
        if (
            close
            and len(chosen) < len(periods) + 2
            and min(abs(values[chosen] - values[i])) > _DISTINCT
        ):
            chosen.append(i)
    rings = np.split(states, np.cumsum(lengths)[:-1])
    return [rings[i] for i in chosen]
