"""How far the finite chi may have moved a quantity, from the same state at smaller chi.

The error of a quantity falls as a power of the variance. Its values on three rungs give that
power, and with it what is left on the top one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import History, Settings, Start, converge
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import falling
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.limits import fits
from aoptools.operators.supercell import Supercell

# The top rung is the state itself, after a few more iterations. They show what its run has left.
_LEAST_CHI = 16  # a smaller state is grown to this, for it has no room below it
_TOP_ITERATIONS, _ITERATIONS = 12, 40
_GAIN, _FINEST = 100, 1e-12  # of the residual; and its least value
_AT_REST = 3e-3  # a residual that moves nothing, over the two-site residual

_STEP = 6  # a rung drops the Schmidt values within this factor of the least, and at most half
_ATTEMPTS = 4  # at two lower rungs
_DISTINCT = 1.5  # the ratio of two variances from which their values tell a trend
_EXACT = 1e-24  # a variance
_TOL = 1e-10  # of environments

# The slowest power is that of false order. The fastest is that of the wave function itself: some
# means do better, but a few rungs cannot prove it.
_POWERS = np.linspace(1 / 8, 1 / 2, 16)
# A quantity that moves far more than the wave function does, as the edge of a continuum of
# correlation lengths, converges only as 1 / log(variance)^2.
_SENSITIVE = 300
_ROUNDING = 1e-14


class Rung(NamedTuple):
    mps: CanonicalMPS
    variance: float  # as far as two tensors show it


def _relaxed(supercell: Supercell, start: Start, settings: Settings) -> Rung:
    H, history = supercell.hamiltonian, History()
    outcome = converge(VUMPS, H, settings, start, history)
    is_same = len(history.steps) == 1 and outcome.iterate.chi == start.mps.chi
    mps = exact_form(start.mps if is_same else outcome.iterate.state.mps)
    return Rung(mps, max(environments(H, mps, _TOL).two_site_variance, _EXACT))


def _top(supercell: Supercell, mps: CanonicalMPS, residual: float) -> Rung:
    if mps.chi < _LEAST_CHI and fits(supercell.hamiltonian, _LEAST_CHI):
        chi, iterations = _LEAST_CHI, _ITERATIONS
    else:
        chi, iterations = mps.chi, _TOP_ITERATIONS
    tol = max(min(residual, 1) / _GAIN, _FINEST) if chi == mps.chi else _FINEST
    settings = Settings(chi, tol, max_iterations=iterations, enough=_AT_REST)
    return _relaxed(supercell, Start(mps, residual), settings)


def _below(supercell: Supercell, mps: CanonicalMPS) -> Rung:
    values = max(map(falling, mps.schmidt_values), key=len)
    chi = max(int(np.count_nonzero(values > _STEP * values[-1])), mps.chi // 2, 1)
    settings = Settings(chi, _FINEST, max_iterations=_ITERATIONS, enough=_AT_REST)
    return _relaxed(supercell, Start(mps), settings)


def rungs_of(supercell: Supercell, mps: CanonicalMPS, residual: float) -> list[Rung]:
    """From the top down. An exact state has only that one."""
    rungs = [last := _top(supercell, mps, residual)]
    for _ in range(_ATTEMPTS):
        if len(rungs) == 3 or last.mps.chi == 1 or rungs[0].variance <= _EXACT:
            break
        last = _below(supercell, last.mps)
        if last.variance > _DISTINCT * rungs[-1].variance:
            rungs.append(last)
    return rungs


def _levers(changes: Array, size: Array, variances: Array) -> Array:
    """By [..., lower rung]: how far a quantity changes down to it, over what is left on the top."""
    by_power = (variances[1:] / variances[0]) ** _POWERS[:, None] - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = np.nan_to_num(changes[..., -1] / changes[..., 0])
    power = np.searchsorted(by_power[1:, -1] / by_power[1:, 0], growth, side="right")

    logarithms = np.log1p(1 / variances)
    by_logarithm = (logarithms[0] / logarithms[1:]) ** 2 - 1
    is_sensitive = (changes > _SENSITIVE * size[..., None] * np.sqrt(variances[1:])).any(axis=-1)
    return np.where(is_sensitive[..., None], by_logarithm, by_power[power])


def error_bar(own: Array, values: Sequence[Array], variances: Sequence[float]) -> Array:
    """Of a state's `own` values, from those on its rungs. NaN on a rung leaves that one out."""
    top, lower = np.where(np.isnan(values[0]), own, values[0]), values[1:]
    left_by_run = abs(top - own) + _ROUNDING * abs(own)
    if variances[0] <= _EXACT:
        return left_by_run
    if not lower:
        return np.full(own.shape, np.inf)
    changes = np.stack([abs(x - top) for x in lower], axis=-1)
    levers = _levers(changes, np.abs(top), np.array(variances))
    left_by_chi = np.fmax.reduce(changes / levers, axis=-1)
    return left_by_run + np.where(np.isnan(left_by_chi), np.inf, left_by_chi)
