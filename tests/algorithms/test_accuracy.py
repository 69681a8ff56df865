"""`error` in place of chi, and the error that every state estimates."""

import math
from dataclasses import replace

import numpy as np
import pytest

import aoptools as aop
from aoptools.algorithms.vumps.accuracy import Goal
from aoptools.models import exact
from aoptools.mps.environments import environments
from aoptools.states.correlated import supercell_of
from aoptools.states.result import mps_of

named = aop.Chain.named
CHAINS = {
    "critical Ising": (named("transverse-ising"), -1 / math.pi),
    "gapped XY": (named("xy", g=0.23, h=0.71), exact.xy_energy(0.23, 0.71)),
    "critical XXZ": (named("xxz", delta=0.37), exact.xxz_energy(0.37)),
    "Neel XXZ": (named("xxz", delta=1.7), exact.xxz_energy(1.7)),
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_error_asked_for_is_reached_and_not_overpaid(name):
    model, energy = CHAINS[name]
    states = {error: aop.ground_state(model, error=error) for error in (1e-3, 3e-5, 2e-6)}
    for error, state in states.items():
        assert 0 < 1 - state.energy / energy < 2 * error
        assert state.error <= error
    assert states[1e-3].chi <= 16
    assert states[2e-6].chi < 200


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("chi", [6, 14])
def test_every_state_knows_its_error(name, chi):
    model, energy = CHAINS[name]
    state = aop.ground_state(model, chi, tol=1e-6)
    assert 0.1 < (1 - state.energy / energy) / state.error < 2


def test_an_exact_state_has_no_error_and_an_estimate_is_saved(tmp_path):
    state = aop.ground_state(named("aklt"), error=1e-8)
    assert (state.chi, state.error < 1e-10) == (2, True)
    state.save(tmp_path / "state.nc")
    assert aop.load(tmp_path / "state.nc").error == state.error
    assert 1e-6 < aop.ground_state(named("transverse-ising"), 6, method="als").error < 3e-5


@pytest.mark.parametrize(("precision", "drift"), [(np.float32, 0), (np.float64, 3e-7)])
def test_an_earlier_energy_counts_as_lower_only_beyond_its_rounding(precision, drift):
    state = aop.ground_state(aop.Chain("-X[0]*X[1] - 1.3*Z[0]"), 6)
    H = supercell_of(state).hamiltonian
    env = environments(H, mps_of(state), 1e-12)
    lower = replace(env, rounded=env.mps.astype(precision), known_energy=env.energy - 3e-7)
    goal = Goal(1e-8, (), is_given=False)
    found = [goal.judged(x, is_due=False, is_last=x is env) for x in (lower, env, env, env)]
    assert found[-1].drift * abs(env.energy + H.constant) == pytest.approx(drift, abs=1e-12)


def test_a_ceiling_that_is_too_low_is_flagged():
    with pytest.warns(aop.ConvergenceWarning, match="1.0e-07 was asked for. Raise chi"):
        state = aop.ground_state(named("heisenberg"), 12, error=1e-7)
    assert (state.chi, state.converged) == (12, False)
    assert state.error > 1e-5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "chi must be given"),
        ({"error": 0}, "between 1e-14 and 1"),
        ({"error": "small"}, "error"),
        ({"error": 1e-4, "method": "als"}, "Give chi instead"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.ground_state(named("xxz"), **options)
