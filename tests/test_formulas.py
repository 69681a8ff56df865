"""Sums, products, index arithmetic and exponentials in formulas."""

import functools
import math

import numpy as np
import pytest
from scipy.linalg import expm

import aoptools as aop
from aoptools.models.formula import outline, read_formula, read_hamiltonian
from aoptools.models.products import products_of_polynomial
from aoptools.models.sites import sites_named

PARAMETERS = {"R": 3.0, "r": 0.7, "sum": 0.3, "inf": 1.1}


def dense(polynomial, site="spin-1/2", length=5):
    kinds = sites_named(site)
    units = [np.eye(kinds[i % len(kinds)].dimension) for i in range(length)]
    return sum(
        x.coefficient
        * functools.reduce(np.kron, [x.matrices.get(i, unit) for i, unit in enumerate(units)])
        for x in products_of_polynomial(polynomial, kinds)
    )


def matrix(formula, site="spin-1/2"):
    return dense(read_formula(formula, sites_named(site), PARAMETERS), site)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("sum(S[0]@S[r]/r**2 for r in range(1, R))", "S[0]@S[1] + S[0]@S[2]/4"),
        ("S[0]@sum((-1)**r*S[r] for r in range(4, 0, -3))", "S[0]@S[4] - S[0]@S[1]"),
        ("r*sum(X[2*r + 1] for r in range(2)) + sum*inf", "0.7*(X[1] + X[3]) + 0.33"),
        ("sum(X[i]*Y[j] for i in range(2) for j in range(i, 2))", "X[0]*(Y[0]+Y[1]) + X[1]*Y[1]"),
        ("sum(X[i//2]*Z[i%3] for i in range(6) if i%2 and not 1<i<=3)", "X[0]*Z[1] + X[2]*Z[2]"),
        ("X[0] + sum(Z[j] for j in range(0)) + prod(Z[j] for j in range(0))", "X[0] + 1"),
        ("sum(prod(Z[j] for j in range(i)) for i in range(3))", "1 + Z[0] + Z[0]*Z[1]"),
        ("prod(X[j]*Z[j+1] for j in range(3))", "X[0]*Z[1]*X[1]*Z[2]*X[2]*Z[3]"),
        ("prod(X[j]*Z[j+1] for j in range(2, -1, -1))", "X[2]*Z[3]*X[1]*Z[2]*X[0]*Z[1]"),
        ("hc(prod(Sp[j+1]*Y[j] for j in range(2)))", "Y[1]*Sm[2]*Y[0]*Sm[1]"),
        ("prod(X[j]*Z[2*j] for j in range(3))", "X[0]*Z[0]*X[1]*Z[2]*X[2]*Z[4]"),
        ("prod((j + Y[j])/2 for j in range(1, 3))", "(1 + Y[1])*(2 + Y[2])/4"),
        ("prod(X[j*j] for j in range(3))", "X[0]*X[1]*X[4]"),
        ("prod(X[j] + Z[2] for j in range(2, 4))", "(X[2] + Z[2])*(X[3] + Z[2])"),
        ("prod(exp(1j*pi*Sz[j]) for j in range(1, 4))", "-1j*Z[1]*Z[2]*Z[3]"),
        ("(-1)**1000001*X[0] + 1j**1000002", "-X[0] - 1"),
    ],
)
def test_a_loop_means_what_it_does_in_python(short, long):
    np.testing.assert_allclose(matrix(short), matrix(long), atol=1e-14)


def test_fermion_signs_against_explicit_matrices():
    c = [
        functools.reduce(np.kron, [np.diag([1, -1])] * i + [np.eye(2, k=1), np.eye(2 ** (4 - i))])
        for i in range(5)
    ]
    found = matrix("c[3]*cdag[0]*n[2]*prod(c[j] + 2*cdag[j] for j in range(4, 0, -1))", "fermion")
    majoranas = [c[j] + 2 * c[j].T for j in range(4, 0, -1)]
    expected = functools.reduce(np.matmul, [c[3], c[0].T, c[2].T, c[2], *majoranas])
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_the_exponential_of_an_operator_on_mixed_sites():
    site, exponent = ["spin-1/2", "spin-1"], "0.3*Sx[{0}] + 0.8j*Sy[{0}]*Sz[{0}] - 0.2"
    found = matrix(f"prod(exp({exponent.format('j')}) for j in range(5))", site)
    expected = expm(sum(matrix(exponent.format(j), site) for j in range(5)))
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_a_string_of_brackets_is_one_term():
    formula = "prod((1 - 2*n[j])*(1 + n[j+1])/2 for j in range(500))"
    assert len(read_formula(formula, sites_named("fermion"), {})) == 1


def test_lattices_share_the_loops():
    short, long = "sum(S[0,0]@S[d,1-d] for d in range(2))", "S[0,0]@S[0,1] + S[0,0]@S[1,0]"
    for build in (aop.Square, functools.partial(aop.Cylinder, width=3)):
        assert [x.text for x in build(short)._products] == [x.text for x in build(long)._products]


def test_the_outline_lists_parameters_only():
    assert outline("J*sum(S[0]@S[r]/r**a for r in range(1, inf))")[1:] == (["J", "a"], 1)
    assert outline("r*inf*sum*sum(Z[r,0] for r in range(R) if r > m)")[1:] == (
        ["R", "inf", "m", "r", "sum"],
        2,
    )


def test_an_infinite_sum_gives_any_of_its_terms():
    formula = "Z[0] + 2*hc(1j*Sp[0]*sum(Sm[r+1]/2**r for r in range(1, inf, 2)))"
    formula += " - sum(a*S[0]@sum((-1)**r*S[r]/r**2 for r in range(a, inf)) for a in range(2, 3))"
    finite, (first, second) = read_hamiltonian(formula, sites_named("spin-1/2"), {}, 1)
    assert (first.start, first.step, second.start, second.step) == (1, 2, 2, 1)
    np.testing.assert_allclose(dense(finite), matrix("Z[0]"))
    np.testing.assert_allclose(dense(first.term(3)), matrix("-0.25j*Sm[0]*Sp[4]"))
    np.testing.assert_allclose(dense(second.term(3)), matrix("2*S[0]@S[3]/9"))
    assert [*first.term(10**9).values()] == [0]
    assert all(math.isclose(-2e-18, x.real) and not x.imag for x in second.term(10**9).values())


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("sum(Z[r] for r in range(10**9))", "Shorten"),
        ("sum(Z[0] for i in range(999) for j in range(999) for k in range(999))", "Shorten"),
        ("sum(Z[r] for r in range(3000))", "expands into"),
        ("prod(Z[r] for r in range(10**6))", "spans more than"),
        ("sum(prod(Z[j] for j in range(i, 99999)) for i in range(999))", "spans 99999 sites"),
        ("prod(Z[j] + X[j+1] for j in range(30))", "expands into"),
        ("prod(Z[j] for j in range(inf))", "infinite product"),
        ("sum(Z[r] for r in range(1, inf, -1))", "step above 0"),
        ("sum(Z[r] for r in range(1, 4, 0))", "step other than 0"),
        ("sum(Z[r] for r in range(1.5))", "whole numbers"),
        ("sum(Z[r] for r in range(R))", "'R' has no value"),
        ("sum(Z[r] for r in [1, 2])", "one name and one range"),
        ("sum(Z[r/2] for r in range(3))", "whole number"),
        ("sum(Z[r]/r for r in range(3))", "divides by zero"),
        ("sum(Z[r] for r in range(3) if Z[r])", "must be a number"),
        ("sum(Z[r] for r in range(3)) + r", "'r' has no value"),
        ("sum([Z[0], Z[1]])", "Cannot read"),
        ("exp(Z[0]*Z[1])", "on one site"),
        ("exp(1000*Z[0])", "not finite"),
        ("cos(Z[0])", "must be a number"),
        ("Z[0] % 2", "must be a number"),
    ],
)
def test_a_bad_loop_is_refused_with_its_cause(formula, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.Chain(formula)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("sum(Z[i]*Z[j] for i in range(inf) for j in range(inf))", "two infinite"),
        ("sum(Z[i] for i in range(inf))**2", "two infinite"),
        ("Z[0]/sum(1/r**2 for r in range(1, inf))", "not an infinite sum"),
        ("sum(Q[r] for r in range(inf))", "Unknown operator"),
        ("prod(Z[j] for j in range(9999))", "spans 9999"),
    ],
)
def test_a_bad_hamiltonian_is_refused(formula, cause):
    with pytest.raises(aop.InputError, match=cause):
        read_hamiltonian(formula, sites_named("spin-1/2"), {}, 1)


def test_what_has_no_finite_meaning_is_refused():
    with pytest.raises(aop.InputError, match="infinite range"):
        aop.Square("sum(Z[0,0]*Z[r,0]/r**2 for r in range(1, inf))")
    with pytest.raises(aop.InputError, match="even number"):
        aop.Chain("exp(c[0] + cdag[0])", "fermion")
