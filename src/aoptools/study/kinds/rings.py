"""What the kinds that a tensor ring solves share: their methods, traces and baselines."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoptools.algorithms import als
from aoptools.algorithms.run import History, Iterate, Method, Step
from aoptools.algorithms.vumps import schedule
from aoptools.baselines import itebd
from aoptools.errors import InputError, choices
from aoptools.files import Record
from aoptools.linalg.factor import svd
from aoptools.states.result import Run, TensorRing, record_of
from aoptools.study.kinds.base import CALL, FLOPS, Cost, Methods, Stationary
from aoptools.study.points import Point

ITERATIVE = {method.name: method for method in (schedule.VUMPS, als.ALS, *itebd.METHODS)}
MIRRORED: Methods = {"als": (als,)} | {method.name: (itebd,) for method in itebd.METHODS}
KEYS = frozenset({"method", "chi", "tol", "seed", "max_iterations", "start", "trace"})
_TRACE_ALL = 300  # iterations; after them, one in every 5 percent
# Iterations, and applications of H or M in each. The layer schemes run to their cap.
_WORK = {
    "canonical": (100, 150),
    "itebd": (math.inf, 100),
    "contraction-truncation": (math.inf, 20),
}
_USUAL_WORK = (80, 60)


def method_of(point: Point) -> Method:
    return ITERATIVE[point.settings["method"]]


def chi_of(point: Point) -> int:
    if point.settings["chi"] is None:
        raise InputError("chi is missing. Give the bond dimension, as in `chi: [8, 16]`.")
    return point.settings["chi"]


def ring_cost(point: Point, chi: int, calls: int, flops: float, size: int) -> Cost:
    """`calls` and `flops` are those of one application of H to every tensor."""
    iterations, applications = _WORK.get(point.settings["method"], _USUAL_WORK)
    count = min(iterations, point.settings["max_iterations"]) * applications
    cpus = min(8, 2 ** int(math.log2(max(1, chi / 64))))
    return Cost(count * (calls * CALL + flops / FLOPS), size, cpus)


def baseline_record(method: str, history: Sequence[Step], problem: str = "") -> Record:
    record = Record({"kind": "baseline"})
    Run(method, tuple(history), history[-1].residual, problem).store(record)
    record.add("cpu_time", history[-1].cpu_time)
    return record


class Ringed(Stationary):
    def _check_method(self, point: Point, is_measured: bool) -> None:
        method = point.settings["method"]
        if method not in self.methods:
            mend = choices(method, self.methods)
            raise InputError(f"No method {method!r} for a {self.name}. {mend}")
        if is_measured and method not in ITERATIVE:
            raise InputError(
                f"{method} keeps no state to measure. Remove `measure` from this study."
            )

    @abstractmethod
    def _iterated(
        self, point: Point, log: History, initial: Any
    ) -> tuple[TensorRing, dict[str, Any]]:
        """The result, and the variables that only this kind stores."""

    @abstractmethod
    def _sample(self, point: Point, result: Any) -> dict[str, Any]:
        """What a trace holds of an unfinished result."""

    def _traced(self, point: Point, iterate: Iterate, log: History) -> dict[str, Any]:
        return self._sample(point, self.snapshot(point, iterate, log))

    def _solve(self, point: Point, log: History, initial: Any) -> Record:
        samples: list[dict[str, Any]] = []

        def trace(step: Step, iterate: Iterate) -> None:
            count = step.iteration
            is_round = count % 10 ** int(math.log10(count)) == 0
            if (
                count <= _TRACE_ALL
                or is_round
                or not samples
                or count >= 1.05 * samples[-1]["iteration"]
            ):
                sample = {"iteration": count, "chi": step.chi, "cpu_time": step.cpu_time}
                samples.append(sample | self._traced(point, iterate, log))

        log.observers += [trace] * point.settings["trace"]
        result, extras = self._iterated(point, log, initial)
        extras |= {"chi_used": result.chi, "correlation_length": result.correlation_length}
        record = record_of(result)
        for name, value in (extras | {"cpu_time": result.history[-1].cpu_time}).items():
            if isinstance(value, str):
                record.attributes[name] = value
            else:
                record.add(name, value)
        if point.settings["method"] == "als":
            values = np.full_like(result.spectrum, np.nan)  # of fermions it may be twice as long
            values[: result.chi] = svd(result.L.reshape(-1, result.chi))[1]
            record.add("bath_spectrum", values, "schmidt")
        for name in samples[0] if samples else ():
            dimensions = ("sample", "bond") if name == "bond_energies" else ("sample",)
            record.add(f"trace_{name}", [sample[name] for sample in samples], *dimensions)
        return record
