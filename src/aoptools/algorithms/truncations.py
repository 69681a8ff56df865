"""A state together with the same state at smaller chi, from which all error bars come."""

from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import History, Settings, Start, converge
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.linalg.blocks import falling
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.limits import fits
from aoptools.operators.supercell import Supercell

# The first is the state itself, after a few more iterations. They show what its run has left.
_LEAST_CHI = 16  # a smaller state is grown to this, for it has no room below it
_FIRST_ITERATIONS, _ITERATIONS = 12, 40
_GAIN, _FINEST = 100, 1e-12  # of the residual; and its least value
_AT_REST = 3e-3  # a residual that moves nothing, over the two-site residual

_STEP = 6  # the next drops the Schmidt values within this factor of the least, and at most half
_ATTEMPTS = 4  # at two smaller states
_DISTINCT = 1.5  # the ratio of two variances from which their values tell a trend
EXACT = 1e-24  # a variance
_TOL = 1e-10  # of environments


class Truncation(NamedTuple):
    mps: CanonicalMPS
    variance: float  # as far as two tensors show it


def _relaxed(supercell: Supercell, start: Start, settings: Settings) -> Truncation:
    H, history = supercell.hamiltonian, History()
    outcome = converge(VUMPS, H, settings, start, history)
    is_same = len(history.steps) == 1 and outcome.iterate.chi == start.mps.chi
    mps = exact_form(start.mps if is_same else outcome.iterate.state.mps)
    return Truncation(mps, max(environments(H, mps, _TOL).two_site_variance, EXACT))


def _first(supercell: Supercell, mps: CanonicalMPS, residual: float) -> Truncation:
    if mps.chi < _LEAST_CHI and fits(supercell.hamiltonian, _LEAST_CHI):
        chi, iterations = _LEAST_CHI, _ITERATIONS
    else:
        chi, iterations = mps.chi, _FIRST_ITERATIONS
    tol = max(min(residual, 1) / _GAIN, _FINEST) if chi == mps.chi else _FINEST
    settings = Settings(chi, tol, max_iterations=iterations, enough=_AT_REST)
    return _relaxed(supercell, Start(mps, residual), settings)


def _smaller(supercell: Supercell, mps: CanonicalMPS) -> Truncation:
    values = max(map(falling, mps.schmidt_values), key=len)
    chi = max(int(np.count_nonzero(values > _STEP * values[-1])), mps.chi // 2, 1)
    settings = Settings(chi, _FINEST, max_iterations=_ITERATIONS, enough=_AT_REST)
    return _relaxed(supercell, Start(mps), settings)


def truncations_of(supercell: Supercell, mps: CanonicalMPS, residual: float) -> list[Truncation]:
    """By falling chi. An exact state has only the first."""
    found = [last := _first(supercell, mps, residual)]
    for _ in range(_ATTEMPTS):
        if len(found) == 3 or last.mps.chi == 1 or found[0].variance <= EXACT:
            break
        last = _smaller(supercell, last.mps)
        if last.variance > _DISTINCT * found[-1].variance:
            found.append(last)
    if len(found) == 1 and last is not found[0]:  # its last states hold only what a run has left
        found.append(last._replace(variance=_DISTINCT * found[0].variance))
    return found
