"""No result in a wrong phase counts as converged."""

import cmath
import math
import warnings

import numpy as np
import pytest
import solutions
import solvable
from conftest import ROOT, assert_right

import aoptools as aop
from aoptools import api
from aoptools.algorithms.run import History, Step
from aoptools.search import budget
from aoptools.search.chains import search
from aoptools.search.challengers import translates

pytestmark = pytest.mark.slow

WITHOUT_CLOSED_CHAIN = [x for x in search.CHALLENGERS if x is not search.closed_chain]


def filling(state):
    return np.mean([state.expect(f"n[{site}]") for site in range(state.N)])


@pytest.mark.filterwarnings("ignore::aoptools.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(20))
def test_a_sample_of_the_sweep(seed):
    """That of benchmarks/phases.py. Only an incommensurate order may be flagged."""
    case = solvable.drawn(seed)[1]
    state = aop.ground_state(case.model, 16, max_iterations=300)
    is_right = case.excess(state.energy) <= solvable.ERRORS * state.error * abs(state.energy)
    assert is_right if state.converged else state.N > 8


# A hopping is (amplitude, from mode, to mode, cells ahead); its conjugate is implied.
HOPPING = [(-1, 0, 0, 1), (-1, 1, 1, 1)]
FLUX = -cmath.exp(1.072j)
BOUND_MAGNON = solvable.hubbard_case(U=6.263, mu=2.932, h=0.877)
HARD_CASES = {
    "a magnon that is a bound state": BOUND_MAGNON,
    "a few electrons beyond a Mott plateau": solvable.hubbard_case(U=2.764, mu=1.685, h=0.529),
    "a pocket beside a Fermi sea": solvable.electrons(
        [*HOPPING, (-0.99, 0, 0, 0), (0.2, 1, 1, 0), (0.807, 0, 1, 1), (-0.807, 1, 0, 1)]
    ),
    "two phases of a condensate at once": solvable.electrons(
        [*HOPPING, (0.644, 0, 0, 0), (0.96, 1, 1, 0)]
    ),
    "a pitch that mean field misses": solvable.spinless_fermions(
        1, [(-cmath.exp(-0.243j), 0, 0, 1), (-0.76, 0, 0, 0), (-0.792, 0, 0, 2)]
    ),
    "two minima of a band in a flux": solvable.spinless_fermions(
        2,
        [(FLUX, 0, 0, 1), (FLUX.conjugate(), 1, 1, 1), (-0.338, 0, 1, 0)]
        + [(-0.839, leg, leg, 0) for leg in range(2)],
    ),
    "the error of a dilute gas": solvable.spinless_fermions(
        3,
        [(-0.852, 0, 1, 0), (-0.483, 1, 2, 0), (-1.262, 2, 0, 1)]
        + [(mu, site, site, 0) for site, mu in enumerate([-0.87, -1.01, -0.763])],
    ),
    "a crystal of six sites": solvable.ising_chain([0.003, 0.098, 0.729, -0.002], 0, 0.025515),
    "a crystal that frustrates all short cells": solvable.ising_chain(
        [-0.533, 0.501, 0.516, 0.092], 0.206, 0
    ),
}


@pytest.mark.parametrize("case", HARD_CASES.values(), ids=HARD_CASES)
def test_hard_cases(case):
    state = aop.ground_state(case.model, 32)
    assert case.excess(state.energy) <= 3 * state.error * abs(state.energy)


@pytest.mark.parametrize("options", [{"chi": 32}, {"chi": 32, "tol": 1e-3}, {"error": 5e-3}])
def test_doped_electrons_are_not_polarised(options):
    exact, n = solutions.hubbard_sea(4, -0.4)
    assert (exact, n) == (pytest.approx(-0.5710679, abs=1e-6), pytest.approx(0.5788, abs=1e-4))
    state = aop.ground_state(solvable.hubbard_chain(4, -0.4), **options)
    assert_right(state, exact, errors=2)
    assert filling(state) == pytest.approx(n, abs=0.01)


def test_a_zeeman_field_leaves_both_bands_partly_filled():
    state = aop.ground_state(solvable.hubbard_chain(0, -1.1, h=1.3), 24)
    momenta = [math.acos(x / 2) for x in (0.45, 1.75)]
    exact = sum(2 * (k * math.cos(k) - math.sin(k)) / math.pi for k in momenta)
    assert_right(state, exact, errors=2)
    assert filling(state) == pytest.approx(sum(momenta) / math.pi, abs=0.02)


def test_walls_melt_an_order():
    """The Neel state is stable against all else. No cell holds the order that follows it."""
    case = solvable.xy_chain(g=0.889, d=0.925, h=0.583)
    state = aop.ground_state(case.model, 12)
    assert state.N > 4
    assert_right(state, case.energy())
    with pytest.warns(aop.ConvergenceWarning, match="locked to its cell|not the ground state"):
        assert not aop.ground_state(case.model, 12, N=2).converged


def test_a_gapped_crystal_has_no_doubt_about_its_period():
    """Rydberg atoms that block two neighbours."""
    repulsion = "8*(1 + Z[0])*(1 + Z[1]) + 3*(1 + Z[0])*(1 + Z[2]) + 0.02*(1 + Z[0])*(1 + Z[3])"
    state = aop.ground_state(aop.Chain(f"{repulsion} - 1.3*Z[0] - 0.5*X[0]"), error=1e-11)
    assert (state.converged, state.N) == (True, 3)


def test_a_failed_escape_is_flagged(monkeypatch):
    monkeypatch.setattr(search, "CHALLENGERS", WITHOUT_CLOSED_CHAIN)
    monkeypatch.setattr(budget, "SHARE", 0)
    with pytest.warns(aop.ConvergenceWarning, match=r"excitation of energy -0\.\d.*Raise chi"):
        assert not aop.ground_state(BOUND_MAGNON.model, 16).converged


def test_a_resumed_search_gets_no_new_budget(monkeypatch):
    monkeypatch.setattr(search, "CHALLENGERS", WITHOUT_CLOSED_CHAIN)
    log = History()
    log.continue_from((Step(1, 1, 1.0, 0.0),) * 800)
    monkeypatch.setattr(api, "History", lambda *observers: log)
    with pytest.warns(aop.ConvergenceWarning, match="not the ground state.*or max_iterations"):
        aop.ground_state(BOUND_MAGNON.model, 16)


@pytest.mark.parametrize("case", [(6.263, 2.932, 0.877), (-4, -2.75, 0)], ids=["magnon", "pair"])
def test_conserved_charges_hide_no_bound_state(case):
    """The polarised and the empty state are stable against all that lies on one site."""
    with pytest.warns(aop.ConvergenceWarning, match="not the ground state.*Leave conserve out"):
        assert not aop.ground_state(solvable.hubbard_chain(*case), 12, conserve=True).converged


def test_bands_share_a_fixed_filling():
    """With one of the two upper bands empty, the energy is 2% higher, and far less entangled."""
    hopping = "cdag[0,0]*c[1,0] + cdag[0,0]*c[0,1]"
    tube = aop.Cylinder(f"-({hopping} + hc({hopping}))", 3, site="fermion")
    k = np.linspace(0, math.pi, 6001)[1::2]
    levels = np.sort(np.subtract.outer([-2, 1, 1], 2 * np.cos(k)), axis=None)
    options = {"fixed": {"n": 1 / 3}, "tol": 1e-2}
    assert_right(aop.ground_state(tube, 80, **options), levels[: len(k)].mean() / 3, errors=2)
    with pytest.warns(aop.ConvergenceWarning, match=r"another share of the bands.*Raise chi\.$"):
        aop.ground_state(tube, 16, **options)


def test_a_filled_flat_band_has_no_error():
    """The empty state, which a smaller chi gives, is an eigenstate too."""
    hopping = "cdag[0]*c[2] + sqrt(2)*(cdag[0]*c[1] + cdag[1]*c[2])"
    model = aop.Chain(f"{hopping} + hc({hopping}) + 1.9*(n[0] + n[1])", "fermion", period=2)
    state = aop.ground_state(model, error=1e-6)
    assert (state.energy, state.error) == pytest.approx((-0.05, 0), abs=1e-10)


@pytest.mark.filterwarnings("ignore::aoptools.ConvergenceWarning")
def test_random_starts_fit_a_magnetisation_that_few_states_reach():
    model = aop.Chain("-S[0]@S[1] + 0.33*S[0]@S[2]")
    state = aop.ground_state(model, 8, fixed={"Sz": "1/4"}, max_iterations=30)
    assert state.energy < (0.33 - 1) / 4  # that of the ferromagnet


def test_a_bond_that_breaks_the_parity_has_no_fermions_to_add():
    X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    model = aop.Chain.from_bond(-np.kron(Z, Z) - 0.5 * np.kron(X, np.eye(2)), "fermion")
    assert aop.ground_state(model, 4).converged


def test_a_fixed_filling_is_no_instability():
    state = aop.ground_state(solvable.hubbard_chain(4, 3), 8, fixed={"n": 0, "Sz": 0})
    assert (state.converged, state.energy) == (True, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize(("name", "chi"), [("transverse-ising", 20), ("xxz", 48)])
def test_long_correlations_feign_no_instability(name, chi):
    parameters = {"delta": -0.5} if name == "xxz" else {}
    assert aop.ground_state(aop.Chain.named(name, **parameters), chi).converged


def test_a_superposition_of_two_complex_states_collapses():
    """Wen's plaquette model, on an odd ring."""
    state = aop.ground_state(aop.Cylinder("-X[0,0]*Z[1,0]*X[1,1]*Z[0,1]", 3), 8)
    assert (state.energy, state.correlation_length) == (pytest.approx(-1), 0)


def bosons(hopping, phase):
    term = f"{hopping * cmath.exp(1j * phase)}*bdag[0]*b[1]"
    return aop.Chain(f"-({term} + hc({term})) + 0.5*n[0]*(n[0] - 1) - 0.5*n[0]", "boson-4")


def test_a_phase_of_the_hopping_only_turns_a_superfluid(tmp_path):
    plain, turned = (aop.ground_state(bosons(0.2, phase), 16, tol=1e-8) for phase in (0, 0.3))
    assert turned.energy == pytest.approx(plain.energy, abs=1e-10)
    assert turned.energy == pytest.approx(-0.676325, abs=1e-6)
    assert filling(turned) == pytest.approx(1.229, abs=1e-3)
    assert (plain.spiral, turned.spiral) == ({}, {"n": pytest.approx(-0.3)})
    turned.save(tmp_path / "spiral.nc")
    for state in (turned, aop.load(tmp_path / "spiral.nc")):
        wanted = plain.expect("bdag[2]*b[9]") * cmath.exp(-2.1j)
        assert state.expect("bdag[2]*b[9]") == pytest.approx(wanted, abs=1e-5)
    with pytest.warns(UserWarning, match="first cell of a spiral"):
        assert turned.A.shape[1:] == (16, 16)
    for initial in (plain, turned):
        further = aop.ground_state(bosons(0.2, 0.5), 16, tol=1e-8, initial=initial)
        assert (further.spiral, further.iterations) == ({"n": pytest.approx(-0.5)}, 1)


def test_an_insulator_needs_no_spiral():
    plain, turned = (aop.ground_state(bosons(0.03, phase), 16) for phase in (0, 0.3))
    assert turned.spiral == {}
    wanted = plain.expect("bdag[0]*b[3]") * cmath.exp(-0.9j)
    assert turned.expect("bdag[0]*b[3]") == pytest.approx(wanted, abs=1e-8)


def test_a_given_cell_that_locks_a_spiral_is_flagged():
    with pytest.warns(aop.ConvergenceWarning):
        assert not aop.ground_state(bosons(0.2, 0.3), 8, N=1, max_iterations=200).converged


def test_terms_that_cancel_along_a_spiral_add_no_energy():
    twisted = "Sx[0]*Sx[1] + Sy[0]*Sy[1] + 0.4*(Sx[0]*Sy[1] - Sy[0]*Sx[1])"
    state = aop.ground_state(aop.Chain(f"{twisted} + 0.3*(Sx[0] - Sx[1])"), 16)
    assert_right(state, -math.hypot(1, 0.4) / math.pi, errors=2)


def test_a_random_bond_with_a_long_period():
    """Locked to a shorter cell, it ends near -2.834."""
    bond = np.loadtxt(ROOT / "tests/search/long_period_bond.txt", complex)
    state = aop.ground_state(aop.Chain.from_bond(bond), 16)
    assert state.energy < -2.8416


@pytest.mark.parametrize("period", [1, 2], ids=["as it is", "written with a period of two"])
def test_walls_melt_a_crystal(period):
    """Above its critical field, the Neel state still has no local excitation of negative energy."""
    delta, h = 4, 2.25
    bonds = (
        f"S[{i}]@S[{i + 1}] + {delta - 1}*Sz[{i}]*Sz[{i + 1}] - {h}*Sz[{i}]" for i in range(period)
    )
    chain = aop.Chain(" + ".join(bonds), period=period)
    assert_right(aop.ground_state(chain, 16), solutions.xxz_energy(delta, h))


def hard_rods(length, mu, period=1):
    """Bosons that keep `length` sites empty between them, and their exact energy."""

    def terms(first):
        near = [*range(first, first + length), *range(first + length + 2, first + 2 * length + 2)]
        free, i = "*".join(f"(1 - n[{x}])" for x in near), first + length
        others = " + ".join(f"n[{first + x + 1}]" for x in range(length))
        hop = f"bdag[{i}]*b[{i + 1}] + bdag[{i + 1}]*b[{i}]"
        return f"-{free}*({hop}) - {mu}*n[{first}] + 30*n[{first}]*({others})"

    n = np.linspace(0, 1 / (length + 1), 100_001)
    room = 1 - length * n
    energy = min(-2 / np.pi * room * np.sin(np.pi * n / room) - mu * n)
    return aop.Chain(" + ".join(map(terms, range(period))), "boson-1", period=period), energy


@pytest.mark.filterwarnings("ignore::aoptools.ConvergenceWarning")
@pytest.mark.parametrize(
    ("length", "mu", "period"), [(2, 5.7, 3), (2, 6.1, 3), (3, 7.6, 2), (4, 9.5, 1)]
)
def test_walls_of_one_kind_melt_a_longer_crystal(length, mu, period, monkeypatch):
    monkeypatch.setattr(budget, "SHARE", 0)
    state = aop.ground_state(hard_rods(length, mu, period)[0], 8, N=length + 1)
    assert state.converged == (mu > 2 * (length + 1))


def test_an_escape_leads_through_three_states():
    chain, energy = hard_rods(2, 5.1, 3)
    assert aop.ground_state(chain, 9, tol=1e-4).energy == pytest.approx(energy, abs=1e-3)


def staggered_xxz(h, stagger):
    """Its Neel order melts at h = 1.5. Without the stagger, its energy is an upper bound."""
    bonds = "S[0]@S[1] + S[1]@S[2] + 2.3*(Sz[0]*Sz[1] + Sz[1]*Sz[2])"
    chain = aop.Chain(f"{bonds} - {h + stagger}*Sz[0] - {h - stagger}*Sz[1]", period=2)
    return chain, solutions.xxz_energy(3.3, h)


@pytest.mark.parametrize(("h", "stagger", "gain"), [(1.6, 5e-4, -5e-5), (1.65, 5e-3, 2e-4)])
def test_a_weak_staggered_field_does_not_hide_the_melting(h, stagger, gain):
    chain, bound = staggered_xxz(h, stagger)
    assert aop.ground_state(chain, 16).energy < bound - gain


@pytest.mark.parametrize("seed", range(3))
def test_just_past_the_melting_the_neel_state_is_unstable(seed, monkeypatch):
    monkeypatch.setattr(budget, "SHARE", 0)
    with pytest.warns(aop.ConvergenceWarning, match="excitation of energy -0.08"):
        aop.ground_state(staggered_xxz(1.58, 5e-4)[0], 16, seed=seed)


@pytest.mark.filterwarnings("ignore::aoptools.ConvergenceWarning")
def test_just_past_the_melting_only_a_melted_state_counts_as_converged():
    """An escape may freeze again there. Rounding decides that."""
    chain, bound = staggered_xxz(1.58, 5e-4)
    state = aop.ground_state(chain, 16)
    assert state.converged == (state.energy < bound + 5e-5)


def test_a_higher_partner_raises_no_false_alarm():
    chain = aop.Chain("-0.984*Z[0]*Z[1] + 0.85*Z[0]*Z[2] - 0.7*Z[0] - 0.011*X[0]")
    assert aop.ground_state(chain, 16).converged


@pytest.mark.parametrize(
    ("name", "chi", "tol"), [("heisenberg", 20, 1e-2), ("transverse-ising", 10, 1e-4)]
)
def test_the_order_that_a_small_chi_feigns_is_no_crystal(name, chi, tol, monkeypatch):
    """To follow its walls would take many times as long as the run."""
    checked = []
    monkeypatch.setattr(
        translates.TranslateScan, "instabilities", lambda x: checked.append(x) or ()
    )
    assert aop.ground_state(aop.Chain.named(name), chi, tol=tol).converged
    assert not checked


def test_a_stiff_penalty_does_not_hide_the_error():
    chain, energy = hard_rods(4, 8.3)
    assert_right(aop.ground_state(chain, 32), energy)


@pytest.mark.parametrize("period", [1, 2])
@pytest.mark.parametrize(("h", "is_stable"), [(0.1, True), (0.2, True), (0.26, False)])
def test_dimers_melt_above_their_spin_gap(h, is_stable, period):
    """The gap of the Majumdar-Ghosh chain is 0.234."""
    formula = f"sum(S[i]@S[i+1] + S[i]@S[i+2]/2 - {h}*Sz[i] for i in range({period}))"
    with warnings.catch_warnings(action="ignore", category=aop.ConvergenceWarning):
        state = aop.ground_state(aop.Chain(formula, period=period), 12)
    assert state.N % period == 0
    assert (state.converged and state.energy > -3 / 8 - 1e-9) == is_stable


def test_a_crystal_melts_in_a_doubled_cell_too():
    formula = "-cdag[0]*c[1] - cdag[1]*c[0] + 20*n[0]*n[1] + 8*n[0]*n[2] - 4.8*n[0]"
    state = aop.ground_state(aop.Chain(formula, "fermion"), 16, tol=1e-4)
    assert filling(state) < 1 / 3 - 0.01


def test_the_bonds_of_a_dilute_filling_all_grow():
    chain = aop.Chain("-cdag[0]*c[1] - cdag[1]*c[0]", "fermion")
    state = aop.ground_state(chain, 6, fixed={"n": "1/20"}, tol=1e-3)
    assert state.chi == 6
    assert_right(state, -2 / math.pi * math.sin(math.pi / 20))


def test_stiff_modes_do_not_hide_the_error_of_a_dilute_sea():
    case = solvable.spinless_fermions(
        2, [(-1.25, 0, 1, 0), (-0.95, 1, 0, 1), (-0.049, 0, 0, 0), (-0.461, 1, 1, 0)]
    )
    assert_right(aop.ground_state(case.model, 32), case.energy())
