"""What a study's `measure` asks for."""

import numpy as np

from aoptools.api import from_record
from aoptools.files import Record
from aoptools.peps.state import PEPS
from aoptools.ring.network import Ring
from aoptools.ring.state import State
from aoptools.study.points import Point
from aoptools.study.problems import formula_of, observable_of


def measured(point: Point, record: Record, measure: dict[str, str]) -> dict[str, complex]:
    """Measured on the stored state, so that a new measurement needs no new solve."""
    result = from_record(record)
    values: dict[str, complex] = {}
    for name, source in measure.items():
        if isinstance(result, State | PEPS):
            formula, is_absolute = formula_of(source)
            value = result.expect(formula)
            values[name] = abs(value) if is_absolute else value
            continue
        tensor = observable_of(point.model, source)
        if isinstance(result, Ring):  # an ordered state differs from site to site
            by_site = [result.expect(tensor, (x, y)) for x, y in np.ndindex(result.cluster)]
        else:
            by_site = [result.expect(tensor)]
        # The sign of a magnetisation is chance.
        values[name] = np.mean(np.abs(by_site) if source == "magnetisation" else by_site).item()
    return values
