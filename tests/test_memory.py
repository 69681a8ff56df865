"""What does not fit is refused before it is allocated."""

import subprocess
import sys
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  the solver imports it on first use, which must not be counted
from conftest import ROOT, point_of

import aoptools as aop
from aoptools.baselines.diagonalisation import diagonalise
from aoptools.cli import main
from aoptools.formulas.sites import spin
from aoptools.memory import LIMIT_VARIABLE, available_bytes
from aoptools.pipeline.resources import estimate

ISING, HEISENBERG = aop.Chain.named("transverse-ising", h=2), aop.Chain.named("heisenberg")
LATTICE = aop.Square.named("square-ising")
NETWORK, CUBE = aop.named_tensor("classical-ising", T=2), aop.named_tensor("cubic-ising")
WIDE = "S[0,0]@S[1,0] + S[0,0]@S[0,1]"


@contextmanager
def at_most(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 1e6 * megabytes
    finally:
        tracemalloc.stop()


def restarted(first_chi, **options):
    initial = aop.ground_state(HEISENBERG, first_chi, tol=1e-2, N=2)
    return aop.ground_state(HEISENBERG, initial=initial, **options)


def given_peps(D, chi):
    return aop.PEPS(np.ones((2, D, D, D, D)), LATTICE, chi)


TOO_LARGE = {
    "N": lambda: aop.ground_state(ISING, 2, N=22),
    "als": lambda: aop.ground_state(ISING, 2, N=22, method="als"),
    "epsilon": lambda: aop.ground_state(ISING, 2, N=22, epsilon=1e-3),
    "error": lambda: aop.ground_state(ISING, error=1e-3, N=20),
    "fixed": lambda: aop.ground_state(HEISENBERG, 1, N=16, fixed={"Sz": 0}),
    "conserve": lambda: aop.ground_state(HEISENBERG, 2, N=20, conserve=True),
    "restart": lambda: restarted(2, N=22, error=1e-3),
    "larger start": lambda: restarted(16, chi=1, N=14),
    "chi": lambda: aop.ground_state(HEISENBERG, 1000),
    "diagonalisation": lambda: diagonalise(ISING._line, 20, periodic=True),
    "Lx": lambda: aop.trd(NETWORK, 2, cluster=(22, 1)),
    "Ly": lambda: aop.trd(NETWORK, 1, cluster=(1, 11)),
    "lattice": lambda: aop.ground_state(LATTICE, D=4),
    "cube": lambda: aop.trd(CUBE, D=3),
    "given PEPS": lambda: given_peps(4, 100).energy,
    "evolution": lambda: given_peps(1, 100).evolve(0.1, 1, D=4),
    "wide cylinder": lambda: aop.ground_state(aop.Cylinder(WIDE, 3, site="spin-31/2"), 1),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_the_refusal_comes_before_the_allocation(case, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "40")
    with at_most(15), pytest.raises(aop.InputError, match=r"may use 40 MB\. .*more memory"):
        TOO_LARGE[case]()


@pytest.mark.parametrize(
    ("formula", "site", "culprit"),
    [
        ("(S[0]@S[31])**2", "spin-31/2", "The terms that span 32 sites"),
        ("sum(S[0]@S[r] for r in range(1, 32))", "spin-3", "The operator of H, with 95 channels,"),
        ("sum(S[0]@S[r] / r**3 for r in range(1, inf))", "spin-15/2", "The infinite sums"),
    ],
)
def test_an_operator_that_does_not_fit_is_not_built(formula, site, culprit, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "10")
    with pytest.raises(aop.InputError, match=f"{culprit} would need"):
        aop.ground_state(aop.Chain(formula, site=site), 1, N=1)


def test_what_a_state_builds_on_demand_is_checked_first(monkeypatch):
    tube = aop.Cylinder("-X[0,0]*X[1,0] - X[0,0]*X[0,1] - 3*Z[0,0]", 12)
    with pytest.warns(aop.ConvergenceWarning):
        state = aop.ground_state(tube, 16, max_iterations=6)
    monkeypatch.setenv(LIMIT_VARIABLE, "1")
    with at_most(1), pytest.raises(aop.InputError, match="A would need"):
        _ = state.A
    monkeypatch.setattr("aoptools.memory.available_bytes", lambda: 1000)
    for name, culprit in {"L": "L or R", "R": "L or R", "variance": "The variance"}.items():
        with pytest.raises(aop.InputError, match=f"{culprit} would need"):
            getattr(state, name)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("transverse-ising", {"chi": 2, "N": 22}),
        ("classical-ising", {"chi": 1, "Lx": 22, "Ly": 1}),
        ("square-ising", {"D": 5}),
    ],
)
def test_a_small_machine_still_plans_a_large_job(name, settings, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "40")
    with at_most(15):
        assert estimate(point_of(name, settings)).bytes > 1e9


@pytest.mark.parametrize(
    ("text", "size"),
    [("500", 5e8), ("1.5e2", 1.5e8), ("0.5GB", 5e8), (" 300 mb ", 3e8), ("1GiB", 2**30)],
)
def test_the_limit_takes_units(text, size, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, text)
    assert available_bytes() == size


@pytest.mark.parametrize("text", ["lots", "0", "-5", "nan", "-1GB", "8 parsecs", "1,5GB", "GB"])
def test_a_bad_limit_is_named(text, monkeypatch, capsys):
    monkeypatch.setenv(LIMIT_VARIABLE, text)
    assert main(["solve", "aklt", "--chi", "2"]) == 2
    assert f"Cannot use {LIMIT_VARIABLE}={text!r}" in capsys.readouterr().err


def test_the_parser_of_units_does_not_slow_the_import():
    code = "import sys, aoptools; sys.exit('humanfriendly' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT / "src", check=True)


def test_a_power_on_large_sites_takes_little_memory():
    with at_most(100):
        terms = aop.Chain("(S[0]@S[1])**6", site="spin-31/2")._line.terms
    operators = spin(32).operators
    exchange = sum(np.kron(operators[x], operators[x]) for x in ("Sx", "Sy", "Sz")).real
    found = terms.bond(0) + terms.constant * np.eye(32**2)
    wanted = np.linalg.matrix_power(exchange, 6)
    np.testing.assert_allclose(found, wanted, atol=1e-12 * abs(wanted).max(), rtol=0)


def test_a_complex_bond_of_large_sites_keeps_all_its_digits():
    rng, d = np.random.default_rng(0), 10
    bond = rng.standard_normal((d * d, d * d)) + 1j * rng.standard_normal((d * d, d * d))
    bond += bond.conj().T
    terms = aop.Chain.from_bond(bond)._line.terms

    def on_two_sites(matrix):  # closed into a ring, where it is the same who holds the fields
        return matrix.reshape(d, d, d, d) + matrix.reshape(d, d, d, d).transpose(1, 0, 3, 2)

    found = terms.bond(0) + terms.constant * np.eye(d * d)
    np.testing.assert_allclose(on_two_sites(found), on_two_sites(bond), atol=1e-12)
