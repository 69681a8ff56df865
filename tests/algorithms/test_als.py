"""The paper's solver, against closed forms and values from an independent prototype."""

import math

import numpy as np
import pytest
from matrices import dense, random_bond
from scipy.optimize import minimize_scalar

import aoptools as aop
from aoptools.algorithms.als import MovingEigenvector
from aoptools.models import exact
from aoptools.models.networks import ising_plaquette
from aoptools.operators.dense import sole_tensor
from aoptools.operators.trotter import trotter_mpo
from aoptools.states.correlated import supercell_of

pytestmark = pytest.mark.slow

SEEDS = range(10)
CRITICAL = aop.Chain.named("transverse-ising", h=0.5)
PLAQUETTE = ising_plaquette(exact.ISING_CRITICAL_TEMPERATURE)
CATALAN = 0.915965594177219


def als(model, chi, N=2, epsilon=1e-4, **options):
    return aop.ground_state(model, chi, N=N, epsilon=epsilon, method="als", **options)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("N", "error", "entropy"), [(2, 4.187e-6, 0.319), (10, 2.192e-6, 0.348)])
def test_critical_chain_from_any_seed(N, error, entropy, seed):
    state = als(CRITICAL, 6, N, seed=seed, tol=1e-6)
    assert 1 + math.pi * state.energy == pytest.approx(error, rel=1e-3)
    assert state.entropy == pytest.approx(entropy, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("size", "error"), [(1, 3.10e-8), (3, 1.54e-8)])
def test_critical_network_from_any_seed(size, error, seed):
    ring = aop.trd(PLAQUETTE, 16, cluster=(size, size), method="als", seed=seed)
    onsager = 2 * (math.log(2) / 2 + 2 * CATALAN / math.pi)
    assert 1 - ring.log_z / onsager == pytest.approx(error, rel=1e-2)


@pytest.mark.parametrize("h", [0.2, 0.4, 1.0])
def test_gapped_chain_from_any_seed(h):
    for seed in SEEDS:
        state = als(aop.Chain.named("transverse-ising", h=h), 8, epsilon=1e-5, seed=seed)
        assert state.energy == pytest.approx(exact.transverse_ising_energy(h), rel=1e-10)


def misalignment(image, vector):
    return np.linalg.norm(image / np.vdot(vector, image) * np.vdot(vector, vector) - vector)


@pytest.mark.parametrize("kind", ["chain", "network"])
def test_the_three_self_consistent_equations(kind):
    if kind == "chain":  # ferromagnetic, so that the solver's frame is the model's
        result = als(aop.Chain("-Sx[0]*Sx[1] - 0.47*Sz[0]"), 4, epsilon=1e-2, tol=1e-11)
        F = dense(supercell_of(result).mpo)
    else:
        result = aop.trd(ising_plaquette(2.4), 4, method="als", tol=1e-12)
        F = ising_plaquette(2.4).transpose(1, 3, 2, 0)
    A, L, R, weight = result.A, result.L, result.R, result.spectrum
    assert misalignment(np.einsum("amn,Smp,abTS,Tnq->bpq", L, A, F, A), L) < 1e-12
    assert misalignment(np.einsum("bpq,Smp,abTS,Tnq->amn", R, A, F, A), R) < 1e-12
    image = np.einsum("amn,Smp,abTS,bpq->Tnq", L, A, F, R)
    assert misalignment(image, weight[:, None] * A * weight) < 1e-10


def test_the_spectrum_of_l_is_the_schmidt_spectrum():
    state = als(CRITICAL, 6, N=4)
    A = state.A
    transfer = np.einsum("Smp,Snq->mnpq", A, A).reshape(36, 36)
    fixed = []
    for matrix in (transfer, transfer.T):
        values, vectors = np.linalg.eig(matrix)
        fixed.append(vectors[:, np.argmax(abs(values))].real.reshape(6, 6))
    weights = np.sort(abs(np.linalg.eigvals(fixed[0] @ fixed[1])))[::-1]
    schmidt = np.sqrt(weights / weights.sum())
    np.testing.assert_allclose(state.spectrum, schmidt, atol=1e-10)
    np.testing.assert_allclose(np.linalg.svd(state.L.reshape(-1, 6))[1], schmidt, atol=1e-8)
    second = np.sort(abs(np.linalg.eigvals(transfer)))[-2:]
    assert state.correlation_length == pytest.approx(4 / np.log(second[1] / second[0]), rel=1e-8)


def test_rank_one_is_mean_field():
    h = 0.31
    best = minimize_scalar(lambda t: -(math.sin(t) ** 2) / 4 - h * math.cos(t) / 2, (0.5, 1))
    state = als(aop.Chain.named("transverse-ising", h=h), 1, N=1, epsilon=1e-6)
    assert state.energy == pytest.approx(best.fun, abs=1e-11)
    assert state.entropy == state.correlation_length == 0


@pytest.mark.parametrize("N", [1, 2, 3])
def test_observables_are_in_the_users_basis(N):
    h = 0.3
    state = als(aop.Chain.named("transverse-ising", h=h), 8, N, epsilon=1e-6)
    order = (1 - 4 * h * h) ** 0.125 / 2
    assert abs(state.expect("Sx[0]")) == pytest.approx(order, abs=1e-6)
    assert state.expect("Sx[0]*Sx[41]") == pytest.approx(-(order**2), abs=1e-6)
    np.testing.assert_allclose(state.bond_energies, exact.transverse_ising_energy(h), atol=1e-6)


def test_the_antiferromagnet_gets_its_rotation():
    state = als(aop.Chain("S[0]@S[1]"), 8, tol=1e-4)
    assert 0 < 1 - state.energy / (0.25 - math.log(2)) < 7e-4


@pytest.mark.parametrize(
    "formula",
    [
        "Sx[0]*Sy[1] - Sy[0]*Sx[1]",
        "Sx[0]*Sz[1] - Sx[0]",
        "S[0]@S[2]",
        "Sz[0]*Sz[1] - Sz[0] - Sx[0]",
    ],
)
def test_a_chain_without_the_symmetry_is_refused(formula):
    with pytest.raises(aop.InputError, match=r"mirror symmetry|nearest neighbours"):
        als(aop.Chain(formula), 4)


def test_a_network_without_the_symmetry_is_refused():
    with pytest.raises(aop.InputError, match="mirror symmetry"):
        aop.trd(np.random.default_rng(0).random((2, 2, 2, 2)), 4, method="als")


def test_an_early_stop_is_flagged_and_variational():
    with pytest.warns(aop.ConvergenceWarning, match="max_iterations"):
        state = als(CRITICAL, 6, max_iterations=5)
    assert not state.converged
    assert state.iterations == 5
    assert state.energy > -1 / math.pi


def mirror_segment(d, N, epsilon):
    bond = random_bond(d, 0).reshape(d, d, d, d)
    bond = (bond + bond.transpose(1, 0, 3, 2)).reshape(d * d, -1)
    return sole_tensor(trotter_mpo([bond], N, epsilon, 1.0))


@pytest.mark.parametrize(("d", "N"), [(2, 1), (2, 2), (2, 7), (3, 3)])
def test_the_mirror_maps_are_the_general_ones(d, N):
    F, rng = mirror_segment(d, N, 0.1), np.random.default_rng(0)
    (A, B), L = rng.random((2, 3, F.dimension, 3)), rng.random((3, F.width, 3))
    H = F.mirror_H(L)
    image, _ = H(A), H(B)  # a later call must not overwrite it
    np.testing.assert_allclose(image, F.H(L, F.mirror_signs[:, None] * L)(A), atol=1e-12)
    M, image_in = F.mirror_maps(A)
    np.testing.assert_allclose(image_in(L), image, atol=1e-12)
    np.testing.assert_allclose(M(L), F.M(A, A)(L), atol=1e-11)


@pytest.mark.parametrize(("d", "N"), [(2, 9), (2, 10), (2, 11), (3, 6)])
@pytest.mark.parametrize("sign", [1, -1])
def test_single_precision_keeps_the_digits_of_a_small_epsilon(d, N, sign):
    epsilon, rng = 1e-8, np.random.default_rng(0)
    F = mirror_segment(d, N, epsilon)
    L = math.sqrt(epsilon) * rng.random((5, F.width, 5))
    L[:, 0] = sign * np.eye(5)
    A = rng.standard_normal((5, F.dimension, 5))
    wanted = (F.mirror_H(L)(A) - A).ravel()
    found = F.rough_increment(L)(A.astype(np.float32).ravel())
    assert np.linalg.norm(found - wanted) < 1e-6 * np.linalg.norm(wanted)


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_a_moving_eigenvector_meets_its_tolerance_across_a_jump(is_symmetric):
    rng = np.random.default_rng(0)
    matrix, drift, jump = rng.random((3, 30, 30))
    moving = MovingEigenvector(np.ones(30), is_symmetric)
    for step in range(40):
        now = matrix + 1e-4 * step * drift + (step > 20) * jump
        now = now + now.T if is_symmetric else now
        vector = moving.solved(now.dot, 1e-10)
        assert np.linalg.norm(now @ vector - max(np.linalg.eigvals(now).real) * vector) < 2e-10
