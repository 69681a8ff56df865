"""Charges that are found from the formula, and fillings that are fixed."""

import math

import numpy as np
import pytest

import aoptools as aop
from aoptools.models import exact

pytestmark = pytest.mark.slow

named = aop.Chain.named
UP, DOWN = "cupdag[0]*cup[1]", "cdndag[0]*cdn[1]"
HOPPING = f"-({UP} + {DOWN} + hc({UP} + {DOWN}))"
HUBBARD = aop.Chain(f"{HOPPING} + 4*nup[0]*ndn[0]", "electron")
FERMIONS = "-(cdag[0]*c[1] + hc(cdag[0]*c[1]))"
XX = "Sx[0]*Sx[1] + Sy[0]*Sy[1]"
LIEB_WU = {"1/2": -0.758043512, "2/3": -0.820885077, "3/4": -0.806072033, "7/8": -0.723251258}


def sea(n):
    """The energy of a cosine band with n fermions a site."""
    return -2 * math.sin(math.pi * n) / math.pi


def test_the_lieb_wu_equations_give_the_published_values():
    for text, energy in LIEB_WU.items():
        n = int(text[0]) / int(text[2])
        assert exact.hubbard_energy(4, n) + 2 * n == pytest.approx(energy, abs=1e-9)
    assert exact.hubbard_energy(1.7, 1 + 1e-9) == pytest.approx(exact.hubbard_energy(1.7), abs=1e-8)


@pytest.mark.parametrize(("n", "N"), [("1/2", 4), ("2/3", 3), ("3/4", 8)])
def test_hubbard_at_a_filling(n, N):
    state = aop.ground_state(HUBBARD, 72, fixed={"n": n}, tol=2e-3)
    assert 0 < 1 - state.energy / LIEB_WU[n] < 5e-4
    assert (state.N, state.charges["Sz"]) == (N, 0)
    total = state.expect(" + ".join(f"n[{i}]" for i in range(N)))
    assert total / N == pytest.approx(state.charges["n"], abs=1e-12)


def test_a_cell_with_one_electron_does_not_force_a_ferromagnet():
    state = aop.ground_state(
        named("hubbard", U=4), 24, fixed={"n": 1 / 3}, tol=3e-4, conserve=False
    )
    assert 0 < state.energy - exact.hubbard_energy(4, 1 / 3) < 6e-4


def test_two_fixed_charges_fill_two_bands():
    state = aop.ground_state(
        aop.Chain(HOPPING, "electron"), 64, fixed={"nup": "1/2", "ndn": 0.25}, tol=2e-3
    )
    assert 0 < state.energy - sea(1 / 2) - sea(1 / 4) < 2e-3
    assert state.expect("Sz[0] + Sz[1] + Sz[2] + Sz[3]") == pytest.approx(0.5, abs=1e-12)


def test_fermions_with_a_flux_and_their_correlations():
    model = aop.Chain("-(exp(0.4j)*cdag[0]*c[1] + hc(exp(0.4j)*cdag[0]*c[1]))", "fermion")
    state = aop.ground_state(model, 32, fixed={"n": 0.4}, tol=1e-4)
    assert 0 < state.energy - sea(0.4) < 5e-5
    mean = np.mean([state.expect(f"cdag[{i}]*c[{i + 3}]") for i in range(state.N)])
    assert mean == pytest.approx(np.exp(-1.2j) * math.sin(1.2 * math.pi) / (3 * math.pi), abs=5e-4)
    assert state.expect("c[0]*c[1]") == 0


@pytest.mark.parametrize(("axis", "others"), [("z", "xy"), ("x", "yz"), ("y", "xz")])
def test_a_magnetisation_along_any_axis(axis, others):
    model = aop.Chain(" + ".join(f"S{x}[0]*S{x}[1]" for x in others) + f" + 0.3*S{axis}[0]")
    state = aop.ground_state(model, 24, fixed={f"S{axis}": "-1/6"}, tol=1e-4)
    assert 0 < state.energy - (sea(1 / 3) / 2 - 0.05) < 5e-5
    assert sum(state.expect(f"S{axis}[{i}]") for i in range(3)) == pytest.approx(-0.5, abs=2e-2)
    assert state.charges == {f"S{axis}": pytest.approx(-1 / 6)}


def test_the_t_j_chain_without_exchange_is_a_band_of_holes():
    state = aop.ground_state(
        aop.Chain(HOPPING, "t-J"), 24, fixed={"nup": "2/3", "ndn": 0}, tol=1e-4
    )
    assert 0 < state.energy - sea(2 / 3) < 1e-4
    spins = aop.Chain(f"{HOPPING} + 0.7*(S[0]@S[1] - n[0]*n[1]/4)", "t-J")
    full = aop.ground_state(spins, 24, fixed={"n": 1}, tol=1e-4)
    assert 0 < full.energy + 0.7 * math.log(2) < 1e-4


@pytest.mark.parametrize(
    ("model", "charges", "energy"),
    [
        (named("transverse-ising", h=0.8), ["Sz mod 2"], exact.transverse_ising_energy(0.8)),
        (named("dimerised-xx", delta=0.4), ["Sz"], exact.dimerised_xx_energy(0.4)),
        (named("aklt"), ["Sz"], -2 / 3),
        (named("potts", g=1.9), ["X mod 3"], None),
        (
            aop.Chain(f"{FERMIONS} + 0.6*(c[0]*c[1] + hc(c[0]*c[1])) + 3*n[0]", "fermion"),
            ["n mod 2"],
            None,
        ),
        (
            aop.Chain(f"{HOPPING} + 6*(n[0] - n[1]) + nup[0]*ndn[0]", "electron", period=2),
            ["n", "Sz"],
            None,
        ),
        (named("tilted-ising"), [], -1.723223027659),
    ],
)
def test_every_charge_is_found_and_changes_no_number(model, charges, energy):
    kept, plain = (aop.ground_state(model, 32, conserve=x) for x in (True, False))
    assert (list(kept.charges), plain.charges) == (charges, {})
    assert kept.energy == pytest.approx(energy or plain.energy, abs=2e-11)
    assert kept.variance < 1e-9
    assert kept.entropy == pytest.approx(plain.entropy, abs=1e-6)


def test_charges_are_used_where_they_pay():
    model = named("haldane")
    small, large = (aop.ground_state(model, chi, tol=1e-4) for chi in (12, 72))
    assert (small.charges, large.charges) == ({}, {"Sz": 0})
    assert 0 < 1 + large.energy / 1.401484038971 < 2e-8
    assert 4.5 < large.correlation_length < 6.1


def test_a_charge_is_left_free_if_it_would_cost_much_accuracy():
    """Close to the ferromagnet, the order in the plane decays very slowly."""
    model = named("xxz", delta=-0.93)
    state, free = (aop.ground_state(model, 20, conserve=x) for x in (None, False))
    assert not state.charges
    assert state.energy == pytest.approx(free.energy, rel=free.error)


@pytest.mark.parametrize("h", [0.05, 0.37, 0.7075])
def test_a_charge_that_would_miss_the_ground_state_is_left_free(h):
    """The field sets a magnetisation that no short cell holds; the last is close to 1/4."""
    state = aop.ground_state(named("xy", g=0, h=h), 66, tol=1e-3)
    assert 0 < state.energy - exact.xy_energy(0, h) < 2e-5


def test_a_charge_that_was_asked_for_is_flagged_if_it_misses():
    with pytest.warns(aop.ConvergenceWarning, match="Choose one with `fixed`"):
        aop.ground_state(named("xy", g=0, h=0.1), 32, N=2, conserve=True, tol=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (aop.Chain(f"{XX} + 0.2*Sx[0]"), {"fixed": {"Sz": 0}}, r"the term Sx\[0\] changes it"),
        (
            aop.Chain(f"{FERMIONS} + c[0]*c[2] + hc(c[0]*c[2])", "fermion"),
            {"fixed": {"n": 0.5}},
            r"term c.*\[2\]",
        ),
        (HUBBARD, {"fixed": {"n": 2.5}}, "out of range.*from 0 to 2"),
        (HUBBARD, {"fixed": {"n": 0.667}}, "more than 128 sites.*n = 2/3"),
        (HUBBARD, {"fixed": {"n": 0.5, "Sz": 0.5}}, "No state has"),
        (HUBBARD, {"fixed": {"n": 0.75}, "N": 2}, "multiple of 4"),
        (HUBBARD, {"fixed": {"n": "most"}}, "number such as"),
        (HUBBARD, {"fixed": {"n": math.nan}}, "number such as"),
        (HUBBARD, {"fixed": 0.75}, "must map names"),
        (HUBBARD, {"fixed": {"sz": 0}}, "Did you mean 'Sz'"),
        (HUBBARD, {"fixed": {"Sz": 0, "Sx": 0}}, "do not commute"),
        (HUBBARD, {"conserve": "Sz"}, "True or False"),
        (named("xxz"), {"fixed": {"Sz": 0}, "method": "als"}, "conserve no charges"),
    ],
)
def test_refusals(model, options, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.ground_state(model, 8, **options)


def test_a_state_with_charges_is_saved_restarted_and_read_as_before(tmp_path):
    state = aop.ground_state(HUBBARD, 20, fixed={"n": "2/3", "Sz": 0}, tol=1e-6)
    state.save(tmp_path / "state.nc")
    loaded = aop.load(tmp_path / "state.nc")
    assert (loaded.energy, loaded.charges) == (state.energy, state.charges)
    assert aop.ground_state(HUBBARD, 20, initial=loaded, tol=1e-5).iterations <= 2
    larger = aop.ground_state(HUBBARD, 32, initial=loaded, tol=1e-3)
    assert larger.charges == state.charges
    assert LIEB_WU["2/3"] < larger.energy < state.energy

    A, weight = loaded.A, np.diag(loaded.spectrum)
    assert A.shape == (64, len(weight), len(weight))
    np.testing.assert_allclose(np.einsum("Smp,mn,Snq->pq", A, weight, A), weight, atol=1e-10)
    first_site = np.einsum("Smp,m,p,Smp->S", A, loaded.spectrum, loaded.spectrum, A).reshape(4, -1)
    assert first_site.sum(axis=1)[3] == pytest.approx(state.expect("nup[0]*ndn[0]"), abs=1e-10)
    assert loaded.L.shape[1:] == loaded.R.shape[1:] == weight.shape


@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 0.0), (370.0, -55.0)])
def test_scale_shift_and_chemical_potential_change_no_fixed_state(scale, shift):
    formula = f"{FERMIONS} + 4.3*n[0]*n[1]"
    models = (formula, f"{scale}*({formula} + 0.8*n[0]) + {shift}")
    plain, moved = (aop.ground_state(aop.Chain(x, "fermion"), 24, fixed={"n": 0.5}) for x in models)
    assert (moved.energy - shift) / scale - 0.4 == pytest.approx(plain.energy, abs=1e-9)
    assert plain.energy == pytest.approx(2 * exact.xxz_energy(2.15) + 4.3 / 4, abs=1e-7)


def test_a_filling_between_two_phases_is_flagged():
    ferromagnet = aop.Chain(f"{XX} - 1.5*Sz[0]*Sz[1] + 0.3*Sz[0] + 2")
    with pytest.warns(aop.ConvergenceWarning, match="phases separate"):
        aop.ground_state(ferromagnet, 4, fixed={"Sz": 0}, max_iterations=30)
    assert aop.ground_state(ferromagnet, 4, fixed={"Sz": 0.5}).energy == pytest.approx(1.775)


def test_what_a_restart_keeps():
    bosons = "-0.1*(bdag[0]*b[1] + bdag[1]*b[0]) + 0.5*n[0]*(n[0] - 1)"
    model, driven = (aop.Chain(x, "boson-2") for x in (bosons, f"{bosons} + b[0] + bdag[0]"))
    first = aop.ground_state(model, 8, fixed={"n": 0.5})
    assert aop.ground_state(model, 10, initial=first, conserve=False).charges == {"n": 0.5}
    with pytest.raises(aop.InputError, match=r"initial has .* Pass fixed=\{\}"):
        aop.ground_state(driven, 4, initial=first)
    assert aop.ground_state(driven, 4, initial=first, fixed={}).charges == {}
    electrons = aop.ground_state(HUBBARD, 4, fixed={"n": 1})
    with pytest.raises(aop.InputError, match="initial conserves"):
        aop.ground_state(HUBBARD, 4, initial=electrons, conserve=True)
    plain = aop.ground_state(named("tilted-ising"), 4)
    assert aop.ground_state(plain.model, 4, initial=plain, conserve=True).iterations <= 2


def test_a_sweep_of_the_field_leaves_the_sector_of_its_start():
    def ladder(h):
        return aop.Cylinder(f"S[0,0]@S[1,0] + 1.5*S[0,0]@S[0,1] - {h}*Sz[0,0]", 2, wrap=False)

    singlets = aop.ground_state(ladder(0.1), 16, conserve=True, tol=1e-3)
    warm, cold = (aop.ground_state(ladder(2.2), 16, tol=1e-3, initial=x) for x in (singlets, None))
    assert warm.energy == pytest.approx(cold.energy, abs=2e-4)


def xxz_in_a_field(h):
    return aop.Chain(f"Sx[0]*Sx[1] + Sy[0]*Sy[1] + 2.7*Sz[0]*Sz[1] - {h}*Sz[0]")


def test_a_scan_with_conserved_charges_leaves_the_sector_of_its_start():
    state = None
    for h, Sz in [(0.5, 0), (4.1, 0.5), (0.5, 0)]:
        state = aop.ground_state(xxz_in_a_field(h), 8, conserve=True, initial=state)
        assert state.charges == {"Sz": Sz}
    assert state.energy == pytest.approx(exact.xxz_energy(2.7), abs=1e-5)


def test_a_charge_of_the_start_is_given_up_in_an_ordered_phase():
    hot, cold = (aop.Chain(f"-(Z[0]*Zdag[1] + {g}*X[0] + h.c.)", "clock-3") for g in (1.4, 0.4))
    state = aop.ground_state(cold, 8, initial=aop.ground_state(hot, 8, conserve=True))
    assert (state.charges, abs(state.expect("Z[0]"))) == ({}, pytest.approx(0.984, abs=1e-3))


@pytest.mark.parametrize("period", [1, 2])
def test_conserved_charges_find_a_plateau_that_mean_field_misses(period):
    terms = f"sum(S[i]@S[i+1] + 0.5*S[i]@S[i+2] - 0.13*Sz[i] for i in range({period}))"
    state = aop.ground_state(aop.Chain(terms, period=period), 8, conserve=True)
    assert (state.energy, state.N) == (pytest.approx(-0.375, abs=1e-12), 2)


@pytest.mark.parametrize("axis", "xyz")
def test_a_saturated_state_is_stable_along_any_axis(axis):
    state = aop.ground_state(aop.Chain(f"0.3*S[0]@S[1] - S{axis}[0]"), 8, conserve=True)
    assert (state.energy, state.charges) == (pytest.approx(-0.425), {f"S{axis}": 0.5})
