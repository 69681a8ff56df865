"""Our Krylov solvers against SciPy's, on the warm-started problems of a real iteration."""

import timeit

import numpy as np
from common import publish
from scipy.sparse.linalg import LinearOperator, eigs, eigsh, gmres

import aoptools as aop
from aoptools.linalg.arnoldi import geometric_sum, leading_eigenpair
from aoptools.linalg.lanczos import lowest_eigenpair
from aoptools.mps.environments import environments
from aoptools.mps.transfer import transfer_matrix

TOL = 1e-5


def as_operator(apply, like):
    return LinearOperator((like.size,) * 2, apply, dtype=float)


def problems(chi):
    state = aop.ground_state(aop.Chain.named("heisenberg"), chi, tol=3e-3)
    mps = state._mps
    env = environments(state._supercell.mpo, mps, 0.0)
    H, AC = env.H_AC(0), mps.AC[0].flat
    yield (
        "Hermitian eigenvector",
        lambda: lowest_eigenpair(H, AC, TOL),
        lambda: eigsh(as_operator(H, AC), 1, which="SA", v0=AC, tol=TOL),
    )

    transfer, C = transfer_matrix(*2 * [mps.symmetric]), mps.C[0].flat
    near = C + 1e-4 * np.random.default_rng(0).standard_normal(C.shape) / chi
    yield (
        "general eigenvector",
        lambda: leading_eigenpair(transfer, near, TOL),
        lambda: eigs(as_operator(transfer, near), 1, which="LR", v0=near, tol=TOL),
    )

    def damped(X):
        return transfer(X) - C * np.vdot(C, X)

    yield (
        "linear system",
        lambda: geometric_sum(damped, C, near, TOL),
        lambda: gmres(as_operator(lambda X: X - damped(X), near), C, near, rtol=TOL, restart=100),
    )


if __name__ == "__main__":
    rows = []
    for chi in (8, 32):
        for name, *solvers in problems(chi):
            ours, scipys = (
                1e3 * min(timeit.repeat(solver, number=1, repeat=20)) for solver in solvers
            )
            rows.append(
                {
                    "problem": name,
                    "chi": chi,
                    "ours (ms)": round(ours, 2),
                    "SciPy (ms)": round(scipys, 2),
                }
            )
    publish("krylov", rows)
