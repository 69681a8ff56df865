"""Maximise an objective over the tensors at one D and chi, by preconditioned L-BFGS."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from aoptools.algorithms.run import History, Iterate
from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.lbfgs import Memory, ascend
from aoptools.peps.gauge import balanced, off_gauge
from aoptools.peps.layers import each_normalised, in_real_basis
from aoptools.peps.objectives import Evaluation, Objective
from aoptools.peps.tiling import View

FLAT = 2e-7  # the least rise of the value that is worth a _WINDOW of iterations
_LONGEST_STEP = 0.2
_WINDOW = 10
_SMALL = 2e-3  # the largest gradient with which an ascent may end for lack of progress
_UNSETTLED = 1e-2  # the change in the last sweep of an environment that has found no rest
_FAILURES, _FORGIVEN = (
    3,
    0.8,
)  # so many such steps end an ascent; each step keeps this share of them
_SKEW = 0.1  # of the gauge: steps keep it only to first order
_JUMP = 0.1  # of the least weight that a corner keeps: what two states that trade places change
_INNER = 1e-2  # the tolerance of an environment, over the gradient


def _largest(tensors: Array) -> float:
    return max(norm(A) for column in tensors for A in column)


class Candidate:
    """A state with its value and gradient."""

    evaluation: Evaluation
    residual: float
    failures = 0.0  # the steps that have lately led to no environment

    def __init__(
        self, objective: Objective, tensors: Array, chi: int, near: "Candidate | None" = None
    ) -> None:
        self.objective, self.chi = objective, chi
        tensors = each_normalised(objective.symmetrised(tensors))
        self.tensors = tensors if objective.tiling.is_reflective else balanced(tensors, _SKEW)
        tol = max(_INNER * min(near.residual, 1e-1), 1e-12) if near else 1e-5
        self.evaluation = objective(self.tensors, chi, tol, near.evaluation if near else None)
        self.value, self.gradient = self.evaluation.value, self._free(self.evaluation.gradient)
        self.residual = norm(self.gradient) * len(tensors)  # each of 2 x 2 tensors has a quarter
        if not all(x.is_settled(_UNSETTLED) for x in self.evaluation.environments):
            self.value = -np.inf  # it may be anything, so no step must lead here
        self.noise = 1e-2 * tol * self.residual + 1e-14
        self.jump = min(_JUMP * max(x.smallest for x in self.evaluation.environments) ** 2, 1e-3)

    @cached_property
    def _free(self) -> Map:
        """Mirrors leave only a gauge that the environment does not see."""
        return (lambda x: x) if self.objective.tiling.is_reflective else off_gauge(self.tensors)

    def _metric(self, x: int, y: int) -> Array:
        around, legs = self.evaluation.environments[0].around(View(x, y)), self.tensors.shape[3:]
        if np.iscomplexobj(self.tensors):
            around = in_real_basis(around, (x + y) % 2)
        metric = around.reshape(np.repeat(legs, 2)).transpose(0, 2, 4, 6, 1, 3, 5, 7)
        return metric.reshape(np.prod(legs), -1)

    @cached_property
    def _metrics(self) -> Array:
        """The norm matrix of each tensor in its environment: [x, y, ket, bra]."""
        width, height = self.tensors.shape[:2]
        return np.array([[self._metric(x, y) for y in range(height)] for x in range(width)])

    @property
    def densities(self) -> Array:
        """The density matrix of each site: [x, y, ket, bra]."""
        rows = self.tensors.reshape(*self.tensors.shape[:3], -1)
        matrices = rows @ self._metrics @ rows.conj().mT
        return matrices / np.linalg.trace(matrices)[..., None, None]

    @cached_property
    def _inverse_metrics(self) -> Array:
        """Shifted, because the metrics are badly conditioned."""
        weights, basis = np.linalg.eigh(self._metrics + self._metrics.conj().mT)
        weights = abs(weights) / abs(weights).max(axis=2, keepdims=True)
        return basis / (weights + np.clip(self.residual, 1e-4, 1e-1))[:, :, None] @ basis.conj().mT

    @property
    def is_resting(self) -> bool:
        """Whether only flat directions are left."""
        return self.residual < _SMALL

    def preconditioned(self, vector: Array) -> Array:
        image = self._free(vector).reshape(*vector.shape[:3], -1) @ self._inverse_metrics
        return 0.1 * self._free(self.objective.symmetrised(image.reshape(vector.shape)))

    def reach(self, direction: Array) -> float:
        return _LONGEST_STEP / (_largest(direction) or 1)

    def moved(self, step: Array) -> Self:
        candidate = type(self)(self.objective, self.tensors + step, self.chi, self)
        self.failures += candidate.value == -np.inf
        candidate.failures = _FORGIVEN * self.failures
        return candidate

    def at(self, chi: int) -> Self:
        return type(self)(self.objective, self.tensors, chi, self)


def ascent(
    start: Candidate, tol: float, flat: float, memory: Memory | None = None
) -> Iterator[tuple[Candidate, bool]]:
    """Each candidate, and whether it is the top: its gradient is small, or progress has ended."""
    values: list[float] = []
    for here in itertools.chain([start], ascend(start, memory)):
        values.append(here.value)
        is_stuck = values[-3:] == [here.value] * 3 or here.failures > _FAILURES
        is_flat = is_stuck or (len(values) > _WINDOW and values[-1] - values[-_WINDOW] < flat)
        is_top = here.residual <= tol or (flat > 0 and is_flat and here.is_resting)
        yield here, is_top
        if is_top or is_stuck:
            return


def recorded(
    steps: Iterator[tuple[Candidate, bool]],
    history: History,
    limit: int,
    other: Candidate | None = None,
) -> Iterator[tuple[Candidate, bool]]:
    """Until the history holds `limit` iterations. It gets the `other` state if that is better."""
    for candidate, is_top in itertools.islice(steps, max(0, limit - len(history.steps))):
        best = other if other and other.value > candidate.value else candidate
        history.subject = best.objective
        history.record(Iterate(best.tensors, candidate.chi, candidate.residual, energy=-best.value))
        yield candidate, is_top
