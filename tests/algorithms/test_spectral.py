"""The spectral function: its sum rules, and the lines of free particles."""

import numpy as np
import pytest

import aoptools as aop

K, STEP = np.array([0, -0.9, 2.2]), 0.05
OMEGA = np.arange(-10, 60, STEP)
PAIRED = "(-1 + 0.1j)*cdag[0]*c[1] + 0.8*c[0]*c[1]"


def kitaev(mu):
    return aop.Chain(f"{PAIRED} + hc({PAIRED}) - {mu}*n[0]", "fermion")


def moment(state, operator, k, power):
    return STEP * state.spectral_function(operator, k, OMEGA, broadening=0.3) @ OMEGA**power


@pytest.mark.parametrize(
    ("model", "options", "operator"),
    [
        (aop.Chain.named("haldane"), {}, "Sz[0] + 0.3j*Sx[0]"),
        (aop.Chain.named("xxz", delta=2.4), {"conserve": True}, "Sx[0] + Sz[0]"),
        (aop.Chain.named("heisenberg"), {"method": "als", "N": 3}, "Sx[0]"),
        (aop.Chain("Sp[0]*Sm[1]*(1 + 0.5j) + hc(Sp[0]*Sm[1]*(1 + 0.5j))"), {}, "Sx[0]"),
        (aop.Chain.named("hubbard", U=3), {"fixed": {"n": "2/3", "Sz": 0}}, "cup[0]"),
        (kitaev(0.6), {}, "cdag[0] + 0.5*c[2]"),
        (kitaev(3.9), {}, "c[0] + 0.2*c[0]*n[1]"),
        (aop.Cylinder.named("square-heisenberg", 4), {"conserve": True}, "Sp[0,0]"),
    ],
)
def test_its_integral_is_the_structure_factor(model, options, operator):
    state = aop.ground_state(model, 8, **options)
    k = (K, np.pi / 2) if isinstance(model, aop.Cylinder) else K
    limit = 1e-9 if operator.count("[1]") + operator.count("[2]") == 0 else 1e-7
    assert moment(state, operator, k, 0) == pytest.approx(
        state.structure_factor(operator, k), abs=limit
    )


@pytest.mark.parametrize("conserve", [False, True])
def test_its_first_moment_is_the_double_commutator(conserve):
    """<[O^+, [H, O]]> / 2, for O = Sz at the momentum k."""
    hops = [
        f"(Sx[{i}]*Sx[{i + r}] + Sy[{i}]*Sy[{i + r}])" for i, r in ((0, 1), (1, 1), (0, 2), (1, 2))
    ]
    couplings = np.array([1, 0.35, 0.12, 0.12])
    formula = " + ".join(f"{J}*{x}" for J, x in zip(couplings, hops, strict=True))
    model = aop.Chain(f"{formula} + 0.7*Sz[0]*Sz[1]", period=2)
    state = aop.ground_state(model, 24, conserve=conserve)
    energies = couplings * [state.expect(x) for x in hops]
    exact = -(1 - np.cos(np.outer(K, [1, 1, 2, 2]))) @ energies / 2
    assert moment(state, "Sz[0]", K, 1) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("mu", [0.6, 3.9])
def test_a_free_fermion_is_one_line(mu):
    omega, band = np.linspace(0, 7, 141), -2 * np.cos(K) - mu
    level = np.hypot(band, 1.6 * np.sin(K))
    lines = np.exp(-(((omega - (level - 0.2 * np.sin(K))[:, None]) / 0.1) ** 2) / 2)
    exact = (1 + band / level)[:, None] / 2 * lines / (0.1 * np.sqrt(2 * np.pi))
    found = aop.ground_state(kitaev(mu), 12).spectral_function("cdag[0]", K, omega, 0.1)
    assert found == pytest.approx(exact, abs=1e-5)


def test_it_has_no_value_where_the_structure_factor_diverges():
    state = aop.ground_state(aop.Chain("-X[0]*X[1] - 0.3*Z[0]"), 4, conserve=True)
    with pytest.warns(aop.ConvergenceWarning):
        assert np.isnan(state.spectral_function("X[0]", [0, 1], 2.0)).tolist() == [True, False]


def test_missing_weight_is_flagged():
    state = aop.ground_state(aop.Chain.named("haldane"), 2)
    with pytest.warns(aop.ConvergenceWarning, match="lacks up to"):
        assert state.spectral_function("Sz[0]*Sz[3]", 1.0, 2.0).shape == ()


@pytest.mark.parametrize(
    ("omega", "broadening", "message"),
    [(1j, 0.1, "omega must be a real"), (1, 0, "must be positive"), (1, "wide", "a real number")],
)
def test_bad_input(omega, broadening, message):
    with pytest.raises(aop.InputError, match=message):
        aop.ground_state(aop.Chain("-Sz[0]"), 1).spectral_function("Sx[0]", 0, omega, broadening)
