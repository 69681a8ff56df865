"""Quenches of chains and cylinders."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace

from aoptools.algorithms.run import History
from aoptools.errors import ConvergenceWarning, InputError, brief, choices
from aoptools.files import Record
from aoptools.operators.limits import estimated_bytes
from aoptools.solve.quenches import DEFAULT_ERROR, Quench, checked_goal
from aoptools.states.evolved import state_of_product
from aoptools.states.paused import Paused
from aoptools.states.products import site_vectors
from aoptools.states.result import problem_of
from aoptools.states.state import State
from aoptools.study.kinds.base import CALL, FLOPS, Cost
from aoptools.study.kinds.chain import CHAIN
from aoptools.study.kinds.cylinder import CYLINDER
from aoptools.study.kinds.lines import Lines
from aoptools.study.kinds.quantum import formula_of
from aoptools.study.kinds.walked import Walked
from aoptools.study.points import Point
from aoptools.study.variables import RATE

_OF_GROUND_STATE = frozenset({"fixed", "conserve", "N"})
_LEAST_ENERGY_ERROR = 1e-13
_USUAL_CHI, _LARGEST_CHI = 8, 1024  # in an estimate of the cost: at first, and at the most


class Quenches(Walked):
    value, axis, default_error = "energy", "time", DEFAULT_ERROR

    def __init__(self, lines: Lines) -> None:
        super().__init__(lines, f"quench of a {lines.name}", {"initial", "seed", *_OF_GROUND_STATE})

    def check_keys(self, given: Collection[str], prefix: str = "") -> None:
        for key in sorted({"time", "initial"} - set(given)):
            raise InputError(
                f"{prefix}{key} is missing. A quench needs both, as in "
                "`time: {from: 0, to: 5, steps: 51}` and `initial: {product: [up, down]}`."
            )
        super().check_keys(given, prefix)

    def times(self, point: Point) -> list[float]:
        return point.settings["time"]

    def place(self, time: float) -> float:
        return time

    def _ground_state_point(self, point: Point) -> Point:
        """To lack Schmidt values of the size of `error` costs its square in energy."""
        given, model = point.settings, point.model
        values = given["initial"]["ground_state"]
        for name in sorted(values.keys() - model.parameters.keys()):
            mend = choices(name, model.parameters) if model.parameters else "It has none."
            raise InputError(f"The model has no parameter {brief(name)} for `initial`. {mend}")
        clock = {"time": 0.0} if self.lines.line(point).drive else {}
        before = replace(model, kind=self.lines.name, parameters=model.parameters | values | clock)
        error = max(given["error"] ** 2, _LEAST_ENERGY_ERROR)
        return self.lines.point(before, given | {"error": error})

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        given, line = point.settings, self.lines.line(point)
        checked_goal(line, given["time"], given["error"], given["chi"])
        for source in measure.values():
            line.read(formula_of(source)[0])
        if "product" not in given["initial"]:
            return self.lines.check(self._ground_state_point(point), {})
        site_vectors(line, given["initial"]["product"])
        for key in sorted(x for x in _OF_GROUND_STATE if given.get(x) is not None):
            raise InputError(f"{key} applies to a ground state, and not to a product. Remove it.")

    def _initial(self, point: Point) -> tuple[State, str]:
        """With its problem."""
        if "product" in (initial := point.settings["initial"]):
            return state_of_product(self.lines.line(point), initial["product"]), ""
        state = self.lines.ground_state(self._ground_state_point(point), History())
        return state, problem_of(state) and f"In the initial ground state: {problem_of(state)}"

    def evolution(self, point: Point, earlier: Record | None) -> Quench:
        start, problem = (Paused.stored(earlier), "") if earlier else self._initial(point)
        times, error, chi = (point.settings[x] for x in ("time", "error", "chi"))
        return Quench(start, self.measurable(point), times, error, chi, problem)

    def own_record(self, evolution: Quench, state: State) -> Record:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            overlap = state.overlap(evolution.initial)
        record = Record({"problem": problem_of(state) or " ".join(str(x.message) for x in caught)})
        record.add(RATE, -2 * math.log(overlap) + 0.0 if overlap else math.inf)
        record.add("energy", state.energy)
        record.add("entropy", state.entropy)
        return record

    def cost(self, point: Point) -> Cost:
        """Entanglement grows with time as in a chain of free fermions."""
        given, line = point.settings, self.lines.line(point)
        duration = line.terms.scale * max(given["time"])
        growth = min(duration * line.terms.span / 2, math.log(_LARGEST_CHI / _USUAL_CHI))
        chi = min(given["chi"] or _LARGEST_CHI, round(_USUAL_CHI * math.exp(growth)))
        tensors = [max(line.terms.dimensions) ** 2] * 2 * line.terms.period
        steps = len(given["time"]) + duration * given["error"] ** -0.25
        seconds = steps * (1e3 * CALL * len(tensors) + 100 * sum(tensors) * chi**3 / FLOPS)
        return Cost(seconds, estimated_bytes(tensors, chi, itemsize=16))


QUENCHES = {x.name: Quenches(x) for x in (CHAIN, CYLINDER)}
