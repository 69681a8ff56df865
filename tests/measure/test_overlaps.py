"""Overlaps, density matrices, and tensors that go in and out."""

import functools
import itertools
import math

import numpy as np
import pytest
from random_states import random_state
from scipy.integrate import quad
from solutions import GaussianState
from solvable import spinless_fermions

import aoptools as aop
from aoptools.states.state import overlap_up_to_symmetry

SPINS, ONES = aop.Chain("S[0]@S[1]"), aop.Chain("S[0]@S[1]", "spin-1")
FERMIONS = aop.Chain("cdag[0]*c[1] + h.c.", "fermion")
TUBE = aop.Cylinder("n[0,0]*n[1,0]", 3, "fermion")
STATES = {
    "plain": lambda: random_state(ONES, 3),
    "charges": lambda: random_state(SPINS, 4, {"Sz": 0}),
    "spiral": lambda: random_state(SPINS, 2, angle=0.7),
    "rotated": lambda: random_state(SPINS, 3, mirror=True, dtype=float),
    "fermions": lambda: random_state(FERMIONS, 3, {"n": "1/3"}),
    "screw": lambda: random_state(TUBE, 3, {"n": "1/3"}, screw=1),
}


def ising(g):
    return aop.Chain(f"-X[0]*X[1] - {g}*Z[0]")


def kitaev(g):
    return aop.Chain(f"-2*{g}*n[0] - (cdag[0]*c[1] + cdag[0]*cdag[1] + h.c.)", "fermion")


def bogoliubov_overlap(first, second):
    def logarithm(k):
        angles = [math.atan2(math.sin(k), g - math.cos(k)) for g in (first, second)]
        return math.log(abs(math.cos((angles[0] - angles[1]) / 2)))

    return math.exp(quad(logarithm, 0, math.pi, epsabs=1e-12)[0] / (2 * math.pi))


@pytest.mark.parametrize(
    ("model", "fields", "options"),
    [
        (ising, (1.3, 2.1), {"N": 3}),
        (ising, (1.3, 2.1), {"conserve": True}),
        (ising, (0.6, 1.4), {"N": 3, "method": "als", "epsilon": 1e-7}),
        (kitaev, (0.3, 0.7), {"seed": 1}),
        (kitaev, (0.3, 0.7), {"seed": 2}),
        (kitaev, (0.3, 0.7), {"conserve": True}),
        (kitaev, (0.6, 1.5), {}),
    ],
)
def test_overlaps_of_free_fermions(model, fields, options):
    first = aop.ground_state(model(fields[0]), 16)
    second = aop.ground_state(model(fields[1]), 16, **options)
    assert first.overlap(second) == pytest.approx(bogoliubov_overlap(*fields), abs=1e-6)
    assert second.overlap(first) == pytest.approx(first.overlap(second), abs=1e-10)


def test_the_two_orders_of_jordan_wigner_spins_are_one_state_of_fermions():
    state = aop.ground_state(kitaev(0.5), 16)
    image = aop.from_tensors(state.model, [A * np.array([1, -1])[:, None] for A in state.tensors])
    assert state.overlap(image) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("pitches", [(0.7, 0.7), (0.7, 0.2), (0.7, 0.7004), (0.3, 0.3 + np.pi / 7)])
def test_overlaps_of_spirals(pitches):
    """Product states, for which the mean over all angles is a closed form."""
    first = random_state(SPINS, 1, angle=pitches[0], chi=1)
    second = random_state(SPINS, 1, angle=pitches[1], chi=1, dtype=float)
    with pytest.warns(UserWarning, match="spiral"):
        up, down = (first.tensors[0].conj() * second.tensors[0]).ravel()
    if pitches[0] in (0.3, pitches[1]):
        each = abs(up * np.exp(1j * np.diff(pitches) * np.arange(14)) + down)
    else:  # by Jensen's formula
        each = max(abs(up), abs(down))
    assert first.overlap(second) == pytest.approx(np.exp(np.mean(np.log(each))), abs=1e-6)


@pytest.mark.parametrize("name", sorted(STATES.keys() - {"spiral"}))
def test_tensors_come_back_in_any_gauge(name):
    state, rng = STATES[name](), np.random.default_rng(0)
    tensors = state.tensors
    for A in tensors:
        assert np.einsum("msp,msq->pq", A.conj(), A) == pytest.approx(np.eye(A.shape[2]))
    gauges = [np.eye(len(A)) + 0.2 * rng.standard_normal((len(A),) * 2) for A in tensors]
    rows = zip(gauges, tensors, gauges[1:] + gauges[:1], strict=True)
    mixed = [1e-40 * np.einsum("am,msn,nb->asb", np.linalg.inv(G), A, H) for G, A, H in rows]
    again = aop.from_tensors(state.model, mixed)
    formula = {"screw": "cdag[0,1]*n[1,0]*c[4,2]", "fermions": "cdag[0]*c[4]"}
    formula = formula.get(name, "Sp[1]*Sm[4]*Sz[5]")
    assert again.expect(formula) == pytest.approx(state.expect(formula), abs=1e-10)
    assert again.overlap(state) == pytest.approx(1, abs=1e-10)
    assert again.energy == pytest.approx(state.energy, abs=1e-10)
    assert again.spectrum == pytest.approx(state.spectrum, abs=1e-8)
    assert not again.converged


@pytest.mark.parametrize(("spread", "is_diagonal"), [(1e2, True), (1e5, True), (1e2, False)])
@pytest.mark.parametrize("N", [1, 3])
def test_a_badly_scaled_gauge_loses_no_digits(spread, is_diagonal, N):
    rng = np.random.default_rng(0)
    tensors, G = rng.standard_normal((N, 3, 2, 3)), np.diag([1, 1 / spread, spread])
    G = G if is_diagonal else np.linalg.qr(rng.standard_normal((3, 3)))[0] @ G
    mixed = np.einsum("am,imsn,nb->iasb", G, tensors, np.linalg.inv(G))
    energy = aop.from_tensors(SPINS, tensors).energy
    assert aop.from_tensors(SPINS, mixed).energy == pytest.approx(energy, abs=1e-9)


@pytest.mark.parametrize("weight", [0.5, 0.9, 0.99, 1])
@pytest.mark.parametrize("dtype", [float, complex])
def test_of_a_sum_of_states_the_heavier_one_is_left(weight, dtype):
    first, second = (random_state(SPINS, 1, dtype=dtype, chi=chi) for chi in (3, 2))
    both = np.zeros((5, 2, 5), dtype)
    both[:3, :, :3], both[3:, :, 3:] = first.tensors[0], weight * second.tensors[0]
    if weight == 1:
        with pytest.warns(UserWarning, match="sum of states"):
            aop.from_tensors(SPINS, [both])
    else:
        assert aop.from_tensors(SPINS, [both]).spectrum == pytest.approx(first.spectrum, abs=1e-9)


@pytest.mark.parametrize("size", [3, 8, 20])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_nilpotent_tensors_are_refused(size, is_mixed):
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.standard_normal((size, size)))[0] if is_mixed else np.eye(size)
    matrices = U @ np.triu(rng.standard_normal((2, size, size)), 1) @ U.T
    with pytest.raises(aop.InputError, match="zero norm"):
        aop.from_tensors(SPINS, [matrices.swapaxes(0, 1)])


@pytest.mark.parametrize("sign", [1, -1])
def test_given_tensors_may_keep_the_parity_of_a_superconductor(sign):
    model = aop.Chain(f"-0.7*n[0] + ({sign}*cdag[0]*c[1] + 0.6*cdag[0]*cdag[1] + h.c.)", "fermion")
    state = aop.ground_state(model, 16, conserve=True)
    again = aop.from_tensors(model, state.tensors)
    assert again.correlation_length == pytest.approx(state.correlation_length, rel=1e-4)
    assert again.entropy == pytest.approx(state.entropy)


def test_given_tensors_are_saved_and_solved(tmp_path):
    aklt = np.array([[[0, 2**0.5], [0, 0]], [[-1, 0], [0, 1]], [[0, 0], [-(2**0.5), 0]]])
    state = aop.from_tensors(aop.Chain.named("aklt"), [aklt.swapaxes(0, 1)])
    state.save(tmp_path / "state.nc")
    assert aop.load(tmp_path / "state.nc").energy == pytest.approx(-2 / 3)
    assert state.projective_index("exp(1j*pi*Sx[0])", "exp(1j*pi*Sz[0])") == -1
    assert aop.ground_state(state.model, 2, initial=state).iterations <= 2


@pytest.mark.parametrize("flip", [1, -1])
def test_an_overlap_up_to_symmetry(flip):
    """A canted state, rotated about z, perhaps flipped, and shifted by one site."""
    turn = np.diag(np.exp([0.4j, -0.4j]))[::flip]
    model, tensors = (
        aop.Chain.named("xxz", delta=0.3),
        np.reshape([[1, 0.5], [1, -0.3]], (2, 1, 2, 1)),
    )
    first = aop.from_tensors(model, tensors)
    second = aop.from_tensors(model, [turn @ A for A in tensors[::-1]])
    assert first.overlap(second) < 0.99
    assert overlap_up_to_symmetry(first, second).per_site == pytest.approx(1, abs=1e-8)


def test_orthogonal_states_and_a_long_cell():
    up, down, tilted = (np.reshape(x, (1, 2, 1)) for x in ([1, 0], [0, 1], [1e-3, 1]))
    first = aop.from_tensors(SPINS, [up])
    assert first.overlap(aop.from_tensors(SPINS, [up, down])) == 0
    assert first.overlap(aop.from_tensors(SPINS, [tilted] * 128)) == pytest.approx(1e-3, rel=1e-6)


@pytest.mark.parametrize(
    ("tensors", "message"),
    [
        ("text", "must be a list"),
        ([], "0 tensors"),
        (np.ones((2, 2, 2)), "must be a list"),
        ([np.ones((2, 3, 2))], r"must be \(m, 2, m'\)"),
        ([np.ones((2, 2, 3))], "must be equal"),
        ([np.full((1, 2, 1), np.nan)], "NaN"),
        ([np.zeros((2, 2, 2))], "zero norm"),
        ([np.triu(np.ones((2, 3, 3)), 1).swapaxes(0, 1)], "zero norm"),
        ([[[["a"], ["b"]]]], "array of numbers"),
    ],
)
def test_bad_tensors(tensors, message):
    with pytest.raises(aop.InputError, match=message):
        aop.from_tensors(SPINS, tensors)


def test_states_of_other_lattices_have_no_overlap():
    with pytest.raises(aop.InputError, match="different lattices"):
        STATES["charges"]().overlap(STATES["fermions"]())
    with pytest.raises(aop.InputError, match="must be a state"):
        STATES["charges"]().overlap(SPINS)


@pytest.mark.parametrize("name", ["plain", "charges", "spiral", "rotated"])
@pytest.mark.parametrize("sites", [[4], [0, 1], [5, -2, 0], [1, 0, 10**6, 7]])
def test_density_matrices_of_spins(name, sites):
    state, names = STATES[name](), ["Sp", "Sm", "Sz", "Sx"][: len(sites)]
    operators = state._line.sites[0].operators
    matrix = functools.reduce(np.kron, (operators[x] for x in names))
    formula = "*".join(f"{x}[{i}]" for x, i in zip(names, sites, strict=True))
    rho = state.density_matrix(sites)
    assert np.trace(rho @ matrix) == pytest.approx(state.expect(formula), abs=1e-10)
    assert np.trace(rho) == pytest.approx(1)


def modes(count):
    """Of as many sites, with the strings of their order."""
    c, Z = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    factors = ([Z] * i + [c] + [np.eye(2)] * (count - i - 1) for i in range(count))
    return [functools.reduce(np.kron, x) for x in factors]


@pytest.mark.parametrize("conserve", [None, True])
@pytest.mark.parametrize("sites", [[0], [0, 1, 5], [6, 0, 3, 2]])
def test_density_matrices_of_fermions_are_gaussian(conserve, sites):
    terms = 1, [(-0.4, 0, 0, 0), (-1 + 0.2j, 0, 0, 1)], [(0.8, 0, 0, 1)]
    exact, c = GaussianState(*terms), modes(len(sites))
    state = aop.ground_state(spinless_fermions(*terms).model, 24, conserve=conserve)
    rho = state.density_matrix(sites)
    for (a, i), (b, j) in itertools.product(zip(c, sites, strict=True), repeat=2):
        assert np.trace(rho @ a) == 0
        assert np.trace(rho @ a.T @ b) == pytest.approx(exact.hopping(i, j), abs=1e-7)
        assert np.trace(rho @ a.T @ b.T) == pytest.approx(exact.pairing(i, j), abs=1e-7)
        if i != j:
            assert np.trace(rho @ a.T @ a @ b.T @ b) == pytest.approx(
                exact.densities(i, j), abs=1e-7
            )


def test_a_density_matrix_on_a_screw():
    state, (a, b, c) = STATES["screw"](), modes(3)
    rho = state.density_matrix([(2, 1), (0, 2), (1, 3)])
    mean = state.expect("cdag[2,1]*n[0,2]*c[1,0]")
    assert abs(mean) > 1e-4 and np.trace(rho @ a.T @ b.T @ b @ c) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (3, "a list"),
        ([], "a list"),
        ([0.5], "a list"),
        ([(0, 1)], "a list"),
        ([1, 1], "twice"),
        (range(13), "Take fewer"),
    ],
)
def test_bad_sites(sites, message):
    with pytest.raises(aop.InputError, match=message):
        STATES["charges"]().density_matrix(sites)
