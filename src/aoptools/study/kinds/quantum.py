"""What the kinds that are given by a Hamiltonian share."""

import ast
from typing import Any

from aoptools.files import Record
from aoptools.formulas.syntax import parse, reading
from aoptools.study.kinds.base import Stationary
from aoptools.study.points import Point


def formula_of(source: str) -> tuple[str, bool]:
    """The formula of a measurement, and whether abs() encloses it."""
    with reading(source) as text:
        match parse(text):
            case ast.Call(func=ast.Name(id="abs"), args=[inner], keywords=[]):
                return ast.get_source_segment(text, inner) or "", True
    return text, False


class Quantum(Stationary):
    value = "energy"

    def _derived(self, point: Point, record: Record) -> dict[str, float | None]:
        model = point.model
        if model.definition:
            return {"exact": None}
        entry, fixed = self.entries[model.name], point.settings.get("fixed")
        exact = entry.energy_at(fixed, **model.values) if fixed else entry.energy(**model.values)
        return {"exact": exact}

    def measured(self, point: Point, result: Any, source: str) -> complex:
        formula, is_absolute = formula_of(source)
        value: complex = result.expect(formula)
        return abs(value) if is_absolute else value
