"""Hamiltonians of infinite range, against closed forms and against sums that end."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from conftest import lowest_level, tangents
from long_range import hopping_sum, kitaev, kitaev_band, kitaev_energy
from scipy.special import zeta

import aoptools as aop
from aoptools.algorithms.excitations.dense import DenseBand
from aoptools.baselines.diagonalisation import check_finite_chain
from aoptools.operators.row import hamiltonian_row
from aoptools.search.chains.spirals import currentless
from aoptools.states.state import State

pytestmark = pytest.mark.slow


def chain(term, rest="0", span="1, inf", **options):
    return aop.Chain(f"sum({term} for r in range({span})) + {rest}", **options)


def levels(tangent, k):
    return tangent.H.unit * np.linalg.eigvalsh(next(DenseBand.of(tangent).matrices([k])))


def channels(model):
    return sum(len(x.ratios) for x in hamiltonian_row(model._line.terms)[0].loopings)


HOP, HOPS = "cdag[0]*c[r]", "cupdag[0]*cup[r] + cdndag[0]*cdn[r]"
QUICK = {
    "spins": ("Chain", "0.15**r*(S[0]@S[r] + 0.4*Sz[0]*Sz[r])", "0.2*Sx[0]", {}, {}),
    "charges": ("Chain", "0.15**r*cos(0.9*r)*S[0]@S[r]", "0", {}, {"conserve": True}),
    "traces": (
        "Chain",
        "0.15**r*(9*n[0]*n[r] - 2*n[r] + 1)",
        "0.3*(b[0] + bdag[0])",
        {"site": "boson-2"},
        {},
    ),
    "fermions": (
        "Chain",
        f"0.15**r*({HOP} + hc({HOP}) + 0.6j*c[0]*c[r] + hc(0.6j*c[0]*c[r]) + n[0]*n[r])",
        "0.1*n[0]",
        {"site": "fermion"},
        {},
    ),
    "holes": (
        "Chain",
        f"0.15**r*({HOPS} + hc({HOPS}) + S[0]@S[r])",
        "0",
        {"site": "t-J"},
        {"fixed": {"n": "2/3", "Sz": 0}},
    ),
    "groups": ("Chain", "0.15**r*(X[-1]*Z[0]*X[r]*Z[r+2] + Z[0]*Z[r])", "0.1*X[0]", {}, {}),
    "steps": ("Chain", "0.01**r*(50*S[0]@S[2*r] + 80*Sz[-r]*Sz[2*r-2])", "0.6*S[0]@S[1]", {}, {}),
    "periods": (
        "Chain",
        "0.15**r*(S[0]@S[r] + 0.7*S[1]@S[r+1] + Sz[r])",
        "0",
        {"site": ["spin-1/2", "spin-1"]},
        {},
    ),
    "ladder": (
        "Cylinder",
        "0.01**r*(90*S[0,0]@S[r,0] + 30*Sz[0,0]*Sz[r,1])",
        "S[0,0]@S[0,1]",
        {"width": 2, "wrap": False},
        {},
    ),
    "tube": (
        "Cylinder",
        "0.01**r*50*(cdag[0,0]*c[r,1] + cdag[r,1]*c[0,0])",
        "cdag[0,0]*c[0,1] + cdag[0,1]*c[0,0] + n[0,0]*n[0,1]",
        {"width": 3, "site": "fermion"},
        {"fixed": {"n": "1/3"}},
    ),
}


@pytest.mark.filterwarnings("ignore::aoptools.ConvergenceWarning")
@pytest.mark.parametrize("name", QUICK)
def test_a_quick_decay_is_the_sum_that_ends(name):
    """On one state, which need be no ground state."""
    kind, term, rest, shape, options = QUICK[name]
    whole, cut = (
        getattr(aop, kind)(f"sum({term} for r in range(1, {end})) + {rest}", **shape)
        for end in ("inf", 8 if "0.01**" in term else 16)
    )
    state = aop.ground_state(whole, 3, max_iterations=2, **options)
    other = State(replace(state._supercell, line=cut._line), state._mps, state._run)
    assert state.energy == pytest.approx(other.energy, abs=1e-11)
    assert state.bond_energies == pytest.approx(other.bond_energies, abs=1e-11)
    assert state.variance == pytest.approx(other.variance, rel=1e-6)
    for own, theirs in list(
        zip(
            tangents(state._supercell, state._mps),
            tangents(other._supercell, other._mps),
            strict=True,
        )
    )[-1:]:
        exact = levels(theirs, 0.7)
        assert levels(own, 0.7) == pytest.approx(exact, abs=1e-8)
        B = DenseBand.of(theirs).excitation(0.7).B
        mean = sum(x.vdot(y) for x, y in zip(B, own.image(B, np.exp(0.7j), 1e-11), strict=True))
        assert mean * state._supercell.terms.scale == pytest.approx(exact[0], abs=1e-8)


@pytest.mark.parametrize(
    ("term", "alpha", "exact"),
    [
        ("-Z[0]*Z[r] / r**a", 1.1, -zeta(1.1)),
        ("Z[0]*Z[r] / r**a", 1.5, (2**-0.5 - 1) * zeta(1.5)),
        ("(1 - (-1)**r*Z[0]*Z[r]) / r**a - 2 / (r + 1)**a", 2.3, 2 - 2 * zeta(2.3)),
    ],
)
def test_classical_orders_have_zeta_functions(term, alpha, exact):
    state = aop.ground_state(chain(term, parameters={"a": alpha}), 2)
    assert state.energy == pytest.approx(exact, rel=1e-9 if alpha < 1.2 else 1e-11)
    assert state.chi == 1 and state.variance < 1e-12 and 0 < state.error < 1e-6


def test_a_rydberg_crystal_of_five_sites():
    n, far = "(Sz[0] + 1/2)", "(Sz[r] + 1/2)"
    state = aop.ground_state(chain(f"9000*{n}*{far} / r**6", f"-7*{n}"), 1)
    assert state.N == 5
    assert state.energy == pytest.approx((9000 * zeta(6) / 5**6 - 7) / 5, rel=1e-11)


def test_the_magnon_of_a_ferromagnet():
    state = aop.ground_state(chain("-S[0]@S[r] / r**1.5"), 1)
    assert state.N == 1
    assert state.energy == pytest.approx(-zeta(1.5) / 4, rel=1e-11)
    for k in (0.01, 2.0):
        exact = zeta(1.5) - hopping_sum(1.5, k).real
        assert lowest_level(tangents(state._supercell, state._mps)[0], k, 1e-4) == pytest.approx(
            exact, abs=1e-7
        )


def test_the_long_range_kitaev_chain(tmp_path):
    shape = 3.3, 2.6, 4.1
    state, exact = aop.ground_state(kitaev(*shape), 12, tol=1e-7), kitaev_energy(*shape)
    assert 0 < (state.energy - exact) / abs(exact) < state.error < 1e-6
    band = sorted(
        lowest_level(tangents(state._supercell, state._mps)[1], 0.8 + x, 1e-4) for x in (0, math.pi)
    )
    assert band == pytest.approx(
        sorted(kitaev_band(*shape, x) for x in (0.8, math.pi - 0.8)), abs=1e-5
    )
    state.save(tmp_path / "state.nc")
    loaded = aop.load(tmp_path / "state.nc")
    assert loaded.energy == pytest.approx(state.energy, abs=1e-14)
    assert loaded.error == state.error
    assert repr(pickle.loads(pickle.dumps(state.model))) == repr(state.model)


def test_haldane_shastry_keeps_its_charge_and_knows_its_error():
    state = aop.ground_state(chain("S[0]@S[r] / r**2"), 8, fixed={"Sz": 0}, tol=1e-3)
    error = 1 + state.energy * 24 / math.pi**2
    assert 0 < error < 1e-3 and error / 3 < state.error < 3 * error


def test_a_spiral_finds_its_pitch():
    hop = "exp(0.7j*r)*Sp[0]*Sm[r]"
    model = chain(f"-({hop} + hc({hop})) / 2 / r**3.5 - Sz[0]*Sz[r] / r**3.5 / 2")
    state, plain = (
        aop.ground_state(model, 2, tol=1e-6),
        chain("-(S[0]@S[r] - Sz[0]*Sz[r] / 2) / r**3.5"),
    )
    assert abs(state.spiral["Sz"]) == pytest.approx(0.7, abs=1e-6)
    assert state.energy == pytest.approx(aop.ground_state(plain, 2, tol=1e-6).energy, rel=1e-8)
    astray = replace(state._supercell, spiral=state._supercell.spiral.rotated(np.array([0.2])))
    gain = currentless(astray, state._mps)[1] * astray.terms.scale / state.N
    assert gain == pytest.approx(
        State(astray, state._mps, state._run).energy - state.energy, rel=1e-6
    )


def test_a_small_error_takes_a_finer_fit():
    state = aop.ground_state(chain("-Z[0]*Z[r] / r**4", "-6*X[0]"), error=1e-10)
    assert state.error < 1e-10
    with pytest.warns(aop.ConvergenceWarning, match="fit of the infinite sums alone"):
        aop.ground_state(chain("-Z[0]*Z[r] / r**1.1"), error=1e-13)


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (lambda: chain("exp(-r/7)*Z[0]*Z[r]"), 1),
        (lambda: chain("S[0]@S[r] / 2**r"), 3),
        (lambda: chain("exp(-r/50)*cos(r)*Z[0]*Z[r]"), 2),
        (lambda: chain("(Z[0]*Z[r] + Z[1]*Z[r+1]) / 1.3**r", period=2), 1),
    ],
)
def test_an_exponential_takes_one_channel(model, count):
    assert channels(model()) == count


def test_one_hamiltonian_written_in_two_ways():
    apart = "sum(Sm[0]*Sp[r+1] / (r+1)**3 for r in range(2, inf)) + Sm[0]*Sp[1] + Sm[0]*Sp[2]/8"
    first, second = (
        chain("Sp[0]*Sm[r] / r**3", apart),
        chain("2*(Sx[0]*Sx[r] + Sy[0]*Sy[r]) / r**3"),
    )
    energies = [aop.ground_state(x, 2, fixed={"Sz": 0}).energy for x in (first, second)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-10)


@pytest.mark.parametrize(
    ("term", "span", "message"),
    [
        ("Z[0]*Z[r] / r", "1, inf", "diverges"),
        ("(-1)**r*Z[0]*Z[r] / sqrt(r)", "1, inf", "diverges"),
        ("Z[0]*Z[r]", "1, inf", "diverges"),
        ("Z[0]*Z[r]*(r**-1.5 + 0.001/r)", "1, inf", "diverges"),
        ("Z[0]*Z[r]*exp(-r/1e8)", "1, inf", "range is too long"),
        ("Z[0]*Z[r]*2**r", "1, inf", "diverges|not finite"),
        ("Z[0]*Z[r] / r**2", "0, inf", "divides by zero"),
        ("Z[0]*Z[r]*cos(r*r) / r**2", "1, inf", "cannot be fitted"),
        ("Z[0]*Z[r]*Z[2*r] / r**2", "1, inf", "two groups"),
        ("Z[0]*Z[r*r] / r**2", "1, inf", "two groups"),
        ("X[0]*prod(Z[j] for j in range(1, r))*X[r] / r**2", "1, inf", "two groups"),
        ("Z[0]*Z[r] / r**2", "50, inf", "too far"),
        ("Z[0]*Z[r] / r**2", "1, inf, 1000", "too far"),
        ("Z[0]*Z[r] / r**2", "1, 100", r"range\(1, inf\)"),
        ("Sp[0]*Sm[r] / r**2", "1, inf", "not Hermitian: look at its infinite sums"),
    ],
)
def test_refused_sums(term, span, message):
    with pytest.raises(aop.InputError, match=message):
        chain(term, span=span)


def test_refused_uses():
    model = chain("(Z[0]*Z[r] + X[0]*X[r]) / 2**r")
    for options in ({"epsilon": 1e-3}, {"method": "als"}):
        with pytest.raises(aop.InputError, match="no infinite sums"):
            aop.ground_state(model, 4, **options)
    with pytest.raises(aop.InputError, match="no infinite sums"):
        check_finite_chain(model._line, 8, False)
    with pytest.raises(aop.InputError, match=r"X\[0\]\*X\[1\] changes it"):
        aop.ground_state(model, 4, fixed={"Sz": 0})
    with pytest.raises(aop.InputError, match="along x"):
        aop.Cylinder("sum(Z[0,0]*Z[r,r] / r**3 for r in range(1, inf))", 3)


def test_a_mean_field_far_above_the_scale():
    model = aop.Chain("sum(-Z[0]*Z[r]*exp(-r/1e5) for r in range(1, inf))")
    assert aop.ground_state(model, 2).energy == pytest.approx(-1 / np.expm1(1e-5), rel=1e-9)
