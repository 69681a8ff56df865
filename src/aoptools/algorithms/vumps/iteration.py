"""The iteration of Zauner-Stauber et al., Phys. Rev. B 97, 045145 (2018), on a cell of tensors."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from aoptools.algorithms.run import upper_energy
from aoptools.linalg.anderson import Anderson
from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Map, in_precision_of, norm, normalised
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.lanczos import lowest_eigenpair
from aoptools.linalg.threads import side_by_side
from aoptools.mps.environments import Environments, environments
from aoptools.mps.uniform import MPS
from aoptools.operators.hamiltonian import Hamiltonian

ROUNDING = 1e-13  # of an energy
FINEST, COARSEST = 1e-3, 3e-2  # the tolerances of inner problems, over the residual
_EARLY, _EARLY_COARSEST = 5, 0.1  # times as coarse until the bonds are filled, and their bound
_RISE = 2.0  # by which a step may raise the residual, where no energy can judge it

Centres = tuple[list[Blocks], list[Blocks]]  # AC and C


def inner_share(mps: MPS, is_filled: bool) -> float:
    """Inner problems are solved to this fraction of the residual.

    Small Schmidt values go with long correlations, and those with small gaps of the transfer
    matrix and of H_AC. That matters less until the state has filled its bonds.
    """
    share = min(max(math.sqrt(mps.smallest_value), FINEST), COARSEST)
    return share if is_filled else min(_EARLY * share, _EARLY_COARSEST)


def _eigenvector(env: Environments, H: Callable[[Any], Map], start: Blocks, tol: float) -> Blocks:
    """`H` builds the effective Hamiltonian in a given precision."""
    exact, flat = H(None), in_precision_of(env.L[0], start.flat)
    if isinstance(env.mpo, Hamiltonian):
        found = lowest_eigenpair(exact, flat, tol, rough=H if env.mpo.allows_single else None)
    else:
        found = leading_eigenpair(exact, flat, tol * env.mpo.step * norm(exact(flat)))
    return start.like(found.vector.astype(start.dtype, copy=False))


def eigenvectors(env: Environments, tol: float) -> Centres:
    """Eq. (12): the ground states of H_AC and H_C on every tensor and bond."""
    mps, solve = env.mps, partial(_eigenvector, env, tol=tol / math.sqrt(len(env.mps)))
    for_AC = [partial(solve, partial(env.H_AC, i), x) for i, x in enumerate(mps.AC)]
    for_C = [partial(solve, partial(env.H_C, i), x) for i, x in enumerate(mps.C)]
    found = side_by_side([*for_AC, *for_C], env.scratch)
    return found[: len(mps)], found[len(mps) :]


def power_step(env: Environments, _tol: float) -> Centres:
    """In place of `eigenvectors`: slow, but safe for a transfer matrix that is not Hermitian."""
    AC = [x.like(normalised(env.H_AC(i)(x.flat))) for i, x in enumerate(env.mps.AC)]
    C = [x.like(normalised(env.H_C(i)(x.flat))) for i, x in enumerate(env.mps.C)]
    return AC, C


def _cost(env: Environments) -> tuple[float, float]:
    """What a step should lower, and how high it may be after the step."""
    if env.mpo.is_hermitian:
        return env.energy, upper_energy(env.energy, env.residual) + ROUNDING / env.mpo.step
    return env.residual, _RISE * env.residual


def vumps(
    env: Environments,
    filled_below: float,
    update: Callable[[Environments, float], Centres] = eigenvectors,
) -> Iterator[Environments]:
    """Yield the state with its environments after each iteration, without end.

    The bonds count as filled once the residual has been below `filled_below`.
    """
    anderson, is_filled = Anderson(), False
    while True:
        is_filled |= env.residual <= filled_below
        tol = inner_share(env.mps, is_filled) * min(env.residual, 1)
        old, count = [*env.mps.AC, *env.mps.C], len(env.mps)
        cost, ceiling = _cost(env)

        # 1. Solve the eigenproblems, and mix the solution with the last few. If the last mixture
        #    has led uphill, go back to the plain solution instead.
        vector = anderson.retreat(cost)
        if vector is None:
            AC, C = update(env, tol)
            vector = anderson.mixed(joined(old), joined([*AC, *C]), ceiling)
        new = split(vector, old)

        # 2. Find AL and AR from AC and C.
        mps = MPS.from_centres(new[:count], new[count:])

        # 3. Solve their environments.
        env = environments(env.mpo, mps, tol, env.guess)
        yield env


def is_lowest(env: Environments, rng: np.random.Generator) -> bool:
    """An exact excited state solves the equations too, but with a higher eigenvector of H_AC."""
    for i, AC in enumerate(env.mps.AC if isinstance(env.mpo, Hamiltonian) else ()):
        H, start = env.H_AC(i), Blocks.random(AC.rows, AC.columns, rng, AC.dtype)
        if lowest_eigenpair(H, start.flat, FINEST).value < AC.vdot(AC.applied(H)).real - FINEST**2:
            return False
    return True
