"""Sums, products, index arithmetic and exponentials in formulas."""

import functools
import json
import math

import numpy as np
import pytest
from scipy.linalg import expm

import aoptools as aop
from aoptools.formulas.formula import model_as_solved, outline, read_formula, read_hamiltonian
from aoptools.formulas.products import products_of_polynomial
from aoptools.formulas.sites import sites_named
from aoptools.models.cylinder import CylinderLine
from aoptools.models.public import stored_line
from aoptools.models.square import Lattice
from aoptools.study.kinds.quantum import formula_of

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
    for build in (Lattice, functools.partial(CylinderLine, width=3)):
        assert [x.text for x in build(short).products] == [x.text for x in build(long).products]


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
        ("cos(1e400)*Z[0]", "not finite"),
        ("hc(Sp[0], Sm[1])", "Cannot read"),
        ("exp(1, base=2)*Z[0]", "Cannot read"),
        ("sum((Z[r] for r in range(2)), start=X[0])", "Cannot read"),
        ("sum(Z[r] for r in range(4, step=2))", "one name and one range"),
        ("# Ising chain: -X[0]*X[1]", "all comment"),
        ("X[0]*X[1]  # a sign is missing\n Z[0]", "Cannot read"),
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


COMMENTED = "-X[0]*X[1]  # coupling\n - 1.5*Z[0]"


def test_a_comment_ends_with_its_line():
    assert aop.ground_state(aop.Chain(COMMENTED), 8).energy == pytest.approx(-1.671926, abs=1e-6)
    for end in ("\r", "\r\n", "\u2028", "\n  # - 7*Y[0]\n\n", "\n \\\n"):
        assert outline(COMMENTED.replace("\n", end))[0] == "-X[0] * X[1] - 1.5 * Z[0]"


def test_a_term_that_a_lost_line_break_has_put_in_a_comment(recwarn):
    aop.Chain("-X[0]*X[1]  # - 1.5*Z[0]")
    aop.Chain("-X[0]*X[1]  # nearest-neighbour coupling")
    assert not recwarn
    with pytest.warns(UserWarning, match="seems to hold a term"):
        aop.Chain(COMMENTED.replace("\n", ""))


def test_the_outlines_that_name_stored_points():
    assert outline("2.0*X[0]\n\u2212hc + \u03c0 # end")[:2] == (
        "2 * X[0] - hc + \u03c0",
        ["hc", "\u03c0"],
    )
    long = " +\n".join(["X[0]"] * 900) + "  # end"
    assert outline(long)[0] == long.replace("\n", " ")
    assert outline(long + "\n+ h*Z[0]")[0].endswith("X[0]   + h*Z[0]")


def test_an_old_file_holds_the_state_of_the_lines_before_its_comment():
    with pytest.warns(UserWarning, match="Solve the whole formula again"):
        stored = model_as_solved(aop.Chain(COMMENTED)._line.to_json())
    assert json.loads(stored)["hamiltonian"] == "-X[0]*X[1]"
    for whole in (aop.Chain("Z[0]  # a field\n# and no more\n"), aop.Chain.from_bond(np.eye(4))):
        assert model_as_solved(whole._line.to_json()) == whole._line.to_json()


def test_abs_may_hold_and_stand_between_comments():
    source = "# order\nabs(Z[0]  # even (A)\n - Z[1])  # odd (B)"
    formula, is_absolute = formula_of(source)
    assert (outline(formula)[0], is_absolute) == ("Z[0] - Z[1]", True)
    assert not formula_of("abs(Z[0]) + abs(Z[1])")[1]


@pytest.mark.parametrize(
    ("short", "long"),
    [
        *(
            (f"1j*cdag[0]*c[1] + {x}", "1j*cdag[0]*c[1] - 1j*cdag[1]*c[0]")
            for x in ("h.c.", "H.c.", "H.C.", "h.c", "h. c.", "hc")
        ),
        ("n[0] - (c[0]*c[1] + h.c.)*2 + n[1]", "n[0] - 2*c[0]*c[1] - 2*cdag[1]*cdag[0] + n[1]"),
        ("c[0]*c[1] - c[1]*c[2] + h.c. + n[0]", "A + hc(A) + n[0]"),
        ("c[0]*c[1] + h.c. - c[1]*c[2] + h.c.", "A + hc(A)"),
        ("1j*(c[0]*c[1] - c[1]*c[2] - h.c.)", "1j*(A - hc(A))"),
        ("sum((-1)**j*c[j]*c[j+1] + hc for j in range(2))", "A + hc(A)"),
        ("c[0]*c[1] - c[1]*c[2] + 0*c[0]*c[2] + h.c.", "A + hc(A)"),
        ("(1 + 1j)*n[0] + h.c.", "2*n[0]"),
        ("(c[0] + cdag[0])*(c[3] + cdag[3]) + h.c.", "0*n[0] + 0*n[3]"),
    ],
)
def test_h_c_is_the_conjugate_of_the_terms_before_it(short, long):
    long = long.replace("A", "(c[0]*c[1] - c[1]*c[2])")
    np.testing.assert_allclose(matrix(short, "fermion"), matrix(long, "fermion"), atol=1e-14)


def test_h_c_after_a_string_of_any_length():
    for r in range(1, 130):
        formula = "cdag[0]*prod(n[j] for j in range(1, r))*c[r] + h.c."
        assert len(read_formula(formula, sites_named("fermion"), {"r": r})) == 2


def test_h_c_after_hermitian_products_and_infinite_sums():
    flip = "(Sx[0] + 1j*Sy[0])*(Sx[1] - 1j*Sy[1]) + h.c."
    np.testing.assert_allclose(matrix(flip), matrix("Sp[0]*Sm[1] + Sm[0]*Sp[1]"), atol=1e-14)
    for formula in ("sum(A for r in range(1, inf)) + h.c.", "sum(A + hc for r in range(1, inf))"):
        formula = formula.replace("A", "1j*Sp[0]*Sm[r]/2**r")
        (series,) = read_hamiltonian(formula, sites_named("spin-1/2"), {})[1]
        np.testing.assert_allclose(dense(series.term(2)), matrix("0.25j*(Sp[0]*Sm[2] - h.c.)"))


@pytest.mark.parametrize(
    ("formula", "site", "cause"),
    [
        ("cdag[0]*c[1] + 2*n[0] + h.c.", "fermion", r"'2\*n\[0\]' is Hermitian already"),
        ("cdag[0]*c[0] + hc", "fermion", "Hermitian already"),
        ("2*(cdag[0]*c[1] + cdag[1]*c[0]) + h.c.", "fermion", "Hermitian already"),
        ("1j*(c[0] + cdag[0])*(c[3] + cdag[3]) + h.c.", "fermion", "Hermitian already"),
        ("-(cdag[0]*c[1] + 0.5*n[0]) + h.c.", "fermion", "A term of .* Hermitian already"),
        ("sum(-cdag[0]*c[r] for r in range(2)) + h.c.", "fermion", "A term of .* Hermitian"),
        ("-cdag[0]*c[1] - cdag[1]*c[0] + h.c.", "fermion", "The sum .* Hermitian already"),
        ("Sp[0]*Sm[1] + Sp[0]*Sp[1] + Sm[0]*Sp[1] + h.c.", "spin-1", r"sum of .* and 'Sm\[0\]"),
        ("S[0]@S[1] + h.c.", ["spin-1", "electron"], "Hermitian already"),
        ("Sp[0] + 1 + h.c.", "spin-1", "'1' is Hermitian already"),
        ("prod(Sz[j] for j in range(999)) + h.c.", "spin-1/2", "Hermitian already"),
        ("sum(Z[0]*Z[r]/r**2 for r in range(1, inf)) + h.c.", "spin-1/2", "Hermitian already"),
        ("sum(Z[0]*Z[r]/r**2 + h.c. for r in range(1, inf))", "spin-1/2", "Hermitian already"),
        ("Sp[0] + h.c. + h.c.", "spin-1", "follows another"),
        ("Sp[0] + 2*h.c.", "spin-1", "a term of its own"),
        ("h.c. + Sp[0]", "spin-1", "a term of its own"),
    ],
)
def test_a_doubtful_h_c_is_refused(formula, site, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.Chain(formula, site)


@pytest.mark.parametrize(
    ("formula", "parameters", "field"),
    [
        ("(1 + hc)*Z[0]", {"hc": 2}, 3),
        ("(hc*(1 + 1j)*Z[0] + h.c.)", {"hc": 2, "h": 5}, 4),
        ("\u03c0*Z[0] + Z[\u03c0//4]", {}, math.pi + 1),
        ("\u03c0*Z[0]", {"\u03c0": 3}, 3),
        ("(lambda + _00000*lambda_)*Z[0]", {"lambda": 1, "_00000": 2, "lambda_": 3}, 7),
        ("(\u00b5 + \u03bc)*Z[0]", {"\u00b5": 2}, 4),
        ("\u03d5*\u03b5*Z[0]", {"\u03d5": 2, "\u03c6": 2, "\u03f5": 3}, 6),
    ],
)
def test_names_of_parameters(formula, parameters, field):
    chain = aop.Chain(formula, parameters=parameters)
    for line in (chain._line, stored_line(chain._line.to_json())):
        np.testing.assert_allclose(line.terms.field(0), np.diag([field, -field]))


def test_two_forms_of_one_letter_cannot_differ():
    with pytest.raises(aop.InputError, match="given twice"):
        aop.Chain("\u03d5*Z[0] + \u03c6*X[0]", parameters={"\u03d5": 1, "\u03c6": 2})
    state = aop.ground_state(aop.Chain("-Z[0]"), 1)
    indices = {"\u00b5": [1, 2], "lambda": 3}
    assert state.expect("\u00b5*Z[lambda]", **indices) == pytest.approx([1, 2])
    with pytest.raises(aop.InputError, match="forms of one letter"):
        state.expect("Z[\u00b5]", **{"\u00b5": 1, "\u03bc": 2})


@pytest.mark.parametrize(
    ("text", "value"), [("2/3", 2 / 3), ("pi/2", np.pi / 2), ("2/pi", 2 / np.pi)]
)
def test_a_parameter_may_be_given_as_text(text, value):
    state = aop.ground_state(aop.Chain("-h*Z[0]", parameters={"h": text}), 1)
    assert state.energy == pytest.approx(-value, abs=1e-14)
