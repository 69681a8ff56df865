"""A study in words: its models, what it measures, and every setting with its default."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import xarray as xr

from aoptools.study.config.grids import Study
from aoptools.study.kinds import kind_of
from aoptools.study.points import OPTIONAL, SETTINGS, Model
from aoptools.study.present.frames import as_fraction, in_pi
from aoptools.study.present.tables import shown
from aoptools.study.variables import COLUMNS, COORDINATES, OF_WALK

_MAX_LISTED = 12
# What a setting without a value stands for.
_OPEN = {
    "chi": "set by error",
    "tol": "automatic",
    "epsilon": "0.0001",
    "conserve": "the solver's choice",
    "error": "none",
    "fixed": "none",
}
_MEANINGS = COORDINATES | {
    "method": "",
    "trace": "whether the energy is recorded along the way",
    "fixed": "means of charges per site",
}


class Row(NamedTuple):
    name: str
    value: str
    is_default: bool
    meaning: str = ""


def _exact(value: Any) -> str:
    """With the digits to type it again: a critical coupling needs more than a table gives."""
    return f"{value:.12g}" if isinstance(value, float) else shown(value)


def grid_text(values: Any, form: Callable[[Any], Any] = _exact) -> str:
    values = values if isinstance(values, list) else [values]
    if len(values) > _MAX_LISTED and not isinstance(values[0], str):
        return f"{len(values)} values from {form(values[0])} to {form(values[-1])}"
    return ", ".join(str(form(value)) for value in values)


def _measured(study: Study, name: str) -> tuple[str, str]:
    """What it is, and where it is taken."""
    if name in study.derive:
        return study.derive[name], ""
    if name in study.overlaps:
        return f"overlap per site with the next {study.overlaps[name]}", ""
    if not (measurement := study.measurements.get(name)):
        return study.measure[name], ""
    grids = measurement.single_values | measurement.axes
    texts = [f"{axis}: {grid_text(x, in_pi)}" for axis, x in grids.items() if axis != "level"]
    return measurement.long_name, "; ".join(texts)


def _definition(model: Model) -> tuple[str, dict[str, str]]:
    """The Hamiltonian, if it has one, and what else defines it."""
    kind = kind_of(model)
    if model.path:
        return "", {"tensor": model.path}
    given = model.definition or vars(kind.entries[model.name])
    if "hamiltonian" not in given:
        return "", {"network": given["summary"]}
    sites = [given["site"]] if isinstance(given["site"], str) else given["site"]
    facts = {"site": ", ".join(sites), "sum": "over all cells of the lattice"}
    if kind.has_period:
        period = max(given["period"], len(sites))
        shifts = "over all sites" if period == 1 else f"over all shifts by {period} sites"
        facts |= {"sum": shifts, "period": str(period)}
    return given["hamiltonian"], facts


def _model(study: Study, model: Model) -> dict[str, Any]:
    hamiltonian, facts = _definition(model)
    parameters = []
    for name, default in model.parameters.items():
        column = study.columns[name]
        values = grid_text(study.grid.get(column, default))
        remark = f"{column} in the results" if column != name else ""
        parameters.append(Row(name, values, column not in study.grid, remark))
    described = {"hamiltonian": hamiltonian, "facts": facts, "parameters": parameters}
    return {"name": model.name, "kind": model.kind} | described


def _defaults(study: Study, key: str) -> str:
    """As the points have it. It may depend on the method, and on nothing else that is swept."""
    first = {name: values[0] for name, values in study.axes.items() if name != "method"}
    points = [point.settings for point in replace(study, grid=study.grid | first).points()]
    if key == "chi" and "D" in study.settings:
        return "6 D\u00b2 or as needed"
    # Exact diagonalisation lacks most settings, and does not take the optional ones either.
    texts = {
        x.get("method"): _OPEN.get(key, "as needed") if x.get(key) is None else _exact(x[key])
        for x in points
        if key in x or (key in OPTIONAL and "chi" in x)
    }
    if len(set(texts.values())) > 1:
        return ", ".join(f"{text} for {method}" for method, text in texts.items())
    return next(iter(texts.values()), "")


def _settings(study: Study) -> list[Row]:
    """Those that the study gives come first."""
    means = {name: grid_text(study.grid[name], as_fraction) for name in study.fixed}
    rows = [Row(name, text, False, "fixed mean per site") for name, text in means.items()]
    rows += [
        Row(f"twist of {name}", x, False, "radians, once around") for name, x in study.twist.items()
    ]
    if study.walked:
        rows.append(Row(study.walked, grid_text(study.places), False))
    if study.times:
        ((start, given),) = study.initial.items()
        text = json.dumps(given, ensure_ascii=False).replace('"', "")
        rows.append(Row("initial", f"{start.replace('_', ' ')}: {text}", False))
    meanings = _MEANINGS | OF_WALK[study.walked]
    if study.follow:
        way = "falling" if study.is_falling else "rising"
        rows.append(
            Row("follow", f"{study.follow}, {way}", False, "each point starts from the last")
        )
    for key in (x for x in (*OPTIONAL, *SETTINGS) if x in study.kind.keys - {"twist", "follow"}):
        column = COLUMNS.get(key, key)
        if column in study.settings:
            rows.append(Row(key, grid_text(study.grid[column]), False, meanings[column]))
        elif not (key == "fixed" and study.fixed) and (text := _defaults(study, key)):
            rows.append(Row(key, text, True, meanings[column]))
    return sorted(rows, key=lambda row: row.is_default)


def describe(dataset: xr.Dataset) -> dict[str, Any]:
    study = Study.from_json(dataset.attrs["settings"])
    return {
        "models": [_model(study, model) for model in study.models.values()],
        "value": study.kind.value,
        "measure": {name: _measured(study, name) for name in (*study.measure, *study.derive)},
        "settings": _settings(study),
    }
