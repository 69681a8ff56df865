"""What a study's `measure` asks for."""

from aoptools.api import from_record
from aoptools.files import Record
from aoptools.peps.state import PEPS
from aoptools.ring.state import State
from aoptools.study.points import Point
from aoptools.study.problems import observable_of


def measured(point: Point, record: Record, measure: dict[str, str]) -> dict[str, complex]:
    """Measured on the stored state, so that a new measurement needs no new solve."""
    result = from_record(record)
    if isinstance(result, State | PEPS):
        return {name: result.expect(formula) for name, formula in measure.items()}
    values = {}
    for name, source in measure.items():
        value = result.expect(observable_of(point.model, source))
        values[name] = abs(value) if source == "magnetisation" else value  # its sign is chance
    return values
