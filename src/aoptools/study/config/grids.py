"""A study: a grid of points, and what to measure on each."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from aoptools.study.kinds import kind_of
from aoptools.study.kinds.base import Kind
from aoptools.study.measures import measurement_of
from aoptools.study.measures.base import Measurement
from aoptools.study.points import Model, Point
from aoptools.study.variables import RESERVED, YIELDING, free_name, parameter_columns

MAX_POINTS = 100_000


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

    @property
    def kind(self) -> Kind:
        return kind_of(next(iter(self.models.values())))

    @cached_property
    def columns(self) -> dict[str, str]:
        """The dataset's name for each parameter of its models."""
        parameters = {name for model in self.models.values() for name in model.parameters}
        means = [name + part for name in self.means for part in ("", "_imag")]
        return parameter_columns(parameters, [*self.settings, *self.fixed, *means])

    @property
    def means(self) -> dict[str, str]:
        """The plain entries of `measure`. They take too little time for jobs of their own."""
        return {name: x for name, x in self.measure.items() if isinstance(x, str)}

    @cached_property
    def measurements(self) -> dict[str, Measurement]:
        return {name: measurement_of(x) for name, x in self.measure.items() if isinstance(x, dict)}

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        """Along each axis of the measurements: the values that any of them has."""
        every = [axis for x in self.measurements.values() for axis in x.axes.items()]
        return {key: sorted({x for k, xs in every if k == key for x in xs}) for key, _ in every}

    def dimension(self, axis: str) -> str:
        """The dataset's name for an axis of a measurement. A parameter k leaves it k_."""
        parameters = self.columns.values()
        taken = {*self.grid, *self.measure, *parameters, *RESERVED, *YIELDING} - {"schmidt"}
        return free_name(axis, taken | (self.labels.keys() - {axis}))

    @property
    def axes(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.grid.items() if isinstance(values, list)}

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[Point]:
        """In the order of a C array over the axes."""
        axes = self.axes
        for values in itertools.product(*axes.values()):
            given = self.grid | dict(zip(axes, values, strict=True))
            model = self.models[given.pop("model")]
            settings = {key: given.pop(name) for name, key in self.settings.items()}
            if self.fixed:
                settings["fixed"] = {name: given.pop(name) for name in self.fixed}
            defaults = model.parameters.items()
            parameters = {name: given.get(self.columns[name], x) for name, x in defaults}
            yield self.kind.point(replace(model, parameters=parameters), settings)

    def sample(self, at_most: int) -> Iterator[Point]:
        """The corners of the grid, and up to `at_most` points spread over it."""
        ends = {
            key: values if isinstance(values[0], str) else sorted({values[0], values[-1]})
            for key, values in self.axes.items()
        }
        corners = replace(self, grid=self.grid | ends)
        for part in (corners, self) if corners != self else (self,):
            yield from itertools.islice(part.points(), 0, None, -(-part.size // at_most))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Study":
        content = json.loads(text)
        models = {name: Model(**model) for name, model in content.pop("models").items()}
        return cls(models=models, **content)
