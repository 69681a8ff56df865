"""Square lattices and cubic networks, against mean field, exact evolution and published values."""

import functools

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import expm_multiply

import aoptools as aop
from aoptools.models import exact

pytestmark = pytest.mark.slow

HEISENBERG = aop.Square.named("square-heisenberg")
X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def ising(h):
    return aop.Square.named("square-ising", h=h)


def product(vector):
    return np.reshape(vector, (-1, 1, 1, 1, 1))


def boltzmann_root(K):
    """M[spin, leg], such that M M^T is exp(K s s')."""
    return np.array([[1.0, 1], [1, -1]]) * np.sqrt([np.cosh(K), np.sinh(K)])


def on(site, matrix, sites):
    factors = (sparse.identity(2**site), matrix, sparse.identity(2 ** (sites - site - 1)))
    return functools.reduce(sparse.kron, factors).tocsr()


@pytest.mark.parametrize("seed", range(5))
def test_heisenberg(seed):
    state = aop.ground_state(HEISENBERG, D=2, chi=8, seed=seed)
    assert state.energy == pytest.approx(-0.66023109, abs=1e-7)
    spin, neighbour = ([state.expect(f"S{a}[{x},0]") for a in "xyz"] for x in (0, 1))
    assert np.linalg.norm(spin) == pytest.approx(0.391124, abs=1e-5)
    np.testing.assert_allclose(spin, np.negative(neighbour), atol=1e-7)
    for far in ("S[0,0]@S[1001,0]", "S[0,0]@S[0,-99]"):
        assert state.expect(far) == pytest.approx(-(0.391124**2), abs=1e-5)


def test_transverse_ising_saved_and_restarted(tmp_path):
    state = aop.ground_state(ising(3), D=2)
    assert state.energy == pytest.approx(-3.194532, abs=1e-6)
    state.save(tmp_path / "peps.nc")
    loaded = aop.load(tmp_path / "peps.nc")
    assert loaded.energy == pytest.approx(state.energy, abs=1e-13)
    assert loaded.correlation_length == pytest.approx(state.correlation_length, abs=1e-9)
    assert aop.ground_state(ising(3), D=2, initial=loaded).iterations < 15


def test_cubic_ising(tmp_path):
    slab = aop.trd(aop.named_tensor("cubic-ising", beta=0.2391), D=2, chi=16)
    assert slab.log_z == pytest.approx(0.801889, abs=3e-6)
    slab.save(tmp_path / "slab.nc")
    spin = aop.named_tensor("cubic-ising", "magnetisation", beta=0.2391)
    assert abs(aop.load(tmp_path / "slab.nc").expect(spin)) == pytest.approx(0.6672, abs=2e-4)


@pytest.mark.parametrize("side", [1, 2])
def test_bond_dimension_one_is_mean_field(side):
    h, sites = 2.7, side * side
    Zs = [on(i, Z, sites).toarray() for i in range(sites)]
    inside = -h * sum(on(i, X, sites).toarray() for i in range(sites))
    inside -= sum(Zs[i] @ Zs[j] for i, j in ((0, 1), (2, 3), (0, 2), (1, 3)) if side == 2)

    def energy(vector):
        vector = vector / np.linalg.norm(vector)
        m = np.reshape([vector @ z @ vector for z in Zs], (side, side))
        return (vector @ inside @ vector - m[0] @ m[-1] - m[:, 0] @ m[:, -1]) / sites

    best = minimize(energy, np.linspace(1, 0.1, 2**sites), tol=1e-10).fun
    state = aop.ground_state(ising(h), D=1, cluster=(side, side))
    assert state.energy == pytest.approx(best, abs=1e-9)


def test_decoupled_chains_and_stripes():
    chains = aop.ground_state(aop.Square("-Z[0,0]*Z[0,1] - 2.3*X[0,0]"), D=2, chi=8)
    assert chains.energy == pytest.approx(
        aop.ground_state(aop.Chain("-Z[0]*Z[1] - 2.3*X[0]"), 2, N=1).energy, abs=1e-7
    )
    assert chains.energy == pytest.approx(2 * exact.xy_energy(1, 2.3), abs=1e-3)
    plain, striped = (
        aop.ground_state(
            aop.Square(f"{J}*Z[0,0]*Z[1,0] - 0.7*Z[0,0]*Z[0,1] - 1.9*X[0,0]"), D=2, chi=8
        )
        for J in (-1, 1)
    )
    assert striped.energy == pytest.approx(plain.energy, abs=1e-7)
    assert striped.expect("Z[0,0]*Z[1,0]") < 0 < striped.expect("Z[0,0]*Z[0,1]")


def test_a_third_state_on_the_bonds_lowers_the_energy():
    state = aop.ground_state(ising(3), D=3, chi=18)
    assert state.converged
    assert state.energy == pytest.approx(-3.19494, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_users_own_tensor_in_any_gauge(seed):
    """The square root of a Boltzmann weight has the correlations of the classical model."""
    T = 2.0
    half = boltzmann_root(0.5 / T)
    v, h = np.random.default_rng(seed).standard_normal((2, 2, 2)) + 0.5j
    legs = (half @ v, half @ h, half @ np.linalg.inv(v).T, half @ np.linalg.inv(h).T)
    state = aop.PEPS(np.einsum("su,sl,sd,sr->suldr", *legs), ising(0), chi=12)
    assert abs(state.expect("Z[0,0]")) == pytest.approx(
        (1 - np.sinh(2 / T) ** -4) ** 0.125, abs=1e-6
    )
    assert state.expect("Z[0,0]*Z[70,-50]") == pytest.approx(state.expect("Z[0,0]") ** 2, abs=1e-4)
    above, below = (exact.ising_log_z(K, K) for K in (1 / T + 1e-5, 1 / T - 1e-5))
    assert state.energy == pytest.approx(-(above - below) / 2e-5, abs=1e-6)


def test_the_full_update_in_imaginary_time():
    state = aop.PEPS(product([0.9, 0.4]), ising(2.95), chi=8).evolve(3, 100, D=2, imaginary=True)
    state = state.evolve(2, 500, imaginary=True)
    assert aop.ground_state(ising(2.95), D=2, chi=8).energy < state.energy < -3.1514


def test_a_quench_against_a_torus():
    h, sites = 2.95, np.arange(16).reshape(4, 4)
    Zs = [on(i, Z, 16) for i in range(16)]
    pairs = [
        (i, j)
        for axis in (0, 1)
        for i, j in zip(sites.flat, np.roll(sites, 1, axis).flat, strict=True)
    ]
    H = -sum(Zs[i] @ Zs[j] for i, j in pairs) - h * sum(on(i, X, 16) for i in range(16))
    vector, state = np.full(2**16, 2**-8, complex), aop.PEPS(product([1, 1]), ising(h), chi=8)
    for tolerance in (1e-4, 3e-4, 3e-3):
        vector, state = expm_multiply(-0.05j * H, vector), state.evolve(0.05, 10, D=2)
        for formula, matrix in (("X[0,0]", on(0, X, 16)), ("Z[0,0]*Z[1,0]", Zs[0] @ Zs[1])):
            assert state.expect(formula) == pytest.approx(
                np.vdot(vector, matrix @ vector).real, abs=tolerance
            )
    with pytest.warns(aop.ConvergenceWarning, match="truncation"):
        state.evolve(0.3, 30)


def test_a_small_chi_and_an_early_stop_are_flagged():
    with pytest.warns(aop.ConvergenceWarning, match="Raise chi"):
        assert abs(aop.ground_state(HEISENBERG, D=2, chi=1).shift) > 1e-4
    with pytest.warns(aop.ConvergenceWarning, match="max_iterations"):
        assert aop.ground_state(HEISENBERG, D=2, max_iterations=3).energy > -0.67


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aop.Square("Z[0,0]*Z[2,0]"), "diagonal neighbours.*Cylinder"),
        (lambda: aop.Square("Z[0,0]*Z[1,0]*Z[0,1]"), "two nearest.*Cylinder"),
        (lambda: aop.Square("sum(Z[0,0]*Z[r,0]/r**2 for r in range(1, inf))"), "Cylinder"),
        (lambda: aop.Square("Z[0,0]", ["spin-1/2", "spin-1"]), "one kind.*Cylinder"),
        (lambda: aop.Square("Z[0]*Z[1]"), "two whole numbers"),
        (lambda: aop.Square("Sp[0,0]*Sm[1,0]"), "not Hermitian"),
        (lambda: aop.Square("n[0,0]", site="fermion"), "no fermions.*Cylinder"),
        (lambda: aop.ground_state(aop.Square("X[0,0]*Y[1,0]"), D=2), "complex.*Cylinder"),
        (lambda: aop.PEPS(product([1, 0]), aop.Square("X[0,0]*Z[1,0]"), 2, True), "staggered"),
        (lambda: aop.PEPS(product([1, 0]), aop.Square("Z[0,0]*Z[1,1]"), 2).evolve(0, 1), "nearest"),
        (lambda: aop.PEPS([[product([1, 0])]] * 2, HEISENBERG, 2).evolve(0, 1), "one tensor"),
        (lambda: aop.PEPS([[product([1, 0])]] * 3, HEISENBERG, 2), "2 x 2"),
        (lambda: aop.PEPS([[product([1, 0])], [product([0, 0])]], HEISENBERG, 2), "not zero"),
        (
            lambda: aop.PEPS(np.reshape([0, 1, 0, 0] * 2, (2, 2, 1, 2, 1)), ising(1), 4).energy,
            "norm",
        ),
        (lambda: aop.ground_state(HEISENBERG, chi=8), "D is missing"),
        (lambda: aop.ground_state(HEISENBERG, D=20), "too large"),
        (lambda: aop.ground_state(HEISENBERG, D=2, cluster=(9, 9)), "smaller"),
        (lambda: aop.ground_state(HEISENBERG, D=2, N=2), "does not apply"),
        (lambda: aop.ground_state(aop.Chain("Z[0]"), 4, D=2), "does not apply"),
        (lambda: aop.trd(np.random.default_rng(0).random((2,) * 6), D=2), "mirror symmetry"),
        (lambda: aop.PEPS(product([1, 0]), HEISENBERG, 4).evolve(1e3, 1), "too long"),
        (lambda: aop.PEPS(np.ones((3, 1, 1, 1, 1)), HEISENBERG, 4), "shape"),
    ],
)
def test_what_the_method_does_not_cover_is_refused(call, cause):
    with pytest.raises(aop.InputError, match=cause):
        call()


def test_lattices_are_one_more_kind_of_point(workspace):
    workspace.write("""
models:
  mine: {hamiltonian: "-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - g*X[0,0]"}
studies:
  plane:
    model: mine
    parameters: {g: 3}
    D: [1, 2]
    measure: {field: "X[0,0]", order: "abs(Z[0,0])", opposite: "abs(-Z[0,0])"}
    references: {energy: {mean field: -3.125}}
  cube: {model: cubic-ising, parameters: {beta: 0.1}, D: 1, measure: {m: magnetisation}}
""")
    workspace.run()
    plane, cube = workspace.dataset("plane"), workspace.dataset("cube")
    assert plane.energy.values == pytest.approx([-3.125, -3.194532], abs=1e-6)
    assert float(plane.field.sel(D=1)) == pytest.approx(0.75, abs=1e-5)
    for order in (plane.order, plane.opposite):
        assert float(order.sel(D=1)) == pytest.approx(np.sqrt(1 - 0.75**2), abs=1e-5)
    assert float(cube.log_z) == pytest.approx(np.log(2 * np.cosh(0.1) ** 3), abs=5e-4)
    assert plane.converged.all()


def test_a_warm_start_does_not_stay_on_a_saddle_point():
    polarised = aop.PEPS(product([1, 1]), ising(1), 2)
    assert aop.ground_state(ising(1), D=1, initial=polarised).energy == pytest.approx(-2.125)


@pytest.mark.parametrize(
    "entries", [{(0, 0, 0, 0, 0): 1}, {(0, 1, 0, 0, 0): 1, (0, 0, 0, 1, 0): -1}]
)
def test_a_start_that_is_padded_or_has_no_symmetric_part(entries):
    A = np.zeros((2,) * 5)
    for index, value in entries.items():
        A[index] = value
    state = aop.ground_state(HEISENBERG, D=2, chi=8, initial=aop.PEPS(A, HEISENBERG, 8, True))
    assert state.energy == pytest.approx(-0.66023109, abs=1e-7)


@pytest.mark.parametrize(("q", "seed"), [(3, 33), (4, 3), (5, 3)])
def test_the_lowest_of_many_minima_is_found(q, seed):
    formula = "-Z[0,0]*(Zdag[1,0] + Zdag[0,1] + 0.1) - Zdag[0,0]*(Z[1,0] + Z[0,1] + 0.1)"
    state = aop.ground_state(aop.Square(formula, site=f"clock-{q}"), D=1, seed=seed)
    assert state.energy == pytest.approx(-4.2, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "site"),
    [
        ("-Y[0,0]*Y[1,0] - Y[0,0]*Y[0,1] - 3*X[0,0]", "spin-1/2"),
        ("S[0,0]@S[1,0] + S[0,0]@S[0,1] + 0.1*Sy[0,0]*Sy[1,0]", "spin-1/2"),
        ("S[0,0]@S[1,0] + S[0,0]@S[0,1] - 2*Sy[0,0]*Sy[0,0]", "spin-1"),
    ],
)
def test_order_along_y_has_the_energy_of_order_along_z(formula, site):
    state = aop.ground_state(aop.Square(formula, site), D=2, chi=8)
    renamed = aop.Square(formula.replace("Y", "Z").replace("Sy", "Sz"), site)
    assert state.energy == pytest.approx(aop.ground_state(renamed, D=2, chi=8).energy, abs=1e-6)
    assert abs(state.expect("Sy[0,0]")) > 0.1


@pytest.mark.parametrize("vertical", [0.2, 0.35])
def test_rows_and_columns_see_the_same_phase(vertical):
    v, h = boltzmann_root(vertical), boltzmann_root(0.3)
    state = aop.PEPS(np.einsum("su,sl,sd,sr->suldr", v, h, v, h), ising(0), chi=12)
    far = state.expect("Z[0,0]") * state.expect("X[0,0]")
    assert abs(far) > 0.05
    for formula in ("Z[0,0]*X[90,0]", "Z[0,0]*X[0,90]"):
        assert state.expect(formula) == pytest.approx(far, abs=1e-5)


def test_a_users_tensor_warns_with_its_first_value():
    root = boltzmann_root(0.22)  # all but critical
    state = aop.PEPS(np.einsum("su,sl,sd,sr->suldr", *[root] * 4), ising(0), chi=2)
    with pytest.warns(aop.ConvergenceWarning, match="Raise chi") as caught:
        energy = state.energy
    assert caught[0].filename == __file__
    assert state.energy == energy


def test_long_steps_in_real_time_are_flagged():
    with pytest.warns(aop.ConvergenceWarning, match="drifted"):
        aop.PEPS(product([1, 1]), ising(2.95), chi=8).evolve(0.3, 1, D=2)


def test_a_lost_step_stays_flagged():
    with pytest.warns(aop.ConvergenceWarning):
        lost = aop.PEPS(product([1, 1]), ising(1), 2).evolve(0.1, 2, D=1)
    with pytest.warns(aop.ConvergenceWarning):
        assert not lost.evolve(0, 1).converged
    with pytest.warns(aop.ConvergenceWarning):
        assert not lost.evolve(1e-3, 1, imaginary=True).converged
    assert lost.evolve(2, 20, imaginary=True).converged
