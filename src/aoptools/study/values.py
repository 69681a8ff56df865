"""The free energy and the exact value of a point, as its model defines them."""

import math

from aoptools.models.catalogue import KINDS, FormulaEntry, NetworkEntry
from aoptools.study.points import Model


def _entry(model: Model) -> FormulaEntry | NetworkEntry | None:
    return None if model.definition else KINDS[model.kind][model.name]


def free_energy(model: Model, log_z: float) -> float:
    """Per lattice site; in units of the temperature, for a model that has none."""
    return -(model.parameters.get("T") or 1.0) * log_z / getattr(_entry(model), "sites", 1)


def exact_value(model: Model) -> float:
    entry, value = _entry(model), None
    if isinstance(entry, FormulaEntry):
        value = entry.energy(**model.parameters)
    elif entry and (log_z := entry.log_z(**model.parameters)):
        value = free_energy(model, log_z * entry.sites)
    return math.nan if value is None else value
