"""The default solver, above all on the cases that mislead other libraries."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matrices import random_bond
from scipy.stats import unitary_group

import aoptools as aop
from aoptools.algorithms.run import History, Settings, converge
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.baselines.diagonalisation import diagonalise
from aoptools.models import exact
from aoptools.models.public import line_of
from aoptools.mps.environments import environments
from aoptools.operators.asked import asked_supercell

named = aop.Chain.named
HEISENBERG = 0.25 - math.log(2)


def test_xxz_is_one_ordered_state():
    state = aop.ground_state(named("xxz", delta=1.5), 64)
    assert state.entropy == pytest.approx(0.50827, abs=2e-3)
    assert state.energy == pytest.approx(-0.523431717193687, rel=1e-8)


def test_xxz_order_parameter():
    state = aop.ground_state(named("xxz", delta=2), 48)
    assert abs(state.expect("Sz[0]")) == pytest.approx(0.3667615265, abs=1e-6)
    assert state.expect("Sz[0]*Sz[1000001]") == pytest.approx(-(0.3667615265**2), abs=1e-6)


@pytest.mark.parametrize("chi", [1, 2, 32])
def test_a_field_alone(chi):
    state = aop.ground_state(aop.Chain("-X[0]"), chi)
    assert state.energy == pytest.approx(-1, abs=1e-14)
    assert (state.entropy, state.correlation_length, state.N, state.chi) == (0, 0, 1, 1)
    assert state.variance < 1e-15


@pytest.mark.parametrize(
    ("model", "energy", "length"),
    [
        (named("xy", g=0.6, h=0.8), -1 / 2, 0),
        (named("aklt"), -2 / 3, 1 / math.log(3)),
        (named("majumdar-ghosh"), -3 / 8, 0),
        (aop.Chain("-Z[0]*X[1]*Z[2]"), -1, 0),
        (aop.Chain("-S[0]@S[1]"), -1 / 4, 0),
        (aop.Chain("Z[0]*Z[1]"), -1, 0),
        (aop.Chain("Z[0]*Z[2] - 0.3*Z[0]*Z[1]"), -1, 0),
        (aop.Chain("0*X[0] + 2.5"), 2.5, 0),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_exact_states_need_no_more(model, energy, length, seed):
    state = aop.ground_state(model, 32, seed=seed)
    assert state.energy == pytest.approx(energy, abs=1e-12)
    assert state.correlation_length == pytest.approx(length, abs=1e-7)
    assert state.chi <= 2


@pytest.mark.parametrize(
    ("name", "N"), [("heisenberg", 1), ("heisenberg", 3), ("majumdar-ghosh", 1)]
)
def test_a_cell_that_does_not_fit_is_flagged(name, N):
    with pytest.warns(aop.ConvergenceWarning, match="use N = 2"):
        state = aop.ground_state(named(name), 12, N=N)
    assert (state.N, state.converged) == (N, False)


def test_period_three_is_found_and_two_is_flagged():
    state = aop.ground_state(named("uimin-lai-sutherland"), 27)
    assert (state.N, state.energy) == (3, pytest.approx(0.2968, abs=1e-3))
    with pytest.warns(aop.ConvergenceWarning, match="use N = 3"):
        aop.ground_state(named("uimin-lai-sutherland"), 8, N=2)


@pytest.mark.parametrize("iterations", [1, 2, 3, 5, 8])
def test_an_early_stop_is_flagged_and_variational(iterations):
    with pytest.warns(aop.ConvergenceWarning, match="max_iterations"):
        state = aop.ground_state(named("xxz", delta=2), 32, max_iterations=iterations)
    assert (state.converged, state.iterations) == (False, iterations)
    assert state.energy > exact.xxz_energy(2)


def test_a_sweep_through_the_critical_point():
    fields = np.linspace(0.3, 0.7, 41)
    energies = [aop.ground_state(named("transverse-ising", h=h), 12).energy for h in fields]
    assert (np.diff(energies, 2) < 0).all()
    np.testing.assert_allclose(energies, list(map(exact.transverse_ising_energy, fields)), 1e-6)


@pytest.mark.parametrize("method", ["canonical", "als"])
def test_save_load_and_restart(tmp_path, method):
    model = named("transverse-ising", h=0.47)
    state = aop.ground_state(model, 8, method=method)
    state.save(tmp_path / "state.nc")
    loaded = aop.load(tmp_path / "state.nc")
    for name in ("energy", "entropy", "correlation_length", "variance", "history", "converged"):
        assert getattr(loaded, name) == getattr(state, name)
    assert loaded.expect("Sx[0]*Sx[5]") == state.expect("Sx[0]*Sx[5]")
    again = aop.ground_state(model, 8, method=method, initial=loaded)
    assert again.iterations <= 3
    assert again.energy == pytest.approx(state.energy, abs=1e-13)
    for chi in (4, 16):
        restarted = aop.ground_state(model, chi, initial=loaded)
        assert restarted.energy == pytest.approx(aop.ground_state(model, chi).energy, abs=1e-9)


@pytest.mark.parametrize(
    ("N", "chi", "epsilon", "error"),
    [(2, 6, 0, 4.187e-6), (2, 6, 1e-4, 4.187e-6), (6, 8, 0, 1.068e-6)],
)
def test_the_fixed_point_is_that_of_als(N, chi, epsilon, error):
    state = aop.ground_state(named("transverse-ising"), chi, N=N, epsilon=epsilon)
    assert 1 + math.pi * state.energy == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(("chi", "error"), [(8, 4.7e-4), (16, 8.1e-5)])
def test_the_better_heisenberg_minimum_is_returned(chi, error):
    for seed in range(3):
        assert (
            0
            < 1 - aop.ground_state(named("heisenberg"), chi, seed=seed).energy / HEISENBERG
            < error
        )


@pytest.mark.parametrize("field", [1e-3, -1e-3])
@pytest.mark.parametrize("seed", range(4))
def test_a_weak_field_picks_the_right_order(field, seed):
    state = aop.ground_state(named("tilted-ising", hx=0.6, hz=field), 8, seed=seed)
    assert state.expect("Z[0]") * np.sign(field) > 0.9


def test_real_models_stay_real_unless_their_order_is_complex():
    along_x, along_y = (aop.ground_state(aop.Chain(f"-{s}[0]*{s}[1] - 0.6*Z[0]"), 16) for s in "XY")
    assert along_x.A.dtype == aop.ground_state(named("heisenberg"), 4).A.dtype == float
    assert along_y.energy == pytest.approx(along_x.energy, abs=1e-12)
    assert along_y.entropy == pytest.approx(along_x.entropy, abs=1e-7)


def test_fermions_with_hopping_beyond_neighbours():
    hopping = "-cdag[0]*c[1] + 0.37*cdag[0]*c[2] + 0.8*c[0]*c[1]"
    state = aop.ground_state(aop.Chain(f"{hopping} + hc({hopping}) - 2.9*n[0]", "fermion"), 24)
    k = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    band = -2 * np.cos(k) + 0.74 * np.cos(2 * k) - 2.9
    energy = np.hypot(band, 1.6 * np.sin(k))
    assert state.energy == pytest.approx(np.mean(band - energy) / 2, rel=1e-10)
    green = np.mean(np.cos(3 * k) * (1 - band / energy)) / 2
    assert state.expect("cdag[0]*c[3]") == pytest.approx(green, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "sites"),
    [
        (aop.Chain("-0.05*(bdag[0]*b[1] + bdag[1]*b[0]) + n[0]*(n[0] - 2)", "boson-2"), 9),
        (
            aop.Chain(
                "-0.1*(Z[0]*Zdag[1]*exp(0.3j) + hc(Z[0]*Zdag[1]*exp(0.3j))) - X[0] - Xdag[0]",
                "clock-3",
            ),
            9,
        ),
        (aop.Chain("0.1*X[0]*Y[1]*Z[2] + 0.07*X[0]*X[3] - Z[0] - 0.3*X[0]"), 16),
        (
            aop.Chain(
                "0.1*X[0]*X[1] + 0.2*Y[1]*Y[2] - Z[0] - 1.3*Z[1] + X[2] + 0.1*X[2]*Z[4]", period=3
            ),
            15,
        ),
    ],
)
@pytest.mark.slow
def test_gapped_models_against_a_finite_ring(model, sites):
    state, ring = aop.ground_state(model, 24), diagonalise(model._line, sites, periodic=True)
    assert state.energy == pytest.approx(ring.energy, abs=2e-7)
    np.testing.assert_allclose(state.bond_energies, ring.bond_energies[: state.N], atol=1e-5)


def test_a_coupling_that_skips_sites():
    state = aop.ground_state(aop.Chain("-X[0]*X[3] - 2.5*Z[0]"), 32, N=1)
    assert state.energy == pytest.approx(2 * exact.xy_energy(1, 2.5), rel=1e-6)


def test_the_variance_against_the_sum_of_correlations():
    bond = "(Sx[{0}]*Sx[{1}] + 0.3*Sy[{0}]*Sy[{2}] - 0.9*Sz[{0}])"
    state = aop.ground_state(aop.Chain(bond.format(0, 1, 2)), 2, N=2)
    terms = {i: bond.format(i, i + 1, i + 2) for i in range(-40, 42)}
    means = {i: state.expect(term) for i, term in terms.items()}
    total = sum(
        state.expect(f"{terms[i]}*{terms[j]}") - means[i] * means[j] for i in (0, 1) for j in terms
    )
    assert state.variance == pytest.approx(total.real / 2, rel=1e-7)


@pytest.mark.slow
def test_incommensurate_order_gets_a_long_cell():
    bond = [
        [-1.1033, -0.4868 - 0.4332j, -0.1533 - 0.0236j, -0.0384 - 0.2789j],
        [-0.4868 + 0.4332j, 0.1265, 0.1961 + 0.5545j, 0.4033 + 0.0090j],
        [-0.1533 + 0.0236j, 0.1961 - 0.5545j, -0.7549, -0.8935 + 0.6260j],
        [-0.0384 + 0.2789j, 0.4033 - 0.0090j, -0.8935 - 0.6260j, -1.1345],
    ]
    model = aop.Chain.from_bond(bond)
    state = aop.ground_state(model, 8)
    ring = diagonalise(model._line, 14, periodic=True)  # those of 13 and 15 sites are higher
    assert state.N > 4
    assert state.energy == pytest.approx(ring.energy, abs=1e-3)


seeds = st.integers(0, 10**6)


def gapped_bond(seed):
    """Generic and complex, with a field strong enough to keep it simple."""
    return random_bond(2, seed, complex_=True) + 3 * np.diag([1, 0, 0, -1])


@given(seeds, st.sampled_from([1e-6, 1.0, 1e6]), st.floats(-1e3, 1e3))
def test_basis_scale_and_shift(seed, scale, shift):
    bond, turn = gapped_bond(seed), unitary_group.rvs(2, random_state=seed)
    both = np.kron(turn, turn)
    changed = scale * (both @ bond @ both.conj().T + shift * np.eye(4))
    plain, other = (aop.ground_state(aop.Chain.from_bond(x), 24) for x in (bond, changed))
    assert other.energy / scale - shift == pytest.approx(plain.energy, abs=1e-9)
    assert other.entropy == pytest.approx(plain.entropy, abs=1e-5)


@given(seeds)
def test_moving_a_field_between_neighbours_changes_nothing(seed):
    bond, field = gapped_bond(seed), random_bond(2, seed + 1)[:2, :2]
    moved = bond + np.kron(field, np.eye(2)) - np.kron(np.eye(2), field)
    plain, other = (aop.ground_state(aop.Chain.from_bond(x), 24) for x in (bond, moved))
    assert other.energy == pytest.approx(plain.energy, abs=1e-10)


def test_the_callback_sees_the_history():
    seen = []
    state = aop.ground_state(named("haldane"), 8, callback=seen.append)
    assert tuple(seen) == state.history
    assert seen[-1].residual == state.residual


def test_a_warm_start_does_not_stay_in_the_wrong_phase():
    ferromagnet = aop.ground_state(named("xxz", delta=-2), 8)
    state = aop.ground_state(named("xxz", delta=-0.9), 8, N=2, initial=ferromagnet)
    assert state.energy == pytest.approx(exact.xxz_energy(-0.9), rel=2e-4)
    assert aop.ground_state(named("xxz", delta=-0.9), 8, initial=ferromagnet).N == 2
    with pytest.warns(aop.ConvergenceWarning, match="use N = 2"):
        aop.ground_state(named("xxz", delta=-0.9), 8, N=1, initial=ferromagnet)


@pytest.mark.slow
def test_a_correlation_length_of_thousands_of_sites():
    """Inner solves that stop short of this small gap make the iteration wander."""
    state = aop.ground_state(named("transverse-ising"), 64, max_iterations=200)
    assert 0 < 1 + math.pi * state.energy < 5.5e-10
    assert state.correlation_length > 2000


def test_a_frustrated_run_returns_its_best_state_with_its_own_two_site_residual():
    """VUMPS jumps about in this cell, through states that are far higher and have ten times it."""
    rng = np.random.default_rng(3)
    matrix = rng.standard_normal((9, 9)) + 1j * rng.standard_normal((9, 9))
    line = line_of(aop.Chain.from_bond(matrix + matrix.conj().T))
    H = asked_supercell(line).with_length(3).hamiltonian
    start = converge(VUMPS, H, Settings(16, enough=0.1), None, History()).iterate.state
    minimum = environments(H, start.mps, 1e-8)
    for iterations in (5, 10, 18):
        outcome = converge(VUMPS, H, Settings(16, max_iterations=iterations), start, History())
        assert environments(H, outcome.iterate.state.mps, 1e-8).energy < minimum.energy + 1e-5
        assert outcome.two_site_residual == pytest.approx(minimum.two_site_residual, rel=0.4)
