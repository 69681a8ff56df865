"""Correlators as arrays, and structure factors."""

import functools
import math

import numpy as np
import pytest
from random_states import random_state, state_of

import aoptools as aop
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.shifted import shifted_sums
from aoptools.measure import expectation
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.asked import asked_supercell

STRING = "Sz[0]*prod(exp(1j*pi*Sz[j]) for j in range(1, r))*Sz[r]"
HOPPING = "cdag[0]*c[1] + cdag[1]*c[0]"
SPINS, ONES = aop.Chain("S[0]@S[1]"), aop.Chain("S[0]@S[1]", "spin-1")
FERMIONS = aop.Chain(f"-({HOPPING}) + 3*(n[0] - 0.5)*(n[1] - 0.5)", "fermion")
KONDO = aop.Chain("S[0]@S[1] + cupdag[0]*cup[2] + cupdag[2]*cup[0]", ["t-J", "spin-1/2"])
TUBE = aop.Cylinder("n[0,0]*n[1,0]", 3, "fermion")
K = np.array([0, math.pi, 2 * math.pi / 3, -0.7, 1.9])


STATES = {
    "spins": lambda: random_state(ONES, 3),
    "real": lambda: random_state(SPINS, 2, dtype=float),
    "charged": lambda: random_state(ONES, 3, {"Sz": 0}),
    "along x": lambda: random_state(ONES, 2, {"Sx": 0}),
    "spiral": lambda: random_state(ONES, 2, angle=2 * math.pi / 3),
    "locked spiral": lambda: random_state(ONES, 1, angle=math.pi),
    "rotated": lambda: random_state(aop.Chain.named("xxz", delta=0.6), 3, mirror=True, dtype=float),
    "fermions": lambda: random_state(FERMIONS, 3),
    "filled": lambda: random_state(FERMIONS, 6, {"n": "1/3"}),
    "fermion spiral": lambda: random_state(FERMIONS, 2, angle=2 * math.pi / 3, about="n"),
    "holes": lambda: random_state(FERMIONS, 3, mirror=True, dtype=float),
    "kondo": lambda: random_state(KONDO, 4),
    "tube": lambda: random_state(TUBE, 6),
    "screw": lambda: random_state(TUBE, 3, {"n": "1/3"}, screw=1),
    "honeycomb": lambda: random_state(aop.Cylinder("Z[0,0,0]*Z[0,0,1]", 3), 6, screw=-1),
    "strip": lambda: random_state(aop.Cylinder("Z[0,0]*Z[1,0]", 3, wrap=False), 3),
}
SPIN_STATES = ["spins", "real", "charged", "along x", "spiral", "locked spiral", "rotated"]
FERMION_STATES = ["fermions", "filled", "fermion spiral", "holes"]


@functools.cache
def named(name):
    return STATES[name]()


def one_by_one(state, formula, **values):
    """With every string written out, in the way that the solver measures its terms."""
    for name, value in values.items():
        formula = f"sum({formula} for {name} in range({value}, {value + 1}))"
    return sum(map(state._means.of, state._supercell.line.read(formula)))


def assert_as_one_by_one(state, formula, **indices):
    expected = np.vectorize(lambda **at: one_by_one(state, formula, **at), [complex])(**indices)
    assert abs(expected).max() > 1e-6
    np.testing.assert_allclose(state.expect(formula, **indices), expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", SPIN_STATES)
def test_spin_correlators(name):
    for formula in (
        "S[0]@S[r] + 0.3j*Sp[1]*Sz[r]/(1 + r*r) + 2",
        "Sx[0]*Sy[1]*Sp[r]*Sx[r+2] + Sz[-r]*Sz[2*r]",
        "Sp[0]*prod(exp(0.7j*Sz[j]) for j in range(r, 3))*Sm[r]",
        "Sz[0]*prod(exp(1.3j*Sx[j]) for j in range(0, r, 2))*prod(Sy[j] + 1 for j in range(r, 0))",
    ):
        assert_as_one_by_one(named(name), formula, r=[9, -6, 0, 1, -1, 2, 9, 20, -7])


@pytest.mark.parametrize("name", FERMION_STATES)
def test_fermion_correlators(name):
    for formula in (
        "cdag[0]*c[r]",
        "c[r]*cdag[1]*prod(1 - 2*n[j] for j in range(r))*cdag[r+2]*c[0]",
    ):
        assert_as_one_by_one(named(name), formula, r=[*range(-8, 9), 25])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("kondo", "cupdag[2*y]*prod(exp(1j*Sx[j]) for j in range(2*x))*cup[2*x]"),
        ("tube", "cdag[0,0]*c[x,y]"),
        ("screw", "cdag[0,1]*prod(exp(1j*n[j,y]) for j in range(x, 4))*c[x,y]"),
        (
            "honeycomb",
            "prod(exp(Z[j,i,u]/4) for j in range(x) for i in range(y) for u in range(2))",
        ),
        ("strip", "S[0,1]@S[x,y]"),
    ],
)
def test_two_indices(name, formula):
    assert_as_one_by_one(named(name), formula, x=np.array([[-5], [0], [1], [8]]), y=np.arange(3))


def summed(state, operator, k, rows=1, cells=1, stride=1, reach=40):
    """By brute force. `operator` has the sites {0}, or [{0}, {1}] on a cylinder."""
    length = cells * state.N // state._line.sites_per_step
    x, y, dx, other = np.ix_(
        range(0, length, stride), range(rows), range(-reach, reach + 1, stride), range(rows)
    )
    bra, ket = operator.format("x", "y"), operator.format("(x+dx)", "other")
    indices = {"x": x, "y": y, "dx": dx, "other": other}

    def mean(formula, *names):
        return state.expect(formula, **{i: indices[i] for i in names if rows > 1 or "x" in i})

    values = mean(f"hc({bra})*({ket})", *indices)
    if "c" not in operator:  # the others are odd in fermions
        values = values - mean(f"hc({bra})", "x", "y") * mean(ket, "x", "dx", "other")
    kx, ky = k if rows > 1 else (k, 0 * k)
    phases = np.exp(1j * (dx[..., None] * kx + (other - y)[..., None] * ky))
    return (values[..., None] * phases).sum(axis=(2, 3)).mean(axis=(0, 1))


def assert_as_summed(state, operator, k=K, **options):
    expected = summed(state, operator, k, **options)
    found = state.structure_factor(operator.format(1, 0), k)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "cells"),
    [*((name, 1) for name in SPIN_STATES[:4]), ("spiral", 3), ("locked spiral", 2), ("rotated", 2)],
)
def test_spin_structure_factors(name, cells):
    operator = "Sx[{0}] + 0.4j*Sp[{0}-1]*Sz[{0}+2] + 1"
    assert_as_summed(named(name), operator, cells=cells)


@pytest.mark.parametrize(("name", "cells"), [*zip(FERMION_STATES, (1, 1, 3, 2), strict=True)])
def test_fermion_structure_factors(name, cells):
    assert_as_summed(named(name), "c[{0}]", cells=cells, reach=80)
    if name != "fermion spiral":
        assert_as_summed(named(name), "n[{0}-2]*c[{0}+1] + 0.5j*cdag[{0}]", cells=cells, reach=80)


def test_an_operator_is_shifted_to_where_it_exists():
    assert_as_summed(named("kondo"), "S[{0}]@S[{0}+1]", reach=28)
    state, operator = named("kondo"), "cup[{0}]*Sz[{0}+1]"
    expected = summed(state, operator, K, stride=2)
    np.testing.assert_allclose(state.structure_factor(operator.format(2), K), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "operator", "rows"),
    [
        ("tube", "c[{0},{1}]", 3),
        ("screw", "c[{0},{1}]*n[{0}-1,{1}+1]", 3),
        ("honeycomb", "Sp[{0},{1},0] - Z[{0},{1}-1,1]", 3),
        ("strip", "Sp[{0},{1}]*Z[{0},{1}+1]", 2),
    ],
)
def test_structure_factors_of_cylinders(name, operator, rows):
    ky = 2 * math.pi / 3 * np.array([0, 1, 1, -1, 2]) + 0.3 * (name == "strip")
    assert_as_summed(named(name), operator, (K, ky), rows=rows, reach=16)


@pytest.mark.parametrize("options", [{}, {"fixed": {"Sz": 0}}])
def test_aklt(options):
    state, r = aop.ground_state(aop.Chain.named("aklt"), 2, **options), np.arange(1, 40)
    close = functools.partial(np.testing.assert_allclose, rtol=0, atol=1e-10)
    close(state.expect("Sz[0]*Sz[r]", r=-r), 4 / 3 * (-1 / 3) ** r)
    close(state.expect(STRING, r=r), -4 / 9)
    close(state.expect(STRING.replace("z", "x"), r=[5, 300]), -4 / 9)
    for operator in ("Sz[0]", "Sx[0]", "Sp[0]/sqrt(2)"):
        close(state.structure_factor(operator, K), 2 * (1 - np.cos(K)) / (5 + 3 * np.cos(K)))


@pytest.mark.parametrize(("mu", "conserve"), [(-2.6, False), (0.6, True)])
def test_free_fermions_with_pairing(mu, conserve):
    formula = f"-({HOPPING}) + 0.7*(c[0]*c[1] + hc(c[0]*c[1])) - mu*n[0]"
    model = aop.Chain(formula, "fermion", {"mu": mu})
    state = aop.ground_state(model, 16, conserve=conserve, tol=1e-9)

    def occupation(k):
        level = -2 * np.cos(k) - mu
        return (1 - level / np.hypot(level, 1.4 * np.sin(k))) / 2

    np.testing.assert_allclose(state.structure_factor("c[0]", K), occupation(K), atol=2e-7)
    r, k = np.arange(-9, 10), np.linspace(0, 2 * np.pi, 200, endpoint=False)
    expected = np.cos(np.outer(r, k)) @ occupation(k) / len(k)
    np.testing.assert_allclose(state.expect("cdag[0]*c[r]", r=r), expected, atol=2e-8)


def test_a_superposition_of_orders_has_no_finite_peak():
    supercell = asked_supercell(SPINS._line, 1)
    neel = np.zeros((2, 2, 2))
    neel[0, 0, 1] = neel[1, 1, 0] = 1
    uniform = CanonicalMPS([Blocks.plain(neel)], [{0: np.full(2, math.sqrt(0.5))}])
    state = state_of(supercell, uniform)
    assert state.structure_factor("Z[0]", 1.0) == pytest.approx(0, abs=1e-12)
    with pytest.warns(aop.ConvergenceWarning, match="k = 3.14159"):
        assert np.isnan(state.structure_factor("Z[0]", [1.0, math.pi])).tolist() == [False, True]


def test_a_slow_series_goes_through_restarts():
    rng = np.random.default_rng(0)
    values = 0.998 * np.cos(np.linspace(0, np.pi, 600))
    source, readers, factors = rng.normal(size=600), rng.normal(size=(2, 600)), np.exp(1j * K)
    sums = shifted_sums(lambda x: values * x, source, readers, factors, 1e-11)
    np.testing.assert_allclose(sums, readers * source @ (1 / (1 - np.outer(values, factors))))


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("charged", STRING.replace("z", "x")),
        ("spiral", "Sx[0]*Sx[-r] + Sx[0]*Sx[r]"),
        ("real", "Sz[0]*Sz[r]*Sz[r+30]"),
        ("filled", "cdag[0]*c[-r]"),
        ("screw", "cdag[0,0]*prod(exp(1j*n[j,1]) for j in range(r))*c[r,2]"),
    ],
)
def test_the_work_is_linear_in_the_distance(name, formula, monkeypatch):
    state, steps = named(name), []
    for way in ("rightwards", "leftwards"):
        build = functools.cache(getattr(expectation.Crossing, way).func)
        counted = property(lambda self, build=build: steps.append(1) or build(self))
        monkeypatch.setattr(expectation.Crossing, way, counted)
    counts = []
    for greatest in (30, 90):
        steps.clear()
        state.expect(formula, r=range(1, greatest))
        counts.append(len(steps))
    assert counts[1] < 3.3 * counts[0]


def test_shapes_and_types():
    state = named("real")
    assert type(state.expect("Sz[0]")) is float
    assert type(state.expect("1j*Sz[0]")) is complex
    assert state.expect("Sz[r]", r=3).shape == state.structure_factor("Sz[0]", 0.3).shape == ()
    assert state.expect("Sz[r]", r=[]).shape == state.structure_factor("Sz[0]", []).shape == (0,)
    assert state.expect("Sy[i]*Sy[j]", i=[[0], [1.0]], j=range(3)).dtype == float
    assert state.expect("Sx[0]*Sy[r]", r=range(3)).dtype == complex
    assert state.structure_factor("3 + 0*Sz[0]", np.ones((2, 3))).tolist() == [[0] * 3] * 2
    far = state.expect("Sz[0]*Sz[r]", r=[10**9, -(10**9)])
    np.testing.assert_allclose(far, state.expect("Sz[0]") ** 2, atol=1e-13)
    assert named("charged").expect("prod(Sp[j] for j in range(r))", r=[9000, 1]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "call", "cause"),
    [
        ("real", lambda x: x.expect("Sz[r]"), "'r' has no value"),
        ("real", lambda x: x.expect("Sz[0]", r=1), "no index 'r'"),
        ("real", lambda x: x.expect("Sz[r]", r=[0.5]), "whole numbers"),
        ("real", lambda x: x.expect("Sz[r]", r="1"), "real number"),
        ("real", lambda x: x.expect("Sz[r]", r=range(10**8)), "Give fewer"),
        ("real", lambda x: x.expect("Sz[r]*Sz[s]", r=[1, 2], s=[1, 2, 3]), "do not broadcast"),
        ("real", lambda x: x.expect(STRING, r=10**6), "spans more than"),
        ("real", lambda x: x.expect("sum(Sz[r] for r in range(inf))"), "infinite range"),
        ("real", lambda x: x.structure_factor("Sz[0]*Sz[999]", 0), "spans more than"),
        ("real", lambda x: x.structure_factor("Sz[0]", math.nan), "real number"),
        ("charged", lambda x: x.structure_factor("prod(Sx[j] for j in range(30))", 0), "raising"),
        ("fermions", lambda x: x.expect("c[r]", r=[1]), "parity"),
        ("strip", lambda x: x.expect("Z[0,y]", y=range(4)), "leaves the strip"),
        ("strip", lambda x: x.structure_factor("Z[0,0]*Z[0,3]", (0, 0)), "fits nowhere"),
    ],
)
def test_bad_input_is_refused_with_its_cause(name, call, cause):
    with pytest.raises(aop.InputError, match=cause):
        call(named(name))
