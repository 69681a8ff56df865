"""A coupling f(n) at every n from 0 to infinity, from a few hundred samples of it.

Near by, each value is sampled. Further out, f is a few waves exp(i q n) with smooth envelopes. The
sums of an envelope over successive octaves form geometric series if it falls as a power, so they
can be continued to infinity however slowly it does.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array

NEAR, FAR = 2**8, 2**24
_RUNS = [2**power + np.arange(24) for power in (22, 18, 14, 11, 8)]  # in which waves show
_MOST_WAVES = 5
_RATES = np.geomspace(0.03 / FAR, 50 / NEAR, 100)  # whose exponentials span the envelopes
_NOISE = 1e-14
_SMOOTH = 1e-8  # the most that samples may differ from waves with envelopes, over the whole weight
_CONTINUED = 1e-5  # and the most doubt that the sum beyond them may have
_SLOWEST = 1 - 1e-4  # from one octave to the next


def spread(dense: int, last: float, per_octave: float) -> Array:
    """All numbers below `dense`, and ever fewer up to `last`: unevenly, so as to miss no wave."""
    count = round(per_octave * math.log2(last / dense))
    steps = np.arange(count) + 0.6 * np.random.default_rng(0).random(count)
    return np.union1d(np.arange(dense), (dense * 2 ** (steps / per_octave)).astype(int))


SAMPLES = np.union1d(spread(NEAR, FAR, 36), np.concatenate(_RUNS))


def weight_of(values: Array) -> float:
    """About the sum of |f| as far as it is sampled."""
    return float(abs(values) @ np.gradient(SAMPLES))


def _divergence(text: str) -> InputError:
    return InputError(
        f"{text} diverges, or its range is too long. Whatever their signs, the couplings "
        f"must fall faster than 1/r, and have begun to within {FAR // 16:.0e} terms."
    )


def check_falls(size: Callable[[int], float], text: str) -> None:
    """A first look, which spares a plain divergence the time of all the samples."""
    middle, last = (
        max(n * size(n) for n in SAMPLES[end > SAMPLES][-24:].tolist()) for end in (FAR >> 11, FAR)
    )
    if last > _SLOWEST * middle:
        raise _divergence(text)


def _waves(run: Array, distance: int) -> list[float]:
    """Prony's method. An envelope splits its wave into roots that lie close."""
    windows = np.lib.stride_tricks.sliding_window_view(run, len(run) // 2)
    u, s, _ = np.linalg.svd(windows, full_matrices=False)
    u = u[:, s > 1e-7 * s[0]]
    roots = np.linalg.eigvals(np.linalg.lstsq(u[:-1], u[1:])[0])
    centres = {complex(roots[abs(roots - x) < 20 / distance].mean()) for x in roots}
    # Rounding must not take the waves 0 and pi off the real axis.
    return sorted(float(np.angle(x if abs(x.imag) > 1e-9 else x.real)) for x in centres)


def _continued(octaves: Array) -> tuple[complex, float]:
    """The sum of all later octaves and its doubt, by Shanks' transformation of the best order."""

    def rest(known: Array, order: int) -> complex:
        windows = np.lib.stride_tricks.sliding_window_view(known[-2 * order :], order + 1)
        step = np.eye(order, k=1, dtype=complex)
        step[-1] = np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
        if abs(np.linalg.eigvals(step)).max() > _SLOWEST:
            return math.nan
        return np.linalg.solve(np.eye(order) - step, step @ known[-order:])[-1]

    best: tuple[complex, float] = 0, abs(octaves[-1]) / (1 - _SLOWEST)
    for order, unused in itertools.product(range(1, 5), range(0, 8, 2)):
        ends = range(len(octaves) - unused, len(octaves) - unused - 3, -1)
        first, *others = (rest(octaves[:end], order) - octaves[end:].sum() for end in ends)
        if (doubt := np.abs(np.subtract(others, first)).max()) < best[1]:
            best = first, doubt
    return best


class Decay(NamedTuple):
    near: Array
    waves: Array  # q
    amplitudes: Array  # by [wave, rate]
    remainders: Array  # of each envelope, summed from FAR on
    doubt: float  # the sum of what all this may miss of f

    @classmethod
    def of(cls, values: Array, text: str) -> "Decay":
        """From f at the SAMPLES."""
        weight, sizes = weight_of(values), abs(values) * SAMPLES
        decay = cls(values[:NEAR], np.zeros(0), np.zeros((0, len(_RATES))), np.zeros(0), 0.0)
        decay = decay._replace(doubt=weight_of(values * (SAMPLES >= NEAR)))
        waves = list[float]()
        for run in _RUNS:
            places = np.searchsorted(SAMPLES, run)
            if decay.doubt > _NOISE * weight < sizes[places].max():
                known = np.exp(1j * np.array(waves))
                found = _waves(values[places], run[0])
                new = [q for q in found if (abs(known - np.exp(1j * q)) > 20 / run[0]).all()]
                if new and len(waves := waves + new) <= _MOST_WAVES:
                    wider = decay._with_waves(np.array(waves), values)
                    decay = wider if wider.doubt < decay.doubt / 10 else decay
        is_smooth = decay.doubt <= _SMOOTH * weight
        if is_smooth:
            decay = decay._with_remainders(_NOISE * weight)
        if decay.doubt <= _CONTINUED * weight and is_smooth:
            return decay
        if is_smooth or sizes[SAMPLES > FAR / 4].max() > sizes[SAMPLES < FAR / 64].max() / 2:
            raise _divergence(text)
        raise InputError(
            f"The couplings of {text} cannot be fitted by exponentials. From term {NEAR} on, they "
            f"must vary smoothly, but for at most {_MOST_WAVES // 2} factors such as cos(q*r). "
            "So they cannot end at a distance."
        )

    def _with_waves(self, waves: Array, values: Array) -> "Decay":
        """Every fourth sample is held back, to tell the doubt."""
        n, values = SAMPLES[NEAR * 3 // 4 :], values[NEAR * 3 // 4 :]
        decay, is_used = self._replace(waves=waves), np.arange(len(n)) % 4 != 2
        basis = n[:, None] * decay._exponentials(n)
        sizes = np.linalg.norm(basis, axis=0)
        amplitudes = np.linalg.lstsq(basis[is_used] / sizes, (n * values)[is_used], 1e-14)[0]
        misses = abs(basis @ (amplitudes / sizes) / n - values)
        return decay._replace(
            amplitudes=(amplitudes / sizes).reshape(len(waves), -1),
            doubt=float(misses @ np.gradient(n)),
        )

    def _with_remainders(self, noise: float) -> "Decay":
        starts = NEAR * 2.0 ** np.arange(math.log2(FAR / NEAR))
        falls = np.exp(-np.outer(_RATES, starts)) * np.expm1(-np.outer(_RATES, starts))
        octaves = self.amplitudes @ (falls / np.expm1(-_RATES)[:, None])
        floor = max(noise, self.doubt)
        rests = [_continued(x) if abs(x[-3:]).max() > floor else (0, 0.0) for x in octaves]
        return self._replace(
            remainders=np.array([x for x, _ in rests]), doubt=self.doubt + sum(x for _, x in rests)
        )

    def _exponentials(self, n: Array) -> Array:
        waves, falls = np.exp(1j * np.outer(n, self.waves)), np.exp(-np.outer(n, _RATES))
        return (waves[:, :, None] * falls[:, None]).reshape(len(n), -1)

    def at(self, n: Array) -> Array:
        """Up to FAR."""
        distinct, places = np.unique(n, return_inverse=True)
        values = self._exponentials(distinct) @ self.amplitudes.ravel()
        values = values if np.iscomplexobj(self.near) else values.real
        return np.where(n < NEAR, self.near[np.minimum(n, NEAR - 1)], values[places])

    def summed(self, q: float, first: Array) -> Array:
        """The sum of f(n) exp(-i q n) over all n from each `first` on."""
        near = np.append(self.near * np.exp(-1j * q * np.arange(NEAR)), 0)
        turns = np.angle(np.exp(1j * (self.waves - q)))
        is_own = abs(turns) < 1 / FAR
        exponents = 1j * (turns * ~is_own)[:, None] - _RATES
        starts = np.maximum(first, NEAR)[:, None, None]
        # The other waves cancel beyond FAR, whatever their envelopes do there.
        ends = np.exp(exponents * FAR) * is_own[:, None]
        far = self.amplitudes * (ends - np.exp(exponents * starts)) / np.expm1(exponents)
        rest = far.sum(axis=(1, 2)) + self.remainders[is_own].sum()
        return near[::-1].cumsum()[::-1][np.minimum(first, NEAR)] + rest
