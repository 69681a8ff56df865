"""What quenches and thermal studies share: one job walks along an axis, and measures on the way."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

from aoptools.algorithms.evolution.driver import Progress
from aoptools.files import Record
from aoptools.models.line import Line
from aoptools.study.kinds.base import Kind
from aoptools.study.kinds.lines import Lines
from aoptools.study.points import OF_WALK, Model, Point

_OF_MODEL = frozenset({"width", "wrap", "twist"})


class Evolution(Protocol):
    def states(self, done: int, observer: Callable[[Progress], object]) -> Iterator[Any]:
        """But for the first `done`. The observer sees each step."""

    def record(self) -> Record:
        """The state after its last step, its `time`, and all to go on with."""


class Walked(Kind):
    """`study/walk.py` solves its points. Times may be imaginary."""

    axis: str  # the setting, and the dimension of the dataset
    default_error: float

    def __init__(self, lines: Lines, name: str, own_keys: set[str]) -> None:
        self.lines, self.name = lines, name
        self.entries, self.has_period, self.methods = lines.entries, lines.has_period, {}
        self.keys = frozenset({self.axis, "error", "chi", *own_keys}) | (lines.keys & _OF_MODEL)

    def point(self, model: Model, given: Mapping[str, Any]) -> Point:
        of_model = self.lines.point(model, given).settings
        settings = {key: x for key, x in of_model.items() if key in self.keys}
        return Point(model, settings | {key: given[key] for key in OF_WALK if key in given})

    def measurable(self, point: Point) -> Line:
        return self.lines.line(point)

    @abstractmethod
    def times(self, point: Point) -> list[float]:
        """Those at which it measures, rising."""

    @abstractmethod
    def place(self, time: float) -> float:
        """Along its axis."""

    @abstractmethod
    def evolution(self, point: Point, earlier: Record | None) -> Evolution:
        """From its start, or from where an earlier one has left off."""

    @abstractmethod
    def own_record(self, evolution: Any, state: Any) -> Record:
        """What it takes of every state, with the `problem` of that."""
