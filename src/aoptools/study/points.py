"""Studies and their points, as plain data that travels to jobs in JSON."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from aoptools.ring.iteration import DEFAULT_MAX_ITERATIONS, DEFAULT_TOL

MAX_POINTS = 100_000
DEFAULT_METHOD = "als"
DIAGONALISATIONS = ("ed-open", "ed-periodic")

# Every setting of a point, with its default. None leaves the choice to the solver.
SETTINGS: dict[str, Any] = {
    "method": DEFAULT_METHOD,
    "N": None,
    "Lx": 1,
    "Ly": 1,
    "chi": None,
    "epsilon": None,
    "tol": DEFAULT_TOL,
    "seed": 0,
    "max_iterations": DEFAULT_MAX_ITERATIONS,
    "start": "grown",
    "trace": False,
}
NOT_FOR = {"chain": ("Lx", "Ly"), "network": ("N", "epsilon")}


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Model:
    name: str
    kind: str  # "chain" or "network"
    parameters: dict[str, float | None]  # with their defaults
    definition: dict[str, Any] = field(default_factory=dict)  # empty for a built-in model
    path: str = ""  # of a tensor file; `definition` holds the digest of its content


@dataclass(frozen=True)
class Point:
    """All that decides a result, and nothing else. `model.parameters` holds the values."""

    model: Model
    settings: dict[str, Any]

    @cached_property
    def name(self) -> str:
        """Readable, and with a digest: no change of settings can meet an old file."""
        model, settings = self.model, self.settings
        shown = dict(sorted(model.parameters.items()))
        shown |= {key: settings.get(key) for key in ("N", "Lx", "Ly", "chi", "epsilon")}
        words = [f"{key}={value:.6g}" for key, value in shown.items() if value is not None]
        text = "_".join([model.name, *words, settings["method"]])
        identity = digest([model.name, model.definition, model.parameters, settings])
        return f"{re.sub(r'[^A-Za-z0-9_.=-]', '', text)[:160]}_{identity}"

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "Point":
        content = json.loads(text)
        return cls(Model(**content["model"]), content["settings"])


@dataclass(frozen=True)
class Study:
    name: str
    models: dict[str, Model]
    grid: dict[str, Any]  # the model, parameters and settings as given; each list is an axis
    measure: dict[str, str]

    @property
    def kind(self) -> str:
        return next(iter(self.models.values())).kind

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
            yield self._point(self.grid | dict(zip(axes, values, strict=True)))

    def _point(self, given: dict[str, Any]) -> Point:
        model = self.models[given["model"]]
        parameters = {name: given.get(name, value) for name, value in model.parameters.items()}
        settings = {
            key: given.get(key, default)
            for key, default in SETTINGS.items()
            if key not in NOT_FOR[model.kind]
        }
        if settings["method"] in DIAGONALISATIONS:  # one point then serves every chi
            settings = {key: settings.get(key) for key in ("method", "N", "seed")}
        return Point(
            Model(model.name, model.kind, parameters, model.definition, model.path), settings
        )

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Study":
        content = json.loads(text)
        models = {name: Model(**model) for name, model in content.pop("models").items()}
        return cls(models=models, **content)
