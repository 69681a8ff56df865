"""Thermal states, against the Bethe ansatz, free fermions, transfer matrices and rings."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit
from solvable_thermal import HEISENBERG, K, at_filling, free_thermodynamics, thermal

import aoptools as aop

SPINS = aop.Chain("S[0]@S[1]")
FREE = aop.Chain("-(cdag[0]*c[1] + h.c.)", "fermion")
GENERIC = "Sx[0]*Sx[1] + 0.6*Sy[0]*Sy[1] - 0.3*Sz[0]*Sz[1] + 0.4*Sx[0] + 0.2*Sz[0]"


def ising(g):
    return aop.Chain(f"-X[0]*X[1] - {g}*Z[0]")


def ising_exact(g, T):
    return free_thermodynamics(2 * np.hypot(g - np.cos(K), np.sin(K)), 0, T)


def quantities(hot):
    return hot.free_energy, hot.energy, hot.specific_heat


@pytest.mark.slow
def test_the_heisenberg_chain():
    states = aop.thermal_state(SPINS, [*HEISENBERG], error=1e-6)
    for hot, (f, e, C, susceptibility) in zip(states, HEISENBERG.values(), strict=True):
        assert (hot.free_energy, hot.energy) == pytest.approx((f, e), abs=1e-6)
        assert hot.specific_heat == pytest.approx(C, abs=1e-4)
        assert hot.susceptibility("Sz[0]") == pytest.approx(susceptibility, abs=1e-4)


@pytest.mark.parametrize(
    ("measure", "place", "height"),
    [
        (lambda x: x.susceptibility("Sz[0]"), 0.640851, 0.14692628),
        (lambda x: x.specific_heat, 0.4802849, 0.34971212),
    ],
)
def test_its_maxima(measure, place, height):
    temperatures = np.linspace(0.4, 0.75, 15)
    values = [*map(measure, aop.thermal_state(SPINS, temperatures, error=1e-6))]
    curve = np.polynomial.Polynomial.fit(temperatures, values, 7)
    top = min(curve.deriv().roots(), key=lambda x: abs(x - place)).real
    assert (top, curve(top)) == pytest.approx((place, height), abs=3e-5)


def test_the_critical_ising_chain_of_the_paper():
    hot = aop.thermal_state(aop.Chain("Sx[0]*Sx[1] - 0.5*Sz[0]"), 1 / 32, error=5e-10)
    assert hot.converged and hot.free_energy == pytest.approx(ising_exact(1, 1 / 8)[0] / 4, 1e-9)


@pytest.mark.parametrize("seed", range(2000, 2010))
def test_seeded_models(seed):
    states, true = thermal(seed)[1].run(1e-3)
    assert all(x.converged for x in states) and true[:, :2].max() < 2e-3


@pytest.mark.parametrize("error", [1e-6, 1e-7])
def test_short_runs_to_small_errors(error):
    for T in (1.5, 1, 0.7, 0.5):
        hot = aop.thermal_state(aop.Chain("X[0]*X[1] + Y[0]*Y[1]"), T, error)
        exact = free_thermodynamics(4 * np.cos(K), 0, T)
        assert quantities(hot)[:2] == pytest.approx(exact[:2], abs=1.5 * error)


@pytest.mark.parametrize("fixed", [None, {"n": 0.3}])
def test_both_steppers_agree(fixed, monkeypatch):
    model = aop.Chain("-(exp(0.3j)*cdag[0]*c[1] + h.c.) + 1.3*n[0]*n[1] - 0.4*n[0]", "fermion")
    by_gates = aop.thermal_state(model, 0.4, 1e-4, fixed=fixed)
    monkeypatch.setattr("aoptools.algorithms.evolution.choice.group_size", lambda terms: None)
    by_tdvp = aop.thermal_state(model, 0.4, 1e-4, fixed=fixed)
    assert by_tdvp._run.method == "tdvp"
    assert quantities(by_tdvp)[:2] == pytest.approx(quantities(by_gates)[:2], abs=1.5e-4)


def test_scale_shift_and_basis_do_not_matter():
    plain = aop.thermal_state(aop.Chain(GENERIC), 0.3)
    turned = aop.Chain(f"1e-7*({GENERIC.translate(str.maketrans('xyz', 'yzx'))} + 1e5)")
    other = aop.thermal_state(turned, 3e-8)
    assert 1e7 * other.energy - 1e5 == pytest.approx(plain.energy, abs=1e-7)
    assert (other.entropy, other.specific_heat) == pytest.approx(
        (plain.entropy, plain.specific_heat), abs=1e-6
    )
    assert 1e-7 * other.susceptibility("Sy[0]") == pytest.approx(
        plain.susceptibility("Sx[0]"), 1e-4
    )


def test_a_list_keeps_its_order():
    states = aop.thermal_state(SPINS, (1, 1e12, 2, 1))
    assert [x.temperature for x in states] == [1, 1e12, 2, 1] and states[0].model is SPINS
    assert states[1].entropy == pytest.approx(math.log(2)) and states[1].converged


def test_a_gapped_chain_tends_to_its_ground_state():
    states = aop.thermal_state(ising(1.5), [0.3, 0.2, 0.15, 0.1, 0.05, 0.02])
    entropies = [x.entropy for x in states]
    assert entropies == sorted(entropies, reverse=True) and 0 <= entropies[-1] < 1e-5
    assert quantities(states[-1]) == pytest.approx(ising_exact(1.5, 0.02), abs=2e-5)
    ground = aop.ground_state(ising(1.5), 16)
    assert states[-1].expect("X[0]*X[3]") == pytest.approx(ground.expect("X[0]*X[3]"), abs=1e-4)


def test_a_degenerate_ground_state_keeps_its_entropy():
    frustrated = aop.thermal_state(aop.Chain("Z[0]*Z[1] + 2*Z[0]"), 0.02)
    assert frustrated.entropy == pytest.approx(math.log((1 + math.sqrt(5)) / 2), abs=1e-8)


def test_fermions_at_a_filling():
    band = -2 * np.cos(K)
    for hot in aop.thermal_state(FREE, [2, 0.25], fixed={"n": 0.37}):
        T = hot.temperature
        f, e, C, mu = at_filling(band, 0.37, T)
        filled = expit((mu - band) / T)
        assert (hot.free_energy, hot.energy) == pytest.approx((f, e), abs=1.5e-5)
        assert (hot.specific_heat, hot.chemical_potential["n"]) == pytest.approx((C, mu), abs=2e-4)
        assert hot.expect("n[0]") == pytest.approx(0.37, abs=1e-7)
        assert hot.expect("cdag[0]*c[3]") == pytest.approx(
            np.mean(filled * np.cos(3 * K)), abs=1e-4
        )
        assert hot.susceptibility("n[0]") == pytest.approx(np.mean(filled - filled**2) / T, 1e-3)
        occupation = expit((mu + 2 * math.cos(1.1)) / T)
        assert hot.structure_factor("c[0]", 1.1) == pytest.approx(occupation, abs=2e-3)
        pole = np.arccos((mu + 1j * math.pi * T) / 2)
        assert hot.correlation_length == pytest.approx(1 / abs(pole.imag), 0.03)


def test_two_fillings_and_an_insulator():
    atoms = aop.Chain("6*nup[0]*ndn[0]", "electron")
    hot = aop.thermal_state(atoms, 0.1, fixed={"n": 1, "Sz": 0.2})
    assert hot.chemical_potential["Sz"] == pytest.approx(0.1 * math.log(0.7 / 0.3), 1e-5)
    assert 0 < hot.chemical_potential["n"] < 6
    assert hot.entropy == pytest.approx(-0.7 * math.log(0.7) - 0.3 * math.log(0.3), abs=1e-5)


def test_fermions_beside_bosons_have_their_own_length():
    mixed = aop.Chain("-(cdag[1]*c[3] + h.c.) + n[0]", ["boson-1", "fermion"])
    length = aop.thermal_state(mixed, 1).correlation_length
    assert length == pytest.approx(2 / math.asinh(math.pi / 2), 0.01)


def test_the_correlation_length_is_that_of_the_slowest_correlator():
    ladder = "S[0]@S[1] + 0.4*(S[0]@S[2] + S[1]@S[3]) - 0.8*(Sz[0] + Sz[1])"
    for hot in aop.thermal_state(aop.Chain(ladder, period=2), np.linspace(0.2, 0.3, 5), 1e-4):
        near, far = hot.expect("Sp[0]*Sm[r]", r=[12, 16])
        assert hot.correlation_length == pytest.approx(4 / math.log(near / far), 0.01)


def test_a_string():
    hot = aop.thermal_state(aop.Chain("-Z[0]*Z[1]"), 0.8)
    string = hot.expect("prod(Z[i] for i in range(r))", r=[2, 3, 6])
    assert string == pytest.approx([math.tanh(1.25), 0, math.tanh(1.25) ** 3])


def test_the_susceptibility_of_what_is_not_conserved():
    for hot in aop.thermal_state(ising(1.3), [5, 0.7, 0.1]):
        f = [ising_exact(1.3 + h, hot.temperature)[0] for h in (-1e-3, 0, 1e-3)]
        assert hot.susceptibility("Z[0]") == pytest.approx(-np.diff(f, 2)[0] / 1e-6, 2e-3)
    classical = aop.thermal_state(aop.Chain("-Z[0]*Z[1]"), 0.5)
    exact = (2 / math.cosh(2) ** 2 + math.tanh(2)) / 2
    assert classical.susceptibility("X[0]") == pytest.approx(exact, 1e-3)
    assert classical.susceptibility("Z[0]") == pytest.approx(2 * math.exp(4))


@pytest.mark.parametrize(("h", "axis", "across"), [(1, "Sx", "Sz"), (0, "Sz", "Sx")])
def test_a_fixed_magnetisation_acts_as_a_field(h, axis, across):
    hot = aop.thermal_state(aop.Chain(f"S[0]@S[1] - {h}*{axis}[0]"), 0.8, fixed={axis: 0.1})
    field = h + hot.chemical_potential[axis]
    assert hot.expect(f"{axis}[0]") == pytest.approx(0.1, abs=1e-6) and hot.correlation_length < 2
    assert hot.susceptibility(f"{across}[0]") == pytest.approx(0.1 / field, 1e-3)


def test_a_filling_is_held_between_long_domains_or_flagged():
    with pytest.warns(aop.ConvergenceWarning):
        warm, cold = aop.thermal_state(
            aop.Chain("-n[0]*n[1]", "fermion"), [0.1, 0.005], fixed={"n": 0.3}
        )
    pairs = brentq(lambda x: x * (0.4 + x) / (0.3 - x) ** 2 - math.exp(10), 0, 0.3 - 1e-9)
    assert warm.converged and warm.energy == pytest.approx(-pairs, abs=5e-6) and not cold.converged
    longer = aop.thermal_state(aop.Chain("-4*n[0]*n[1]", "fermion"), 0.1, 1e-3, fixed={"n": 0.3})
    with pytest.warns(aop.ConvergenceWarning, match="so long"):
        longer.susceptibility("n[0]")


@pytest.mark.parametrize(("n", "T"), [(0.6, 0.85), (0.5, 0.75), (1, 2)])
def test_the_estimate_sees_past_a_gap_in_the_spectrum(n, T):
    electrons = aop.Chain("-(cupdag[0]*cup[1] + cdndag[0]*cdn[1] + h.c.)", "electron")
    hot = aop.thermal_state(electrons, T, 1e-4, fixed={"n": n})
    true = abs(hot.energy - 2 * at_filling(-2 * np.cos(K), n / 2, T)[1])
    assert true < min(1e-4, 5 * hot.error)


def test_no_order_shows_and_its_length_is_flagged():
    hot = aop.thermal_state(aop.Chain("S[0]@S[1] + 3*Sz[0]*Sz[1]"), 0.05)
    assert hot.converged and abs(hot.expect("Sz[0]")) < 1e-14 and hot.expect("Sz[0]*Sz[50]") > 0.2
    assert hot.expect("S[0]@S[1] - S[1]@S[2]") == pytest.approx(0, abs=1e-14)
    assert hot.susceptibility("Sz[0]") < 1e-6
    with pytest.warns(aop.ConvergenceWarning, match="so long"):
        assert hot.correlation_length
    with pytest.warns(aop.ConvergenceWarning, match="so long"):
        aop.thermal_state(ising(0.5), 0.05).susceptibility("X[0]")


@pytest.mark.parametrize("chi", [1, 16, 40])
def test_a_ceiling_flags_all_lower_temperatures(chi):
    with pytest.warns(aop.ConvergenceWarning, match=f"chi = {chi} is too small") as caught:
        states = aop.thermal_state(SPINS, [*HEISENBERG], chi=chi)
    assert len(caught) == 1 and not states[-1].converged and (states[0].converged or chi < 40)
    for hot, (_, energy, *_) in zip(states, HEISENBERG.values(), strict=True):
        assert not hot.converged or hot.energy == pytest.approx(energy, abs=1e-5)


@pytest.mark.parametrize(("hopping", "site"), [(0, "boson-31"), (1e-9, "boson-9")])
def test_large_sites_and_faint_couplings(hopping, site):
    hot = aop.thermal_state(aop.Chain(f"0.7*n[0] + {hopping}*(bdag[0]*b[1] + h.c.)", site), 0.5)
    assert hot.expect("n[0]") == pytest.approx(1 / math.expm1(1.4), 1e-4)


def test_error_bars_and_files(tmp_path):
    hot = aop.thermal_state(SPINS, 0.25, 1e-4, fixed={"Sz": 0})
    bar = hot.uncertainty(lambda x: x.susceptibility("Sz[0]"))
    assert 0.2 < abs(hot.susceptibility("Sz[0]") - HEISENBERG[0.25][3]) / bar < 5
    hot.save(tmp_path / "hot.nc")
    for copy in (aop.load(tmp_path / "hot.nc"), pickle.loads(pickle.dumps(hot))):
        assert quantities(copy) == pytest.approx(quantities(hot), abs=1e-12)
        assert (copy.error, copy.chemical_potential) == (hot.error, hot.chemical_potential)
        assert copy.uncertainty("Sz[0]*Sz[2]") == pytest.approx(hot.uncertainty("Sz[0]*Sz[2]"))


@pytest.mark.parametrize(
    ("model", "arguments", "cause"),
    [
        (SPINS, {"temperature": 0}, "use ground_state"),
        (SPINS, {"temperature": 1e-9}, "Use ground_state"),
        (SPINS, {"temperature": [1, -2]}, "must be positive"),
        (SPINS, {"temperature": math.nan}, "real number"),
        (SPINS, {"temperature": []}, "flat list"),
        (SPINS, {"error": 0}, "error must lie"),
        (FREE, {"fixed": {"n": 1}}, "out of range"),
        (ising(1), {"fixed": {"Sz": 0}}, "cannot be fixed"),
        (aop.Chain.named("hubbard"), {"fixed": {"n": 0.5, "Sz": 0.4}}, "No thermal state has"),
        (aop.Chain("time*Z[0]"), {}, "depends on `time`"),
        (aop.Square.named("square-heisenberg"), {}, "a Chain or a Cylinder"),
    ],
)
def test_bad_arguments(model, arguments, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.thermal_state(model, **{"temperature": 1} | arguments)


@pytest.mark.parametrize("operator", ["c[0]", "1j*n[0]", ["n[0]"]])
def test_no_field_couples_to_these(operator):
    with pytest.raises(aop.InputError):
        aop.thermal_state(FREE, 5).susceptibility(operator)
