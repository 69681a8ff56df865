"""The projective index, the polarisation, twists, and the momenta of Schmidt states."""

import cmath
import math

import numpy as np
import pytest
from solutions import GaussianState
from solvable import spinless_fermions

import aoptools as aop

ROTATIONS = "exp(1j*pi*Sx[0])", "exp(1j*pi*Sz[0])"
HOFSTADTER = "-(cdag[0,1]*c[0,0] + exp(2j*pi*y/3)*cdag[1,0]*c[0,0] + h.c.)"
HALDANE = """
-(cdag[0,0,0]*(c[0,0,1] + c[-1,0,1] + c[0,-1,1]) + h.c.)
+ 0.2*(1j*sum((-1)**u*(cdag[1,0,u]*c[0,0,u] + cdag[0,1,u]*c[1,0,u] + cdag[0,0,u]*c[0,1,u])
              for u in range(2)) + h.c.)"""


def turns(first, second):
    return abs(math.remainder(first - second, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("d", "index"), [(0, -1), (0.5, -1), (0.9, -1), (1.06, 1), (1.6, 1)])
def test_the_index_of_the_spin_1_chain(d, index):
    state = aop.ground_state(aop.Chain.named("haldane", d=d), 24)
    assert state.projective_index(*ROTATIONS) == index


@pytest.mark.parametrize("term", ["-0.6*Sz[0]**2", "0.01*(Sz[0] - Sz[1])"])
def test_a_broken_symmetry_has_no_index(term):
    period = 1 + ("Sz[1]" in term)
    bonds = " + ".join(f"S[{i}]@S[{i + 1}]" for i in range(period))
    state = aop.ground_state(aop.Chain(f"{bonds} + {term}", "spin-1", period=period), 12)
    with pytest.raises(aop.InputError, match="not symmetric.*" + "H is not" * (period - 1)):
        state.projective_index(*ROTATIONS)


def test_the_indices_of_cluster_states():
    qubits = "-Z[0]*X[1]*Z[2] - Z[1]*X[2]*Z[3] - 0.4*(X[0] + X[1])"
    assert aop.ground_state(aop.Chain(qubits, period=2), 8).projective_index("X[0]", "X[1]") == -1
    clocks = aop.Chain("-(Z[0]*X[1]*Zdag[2] + Zdag[1]*X[2]*Z[3] + h.c.)", "clock-3", period=2)
    state = aop.ground_state(clocks, 4)
    index = state.projective_index("X[0]", "X[1]")
    assert index**3 == pytest.approx(1) and abs(index.imag) > 0.8
    assert state.projective_index("X[1]", "X[0]") == pytest.approx(index.conjugate())


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (("X[0]", "Z[0]"), "do not commute"),
        (("Sp[0]", "Z[0]"), "not unitary"),
        (("Z[0]*Z[1]", "Z[0]"), "longer `period`"),
        (("Z[0] + Z[1]", "Z[0]"), "no product"),
    ],
)
def test_bad_symmetries(formulas, message):
    with pytest.raises(aop.InputError, match=message):
        aop.ground_state(aop.Chain("-Z[0]"), 1).projective_index(*formulas)


def rice_mele(angle):
    delta, v = 0.6 * math.cos(angle), 0.5 * math.sin(angle)
    return 2, [(-1 - delta, 0, 1, 0), (delta - 1, 1, 0, 1), (v, 0, 0, 0), (-v, 1, 1, 0)]


@pytest.mark.parametrize("options", [{}, {"fixed": {"n": 0.5}}])
@pytest.mark.parametrize("angle", [0.7, 2.5, 4.0])
def test_the_polarisation_is_that_of_the_bands(angle, options):
    state = aop.ground_state(spinless_fermions(*rice_mele(angle)).model, 16, **options)
    assert turns(state.polarisation["n"], GaussianState(*rice_mele(angle)).polarisation) < 1e-6


def test_a_polarisation_of_zero_does_not_wrap_around():
    for weak in (0.2, 0.3, 0.4, 0.5):
        model = aop.Chain(f"-(cdag[0]*c[1] + {weak}*cdag[1]*c[2] + h.c.)", "fermion", period=2)
        assert aop.ground_state(model, 16).polarisation["n"] < 1e-6
    state = aop.ground_state(spinless_fermions(*rice_mele(-1e-3)).model, 16)
    assert state.uncertainty(lambda x: x.polarisation["n"]) < 1e-4


def test_a_metal_has_no_polarisation():
    state = aop.ground_state(aop.Chain("-(cdag[0]*c[1] + h.c.) - 0.6*n[0]", "fermion"), 8)
    with pytest.warns(aop.ConvergenceWarning, match="breaks n"):
        assert math.isnan(state.polarisation["n"])


def hofstadter_terms(twist):
    around = [(-cmath.exp(1j * twist / 3), (y + 1) % 3, y, 0) for y in range(3)]
    along = [(-cmath.exp(-2j * math.pi * y / 3), y, y, 1) for y in range(3)]
    return 3, around + along + [(0.7, y, y, 0) for y in range(3)]  # the last fill one band


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "n", "chi"),
    [(HOFSTADTER, "1/3", 36), (HALDANE, "1/2", 16)],
    ids=["Hofstadter", "Haldane"],
)
def test_a_flux_quantum_pumps_one_charge(formula, n, chi):
    state, charges = None, []
    for twist in np.linspace(0, 2 * np.pi, 6):
        model = aop.Cylinder(formula, 3, "fermion", twist={"n": twist})
        state = aop.ground_state(model, chi, fixed={"n": n}, initial=state, follow=bool(state))
        charges.append(state.polarisation["n"])
        if formula is HOFSTADTER:
            assert turns(charges[-1], GaussianState(*hofstadter_terms(twist)).polarisation) < 1e-3
    assert abs(np.unwrap(charges, period=1)[-1] - charges[0]) == pytest.approx(1, abs=1e-2)


def test_a_twisted_state_is_saved_whole(tmp_path):
    model = aop.Cylinder(HOFSTADTER, 3, "fermion", twist={"n": 0.7})
    aop.ground_state(model, 24, fixed={"n": "1/3"}).save(tmp_path / "state.nc")
    state, exact = aop.load(tmp_path / "state.nc"), GaussianState(*hofstadter_terms(0.7))
    assert repr(state.model) == repr(model) and "twist={'n': 0.7}" in repr(model)
    assert state.expect("cdag[0,1]*c[1,0]") == pytest.approx(exact.hopping(1, 3), abs=1e-3)


def test_a_twist_turns_spins_in_the_plane():
    """It equals the exchange with a Dzyaloshinskii-Moriya term, written by hand."""
    along = "S[0,0]@S[1,0] + Sz[0,0]*Sz[0,1]"
    around = "(exp(1j*0.9/width)*Sp[0,1]*Sm[0,0] + h.c.)/2"
    by_hand = aop.Cylinder(f"{along} + {around}", 3)
    twisted = aop.Cylinder("S[0,0]@S[1,0] + S[0,0]@S[0,1]", 3, twist={"Sz": 0.9})
    assert twisted._line.is_equal_to(by_hand._line.products, [])


@pytest.mark.parametrize("wrap", [True, False])
def test_coefficients_with_y(wrap):
    formula = "-(y - (width - 1)/2 + 0.25)*Z[0,0] + 0.01*y*Z[0,-1]*Z[0,0]"
    state = aop.ground_state(aop.Cylinder(formula, 4, wrap=wrap), 1)
    assert state.expect("Z[0,y]", y=range(4)) == pytest.approx([-1, -1, 1, 1])
    assert state.energy == pytest.approx((-4 + 0.01 * (1 - 2 + 3)) / 4)
    assert "translation along y" not in state.broken


def test_a_parameter_named_y_or_width_wins():
    model = aop.Cylinder("-y*width*Z[0,0]", 2, parameters={"y": 3, "width": 5})
    assert aop.ground_state(model, 1).energy == pytest.approx(-15)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Z[0,y]", {}, "stands in a site"),
        ("sum(y*Z[0,0]*Z[r,0]/2**r for r in range(1, inf))", {}, "cannot depend on y"),
        ("X[0,0]*X[0,1]", {"twist": {"Sz": 1}}, "cannot be twisted"),
        ("Z[0,0]*Z[0,1]", {"twist": {"Sz": 1}, "wrap": False}, "no flux"),
        ("Z[0,0]*Z[0,1]", {"twist": 1}, "must map"),
        ("Z[0,0]*Z[0,1]", {"twist": {"Sz": math.nan}}, "must be a number"),
    ],
)
def test_bad_cylinders(formula, options, message):
    with pytest.raises(aop.InputError, match=message):
        aop.Cylinder(formula, 3, **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fixed": {"n": 0.5}}])
def test_schmidt_momenta_are_those_of_independent_chains(options):
    """Each ky is a dimerised chain. A Schmidt state moves fermions across the cut in some."""
    formula = """-(cdag[0,0,0]*c[0,0,1] + 0.2*cdag[0,0,1]*c[1,0,0]
        + 0.2*exp(0.5j)*cdag[0,1,0]*c[0,0,1] + h.c.) + 0.3*(n[0,0,0] - n[0,0,1])"""
    state = aop.ground_state(aop.Cylinder(formula, 3, "fermion"), 24, **options)
    moves = []
    for ky in 2 * np.pi * np.array([-1, 0, 1]) / 3:
        hopping = -1 - 0.2 * cmath.exp(0.5j - 1j * ky)
        terms = [(hopping, 0, 1, 0), (-0.2, 1, 0, 1), (0.15, 0, 0, 0), (-0.15, 1, 1, 0)]
        for filling in GaussianState(2, terms).fillings_on_the_left():
            odds = min(filling, 1 - filling) / max(filling, 1 - filling)
            moves.append((math.sqrt(odds), ky if filling < 0.5 else -ky))
    ratios, momenta = np.transpose(sorted(moves, reverse=True)[:6])
    assert state.spectrum[1:7] / state.spectrum[0] == pytest.approx(ratios, rel=1e-2)
    assert state.spectrum_momenta[:7] == pytest.approx([0, *momenta])


def test_a_chain_has_no_schmidt_momenta():
    with pytest.raises(aop.InputError, match="cylinder"):
        _ = aop.ground_state(aop.Chain("-Z[0]"), 1).spectrum_momenta
