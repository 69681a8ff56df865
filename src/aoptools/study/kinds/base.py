"""What every kind of model provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import Any, NamedTuple

from aoptools.algorithms.run import History, Iterate, Settings
from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.models.line import Line
from aoptools.states.result import Run, Solution
from aoptools.study.points import OPTIONAL, SETTINGS, Model, Point

FLOPS = 5e9  # of one core
CALL = 3e-5  # seconds that one application of H takes at least


# The modules that only some methods run. An edit to them leaves the others' points as they are.
Methods = dict[str, tuple[ModuleType, ...]]


class Cost(NamedTuple):
    """What a point is likely to need."""

    seconds: float
    bytes: int
    cpus: int = 1


class Mean(NamedTuple):
    value: complex
    error: float | None = None
    is_false: bool = False  # only truncation has made it


class Kind(ABC):
    name: str
    entries: Mapping[str, Any]  # its built-in models
    keys: frozenset[str]  # the settings that it takes
    methods: Methods
    has_period = False  # a formula may be summed over shifts by several sites
    value: str  # the variable that its solver optimises

    def check_keys(self, given: Collection[str], prefix: str = "") -> None:
        for key in sorted(set(given) - self.keys):
            raise InputError(f"{prefix}{key} does not apply to a {self.name}. Remove it.")

    def point(self, model: Model, given: Mapping[str, Any]) -> Point:
        """Fill in defaults, so that studies which mean the same point share it."""
        settings = {key: given.get(key, x) for key, x in self._defaults(given).items()}
        return Point(model, settings | {key: given[key] for key in OPTIONAL if key in given})

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: default for key, default in SETTINGS.items() if key in self.keys}

    def _settings(self, point: Point, chi: int) -> Settings:
        given = point.settings
        grow, error = given.get("start") != "random", given.get("error")
        return Settings(
            chi, given["tol"], given["seed"], given["max_iterations"], grow, error=error
        )

    @abstractmethod
    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        """Raise what the solve or the measurements would, at a fraction of their cost."""

    def measurable(self, point: Point) -> Line:
        """The model, for measurements that are more than one mean."""
        raise InputError(
            f"It needs a chain or a cylinder. On a {self.name}, a measurement is one formula, "
            "or the name of a tensor."
        )

    @abstractmethod
    def cost(self, point: Point) -> Cost: ...


class Stationary(Kind):
    """A kind whose point is one fixed point of an iteration, and is measured afterwards."""

    def solve(self, point: Point, log: History, initial: Any = None) -> Record:
        """All that the point's file holds."""
        record = self._solve(point, log, initial)
        for name, value in self._derived(point, record).items():
            record.add(name, math.nan if value is None else value)
        record.attributes["point"] = point.to_json()
        return record

    @abstractmethod
    def _solve(self, point: Point, log: History, initial: Any) -> Record: ...

    @abstractmethod
    def _derived(self, point: Point, record: Record) -> dict[str, float | None]:
        """What the model's definition adds to a result, such as its exact value."""

    def snapshot(self, point: Point, iterate: Iterate, log: History) -> Solution:
        """The result, if the solve were to end here."""
        method, problem = point.settings.get("method", ""), "It is not finished."
        run = Run(method, tuple(log.steps), iterate.residual, problem)
        return self._unfinished(point, log.subject, iterate, run)

    @abstractmethod
    def _unfinished(self, point: Point, subject: Any, iterate: Iterate, run: Run) -> Solution: ...

    @abstractmethod
    def measured(self, point: Point, result: Any, source: str) -> complex:
        """An entry of a study's `measure` that is plain text."""

    def mean(self, point: Point, result: Any, source: str) -> Mean:
        """The same, with what this kind knows of its error."""
        return Mean(self.measured(point, result, source))
