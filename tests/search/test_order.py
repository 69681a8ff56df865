"""True order, order that truncation has made, and the parity of fermions."""

import warnings

import numpy as np
import pytest
from solutions import GaussianState, hubbard_sea
from solvable import hubbard_chain, spinless_fermions

import aoptools as aop

pytestmark = pytest.mark.slow
STRING = "Sz[0]*prod(exp(1j*pi*Sz[j]) for j in range(1, r))*Sz[r]"
KITAEV = aop.Chain("-n[0] - (cdag[0]*c[1] + cdag[0]*cdag[1] + h.c.)", "fermion")
FLIPS = {"Sx mod 2", "Sy mod 2"}


@pytest.mark.parametrize(
    "options",
    [{"chi": 16}, {"error": 1e-10}, {"chi": 16, "conserve": True}, {"chi": 16, "conserve": False}],
)
def test_the_kitaev_chain_keeps_its_parity(options, tmp_path):
    aop.ground_state(KITAEV, **options).save(tmp_path / "state.nc")
    state = aop.load(tmp_path / "state.nc")
    assert [state.entropy, *state.entropies] == pytest.approx([0.696067] * (1 + state.N), abs=1e-6)
    assert state.spectrum[0:6:2] == pytest.approx(state.spectrum[1:6:2], abs=1e-8)
    assert state.correlation_length == pytest.approx(1 / np.log(2), rel=0.05)
    assert state.broken == {}


@pytest.mark.parametrize("conserve", [None, False])
@pytest.mark.parametrize(("t", "mu"), [(1, 0.7), (-1, 0.7), (1, 1.2), (-1, -1.2)])
def test_either_side_of_a_topological_transition(t, mu, conserve):
    """With one sign of the hopping the spins alternate, but the fermions keep the translation."""
    terms = 1, [(-mu, 0, 0, 0), (-t, 0, 0, 1), (0.1, 0, 0, 2)], [(0.7, 0, 0, 1)]
    exact = GaussianState(*terms)
    state = aop.ground_state(spinless_fermions(*terms).model, 32, conserve=conserve)
    assert state.entropy == pytest.approx(exact.entropy(), abs=1e-4)
    assert state.correlation_length == pytest.approx(exact.correlation_length, rel=0.15)
    assert state.broken == {}


def test_even_without_charges_truncation_makes_no_majorana_mode():
    model = aop.Chain("-2.004*n[0] - (cdag[0]*c[1] + cdag[0]*cdag[1] + h.c.)", "fermion")
    state = aop.ground_state(model, 8, conserve=False)
    assert state.charges == {} and state.spectrum[1] < 0.9 * state.spectrum[0]


def test_a_critical_superconductor_is_no_sum_of_ordered_states():
    """Its correlation length grows as chi^2, also beyond a thousand sites."""
    model = aop.Chain("-2*n[0] - (cdag[0]*c[1] + cdag[0]*cdag[1] + h.c.)", "fermion")
    short, long = (aop.ground_state(model, chi, conserve=True) for chi in (16, 32))
    assert long.correlation_length / short.correlation_length == pytest.approx(4, rel=0.15)


def test_the_haldane_phase_has_no_planar_order():
    state = aop.ground_state(aop.Chain.named("haldane", d=0.9), 24)
    assert state.converged and state.expect("Sx[0]") == 0 and "Sz" not in state.broken
    assert abs(state.expect(STRING, r=200)) > 0.02


def test_a_mean_that_truncation_has_made_warns():
    state = aop.ground_state(aop.Chain.named("haldane", d=0.9), 24, conserve=False)
    assert state.broken["Sz"] == "truncation"
    operator = max(("Sx[0]", "Sy[0]"), key=state.uncertainty)
    with pytest.warns(aop.ConvergenceWarning, match="made by truncation"):
        mean = state.expect(operator)
    assert 0.2 < abs(mean) <= state.uncertainty(operator)
    with pytest.warns(aop.ConvergenceWarning, match="made by truncation"):
        state.expect(f"1e-9*{operator}")
    assert state.expect("Sz[0]*Sz[1]") < 0 < state.expect("Sx[0]*Sx[r]", r=[2, 100]).min()


@pytest.mark.parametrize("chi", [12, 20])
@pytest.mark.parametrize(
    ("j2", "verdict"), [(0.1, "truncation"), (0.2, "truncation"), (0.45, "order")]
)
def test_dimers(j2, verdict, chi):
    state = aop.ground_state(aop.Chain(f"S[0]@S[1] + {j2}*S[0]@S[2]"), chi)
    assert state.broken["translation"] == verdict
    assert {state.broken.get(x, "truncation") for x in ("Sx", "Sy", "Sz")} == {"truncation"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dimer = state.expect("S[0]@S[1] - S[1]@S[2]")
    assert bool(caught) == (verdict == "truncation")
    assert (abs(dimer) > 5 * state.uncertainty("S[0]@S[1] - S[1]@S[2]")) == (verdict == "order")


@pytest.mark.parametrize(
    ("model", "broken"),
    [
        (aop.Chain.named("haldane"), set()),
        (aop.Chain.named("xxz", delta=1.7), {*FLIPS, "translation"}),
        (aop.Chain("-X[0]*X[1] - 0.98*Z[0]"), {"Sz mod 2"}),
        (aop.Chain("-S[0]@S[1]"), {"Sx", "Sy", "Sz"}),
        (aop.Chain("S[0]@S[1] + S[1]@S[2]", ["spin-1/2", "spin-1"]), {"Sx", "Sy"}),
        (
            aop.Chain("S[0]@S[1] + S[1]@S[2] + 0.5*(S[0]@S[2] + S[1]@S[3])", period=2),
            {"translation"},
        ),
        (
            aop.Cylinder.named("square-xxz", 4, delta=3),
            {*FLIPS, "translation", "translation along y"},
        ),
    ],
)
def test_true_order(model, broken):
    assert aop.ground_state(model, 16).broken == dict.fromkeys(broken, "order")


def test_the_moment_of_a_heisenberg_cylinder_is_no_order():
    state = aop.ground_state(aop.Cylinder.named("square-heisenberg", 6), 12)
    assert set(state.broken.values()) == {"truncation"} and "translation" in state.broken


def test_long_couplings_can_break_a_continuous_symmetry():
    formula = "-sum((Sx[0]*Sx[r] + Sy[0]*Sy[r])/r**1.5 for r in range(1, inf))"
    for chi in (12, 20):  # the second would keep Sz, if it were not for that order
        assert aop.ground_state(aop.Chain(formula), chi).broken["Sz"] == "order"


@pytest.mark.parametrize("options", [{"chi": 24}, {"error": 1e-4}])
def test_moderate_order_of_long_range_is_not_given_up_for_a_charge(options):
    formula = "-sum((Sx[0]*Sx[r] + Sy[0]*Sy[r])/r**2.3 for r in range(1, inf)) + 0.4*Sz[0]*Sz[1]"
    state = aop.ground_state(aop.Chain(formula), **options)
    assert "Sz" in state.broken and state.chi < 32
    assert state.expect("Sx[0]*Sx[1000] + Sy[0]*Sy[1000]") == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("options", [{"chi": 20}, {"error": 1e-4}])
def test_a_faint_tail_orders_a_chain_though_the_trials_do_not_show_it(options):
    tail = "sum((Sx[0]*Sx[r] + Sy[0]*Sy[r])/r**1.6 for r in range(2, inf))"
    model = aop.Chain(f"-Sx[0]*Sx[1] - Sy[0]*Sy[1] + 0.55*Sz[0]*Sz[1] - 0.03*{tail}")
    state = aop.ground_state(model, **options)
    assert state.broken["Sz"] == "order" and state.expect("Sp[0]*Sm[2000]").real > 0.02


@pytest.mark.parametrize(
    "model",
    [
        aop.Chain("-2*n[0] - (cdag[0]*c[1] + cdag[0]*cdag[1] + h.c.)", "fermion"),
        aop.Chain.named("xxz", delta=0.3),
    ],
)
def test_the_symmetric_state_is_as_good_within_its_error(model):
    symmetric = aop.ground_state(model, 16)
    free = aop.ground_state(model, 16, N=symmetric.N)
    assert symmetric.charges and not free.charges
    assert 0 < symmetric.energy - free.energy < symmetric.error * abs(symmetric.energy)


def test_a_filling_close_to_a_simple_one_stays_free():
    state = aop.ground_state(aop.Chain("-(cdag[0]*c[1] + h.c.) - 0.025*n[0]", "fermion"), 24)
    assert not state.charges and state.broken == {"n": "truncation"}


def test_a_restored_symmetry_does_not_move_the_filling():
    state = aop.ground_state(hubbard_chain(1, -0.66875), 32)
    filling = state.expect("n[x]", x=range(state.N)).mean()
    assert filling == pytest.approx(hubbard_sea(1, -0.66875)[1], abs=2e-3)


def test_follow_stays_on_a_metastable_branch():
    def model(h):
        return aop.Chain(f"-Z[0]*Z[1] - 0.2*X[0] - {h}*Z[0]")

    up = aop.ground_state(model(0.1), 8)
    branch, lowest = (
        aop.ground_state(model(-0.05), 8, initial=up, follow=x) for x in (True, False)
    )
    assert branch.converged and branch.expect("Z[0]") > 0.9 and lowest.expect("Z[0]") < -0.9
    with pytest.raises(aop.InputError, match="initial"):
        aop.ground_state(model(0), 8, follow=True)


def test_a_branch_that_only_an_unasked_charge_holds_is_flagged():
    def model(h):
        return aop.Chain(f"Sx[0]*Sx[1] + Sy[0]*Sy[1] + 0.3*Sz[0]*Sz[1] - {h}*Sz[0]")

    start = aop.ground_state(model(0), 16)
    assert start.charges == {"Sz": 0}
    with pytest.warns(aop.ConvergenceWarning, match="only the charge Sz"):
        assert not aop.ground_state(model(0.05), 16, initial=start, follow=True).converged
    assert aop.ground_state(model(0.05), 16, initial=start, follow=True, fixed={"Sz": 0}).converged
