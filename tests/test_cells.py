"""A row of cells against the operator that it stands for, built here from Kronecker products."""

import itertools

import numpy as np
import pytest

from aoptools.operators.cluster import cluster_mpo
from aoptools.operators.dense import sole_tensor
from aoptools.operators.trotter import trotter_mpo


def random_bond(d, seed, complex_=False):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((d * d, d * d)) + (
        1j * rng.random((d * d,) * 2) if complex_ else 0
    )
    return (matrix + matrix.conj().T) / 2


def ring_hamiltonian(bond, d, sites):
    term = np.kron(bond, np.eye(d ** (sites - 2))).reshape((d,) * (2 * sites))
    shifts = (np.roll(np.arange(sites), i) for i in range(sites))
    return sum(term.transpose(*x, *(x + sites)) for x in shifts).reshape(d**sites, -1)


def dense(cell):
    """F[a, a', out, in], probed through the cell's own map."""
    F = sole_tensor(cell)
    baths = np.eye(F.width).reshape(-1, 1, F.width, 1)
    states = np.eye(F.dimension).reshape(-1, 1, F.dimension, 1)
    images = [[[F.H(L, R)(A).ravel() for A in states] for R in baths] for L in baths]
    return np.array(images).swapaxes(2, 3)


def closed_row(F, cells):
    row = F
    for _ in range(cells - 1):
        row = np.einsum("abij,bckl->acikjl", row, F)
        row = row.reshape(len(F), len(F), row.shape[2] * row.shape[3], -1)
    return np.trace(row)


@pytest.mark.parametrize(("d", "N", "cells"), [(2, 1, 4), (2, 2, 3), (2, 3, 2), (3, 2, 2)])
@pytest.mark.parametrize("complex_", [False, True])
def test_a_ring_of_cells_is_one_minus_epsilon_h(d, N, cells, complex_):
    bond = random_bond(d, N, complex_)
    H = ring_hamiltonian(bond, d, N * cells)
    for epsilon in (1e-3, 1e-5):
        row = closed_row(dense(trotter_mpo([bond], N, epsilon, 1.0)), cells)
        defect = np.linalg.norm(row - (np.eye(len(H)) - epsilon * H), 2)
        assert defect < (epsilon * N * cells * np.linalg.norm(bond, 2)) ** 2


@pytest.mark.parametrize("N", [1, 2, 6])
def test_m_h_and_the_mirrored_m_contract_the_same_network(N):
    rng = np.random.default_rng(1)
    cell = trotter_mpo([random_bond(2, 0, complex_=True)], N, 0.1, 1.0)
    F = sole_tensor(cell)
    ket, bra = rng.random((2, 3, F.dimension, 3)) + 1j * rng.random((2, 3, F.dimension, 3))
    L, R = rng.random((2, 3, F.width, 3))
    value = np.einsum("nam,mSp,abTS,qbp,nTq", L, ket, dense(cell), R, bra.conj(), optimize=True)
    from_right = F.backwards().M(F.reflected(ket), F.reflected(bra))(R)
    assert np.vdot(bra, F.H(L, R)(ket)) == pytest.approx(value, rel=1e-12)
    assert np.sum(F.M(ket, bra)(L) * R) == pytest.approx(value, rel=1e-12)
    assert np.sum(from_right * L) == pytest.approx(value, rel=1e-12)


def test_a_cluster_is_a_patch_of_the_network():
    tensor = np.random.default_rng(2).random((2, 3, 2, 3))
    single = closed_row(tensor.transpose(1, 3, 2, 0), 4)
    for Lx, Ly in itertools.product((1, 2), (1, 2)):
        row = closed_row(dense(cluster_mpo(tensor, Lx, Ly)), 4 // Lx)
        np.testing.assert_allclose(row, np.linalg.matrix_power(single, Ly), rtol=1e-12)
