"""Maximise an objective over A by preconditioned L-BFGS, raising D one at a time."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from aoptools.linalg.arrays import Array, norm, normalised
from aoptools.linalg.lbfgs import ascend
from aoptools.peps.layers import widened
from aoptools.peps.objectives import Evaluation, Objective
from aoptools.ring.solvers.iteration import Iterate, Log, Outcome, Settings

DEFAULT_TOL = 1e-6
_LONGEST_STEP = 0.2
_ROUGH = 1e-4  # the gradient at which an early stage ends
_WINDOW, _FLAT, _SMALL = 10, 3e-8, 2e-3  # iterations, the value's rise in them, and the gradient
_NEGLIGIBLE = 0.05  # of the last change by chi
_PRODUCTS, _MOST_PRODUCTS = 12, 100  # starts at D = 1: for each physical state, and in all
_STARTS = {2: 3}  # at each larger D; one beyond
_LOOK = 30
_NOISE = 0.05


class _Tensor:
    def __init__(
        self, objective: Objective, A: Array, chi: int, near: Evaluation | None = None
    ) -> None:
        self.objective, self.A, self.chi = objective, normalised(objective.symmetrised(A)), chi
        tol = 1e-4 * min(norm(near.gradient), 1e-1) if near else 1e-5
        self.evaluation = objective(self.A, chi, max(tol, 1e-12), near)
        self.value, self.gradient = self.evaluation.value, self.evaluation.gradient
        self.residual, self.noise = norm(self.gradient), 1e-2 * tol * norm(self.gradient) + 1e-14
        self.jump = min(max(x.smallest for x in self.evaluation.environments) ** 3, 1e-4)

    @cached_property
    def _inverse_metric(self) -> Array:
        """The norm matrix of one tensor in its environment, which is badly conditioned."""
        D = self.A.shape[1]
        around = self.evaluation.environments[0].around().reshape((D,) * 8)
        metric = around.transpose(0, 2, 4, 6, 1, 3, 5, 7).reshape(D**4, -1)
        weights, basis = np.linalg.eigh(metric + metric.T)
        shift = min(max(self.residual, 1e-4), 1e-1)
        return basis / (abs(weights) / abs(weights).max() + shift) @ basis.T

    def preconditioned(self, vector: Array) -> Array:
        image = (vector.reshape(len(vector), -1) @ self._inverse_metric).reshape(vector.shape)
        return 0.1 * self.objective.symmetrised(image)

    def reach(self, direction: Array) -> float:
        return _LONGEST_STEP / (norm(direction) or 1)

    def moved(self, step: Array) -> Self:
        return type(self)(self.objective, self.A + step, self.chi, self.evaluation)


def _climb(point: _Tensor, tol: float, flat: float) -> Iterator[tuple[_Tensor, bool]]:
    """Each point, and whether it is the top: of a small gradient, or of a flat valley."""
    values: list[float] = []
    for here in itertools.chain([point], ascend(point)):
        values.append(here.value)
        is_stuck = values[-3:] == [here.value] * 3
        is_flat = is_stuck or (len(values) > _WINDOW and values[-1] - values[-_WINDOW] < flat)
        is_top = here.residual <= tol or (flat > 0 and is_flat and here.residual < _SMALL)
        yield here, is_top
        if is_top or is_stuck:
            return


def _best_product(objective: Objective, chi: int, rng: np.random.Generator) -> _Tensor:
    """Mean field can have a valley for each physical state, and no later stage leaves it."""
    count, ends = min(_PRODUCTS * objective.states, _MOST_PRODUCTS), []
    for A in rng.standard_normal((count, objective.states, 1, 1, 1, 1)):
        *_, (end, _) = itertools.islice(_climb(_Tensor(objective, A, chi), _ROUGH, _FLAT), _LOOK)
        ends.append(end)
    return max(ends, key=lambda point: point.value)


def _noisy(A: Array, D: int, rng: np.random.Generator) -> Array:
    return widened(A, D, _NOISE * (rng.random((len(A), D, D, D, D)) - 0.3 * (D > 2)) * 2 / D)


def _given(product: _Tensor, A: Array, chi: int, rng: np.random.Generator) -> _Tensor:
    """A user's start, shaken off any saddle point; or mean field, if that does better."""
    objective, A = product.objective, product.objective.symmetrised(normalised(A))
    if norm(A) < 1e-8 or _Tensor(objective, A, chi).value < product.value - 1e-9:
        return product
    return _Tensor(objective, normalised(A) + 1e-2 * normalised(rng.standard_normal(A.shape)), chi)


def optimise(
    objective: Objective, D: int, settings: Settings, log: Log, A: Array | None = None
) -> Outcome:
    rng, tol = np.random.default_rng(settings.seed), settings.tol or DEFAULT_TOL

    def left() -> int:
        return max(0, settings.max_iterations - len(log.steps))

    def run(point: _Tensor, limit: int, tol: float, flat: float) -> tuple[_Tensor, bool]:
        last = point, False
        for last in itertools.islice(_climb(point, tol, flat), min(limit, left())):
            log.record(Iterate(last[0].A, last[0].chi, last[0].residual))
        return last

    best = _best_product(objective, min(settings.chi, 2), rng)
    if A is not None:
        best = _given(best, A, settings.chi, rng)
    for bond in range(best.A.shape[1] + 1, D + 1):
        chi = min(settings.chi, 2 * bond**2)
        starts = [_noisy(best.A, bond, rng) for _ in range(_STARTS.get(bond, 1))]
        ends = [run(_Tensor(objective, x, chi), _LOOK * bond, _ROUGH, _FLAT)[0] for x in starts]
        best = max(ends, key=lambda point: point.value)

    # Most of the way is cheap at a small chi. No stage need gain more than the next chi changes.
    flat = _FLAT
    while best.chi < settings.chi:
        best, _ = run(best, left() // 2, tol, flat)
        larger = _Tensor(objective, best.A, min(2 * best.chi, settings.chi), best.evaluation)
        best, flat = larger, max(_FLAT, _NEGLIGIBLE * abs(larger.value - best.value))
    best, is_top = run(best, left(), tol, 0 if settings.tol else flat)
    problem = (
        f"Not converged after {len(log.steps)} iterations: the gradient is {best.residual:.1e}, "
        f"and tol is {tol:.1e}. Raise {'chi' if left() else 'max_iterations'}."
    )
    return Outcome(
        Iterate(best.A, best.chi, best.residual, value=best.value), "" if is_top else problem
    )
