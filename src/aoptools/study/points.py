"""Models and points, as plain data that travels to jobs in JSON."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from aoptools.algorithms.run import DEFAULT_MAX_ITERATIONS

# The settings of a point, with their defaults. None leaves the choice to the solver.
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
# A point has these only where they apply. So a new one does not rename the points that exist.
OPTIONAL = ("width", "wrap", "twist", "fixed", "conserve", "error", "follow")
_WALKS = {"time": "quench", "temperature": "thermal"}  # the axes that one job walks along
OF_WALK = (*_WALKS, "initial", "measure")  # only such a point has these: it measures on the way
NO_AXES = ("twist", "fixed", "follow", *OF_WALK)  # a study's grid has these otherwise, or not
_IN_NAME = ("width", "N", "Lx", "Ly", "D", "chi", "error", "epsilon")


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def identity_in(point_name: str) -> str:
    return point_name.rpartition("_")[2]


def possible_model_names(point_name: str) -> list[str]:
    """A model's name comes first in that of its point. Both it and a parameter may hold a _."""
    words = point_name.partition("=")[0].split("_")
    return ["_".join(words[:count]) for count in range(1, len(words))]


@dataclass(frozen=True)
class Model:
    name: str
    kind: str  # a key of `kinds.KINDS`
    parameters: dict[str, float | None]  # with their defaults
    definition: dict[str, Any] = field(default_factory=dict)  # empty for a built-in model
    path: str = ""  # of a tensor file; `definition` holds the digest of its content

    @property
    def values(self) -> dict[str, float]:
        return {name: value for name, value in self.parameters.items() if value is not None}


@dataclass(frozen=True)
class Point:
    """All that decides a result, and nothing else. `model.parameters` holds the values."""

    model: Model
    settings: dict[str, Any]

    @cached_property
    def name(self) -> str:
        """Readable, and with a digest: no change of settings can meet an old file."""
        model, settings = self.model, self.settings
        shown = [*sorted(model.parameters.items()), *sorted(settings.get("fixed", {}).items())]
        shown += [(f"twist_{key}", x) for key, x in sorted(settings.get("twist", {}).items())]
        shown += [(key, settings[key]) for key in _IN_NAME if key in settings]
        words = [f"{key}={value:.6g}" for key, value in shown if value is not None]
        method = _WALKS.get(self.walked) or settings.get("method", "peps")
        text = re.sub(r"[^A-Za-z0-9_.=-]", "", "_".join([model.name, *words, method]))[:160]
        return "_".join([text, *[self.trajectory] * bool(self.walked), self.identity(model.name)])

    @property
    def walked(self) -> str:
        """The axis that its job walks along, or empty."""
        return next((x for x in _WALKS if x in self.settings), "")

    @property
    def trajectory(self) -> str:
        """The digest that walks share if they differ only in where and what they measure."""
        model = self.model
        settings = {key: x for key, x in self.settings.items() if key not in (*_WALKS, "measure")}
        return digest([model.definition or model.name, model.parameters, settings])

    def identity(self, model_name: str) -> str:
        """The digest that ends its name, if its model is called so."""
        return digest([model_name, self.model.definition, self.model.parameters, self.settings])

    def following(self, before: "Point") -> "Point":
        """Its result depends on the whole way there, whatever the model is called."""
        return Point(self.model, self.settings | {"follow": before.identity("")})

    def has_name(self, name: str) -> bool:
        """Whatever its model is called, if that is the user's own."""
        models = possible_model_names(name) if self.model.definition else [self.model.name]
        return identity_in(name) in map(self.identity, models)

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "Point":
        content = json.loads(text)
        return cls(Model(**content["model"]), content["settings"])
