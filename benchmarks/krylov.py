"""Our Krylov solvers against SciPy's, on the warm-started problems of a real iteration."""

import timeit

import numpy as np
from common import publish
from scipy.sparse.linalg import LinearOperator, eigs, eigsh, gmres

import aoptools as aop
from aoptools.linalg.krylov import lanczos, leading_eigenpair, solve_linear
from aoptools.ring.mps import overlap_transfer

TOL = 1e-5


def as_operator(apply, like):
    return LinearOperator(
        (like.size,) * 2, lambda x: apply(x.reshape(like.shape)).ravel(), dtype=float
    )


def problems(chi):
    state = aop.ground_state(aop.Chain.named("heisenberg"), chi, tol=3e-3)
    cell, uniform = state._cell, state._uniform
    centre, middle = np.diag(uniform.spectrum), uniform.left * uniform.spectrum
    R = cell.mirrored.bath(cell.mirror(uniform.right), centre, None, 0)
    H = cell.effective(cell.bath(uniform.left, centre, None, 0), R)
    yield (
        "Hermitian eigenvector",
        lambda: lanczos(H, middle, TOL),
        lambda: eigsh(as_operator(H, middle), 1, which="LA", v0=middle.ravel(), tol=TOL),
    )

    transfer = overlap_transfer(uniform.balanced, uniform.balanced)
    near = centre + 1e-4 * np.random.default_rng(0).standard_normal(centre.shape) / chi
    yield (
        "general eigenvector",
        lambda: leading_eigenpair(transfer, near, TOL),
        lambda: eigs(as_operator(transfer, near), 1, which="LR", v0=near.ravel(), tol=TOL),
    )

    def damped(X):
        return X - transfer(X) + centre * np.vdot(centre, X)

    yield (
        "linear system",
        lambda: solve_linear(damped, centre, near, TOL),
        lambda: gmres(
            as_operator(damped, near), centre.ravel(), near.ravel(), rtol=TOL, restart=100
        ),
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
