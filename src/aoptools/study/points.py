"""Studies and their points, as plain data that travels to jobs in JSON."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from aoptools.ring.iteration import DEFAULT_MAX_ITERATIONS

MAX_POINTS = 100_000
DIAGONALISATIONS = ("ed-open", "ed-periodic")

# Every setting of a point, with its default. None leaves the choice to the solver.
SETTINGS: dict[str, Any] = {
    "method": "canonical",
    "N": None,
    "Lx": None,
    "Ly": None,
    "D": None,
    "chi": None,
    "epsilon": None,
    "tol": None,
    "seed": 0,
    "max_iterations": DEFAULT_MAX_ITERATIONS,
    "start": "grown",
    "trace": False,
}
NOT_FOR = {
    "chain": ("Lx", "Ly", "D"),
    "network": ("N", "epsilon", "D"),
    "square lattice": ("N", "epsilon", "method", "start", "trace"),
    "cubic network": ("N", "epsilon", "method", "start", "trace", "Lx", "Ly"),
}


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Model:
    name: str
    kind: str  # a key of NOT_FOR
    parameters: dict[str, float | None]  # with their defaults
    definition: dict[str, Any] = field(default_factory=dict)  # empty for a built-in model
    path: str = ""  # of a tensor file; `definition` holds the digest of its content

    @property
    def is_network(self) -> bool:
        return self.kind.endswith("network")


@dataclass(frozen=True)
class Point:
    """All that decides a result, and nothing else. `model.parameters` holds the values."""

    model: Model
    settings: dict[str, Any]

    @classmethod
    def of(cls, model: Model, given: dict[str, Any]) -> "Point":
        """Fill in defaults, so that studies which mean the same point share it."""
        defaults = {key: x for key, x in SETTINGS.items() if key not in NOT_FOR[model.kind]}
        method = given.get("method", SETTINGS["method"])
        if method in DIAGONALISATIONS:
            defaults = {key: SETTINGS[key] for key in ("method", "N", "seed")}
        elif model.kind == "chain" and method == "canonical":
            defaults["epsilon"] = 0.0
        elif "Lx" in defaults:
            is_free = model.kind == "network" and method == "canonical"
            defaults |= {} if is_free and not given.keys() & {"Lx", "Ly"} else {"Lx": 1, "Ly": 1}
        return cls(model, {key: given.get(key, default) for key, default in defaults.items()})

    @cached_property
    def name(self) -> str:
        """Readable, and with a digest: no change of settings can meet an old file."""
        model, settings = self.model, self.settings
        shown = dict(sorted(model.parameters.items()))
        shown |= {key: settings.get(key) for key in ("N", "Lx", "Ly", "D", "chi", "epsilon")}
        words = [f"{key}={value:.6g}" for key, value in shown.items() if value is not None]
        text = "_".join([model.name, *words, settings.get("method", "peps")])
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
    digests: dict[str, str] = field(default_factory=dict)  # of the files that `measure` names
    references: dict[str, dict[str, float]] = field(default_factory=dict)  # lines in its figure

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
            given = self.grid | dict(zip(axes, values, strict=True))
            model = self.models[given["model"]]
            parameters = {name: given.get(name, x) for name, x in model.parameters.items()}
            yield Point.of(replace(model, parameters=parameters), given)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Study":
        content = json.loads(text)
        models = {name: Model(**model) for name, model in content.pop("models").items()}
        return cls(models=models, **content)
