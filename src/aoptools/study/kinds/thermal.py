"""Chains and cylinders at a list of temperatures."""

import math
import warnings
from collections.abc import Callable, Mapping

from aoptools.errors import ConvergenceWarning
from aoptools.files import Record
from aoptools.operators.limits import estimated_bytes
from aoptools.solve.temperatures import DEFAULT_ERROR, CoolingRun
from aoptools.states.result import problem_of
from aoptools.states.thermal import ThermalState, spin_susceptibility
from aoptools.study.kinds.base import CALL, FLOPS, Cost
from aoptools.study.kinds.chain import CHAIN
from aoptools.study.kinds.cylinder import CYLINDER
from aoptools.study.kinds.lines import Lines
from aoptools.study.kinds.quantum import formula_of
from aoptools.study.kinds.walked import Walked
from aoptools.study.points import Point
from aoptools.study.variables import potential_name

_LARGEST_CHI = 1024  # in an estimate of the cost
_QUANTITIES = ("free_energy", "energy", "entropy", "specific_heat")


def _unless_doubted(measure: Callable[[], float]) -> float:
    """NaN, for a value that has no flag of its own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        value = measure()
    return math.nan if caught else value


class Thermals(Walked):
    value, axis, default_error = "free_energy", "temperature", DEFAULT_ERROR

    def __init__(self, lines: Lines) -> None:
        super().__init__(lines, f"{lines.name} at a temperature", {"fixed"})

    def times(self, point: Point) -> list[float]:
        return [1 / (2 * x) for x in reversed(point.settings["temperature"])]

    def place(self, time: float) -> float:
        return 1 / (2 * time) if time else math.inf

    def evolution(self, point: Point, earlier: Record | None) -> CoolingRun:
        arguments = (point.settings.get(x) for x in ("temperature", "error", "chi", "fixed"))
        run = CoolingRun(self.measurable(point), *arguments)
        if earlier:
            run.resume(earlier)
        return run

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        self.evolution(point, None)
        for source in measure.values():
            self.measurable(point).read(formula_of(source)[0])

    def own_record(self, evolution: CoolingRun, state: ThermalState) -> Record:
        record = Record({"problem": problem_of(state)})
        for name in _QUANTITIES:
            record.add(name, getattr(state, name))
        record.add("susceptibility", _unless_doubted(lambda: spin_susceptibility(state)))
        record.add("correlation_length", _unless_doubted(lambda: state.correlation_length))
        for charge, potential in state.chemical_potential.items():
            record.add(potential_name(charge), potential)
        return record

    def cost(self, point: Point) -> Cost:
        """As for a critical chain, times the growth with a cylinder's width."""
        given, terms = point.settings, self.measurable(point).terms
        duration, d = terms.scale * self.times(point)[-1], max(terms.dimensions) ** 2
        usual = d * (1 + duration) ** 0.7 * given["error"] ** -0.2 * 2 ** min(terms.span - 2, 10)
        chi, tensors = min(given["chi"] or _LARGEST_CHI, round(usual)), [d] * 2 * terms.period
        steps = len(given["temperature"]) + (1 + duration) * given["error"] ** -0.25
        seconds = steps * (1e3 * CALL * len(tensors) + 100 * d * sum(tensors) * chi**3 / FLOPS)
        return Cost(seconds, estimated_bytes(tensors, 2 * chi, 2 * terms.span))


THERMALS = {x.name: Thermals(x) for x in (CHAIN, CYLINDER)}
