"""The overlap of two states, per site."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, dagger, gaussian, norm
from aoptools.mps.site_form import SiteForm, carried
from aoptools.mps.transfer import fixed_point

_SAME_PITCH = 1e-9  # radians a cell
_SLOWEST = 2048  # cells in which two spirals come round, at most
_TURNS, _SETTLED = 8, 1e-8  # a walk takes so many turns, or until it changes by less,
_FIRST_CELLS, _MOST_CELLS = 2**8, 2**15  # within these bounds
_CONVERGED = 1e-4  # the last change, at that bound. Twice the cells leave far less than it.


class Overlap(NamedTuple):
    per_site: float
    converged: bool = True


def _in_frame_of(bra: SiteForm, ket: SiteForm, site: int) -> Array:
    return dagger(bra.frame(site)) @ ket.frame(site) @ ket.tensors[site % ket.N]


def _growth(kets: Sequence[Array], bras: Sequence[Array], X: Array) -> tuple[list[float], Array]:
    """The factor by which each site changes the norm of X; and X behind them, normalised."""
    factors = []
    for ket, bra in zip(kets, bras, strict=True):
        X = carried(X, ket, bra)
        factors.append(norm(X))
        X = X / (factors[-1] or 1)
    return factors, X


def _generic(bra: SiteForm, ket: SiteForm) -> Array:
    return gaussian(np.random.default_rng(0), (len(bra.tensors[0]), len(ket.tensors[0])))


def periodic_overlap(bra: SiteForm, ket: SiteForm, tol: float = 0.0) -> tuple[Overlap, Array]:
    """Of two states that have one cell, and whose frames rotate alike. With the fixed point X."""
    kets = [_in_frame_of(bra, ket, site) for site in range(ket.N)]
    factors, start = _growth(kets, bra.tensors, _generic(bra, ket))
    if not all(factors):
        return Overlap(0.0), start
    kets = [A / x for A, x in zip(kets, factors, strict=True)]  # or a long cell would underflow

    def across_cell(X: Array) -> Array:
        for pair in zip(kets, bra.tensors, strict=True):
            X = carried(X, *pair)
        return X

    value, X, converged = fixed_point(across_cell, start, tol * norm(across_cell(start)))
    per_site = float(abs(value)) ** (1 / ket.N) * math.exp(np.mean(np.log(factors)))
    return Overlap(min(per_site, 1.0), converged), X


def _relative_pitch(bra: SiteForm, ket: SiteForm) -> float:
    """The largest angle by which one frame turns against the other, from cell to cell."""
    angles = []
    for site in range(ket.N):
        now, later = (dagger(bra.frame(i)) @ ket.frame(i) for i in (site, site + ket.N))
        phases = np.linalg.eigvals(dagger(now) @ later)
        angles.append(abs(np.angle(phases / phases[:, None])).max())
    return max(angles)


def _walk(bra: SiteForm, ket: SiteForm, stride: int) -> Iterator[float]:
    """The overlap per site of one cell after another. The frames advance by `stride` cells."""
    X = _generic(bra, ket)
    for first in itertools.count(0, stride * ket.N):
        kets = [_in_frame_of(bra, ket, first + i) for i in range(ket.N)]
        factors, X = _growth(kets, bra.tensors, X)
        yield math.prod(x ** (1 / ket.N) for x in factors)


def _quasiperiodic_overlap(bra: SiteForm, ket: SiteForm, pitch: float) -> Overlap:
    """Two spirals of unlike pitch never repeat together, so this is a mean along the line.

    Weights that vanish smoothly at both ends make it converge faster than any power. A slow turn
    is sped up, which hardly changes a mean over all its angles.
    """
    stride = math.ceil(2 * math.pi / pitch / _SLOWEST)
    walk, cells, before = _walk(bra, ket, stride), list[float](), math.inf
    while True:
        cells += itertools.islice(walk, len(cells) or _FIRST_CELLS)
        if not all(cells):
            return Overlap(0.0)
        t = np.linspace(0, 1, len(cells) + 2)[1:-1]
        mean = math.exp(np.average(np.log(cells), weights=np.exp(-1 / (t * (1 - t)))))
        has_come_round = len(cells) * stride * pitch > 2 * math.pi * _TURNS
        change = abs(mean - before)
        if (has_come_round and change < _SETTLED) or len(cells) >= _MOST_CELLS:
            return Overlap(min(mean, 1.0), change < _CONVERGED)
        before = mean


def overlap_of_tensors(bra: SiteForm, ket: SiteForm, tol: float = 0.0) -> Overlap:
    """For fermions it is that of their Jordan-Wigner spins."""
    if bra.line.screw != ket.line.screw:
        bra, ket = bra.straightened(), ket.straightened()
    N = math.lcm(bra.N, ket.N)
    bra, ket = bra.with_length(N), ket.with_length(N)
    if (pitch := _relative_pitch(bra, ket)) < _SAME_PITCH:
        return periodic_overlap(bra, ket, tol)[0]
    return _quasiperiodic_overlap(bra, ket, pitch)


def overlap_of_states(bra: SiteForm, ket: SiteForm, tol: float = 0.0) -> Overlap:
    """Tensors that break the fermion parity stand for their sum with their image under it."""
    kets = [ket, ket.rotated(ket.line.parities)] if ket.line.parities else [ket]
    return max(overlap_of_tensors(bra, x, tol) for x in kets)
