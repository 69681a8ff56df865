"""Formulas, closed forms, and input that must be refused."""

import math

import mpmath
import numpy as np
import pytest

import aoptools as aop
from aoptools.baselines.diagonalisation import diagonalise
from aoptools.models import exact
from aoptools.models.catalogue import CHAINS, NETWORKS
from aoptools.operators.row import fused, hamiltonian_row

ISING = aop.Chain.named("transverse-ising")
FORMULA_FAULTS = {
    "Sp[0]*Sm[1]": "not Hermitian",
    "1j*X[0]": "not Hermitian",
    "Sq[0]": "Unknown operator 'Sq'",
    "h*Z[0]": "'h' has no value",
    "Z": "needs a site",
    "Z[i]": "whole number",
    "Z[0]^2": r"\*\* for powers",
    "Z[0]/0": "divides by zero",
    "9**9**9*Z[0]": "not finite",
    "1e999*Z[0]": "not finite",
    "(X[0] + Z[1] + Y[2])**60": "expands into",
    "Z[0]*Z[999]": "spans 1000",
    "__import__('os').getcwd()": "Cannot read",
    "Z[0].T": "Cannot read",
    "": "formula is text",
    "(" * 10_000 + "Z[0]" + ")" * 10_000: "deeply nested",
    "-" * 10_000 + "Z[0]": "deeply nested",
    "(" * 150 + "Z[0]" + "+1)" * 150 + "*": "Cannot read",
}


@pytest.mark.parametrize("formula", FORMULA_FAULTS, ids=lambda text: text[:25])
def test_a_bad_formula_is_refused_with_its_cause(formula):
    with pytest.raises(aop.InputError, match=FORMULA_FAULTS[formula]):
        aop.Chain(formula)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aop.Chain("h*Z[0]", parameters={"h": math.nan}), "finite"),
        (lambda: aop.Chain("Z[0]", site="qubit"), "Unknown site"),
        (lambda: aop.Chain("c[0] + cdag[0]", site="fermion"), "parity"),
        (lambda: aop.Chain.named("heisenburg"), "Did you mean 'heisenberg'"),
        (lambda: aop.Chain.named("xxz", Delta=1), "Did you mean 'delta'"),
        (lambda: aop.Chain.from_bond(np.ones((3, 3))), "shape"),
        (lambda: aop.Chain.from_bond(np.triu(np.ones((4, 4)))), "not Hermitian"),
        (lambda: aop.ground_state(ISING, 0), "chi must be"),
        (lambda: aop.ground_state(ISING, 8.5), "chi must be"),
        (lambda: aop.ground_state(ISING, 10**6), "too large"),
        (lambda: aop.ground_state(ISING, 8, N=40), "too large"),
        (lambda: aop.ground_state(ISING, 8, N=10**12), "too large"),
        (lambda: aop.ground_state(ISING, 8, epsilon=-1e-3), "epsilon"),
        (lambda: aop.ground_state(ISING, 8, epsilon=0, method="als"), "epsilon"),
        (lambda: aop.ground_state(ISING, 8, tol=math.nan), "tol"),
        (lambda: aop.ground_state(ISING, 8, method="dmrg"), "canonical, als"),
        (lambda: aop.ground_state(ISING, 8, initial="x.nc"), "initial"),
        (lambda: aop.ground_state("Z[0]", 8), "must be a Chain"),
        (lambda: aop.ground_state(aop.Chain.named("ladder"), 8, N=3), "period"),
        (lambda: aop.trd(np.ones((2, 2, 2)), 4), "shape"),
        (lambda: aop.trd(np.zeros((2,) * 4), 4), "zero"),
        (lambda: aop.trd(np.full((2,) * 4, np.nan), 4), "NaN"),
        (lambda: aop.trd(np.ones((2,) * 4), 4, cluster=(1, 40)), "too large"),
        (lambda: aop.named_tensor("classical-ising", T=0), "too low"),
        (lambda: aop.load("missing.nc"), "no file"),
        (lambda: aop.load(__file__), "damaged"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(aop.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("S[0]@S[1]", "(Sp[0]*Sm[1] + hc(Sp[0]*Sm[1]))/2 + Z[0]*Z[1]/4"),
        ("\u22122*cos(pi/3)*X[-1]*X[0]", "-sqrt(exp(0))*X[7]*X[8]"),
        ("(S[0]@S[1])**2", "3/16 - S[0]@S[1]/2"),
    ],
)
def test_two_spellings_of_one_hamiltonian(first, second):
    one, other = (aop.Chain(formula)._line.terms for formula in (first, second))
    np.testing.assert_allclose(one.bond(0), other.bond(0), atol=1e-15)
    assert one.constant == pytest.approx(other.constant, abs=1e-15)


def test_the_row_of_operators_is_the_open_chain():
    formula = "0.7*S[0]@S[2] + 0.3*Sx[1]*Sy[2]*Sz[4] - S[1]@S[2] + 0.2*Sz[0] + 0.4*S[0]@S[3]"
    model = aop.Chain(formula, period=2)
    row = [x.W for x in hamiltonian_row(model._line.terms)]
    matrix = model._line.terms.scale * fused(row * 3)[0, -1]
    assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(
        6 * diagonalise(model._line, 6, False).energy, 1e-12
    )


@pytest.mark.parametrize(
    ("name", "parameters", "energy"),
    [
        ("transverse-ising", {"h": 0.5}, -1 / math.pi),
        ("xy", {"g": 0.6, "h": 0.8}, -0.5),
        ("xxz", {"delta": -0.5}, 3 * (1 - math.sqrt(3)) / 8),
        ("xxz", {"delta": 0.5}, -3 / 8),
        ("xxz", {"delta": 1.0}, 0.25 - math.log(2)),
        ("xxz", {"delta": 1.5}, -0.523431717193687),
        ("dimerised-xx", {"delta": 0.5}, -0.38549110629751),
        ("hubbard", {"U": 4.0}, -2.573729367898449),
        ("hubbard", {"U": -4.0}, -0.573729367898449),
    ],
)
def test_closed_forms(name, parameters, energy):
    assert CHAINS[name].energy(**parameters) == pytest.approx(energy, rel=1e-13)


def test_onsager_at_generic_couplings():
    a, b = 0.31, 0.57

    def integrand(x, y):
        c = mpmath.cosh(2 * a) * mpmath.cosh(2 * b)
        return mpmath.log(
            c - mpmath.sinh(2 * a) * mpmath.cos(x) - mpmath.sinh(2 * b) * mpmath.cos(y)
        )

    mean = mpmath.quad(integrand, [0, mpmath.pi], [0, mpmath.pi]) / mpmath.pi**2
    assert exact.ising_log_z(a, b) == pytest.approx(math.log(2) + float(mean) / 2, rel=1e-9)


@pytest.mark.parametrize("name", [name for name, x in CHAINS.items() if x.energy(**x.defaults)])
def test_each_built_in_chain_matches_its_closed_form(name):
    energy = CHAINS[name].energy(**CHAINS[name].defaults)
    state = aop.ground_state(aop.Chain.named(name), 16, tol=1e-3, conserve=False)
    assert -1e-13 < state.energy - energy < 3e-3 * abs(energy) + 1e-3


@pytest.mark.parametrize("name", [name for name, x in NETWORKS.items() if x.log_z(**x.defaults)])
def test_each_built_in_network_matches_its_closed_form(name):
    entry = NETWORKS[name]
    log_z = aop.trd(aop.named_tensor(name), 12, tol=1e-4).log_z / entry.sites
    assert log_z == pytest.approx(entry.log_z(**entry.defaults), rel=5e-4)
