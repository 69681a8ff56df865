"""Cylinders, open strips and mixed sites, against free bands, TeNPy and published values."""

import math
import re

import numpy as np
import pytest
from scipy.stats import special_ortho_group

import aoptools as aop
from aoptools.baselines.diagonalisation import diagonalise
from aoptools.operators.row import hamiltonian_row

pytestmark = pytest.mark.slow

named = aop.Cylinder.named
SQUARE = "S[0,0]@S[1,0] + S[0,0]@S[0,1]"
TORIC = "-X[0,0,0]*X[0,0,1]*X[-1,0,0]*X[0,-1,1] - Z[0,0,0]*Z[1,0,1]*Z[0,1,0]*Z[0,0,1]"
K = np.linspace(0, 2 * math.pi, 2000, endpoint=False)[:, None]


def momenta(width, twist=0.0):
    return 2 * math.pi * (np.arange(width) + twist) / width


# The energy per site, and how far above it this chi may end.
REFERENCES = {
    "3 legs, published DMRG": (aop.Cylinder(SQUARE, 3, wrap=False), -0.600537, 80, 6e-5),
    "4 legs, published DMRG": (aop.Cylinder(SQUARE, 4, wrap=False), -0.618566, 128, 3e-5),
    "width 4, Monte Carlo": (aop.Cylinder(SQUARE, 4), -0.683282, 128, 2e-5),
    "Ising, TeNPy": (named("square-ising", 4, h=3), -3.2037161, 48, 3e-7),
    # At chi = 256, from benchmarks/lattices.py.
    "triangular, TeNPy": (named("triangular-heisenberg", 3), -0.56914017, 96, 8e-5),
    "honeycomb, TeNPy": (named("honeycomb-heisenberg", 2), -0.56170161, 128, 3e-7),
    "kagome, TeNPy": (named("kagome-heisenberg", 2), -0.44674863, 128, 4e-5),
    "mixed spins, TeNPy": (
        aop.Chain("S[0]@S[1] + S[1]@S[2]", ["spin-1/2", "spin-1"]),
        -0.72704694742,
        32,
        1e-10,
    ),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_references(name):
    model, energy, chi, above = REFERENCES[name]
    state = aop.ground_state(model, chi, tol=math.sqrt(above) / 10)
    assert -min(above, 1e-6) < state.energy - energy < above


def test_kitaevs_spin_liquid_has_the_energy_of_its_majorana_band():
    Jx, Jy, Jz = 0.45, 0.3, 1.2
    state = aop.ground_state(named("honeycomb-kitaev", 2, Jx=Jx, Jy=Jy, Jz=Jz), 32, tol=1e-5)
    bands = (Jz + Jx * np.exp(1j * K) + Jy * np.exp(1j * momenta(2, x)) for x in (0, 0.5))
    assert state.energy == pytest.approx(min(-abs(band).mean() / 2 for band in bands), abs=1e-7)


def test_fermions_on_a_honeycomb_tube_with_a_flux():
    hop = "cdag[0,0,0]*c[0,0,1] + 0.4*cdag[0,0,1]*c[1,0,0] + 0.5*exp(0.7j)*cdag[0,0,1]*c[0,1,0]"
    model = aop.Cylinder(f"-({hop} + hc({hop})) + 0.9*(n[0,0,0] - n[0,0,1])", 3, "fermion")
    state = aop.ground_state(model, 48, fixed={"n": 0.5}, tol=1e-4)
    level = np.hypot(0.9, abs(1 + 0.4 * np.exp(1j * K) + 0.5 * np.exp(1j * (0.7 + momenta(3)))))
    assert 0 < state.energy + level.mean() / 2 < 2e-6
    imbalance = state.expect("n[4,2,0] - n[4,2,1]")
    assert imbalance == pytest.approx(-np.mean(0.9 / level), abs=1e-4)


@pytest.mark.parametrize(
    ("width", "wrap", "n"), [(2, False, 1 / 2), (2, False, 1 / 4), (4, True, 1 / 2)]
)
def test_bands_share_a_fixed_filling(width, wrap, n):
    """On the ladder, a state with one band empty is an exact stationary point."""
    hop = "cdag[0,0]*c[1,0] + 0.6*cdag[0,0]*c[0,1]"
    model = aop.Cylinder(f"-({hop} + hc({hop}))", width, "fermion", wrap=wrap)
    state = aop.ground_state(model, 66, fixed={"n": n}, tol=3e-3)
    levels = np.sort(
        -2 * np.cos(K) - 1.2 * np.cos(momenta(width) if wrap else [math.pi / 3, 2 * math.pi / 3]),
        None,
    )
    energy = levels[: round(n * levels.size)].sum() / levels.size
    assert 0 < 1 - state.energy / energy < (1.5e-2 if wrap else 1e-3)


def test_a_superposition_of_two_shifts_gets_a_longer_cell():
    hop = "-cdag[0,0]*c[1,0] - 0.6*cdag[0,0]*c[0,1]"
    model = aop.Cylinder(f"{hop} + hc({hop})", 2, "fermion", wrap=False)
    assert aop.ground_state(model, error=1e-3, fixed={"n": 0.5}).correlation_length < 100


def in_a_random_basis(formula):
    axes = dict(zip("XYZ", special_ortho_group.rvs(3, random_state=0), strict=True))

    def turned(match):
        terms = (
            f"({x:.17g})*{name}{match[2]}" for x, name in zip(axes[match[1]], "XYZ", strict=True)
        )
        return f"({' + '.join(terms)})"

    return re.sub(r"([XYZ])(\[.*?\])", turned, formula)


@pytest.mark.parametrize(
    "model",
    [
        *(aop.Cylinder(TORIC, width) for width in (2, 3, 4)),
        aop.Cylinder(in_a_random_basis(TORIC), 2),
        aop.Cylinder("-X[0,0]*Z[1,0]*Z[-1,0]*Z[0,1]*Z[0,-1]", 3),
        aop.Chain(in_a_random_basis("-Z[0]*X[1]*Z[2]")),
    ],
)
def test_a_stabiliser_state_has_no_correlation_length(model):
    state = aop.ground_state(model, 16)
    assert (state.energy, state.correlation_length) == (pytest.approx(-1), 0)


def test_a_stabiliser_state_meets_any_error():
    state = aop.ground_state(aop.Cylinder(TORIC, 3), error=1e-10)
    assert (state.converged, state.correlation_length) == (True, 0)


@pytest.mark.parametrize("h", [10, 1000])
def test_a_short_correlation_length_is_not_taken_for_none(h):
    """A finite chi falls short of the closed form, which is the edge of a continuum."""
    state = aop.ground_state(aop.Chain(f"-Z[0]*Z[1] - {h}*X[0]"), 8)
    assert 0.9 < state.correlation_length * math.log(h) < 1


def test_a_charge_at_the_end_of_its_range():
    full = aop.ground_state(aop.Cylinder(SQUARE, 3, wrap=False), error=1e-3, fixed={"Sz": 0.5})
    assert (full.chi, full.energy) == (1, pytest.approx(5 / 12))
    ladder = named("square-hubbard", 2, wrap=False, U=0)
    state = aop.ground_state(ladder, 32, fixed={"nup": "1/4", "ndn": 0}, tol=1e-3)
    assert 0 < state.energy + 1 / 4 + 1 / math.pi < 1e-4


def test_electrons_on_an_open_ladder():
    model = named("square-hubbard", 2, wrap=False, U=0)
    state = aop.ground_state(model, 128, fixed={"n": 1}, tol=1e-2)
    bands = -2 * np.cos(K) + np.array([-1, 1])
    assert 0 < 1 - state.energy / (2 * np.minimum(bands, 0).mean()) < 1e-2


def test_an_open_strip_is_the_chain_that_spells_it_out():
    strip = aop.Cylinder(f"{SQUARE} + 0.3*Sx[0,1]*Sz[1,0] + 0.2*Sy[0,0]", 2, wrap=False)
    chain = aop.Chain(
        "S[0]@S[2] + S[1]@S[3] + S[0]@S[1] + 0.3*Sx[1]*Sz[2] + 0.2*(Sy[0] + Sy[1])", period=2
    )
    energies = (diagonalise(model._line, 8, False).energy for model in (strip, chain))
    assert next(energies) == pytest.approx(next(energies), abs=1e-12)


def test_sites_keep_their_coordinates_in_an_ordered_state(tmp_path):
    model = aop.Cylinder(f"{SQUARE} + 2.5*(Sz[0,0]*Sz[1,0] + Sz[0,0]*Sz[0,1])", 4)
    aop.ground_state(model, 12, tol=1e-6).save(tmp_path / "tube.nc")
    state = aop.load(tmp_path / "tube.nc")
    signs = [
        [np.sign(state.expect(f"Sz[0,0]*Sz[{x},{y}]")) for y in range(-1, 6)] for x in range(3)
    ]
    assert np.array_equal(signs, (-1.0) ** np.add.outer(range(3), range(-1, 6)))
    bonds = "S[7,1]@S[8,1] + S[7,1]@S[7,2] + 2.5*(Sz[7,1]*Sz[8,1] + Sz[7,1]*Sz[7,2])"
    assert state.expect(bonds) == pytest.approx(state.energy, abs=2e-3)
    assert aop.ground_state(model, 12, tol=1e-5, initial=state).iterations <= 2


@pytest.mark.parametrize("conserve", [False, True])
def test_the_variance_of_long_terms(conserve):
    """At chi = 1 the state is a row of rung singlets, and each leg adds 3/16 of its square."""
    ladder = aop.Chain("9*S[0]@S[1] + 0.4*S[0]@S[4] + 0.7*S[1]@S[3]", period=2)
    state = aop.ground_state(ladder, 1, N=2, conserve=conserve)
    assert state.variance == pytest.approx(3 / 16 * (0.4**2 + 0.7**2) / 2, rel=1e-9)


def test_the_operator_grows_only_as_the_lattice_demands():
    def width(model):
        return max(len(x.W) for x in hamiltonian_row(model._line.terms))

    assert [width(aop.Cylinder(SQUARE, n)) for n in (4, 8)] == [2 + 3 * 4, 2 + 3 * 8]
    assert width(aop.Chain(" + ".join(f"0.7**{r}*Sz[0]*Sz[{r}]" for r in (1, 2, 3)))) == 2 + 3


def test_spins_and_electrons_side_by_side():
    """Without hopping, each electron forms a singlet with its spin."""
    state = aop.ground_state(aop.Chain("1.3*S[0]@S[1]", ["electron", "spin-1/2"]), 4)
    assert state.energy == pytest.approx(-1.3 * 3 / 8, abs=1e-12)
    assert state.expect("n[2]") == pytest.approx(1)
    with pytest.raises(aop.InputError, match="Unknown operator"):
        state.expect("n[1]")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aop.Cylinder("S[0]@S[1]", 4), r"\[0,0\]|two"),
        (lambda: aop.Chain(SQUARE), "need a Cylinder"),
        (lambda: aop.Chain.named("square-heisenberg"), "Use Cylinder.named"),
        (lambda: aop.Cylinder(SQUARE, 0), "width"),
        (lambda: aop.Cylinder(SQUARE, 10**9), "Lower width"),
        (lambda: aop.Cylinder("S[0,0]@S[90,0]", 4), "limit is 128"),
        (lambda: aop.Cylinder(SQUARE, 4, wrap="no"), "True or False"),
        (lambda: aop.Cylinder(SQUARE, 4, ["spin-1", "spin-1/2"]), "third index"),
        (lambda: aop.Cylinder("Sp[0,0]*Sm[0,1]", 3), "not Hermitian"),
        (lambda: aop.Cylinder("1 + Z[0,0]*Z[0,2]", 2, wrap=False), r"nowhere: Z\[0,0\]\*Z\[0,2\]"),
        (lambda: named("kagome", 4), "kagome-heisenberg"),
        (lambda: aop.ground_state(aop.Cylinder(SQUARE, 4), 8, N=6), "multiple"),
        (lambda: aop.ground_state(aop.Cylinder(SQUARE, 4), 8, D=2), "D does not apply"),
        (lambda: aop.ground_state(aop.Cylinder(SQUARE, 8), 10**5), "too large|GB"),
        (lambda: aop.ground_state(named("square-ising", 2, False), 1).expect("Z[0,2]"), "leaves"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(aop.InputError, match=cause):
        call()


def test_a_term_that_fits_nowhere_on_a_strip_is_named(recwarn):
    formula = "Z[0,0]*Z[1,0] + J*X[0,0]*X[0,2]"
    aop.Cylinder(formula, 3, parameters={"J": 1}, wrap=False)
    aop.Cylinder(formula, 2, parameters={"J": 0}, wrap=False)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"width 2.*nowhere: X\[0,0\]\*X\[0,2\]\."):
        aop.Cylinder(formula, 2, parameters={"J": 1}, wrap=False)
    with pytest.warns(UserWarning, match=r"nowhere: Z\[0,0\]\*Z\[1,2\]"):
        aop.Cylinder("X[0,0] + sum(Z[0,0]*Z[r,2]/2**r for r in range(1, inf))", 2, wrap=False)
    with pytest.warns(UserWarning, match="width 1"):
        chain = named("square-ising", 1, wrap=False, h=1.5)
    assert aop.ground_state(chain, 8).energy == pytest.approx(-1.671926, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "is_split"),
    [
        ("(n[0,0] - 1/2)*(n[0,1] - 1/2)", True),
        ("2*(n[0,0] - n[0,1])**2", True),
        ("prod(1 - n[0,y]*n[1,y] for y in range(2))", True),
        ("prod(n[0,y] - 1/2 for y in range(2))", False),
        ("(n[0,0] - 1/2)*(n[1,0] - 1/2)", False),
        ("n[0,0]*(n[1,0] + n[0,1])", False),
        ("2*(n[0,0]*n[0,1] - n[0,0] + 1)/3", False),
    ],
)
def test_a_product_that_falls_apart_at_the_edges_is_named(formula, is_split, recwarn):
    aop.Cylinder(formula, 3, "fermion")
    aop.Cylinder(formula, 3, "fermion", wrap=False)
    assert ["multiplied out" in str(x.message) for x in recwarn] == [True] * is_split


def test_prod_keeps_its_brackets_whole_on_a_strip():
    rung = aop.Cylinder("prod(n[0,y] - 1/2 for y in range(2))", 2, "fermion", wrap=False)
    assert aop.ground_state(rung, 2).energy == pytest.approx(-1 / 8, abs=1e-12)
