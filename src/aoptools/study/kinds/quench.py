"""Quenches of chains and cylinders. `study/walk.py` solves them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from aoptools.algorithms.run import History
from aoptools.errors import InputError, brief, choices
from aoptools.models.line import Line
from aoptools.operators.limits import estimated_bytes
from aoptools.solve.quenches import checked_goal
from aoptools.states.evolved import state_of_product
from aoptools.states.products import site_vectors
from aoptools.states.result import problem_of
from aoptools.states.state import State
from aoptools.study.kinds.base import CALL, FLOPS, Cost, Kind
from aoptools.study.kinds.chain import CHAIN
from aoptools.study.kinds.cylinder import CYLINDER
from aoptools.study.kinds.lines import Lines
from aoptools.study.kinds.quantum import formula_of
from aoptools.study.points import Model, Point

_OF_MODEL = frozenset({"width", "wrap", "twist"})
_OF_GROUND_STATE = frozenset({"fixed", "conserve", "N"})
_LEAST_ENERGY_ERROR = 1e-13
_USUAL_CHI, _LARGEST_CHI = 8, 1024  # in an estimate of the cost: at first, and at the most


class Quenches(Kind):
    value = "energy"

    def __init__(self, lines: Lines) -> None:
        self.lines, self.name = lines, f"quench of a {lines.name}"
        self.entries, self.has_period, self.methods = lines.entries, lines.has_period, {}
        own = {"time", "initial", "error", "chi", "seed"}
        self.keys = _OF_GROUND_STATE | own | (lines.keys & _OF_MODEL)

    def check_keys(self, given: Collection[str], prefix: str = "") -> None:
        for key in sorted({"time", "initial"} - set(given)):
            raise InputError(
                f"{prefix}{key} is missing. A quench needs both, as in "
                "`time: {from: 0, to: 5, steps: 51}` and `initial: {product: [up, down]}`."
            )
        super().check_keys(given, prefix)

    def point(self, model: Model, given: Mapping[str, Any]) -> Point:
        of_model = self.lines.point(model, given).settings
        settings = {key: x for key, x in of_model.items() if key in self.keys}
        return Point(model, settings | {key: given[key] for key in ("time", "initial", "measure")})

    def measurable(self, point: Point) -> Line:
        return self.lines.line(point)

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

    def initial(self, point: Point) -> tuple[State, str]:
        """With its problem."""
        if "product" in (initial := point.settings["initial"]):
            return state_of_product(self.lines.line(point), initial["product"]), ""
        state = self.lines.ground_state(self._ground_state_point(point), History())
        return state, problem_of(state) and f"In the initial ground state: {problem_of(state)}"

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
