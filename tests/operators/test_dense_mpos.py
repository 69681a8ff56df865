"""A row of cells against the operator that it stands for, built here from Kronecker products."""

import itertools

import numpy as np
import pytest
from matrices import closed_row, dense, random_bond, ring_hamiltonian

from aoptools.operators.cluster import cluster_mpo
from aoptools.operators.dense import sole_tensor
from aoptools.operators.trotter import trotter_mpo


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
