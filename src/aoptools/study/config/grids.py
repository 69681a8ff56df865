"""A study: a grid of points, and what to measure on each."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.arithmetic import evaluated, names_in
from aoptools.study.kinds import kind_of
from aoptools.study.kinds.base import Stationary
from aoptools.study.kinds.walked import Walked
from aoptools.study.measures import measurement_of
from aoptools.study.measures.base import Measurement
from aoptools.study.points import Model, Point
from aoptools.study.variables import (
    RATE,
    RESERVED,
    YIELDING,
    free_name,
    parameter_columns,
    potential_name,
)

MAX_POINTS = 100_000
OVERLAP = "overlap"


@dataclass(frozen=True)
class Study:
    name: str
    models: dict[str, Model]
    grid: dict[str, Any]  # all that was given, by its name in the dataset; each list is an axis
    settings: dict[str, str]  # which setting these names stand for
    fixed: list[str]  # and which names are charges; the rest are parameters
    measure: dict[str, Any]  # plain text, or a mapping for `measurement_of`
    digests: dict[str, str] = field(default_factory=dict)  # of the files that `measure` names
    references: dict[str, dict[str, float]] = field(default_factory=dict)  # lines in its figure
    compare: str | None = None  # another study, whose best results that figure shows too
    twist: dict[str, str] = field(default_factory=dict)  # arithmetic on parameters, by charge
    angles: list[str] = field(default_factory=list)  # parameters of the twist or `initial` alone
    follow: str | None = None  # the axis along which each point starts from the one before,
    is_falling: bool = False  # which may be that of the next larger value
    derive: dict[str, str] = field(default_factory=dict)  # arithmetic on results, by name
    labels: dict[str, str] = field(default_factory=dict)  # of the axes of figures
    times: list[float] = field(default_factory=list)  # of a quench,
    initial: dict[str, Any] = field(default_factory=dict)  # and its start
    temperatures: list[float] = field(default_factory=list)
    # Those references that are measured points: by quantity and label, the rows of each file.
    reference_points: dict[str, dict[str, list[list[float]]]] = field(default_factory=dict)

    @property
    def walked(self) -> str:
        """The axis that each job walks along, or empty."""
        return "time" if self.times else "temperature" if self.temperatures else ""

    @property
    def places(self) -> list[float]:
        """Along that axis, rising."""
        return self.times or self.temperatures

    @property
    def of_walk(self) -> list[str]:
        """The names that only the dataset of such a study has, and that it keeps for itself."""
        thermal = ["temperature", "specific_heat", *map(potential_name, self.fixed)]
        return {"time": ["time", RATE], "temperature": thermal, "": []}[self.walked]

    @property
    def kind(self) -> Stationary | Walked:
        return kind_of(next(iter(self.models.values())))

    @cached_property
    def columns(self) -> dict[str, str]:
        """The dataset's name for each parameter of its models."""
        parameters = {name for model in self.models.values() for name in model.parameters}
        means = [name + part for name in self.means for part in ("", "_imag")]
        return parameter_columns(parameters, [*self.settings, *self.fixed, *means, *self.of_walk])

    @property
    def means(self) -> dict[str, str]:
        """The plain entries of `measure`. They take too little time for jobs of their own."""
        return {name: x for name, x in self.measure.items() if isinstance(x, str)}

    @cached_property
    def measurements(self) -> dict[str, Measurement]:
        """Those that are jobs of their own, unless a walk takes them on its way."""
        others = {*self.means, *self.overlaps}
        return {name: measurement_of(x) for name, x in self.measure.items() if name not in others}

    @cached_property
    def on_the_way(self) -> dict[str, Measurement]:
        """All that a walk measures."""
        means = {name: measurement_of({"expect": x}) for name, x in self.means.items()}
        return means | self.measurements

    @property
    def overlaps(self) -> dict[str, str]:
        """By name: the axis along which neighbouring states are compared."""
        mappings = {name: x for name, x in self.measure.items() if isinstance(x, dict)}
        return {name: x[OVERLAP] for name, x in mappings.items() if [*x] == [OVERLAP]}

    @cached_property
    def taken(self) -> set[str]:
        """The names that the user has given to variables of the dataset."""
        dimensions = map(self.dimension, self.coordinates)
        return {*self.grid, *self.measure, *self.derive, *self.columns.values(), *dimensions}

    def error_of(self, name: str) -> str:
        """The variable with its error bar. A study that has another use for the name keeps it."""
        return free_name(f"{name}_error", self.taken)

    def falseness_of(self, name: str) -> str:
        """The variable that says whether only truncation has made this mean."""
        return free_name(f"{name}_by_truncation", self.taken)

    @cached_property
    def coordinates(self) -> dict[str, list[Any]]:
        """Along each axis of the measurements: the values that any of them has."""
        every = [axis for x in self.measurements.values() for axis in x.axes.items()]
        return {key: sorted({x for k, xs in every if k == key for x in xs}) for key, _ in every}

    def dimension(self, axis: str) -> str:
        """The dataset's name for an axis of a measurement. A parameter k leaves it k_."""
        parameters = self.columns.values()
        taken = {*self.grid, *self.measure, *parameters, *RESERVED, *YIELDING} - {"schmidt"}
        taken |= {*self.of_walk}
        return free_name(axis, taken | (self.coordinates.keys() - {axis}))

    @property
    def axes(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.grid.items() if isinstance(values, list)}

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def _evaluated(self, texts: dict[str, str], parameters: dict[str, Any]) -> dict[str, float]:
        for name in (x for text in texts.values() for x in names_in(text) if parameters[x] is None):
            owner = "The twist's" if texts is self.twist else "In `initial`,"
            raise InputError(f"{owner} {name} has no value. Give it one under `parameters`.")
        values = {name: np.float64(x) for name, x in parameters.items() if x is not None}
        return {name: float(evaluated(text, values)) + 0.0 for name, text in texts.items()}

    def _walk_at(self, parameters: dict[str, Any]) -> dict[str, Any]:
        initial = self.initial
        if "ground_state" in initial:
            initial = {"ground_state": self._evaluated(initial["ground_state"], parameters)}
        by_digest = {x.digest: x.standard for x in self.on_the_way.values()}
        measure = [by_digest[key] for key in sorted(by_digest)]
        return {self.walked: self.places, "measure": measure} | (
            {"initial": initial} if initial else {}
        )

    def _points_alone(self) -> Iterator[Point]:
        axes = self.axes
        for values in itertools.product(*axes.values()):
            given = self.grid | dict(zip(axes, values, strict=True))
            model = self.models[given.pop("model")]
            settings = {key: given.pop(name) for name, key in self.settings.items()}
            if self.fixed:
                settings["fixed"] = {name: given.pop(name) for name in self.fixed}
            defaults = model.parameters.items()
            parameters = {name: given.get(self.columns[name], x) for name, x in defaults}
            if self.twist:
                settings["twist"] = self._evaluated(self.twist, parameters)
            if self.walked:
                settings |= self._walk_at(parameters)
            own = {name: x for name, x in parameters.items() if name not in self.angles}
            yield self.kind.point(replace(model, parameters=own), settings)

    def branches(self) -> Iterator[list[int]]:
        """With `follow`: the numbers of the points of each, in the order of solving."""
        if self.follow in self.axes:
            numbers = np.arange(self.size).reshape([*map(len, self.axes.values())])
            rows = np.moveaxis(numbers, [*self.axes].index(self.follow), -1)
            yield from rows.reshape(-1, rows.shape[-1])[:, :: -1 if self.is_falling else 1].tolist()

    def points(self) -> Iterator[Point]:
        """In the order of a C array over the axes."""
        if self.follow not in self.axes:
            return self._points_alone()
        points = list(self._points_alone())
        for branch in self.branches():
            for before, number in itertools.pairwise(branch):
                points[number] = points[number].following(points[before])
        return iter(points)

    def sample(self, at_most: int) -> Iterator[Point]:
        """The corners of the grid, and up to `at_most` points spread over it."""
        ends = {
            key: values if isinstance(values[0], str) else sorted({values[0], values[-1]})
            for key, values in self.axes.items()
        }
        corners = replace(self, grid=self.grid | ends)
        for part in (corners, self) if corners != self else (self,):
            yield from itertools.islice(part._points_alone(), 0, None, -(-part.size // at_most))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Study":
        content = json.loads(text)
        models = {name: Model(**model) for name, model in content.pop("models").items()}
        return cls(models=models, **content)
