"""Operators as full matrices."""

import numpy as np

from aoptools.operators.dense import sole_tensor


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


def dense(mpo):
    """F[a, a', out, in], probed through the MPO's own map."""
    F = sole_tensor(mpo)
    units = np.eye(F.width).reshape(-1, 1, F.width, 1)
    states = np.eye(F.dimension).reshape(-1, 1, F.dimension, 1)
    images = [[[F.H(L, R)(A).ravel() for A in states] for R in units] for L in units]
    return np.array(images).swapaxes(2, 3)


def closed_row(F, cells):
    row = F
    for _ in range(cells - 1):
        row = np.einsum("abij,bckl->acikjl", row, F)
        row = row.reshape(len(F), len(F), row.shape[2] * row.shape[3], -1)
    return np.trace(row)
