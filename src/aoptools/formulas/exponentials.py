"""Fit couplings by sums of exponentials: f(n) = sum over k of weights[k] * ratios[k]**n.

No few exponentials follow a power for ever, and they need not. Where correlations have settled,
a coupling acts only through its sum. So the fit follows f up to a reach, and keeps the sum of
each of its waves to infinity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.formulas.decays import NEAR, SAMPLES, Decay, spread, weight_of
from aoptools.linalg.arrays import Array

REACH = 10_000
_LAST = 30 * REACH
_GRID = spread(NEAR, _LAST, 40)
_SLOWEST = 1 - 1e-10
_ROUNDING = 1e-16
_SAFE = 1e-7  # an accuracy that rounding never spoils
_DEPENDENT = 1e-11  # the share of a coupling that others may leave unexplained
_PATIENCE = 6  # more exponentials that gain nothing


class Fit(NamedTuple):
    ratios: Array
    weights: Array  # by [coupling, ratio]
    misses: Array  # for each coupling, the sum of |fit - f| within reach, and the miss of its sums

    @property
    def size(self) -> float:
        """Of the terms, which may cancel."""
        return float((abs(self.weights) / (1 - abs(self.ratios))).sum(axis=1).max())


def _fading(n: Array) -> Array:
    return 1 / (1 + (n / REACH) ** 2)


def _hankel(decays: Sequence[Decay], n: Array, shift: int) -> Array:
    """The matrices f(a + b), and the sums from a on. All columns are mixtures of ratios**a."""
    roots, columns = np.sqrt(np.gradient(n) * _fading(n) ** 2), []
    for decay in decays:
        columns.append(decay.at(n[:, None] + n + shift) * roots)
        for q in decay.waves:
            sums = decay.summed(q, n + shift) * np.exp(1j * q * (n + shift)) / math.sqrt(REACH)
            parts = [sums] if np.iscomplexobj(decay.near) else [sums.real, sums.imag]
            columns.append(np.transpose(parts))
    return roots[:, None] * np.hstack(columns)


class _Target(NamedTuple):
    values: Array  # on the grid, by [distance, coupling]
    waves: Array
    sums: Array  # by [wave, coupling]

    def fit(self, ratios: Array) -> Fit:
        """Least squares, in which every octave counts alike."""
        ratios, shares = ratios[abs(ratios) < _SLOWEST], np.gradient(_GRID) * _fading(_GRID)
        powers = np.exp(np.outer(_GRID, np.log(ratios + 1e-300 + 0j)))
        sums = 1 / (1 - np.outer(np.exp(-1j * self.waves), ratios))
        basis, wanted = np.vstack([powers, sums]), np.vstack([self.values, self.sums])
        rows = np.sqrt(shares * _fading(_GRID) * (_GRID + 1))
        rows = np.append(rows, np.full(len(sums), 100))[:, None]
        sizes = np.linalg.norm(rows * basis, axis=0)
        weights = np.linalg.lstsq(rows * basis / sizes, rows * wanted, 1e-15)[0] / sizes[:, None]
        if np.isrealobj(self.values) and ratios.size:  # to the last digit
            partners = abs(ratios[:, None] - ratios.conj()).argmin(axis=1)
            weights = (weights + weights[partners].conj()) / 2
        misses = np.append(shares, np.ones(len(sums))) @ abs(basis @ weights - wanted)
        return Fit(ratios, weights.T, misses + _ROUNDING * (1 - abs(ratios)) ** -2 @ abs(weights))


def fitted(decays: Sequence[Decay], accuracy: float) -> Fit:
    """With the fewest ratios that miss no more than `accuracy`; or else as well as can be.

    The ratios come from the matrix pencil method, on distances that thin out.
    """
    waves = np.unique(np.concatenate([x.waves for x in decays]).round(12), return_index=True)[1]
    waves = np.concatenate([x.waves for x in decays])[waves]
    target = _Target(
        np.transpose([x.at(_GRID) for x in decays]),
        waves,
        np.reshape([x.summed(q, _GRID[:1]) for q in waves for x in decays], (-1, len(decays))),
    )
    n = spread(32, _LAST, 4 * max(len(waves), 1) + 2)
    now, later = _hankel(decays, n, 0), _hankel(decays, n, 1)
    u, s, vh = np.linalg.svd(now, full_matrices=False)
    steps = u.conj().T @ (later - now) @ vh.conj().T
    best, lost = target.fit(np.zeros(1)), 0
    least = max(int(sum(s > max(accuracy, _SAFE))), 1)
    for count in range(least, np.count_nonzero(s) + 1):
        step = steps[:count, :count] / np.sqrt(np.outer(s[:count], s[:count]))
        fit = target.fit(1 + np.linalg.eigvals(step))
        if fit.size > accuracy**-0.25:  # equal ratios, as of r exp(-r), cancel less if kept apart
            noise = np.random.default_rng(0).standard_normal(step.shape)
            apart = target.fit(1 + np.linalg.eigvals(step + accuracy / 10 * noise @ step))
            fit = apart if apart.size < fit.size / 2 else fit
        best, lost = (fit, 0) if fit.misses.max() < 0.9 * best.misses.max() else (best, lost + 1)
        if best.misses.max() <= max(accuracy, min(x.doubt for x in decays)) or lost > _PATIENCE:
            break
    return best._replace(misses=best.misses + [x.doubt for x in decays])


def _groups(decays: Sequence[Decay], accuracy: float) -> list[tuple[list[int], Fit]]:
    """Couplings that need like ratios share them, and so their operators can share channels."""
    alone = [fitted([x], accuracy) for x in decays]
    groups = list[tuple[list[int], Fit]]()
    for i in sorted(range(len(decays)), key=lambda i: -len(alone[i].ratios)):
        own = len(alone[i].ratios)
        for place, (members, fit) in enumerate(groups):
            if 2 * own > len(fit.ratios) and decays[i].near.dtype == decays[members[0]].near.dtype:
                joint = fitted([decays[j] for j in (*members, i)], accuracy)
                is_as_good = joint.misses.max() < 2 * max(accuracy, *fit.misses, *alone[i].misses)
                if is_as_good and len(joint.ratios) < len(fit.ratios) + own / 2:
                    groups[place] = [*members, i], joint
                    break
        else:
            groups.append(([i], alone[i]))
    return groups


class Couplings:
    """Many couplings, of which only the independent ones are fitted.

    So the fits keep every linear relation, and with that the symmetries of H.
    """

    def __init__(self, samples: Sequence[Array], texts: Sequence[str]) -> None:
        self._decays, self._mixtures = list[Decay](), list[Array]()
        self._fitted = dict[float, list[tuple[list[int], Fit]]]()  # by accuracy
        shares, known = np.gradient(SAMPLES), np.zeros((0, len(SAMPLES)))
        for values, text in zip(samples, texts, strict=True):
            mixture = np.linalg.lstsq((shares * known).T, shares * values, _DEPENDENT / 100)[0]
            if weight_of(values - mixture @ known) > _DEPENDENT * weight_of(values):
                unit = weight_of(values) * np.sign(values[np.argmax(abs(values))])
                own = values / unit
                own = own if weight_of(own.imag) > _DEPENDENT else own.real
                self._decays.append(Decay.of(own, text))
                mixture = np.append(0 * mixture, [unit, 0])
                known = np.vstack([known, own, own.conj() * np.iscomplexobj(own)])
            self._mixtures.append(mixture.reshape(-1, 2))  # of each decay, and of its conjugate

    def fits(self, accuracy: float) -> list[Fit]:
        """One for each coupling, which misses about this share of its weight."""
        if accuracy not in self._fitted:
            self._fitted[accuracy] = _groups(self._decays, accuracy)
        groups, fits = self._fitted[accuracy], []
        for mixture in self._mixtures:
            mixture = np.pad(mixture, ((0, len(self._decays) - len(mixture)), (0, 0)))
            mixture[abs(mixture) < _DEPENDENT / 1000 * abs(mixture).max()] = 0
            ratios, weights, misses = [], [], np.zeros(1)
            for members, fit in groups:
                own, conjugate = mixture[members].T
                ratios += [fit.ratios, fit.ratios.conj()]
                weights += [own @ fit.weights, conjugate @ fit.weights.conj()]
                misses += (abs(own) + abs(conjugate)) @ fit.misses
            every = np.concatenate(weights)
            fits.append(Fit(np.concatenate(ratios)[every != 0], every[None, every != 0], misses))
        return fits
