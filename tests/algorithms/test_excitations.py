"""Dispersions and gaps, against closed forms."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import aoptools as aop
from aoptools.algorithms.excitations.minima import FINE
from aoptools.algorithms.excitations.survey import _spline
from aoptools.linalg.davidson import lowest_eigenpairs
from aoptools.models.exact import spinon_gap
from aoptools.states.state import spectroscopy_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::aoptools.ContinuumWarning")]
K = np.array([0, -0.9, 2.3, np.pi])
ISING = "-X[0]*X[1] - g*Z[0]"


def hermitian(terms):
    return f"{terms} + hc({terms})"


def ising(g, **options):
    return aop.ground_state(aop.Chain(ISING, parameters={"g": g}), 12, **options)


@pytest.fixture(scope="module")
def haldane():
    return aop.ground_state(aop.Chain.named("haldane"), 16)


@pytest.fixture(scope="module")
def paramagnet():
    return ising(2.3)


@pytest.mark.parametrize(
    ("g", "options"),
    [
        (1.9, {"N": 4, "tol": 1e-4}),
        (1.9, {"N": 2, "conserve": True}),
        (0.45, {"N": 2}),
        (-0.45, {}),
    ],
)
def test_the_ising_chain_has_its_true_momenta_in_any_cell(g, options):
    state, wall = ising(g, **options), abs(g) < 1
    exact = 2 * np.sqrt(1 + g**2 - 2 * abs(g) * np.cos(K))
    limit = 1e-4 if "tol" in options else 1e-7
    assert state.excitations(K, wall=wall)[:, 0] == pytest.approx(exact, abs=limit)
    assert state.gap(wall=wall) == pytest.approx(exact[0], abs=limit)


def test_momenta_are_those_of_the_users_basis():
    """ALS turns every second site, and this gap lies at pi."""
    state = aop.ground_state(aop.Chain("Sx[0]*Sx[1] - 1.9*Sz[0]"), 8, method="als", N=3)
    exact = np.sqrt(0.25 + 1.9**2 + 1.9 * np.cos(K))
    assert state.excitations(K)[:, 0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("mu", "conserve"), [(0.4, None), (4.1, None), (4.1, True)])
def test_the_odd_sector_of_the_kitaev_chain(mu, conserve):
    """The string of a nearly full band shifts the momentum, and the current tells its sign."""
    terms = hermitian("(-1 + 0.1j)*cdag[0]*c[1] + 0.8*c[0]*c[1]")
    state = aop.ground_state(aop.Chain(f"{terms} - {mu}*n[0]", "fermion"), 10, conserve=conserve)

    def exact(k):
        return np.hypot(2 * np.cos(k) + mu, 1.6 * np.sin(k)) - 0.2 * np.sin(k)

    k = K[1:3]
    assert state.excitations(k, change={"n": 1})[:, 0] == pytest.approx(exact(k), abs=1e-7)
    least = exact(np.linspace(-np.pi, np.pi, 100_001)).min()
    assert state.gap(change={"n": -1}) == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("options", [{"conserve": False}, {"fixed": {"n": 0.5}}])
def test_particles_and_holes_of_dimerised_fermions(options):
    terms = hermitian("-1.3*cdag[0]*c[1] - 0.25*exp(0.4j)*cdag[1]*c[2]")
    model = aop.Chain(f"{terms} - 0.1*(n[0] + n[1])", "fermion", period=2)
    state, band = aop.ground_state(model, 12, **options), abs(1.3 + 0.25 * np.exp(0.4j + 1.4j))
    assert state.excitations(-0.7, change={"n": -1}) == pytest.approx([band + 0.1], abs=1e-6)
    if "fixed" in options:
        assert state.excitations(0.7, change={"n": 1}) == pytest.approx([band - 0.1], abs=1e-6)
        with pytest.warns(aop.ContinuumWarning):  # a fixed charge stays, so it takes a pair
            assert 2.1 < state.gap() < 2.2


@pytest.mark.parametrize("conserve", [False, True])
def test_the_spinon_of_the_xxz_chain(conserve):
    model = aop.Chain("Sx[0]*Sx[1] + Sy[0]*Sy[1] + 3.4*Sz[0]*Sz[1] - 0.3*Sz[0]")
    state = aop.ground_state(model, 14, conserve=conserve)
    assert state.gap(wall=True) == pytest.approx(spinon_gap(3.4) - 0.15, abs=1e-6)
    against = state.gap(wall=True, change={"Sz": -0.5})
    assert against == pytest.approx(spinon_gap(3.4) + 0.15, abs=1e-6)


def test_the_solitons_of_a_crystal_at_a_fixed_filling():
    """It is the XXZ chain in a field that would melt it."""
    model = aop.Chain(f"{hermitian('-0.5*cdag[0]*c[1]')} + 4.3*n[0]*n[1]", "fermion")
    state = aop.ground_state(model, 12, fixed={"n": 0.5})
    with pytest.raises(aop.InputError, match="Name its charge"):
        state.gap(wall=True)
    with pytest.warns(aop.ContinuumWarning):  # at such a filling its edge is not known
        gap = state.gap(wall=True, change={"n": 0.5})
    assert gap == pytest.approx(spinon_gap(4.3) + 4.3 / 2, abs=1e-6)


def test_a_spiral_has_the_users_momenta_in_a_sector():
    """A twist of the XX chain moves the soft magnon from pi."""
    state = aop.ground_state(aop.Chain(hermitian("0.5*exp(0.5j)*Sp[0]*Sm[1]")), 6, conserve=False)
    with pytest.warns(aop.ContinuumWarning):
        levels = state.excitations([np.pi - 0.5, np.pi + 0.5], change={"Sz": 1})
    assert state.spiral
    assert levels[:, 0] == pytest.approx([0, math.sin(1)], abs=0.2)


def test_a_wall_under_couplings_of_infinite_range():
    """It turns r bonds of each length r."""
    model = "-sum(Z[0]*Z[r] / r**alpha for r in range(1, inf))"
    quick, slow = (aop.ground_state(aop.Chain(model, parameters={"alpha": x}), 1) for x in (7, 2))
    assert quick.excitations(0.4, wall=True) == pytest.approx([2 * math.pi**6 / 945], abs=1e-6)
    with pytest.warns(aop.ConvergenceWarning, match="may be infinite"):
        slow.gap(wall=True)


@pytest.mark.parametrize(
    "model",
    [
        aop.Chain("0.8*X[0]*X[1] + 0.2*Y[0]*Y[1] - 0.3*Z[0]"),
        aop.Chain("-(Z[0]*Zdag[1] + Zdag[0]*Z[1]) - 0.1*(X[0] + Xdag[0])", "clock-3"),
    ],
)
def test_a_superposition_of_ordered_states_has_the_levels_of_its_parts(model):
    both, one = (aop.ground_state(model, 12, conserve=x) for x in (True, False))
    assert both.gap(wall=True) == pytest.approx(one.gap(wall=True), abs=1e-4)
    assert both.continuum(0) == pytest.approx(one.continuum(0), abs=1e-2)


def test_a_strip_without_a_reflection_has_no_ky():
    formula = "-S[0,0]@S[1,0] - S[0,0]@S[0,1] - 0.8*S[0,0]@S[1,1] - Sz[0,0]"
    with pytest.raises(aop.InputError, match="its edges swap"):
        aop.ground_state(aop.Cylinder(formula, 2, wrap=False), 1).excitations((1, np.pi))


def test_the_walls_of_a_clock_come_in_two_kinds():
    """To first order in the field, a wall costs 3 and hops by h."""
    formula = "-(Z[0]*Zdag[1] + Zdag[0]*Z[1]) - 0.001*(X[0] + Xdag[0])"
    levels = aop.ground_state(aop.Chain(formula, "clock-3"), 3).excitations(0.8, 2, wall=True)
    assert levels == pytest.approx([3 - 0.002 * math.cos(0.8)] * 2, abs=1e-5)


def test_the_magnon_is_a_triplet_that_ends_in_the_continuum(haldane):
    assert haldane.N == 2
    assert haldane.excitations(np.pi, 3) == pytest.approx([0.4105] * 3, abs=1e-3)
    assert haldane.continuum([0, np.pi]) == pytest.approx([2 * 0.4105, 3 * 0.4105], abs=1e-2)
    with pytest.warns(aop.ContinuumWarning, match="1 of 2 levels"):
        levels = haldane.excitations([0, np.pi / 2])
    assert levels[0, 0] > 2 * 0.4105
    assert levels[1, 0] == pytest.approx(2.716, abs=2e-2)


def test_every_level_of_a_gapless_chain_is_an_upper_bound():
    state = aop.ground_state(aop.Chain.named("heisenberg"), 8)
    with pytest.warns(aop.ContinuumWarning, match="2 of 2 levels"):
        levels = state.excitations(K[1:3])
    assert levels[:, 0] == pytest.approx(np.pi / 2 * abs(np.sin(K[1:3])), abs=2e-2)


def test_an_exact_state_has_wider_excitations_than_its_chi():
    """The single mode has 20/27. The reference is a published value."""
    assert aop.ground_state(aop.Chain.named("aklt"), 2).gap() == pytest.approx(0.700248, abs=1e-5)


def test_the_sectors_of_a_ferromagnet():
    """Many magnons together lie below a single one at the edge of the zone."""
    state = aop.ground_state(aop.Chain("-S[0]@S[1] - 0.02*Sz[0]"), 2)
    assert state.excitations(2.9, change={"Sz": -1}) == pytest.approx([1.02 - math.cos(2.9)])
    pair = state.excitations(2.9, change={"Sz": -2})
    assert pair == pytest.approx([0.04 + (1 - math.cos(2.9)) / 2], abs=1e-7)
    with pytest.warns(aop.ConvergenceWarning, match="too wide"):  # 1e-2 above the Bethe ansatz
        state.excitations(1.0, change={"Sz": -2})
    with pytest.warns(aop.ConvergenceWarning, match="fewer levels"):
        assert math.isnan(state.gap(change={"Sz": 1}))


@pytest.mark.parametrize("screw", [0, 1])
def test_holes_in_a_full_band_on_a_cylinder(screw):
    """Fermions pass each other when a ring turns."""
    terms = hermitian("(0.3 + 0.1j)*cdag[0,0]*c[1,0] + (0.2 - 0.4j)*cdag[0,0]*c[0,1]")
    model, ky = aop.Cylinder(f"{terms} - 5*n[0,0]", 4, "fermion"), np.pi / 2 * np.arange(4)
    full = aop.ground_state(model, 2, fixed={"n": 1})
    cell = replace(full._supercell, line=model._line.with_screw(screw))
    state = aop.State(cell, full._mps, full._run)
    exact = 5 - 2 * ((0.3 + 0.1j) * np.exp(-0.7j) + (0.2 - 0.4j) * np.exp(-1j * ky)).real
    assert state.excitations((0.7, ky), change={"n": -1})[:, 0] == pytest.approx(exact)
    assert state.excitations((0.7, None), 4, change={"n": -1}) == pytest.approx(np.sort(exact))


def test_a_ladders_levels_are_even_or_odd():
    """Its legs are two Kitaev chains."""
    along = hermitian("-cdag[0,0]*c[1,0] + 0.6*c[0,0]*c[1,0]")
    formula = f"{along} + {hermitian('-0.4*cdag[0,0]*c[0,1]')} + 7*n[0,0]"
    state = aop.ground_state(aop.Cylinder(formula, 2, "fermion", wrap=False), 12, conserve=True)
    exact = np.hypot(7 - 2 * math.cos(1.1) - np.array([0.4, -0.4]), 1.2 * math.sin(1.1))
    assert state.excitations((1.1, [0, np.pi]))[:, 0] == pytest.approx(exact, abs=1e-5)
    with pytest.raises(aop.InputError, match="A strip has no ky"):
        state.excitations((1.1, 1))


def test_levels_follow_scale_shift_and_basis(paramagnet):
    turned = "-(0.6*X[0] + 0.8*Z[0])*(0.6*X[1] + 0.8*Z[1]) - 2.3*Y[0]"
    other = aop.ground_state(aop.Chain(f"1e3*({turned}) + 7e3"), 12, seed=3)
    assert other.excitations(K[:, None], 1).shape == (4, 1, 1)
    assert other.excitations(K) == pytest.approx(1e3 * paramagnet.excitations(K), rel=1e-8)


def test_a_stored_state_has_the_same_levels(paramagnet, tmp_path):
    paramagnet.save(tmp_path / "state.nc")
    loaded = aop.load(tmp_path / "state.nc")
    assert loaded.gap() == pytest.approx(2.6, abs=1e-8)
    assert pickle.loads(pickle.dumps(loaded)).gap() == loaded.gap()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": "pi"}, "k must be a real number"),
        ({"count": 0}, "count must be a whole number"),
        ({"count": 65}, "at most 64"),
        ({"wall": 1}, "True or False"),
        ({"wall": True}, "has no walls"),
        ({"change": 1}, "maps charges to numbers"),
        ({"change": {"n": 1}}, "'n' cannot be changed"),
        ({"change": {"Sx": 1}}, r"the term Z\[0\] changes it"),
        ({"change": {"Sz": 0.5}}, "in steps of 1"),
        ({"change": {"Sz": 99}}, "at most 8"),
    ],
)
def test_bad_input(paramagnet, arguments, message):
    with pytest.raises(aop.InputError, match=message):
        paramagnet.excitations(**{"k": 0} | arguments)


def test_a_broken_charge_labels_no_level():
    with pytest.raises(aop.InputError, match="breaks Sz mod 2"):
        ising(0.3).gap(change={"Sz": 1})


@pytest.mark.parametrize("size", [3, 200])
def test_davidson_finds_multiplets(size):
    rng = np.random.default_rng(5)
    basis = np.linalg.qr(rng.standard_normal((size, size, 2)) @ [1, 1j])[0]
    values = np.append([-0.3, -0.3], np.linspace(0.1, 9, size - 2))
    matrix, starts = basis * values @ basis.conj().T, rng.standard_normal((3, size)) + 0j
    found = lowest_eigenpairs(matrix.dot, starts, np.copy, 1e-7, 500)
    assert found.values == pytest.approx(values[:3], abs=1e-11)
    assert found.converged.all()


def test_davidson_ends_where_more_steps_would_not_help():
    rng, values, calls = np.random.default_rng(1), np.append(0, np.linspace(1, 9, 300)), []
    start = rng.standard_normal((1, len(values)))

    def solved(error, floor=math.inf):
        def apply(x):
            calls.append(x)
            return values * x + error * rng.standard_normal() * np.roll(x, 1)

        calls.clear()
        return lowest_eigenpairs(apply, start, (1 / (values + 1)).__mul__, 1e-9, 200, floor)

    assert solved(0).converged.all()
    exact = len(calls)
    assert solved(0, floor=1e-3).values == pytest.approx([0], abs=1e-15)
    assert solved(0, floor=-1e-3).converged.all() and len(calls) < exact
    assert not solved(1e-4).converged.any() and len(calls) < exact


@pytest.mark.parametrize("count", [6, 10, 16])
def test_the_surveys_spline_is_the_periodic_cubic_one(count):
    values = np.random.default_rng(count).standard_normal(count)
    spline = CubicSpline(np.linspace(0, FINE, count + 1), [*values, values[0]], bc_type="periodic")
    assert _spline(values) == pytest.approx(spline(range(FINE)), abs=1e-12)


@pytest.mark.parametrize("bottom", [0.05, 0.08, 0.2])
def test_a_shallow_minimum_beside_a_symmetric_point(bottom):
    """The band of one flipped spin is 1 + (cos k - cos bottom)^2."""
    c = math.cos(bottom)
    hops = hermitian(f"-{c}*Sp[0]*Sm[1] + 0.25*Sp[0]*Sm[2]")
    state = aop.ground_state(aop.Chain(f"{hops} - {1.5 + c**2}*Sz[0]"), 2)
    assert state.gap(change={"Sz": -1}) == pytest.approx(1, abs=1e-7)


def test_the_flags_of_a_cylinder_are_those_of_its_whole_edge():
    """They are found from bounds, before the survey of each ky."""
    model = aop.Cylinder("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - 3.2*X[0,0]", 3)
    state, flags = aop.ground_state(model, 12), []
    for k in [(0, 0), (0, 2 * np.pi / 3), (np.pi, 0), (np.pi, 2 * np.pi / 3)]:
        levels = spectroscopy_of(state).levels(k, 2, None, False)
        assert levels.edge == state.continuum(k)
        assert levels.in_continuum[levels.energies > levels.edge].all()
        assert not levels.in_continuum[levels.energies < 0.95 * levels.edge].any()
        flags += levels.in_continuum.tolist()
    assert any(flags) and not all(flags)


def test_two_walls_make_a_fermion_at_the_momentum_of_its_string():
    """In a density wave, the continuum of an added fermion is lowest at the Fermi momentum."""
    wave = aop.Chain("-(cdag[0]*c[1] + h.c.) + 8.2*(n[0] - 0.5)*(n[1] - 0.5)", "fermion")
    state = aop.ground_state(wave, 12)
    edge = state.continuum([0, np.pi / 2], change={"n": 1})
    assert edge[1] == pytest.approx(2 * state.gap(wall=True), abs=0.02)
    assert edge[0] > 8
    with pytest.warns(aop.ContinuumWarning):
        state.gap(change={"n": 1})


@pytest.mark.parametrize("chi", [24, 64])
def test_a_wide_bound_state_gets_the_chi_that_the_state_has_shed(chi, tmp_path):
    aop.ground_state(aop.Chain("-Sz[0]*Sz[1] - 0.5*Sx[0] - 0.02*Sz[0]"), chi).save(
        tmp_path / "a.nc"
    )
    masses = aop.load(tmp_path / "a.nc").excitations(0, count=3)
    assert masses[2] / masses[0] == pytest.approx(1.99, abs=3e-3)


@pytest.mark.parametrize("chi", [24, 32])
def test_a_mott_gap_gives_no_warning(chi):
    model = aop.Chain("-0.2*(bdag[0]*b[1] + h.c.) + n[0]*(n[0] - 1)/2", "boson-4")
    state = aop.ground_state(model, chi, fixed={"n": 1})
    assert state.gap(change={"n": 1}) == pytest.approx(0.29595, abs=1e-5)
