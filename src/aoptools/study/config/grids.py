"""A study: a grid of points, and what to measure on each."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from aoptools.study.kinds import kind_of
from aoptools.study.kinds.base import Kind
from aoptools.study.points import Model, Point

MAX_POINTS = 100_000


@dataclass(frozen=True)
class Study:
    name: str
    models: dict[str, Model]
    grid: dict[str, Any]  # all that was given, by its name in the dataset; each list is an axis
    settings: dict[str, str]  # which setting these names stand for
    fixed: list[str]  # and which names are charges; the rest are parameters
    measure: dict[str, str]
    digests: dict[str, str] = field(default_factory=dict)  # of the files that `measure` names
    references: dict[str, dict[str, float]] = field(default_factory=dict)  # lines in its figure

    @property
    def kind(self) -> Kind:
        return kind_of(next(iter(self.models.values())))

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
            parameters = {name: given.get(name, x) for name, x in model.parameters.items()}
            yield self.kind.point(replace(model, parameters=parameters), settings)

    def check(self, at_most: int) -> None:
        """Check the corners of the grid, and up to `at_most` points spread over it."""
        ends = {
            key: values if isinstance(values[0], str) else sorted({values[0], values[-1]})
            for key, values in self.axes.items()
        }
        corners = replace(self, grid=self.grid | ends)
        for part in (corners, self) if corners != self else (self,):
            for point in itertools.islice(part.points(), 0, None, -(-part.size // at_most)):
                self.kind.check(point, self.measure)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Study":
        content = json.loads(text)
        models = {name: Model(**model) for name, model in content.pop("models").items()}
        return cls(models=models, **content)
