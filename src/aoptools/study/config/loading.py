"""From a file and its overlays to checked studies, before any job starts."""

import functools
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aoptools.errors import InputError, brief, choices
from aoptools.study import kinds
from aoptools.study.config.branches import is_falling, used_names, with_parameters
from aoptools.study.config.grids import MAX_POINTS, OVERLAP, Study
from aoptools.study.config.measuring import charge_named, check_room
from aoptools.study.config.naming import (
    axis_of_points,
    check_columns,
    check_derived,
    check_drawn,
    check_label,
    column_of,
    swept_parameter,
)
from aoptools.study.config.overlays import overlaid, study_names
from aoptools.study.config.reading import LocatedMapping, as_section, read_yaml
from aoptools.study.config.references import read_points
from aoptools.study.config.schema import ConfigSchema, ModelSchema, StudySchema
from aoptools.study.config.walks import check_walk
from aoptools.study.kinds.classical import is_tensor_file, read_tensor, tensor_digest
from aoptools.study.kinds.walked import Walked
from aoptools.study.points import NO_AXES, OPTIONAL, SETTINGS, Model
from aoptools.study.variables import COLUMNS

_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,59}", re.IGNORECASE | re.ASCII)
_CHECKED_POINTS = 500  # of a study, evenly spread: building a model takes milliseconds


@dataclass(frozen=True)
class Config:
    paper: bool
    studies: dict[str, Study]
    keep_outdated: bool
    named: dict[str, set[str]]  # the studies that each file names, enabled or not
    warnings: Sequence[str] = ()  # about its formulas, for the report


def _place(content: Any, keys: Sequence[Any]) -> str:
    place, path = "the configuration", []
    for key in keys:
        if isinstance(content, LocatedMapping) and key in content:
            place, content = content.places[key], content[key]
            path.append(key)
    return f"{place} ({'.'.join(path)})"


def _validated(content: LocatedMapping) -> ConfigSchema:
    try:
        return ConfigSchema.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        message = f"{first['msg']}, not {brief(first['input'])}."
        if first["type"] == "missing":
            message = f"The key {first['loc'][-1]!r} is missing. Add it."
        elif first["type"] == "value_error":
            message = str(first["ctx"]["error"])
        elif first["type"] in ("model_type", "dict_type"):
            message = (
                f"Give keys and values here, as in {{name: value}}, not {brief(first['input'])}."
            )
        raise InputError(f"{_place(content, first['loc'])}: {message}") from None


@contextmanager
def _blaming(content: LocatedMapping, *keys: str) -> Iterator[None]:
    try:
        if not _NAME.fullmatch(keys[1]):
            raise InputError(
                "A name becomes a file name. Use at most 60 letters a-z, digits and _ . - in it, "
                "and start with a letter or a digit."
            )
        yield
    except InputError as error:
        raise InputError(f"{_place(content, keys)}: {error}") from None


def _beside(place: str, path: str) -> str:
    """A path in a file counts from that file's folder."""
    source, is_file, _ = place.rpartition(", line ")
    folder = Path(source).parent if is_file else Path()
    try:
        return os.path.relpath(folder / Path(path).expanduser())
    except (RuntimeError, ValueError):
        raise InputError(f"Cannot find the home folder in {brief(path)}. Check the path.") from None


def _swept(model: str, studies: Iterable[StudySchema]) -> set[str]:
    """The names that the studies of this model give values to, also in lower case."""
    names = set[str]()
    for study in studies:
        if model in (study.model if isinstance(study.model, list) else [study.model]):
            names.update(study.parameters, map(str.lower, study.parameters))
    return names


def _model(name: str, given: ModelSchema, places: Mapping[str, str], swept: set[str]) -> Model:
    if given.tensor is not None and given.model_fields_set == {"tensor"}:
        return kinds.tensor_model(name, _beside(places["tensor"], given.tensor))
    if given.hamiltonian is None or given.tensor is not None:
        raise InputError("A model has either a `hamiltonian`, or a `tensor` and nothing else.")
    return kinds.formula_model(
        name, given.hamiltonian, given.site, given.period, given.parameters, swept
    )


def _keys(given: StudySchema) -> list[str]:
    every = (*OPTIONAL, *SETTINGS, "time", "initial", "temperature")
    return [x for x in every if x in given.model_fields_set]


def _listed(grid: float | list[float] | None) -> list[float]:
    return grid if isinstance(grid, list) else [] if grid is None else [grid]


def _study(
    name: str, given: StudySchema, own_models: Mapping[str, Model], written: LocatedMapping
) -> Study:
    keys = _keys(given)
    models = {
        key: kinds.as_asked(own_models.get(key) or kinds.built_in(key, own_models), keys)
        for key in (given.model if isinstance(given.model, list) else [given.model])
    }
    kind, *others = set(map(kinds.kind_of, models.values()))
    if others:
        raise InputError("Its models are of different kinds. Make one study for each kind.")
    kind.check_keys(keys)
    if isinstance(kind, Walked) and given.error is None:
        given.error = kind.default_error
        keys = _keys(given)
    initial = given.initial or {}
    used = used_names([*given.twist.values(), *initial.get("ground_state", {}).values()])
    angles = [x for x in used if not any(x in model.parameters for model in models.values())]
    models = {key: with_parameters(model, used) for key, model in models.items()}
    settings = {COLUMNS.get(key, key): key for key in keys if key not in NO_AXES}
    fixed = list(map(charge_named, given.fixed))
    files = {
        key: _beside(written["measure"].places[key], source)
        for key, source in given.measure.items()
        if isinstance(source, str) and is_tensor_file(source)
    }
    digests = {key: tensor_digest(read_tensor(path)) for key, path in files.items()}
    measure = given.measure | files
    study = Study(name, models, {}, settings, fixed, measure, digests, compare=given.compare)
    study = replace(study, twist=given.twist, angles=angles, derive=given.derive)
    study = replace(study, times=_listed(given.time), initial=initial)
    study = replace(study, temperatures=_listed(given.temperature))
    swept = [column_of(study, key) for key in given.parameters]
    check_columns(swept, [*fixed, *measure, *given.derive], [*settings, *study.of_walk])
    values = [*given.parameters.values(), *given.fixed.values()]
    grid = {"model": given.model} | dict(zip(swept + fixed, values, strict=True))
    grid |= {column: getattr(given, key) for column, key in settings.items()}
    return replace(study, grid=grid, labels=given.labels)


def _with_references(study: Study, name: str, given: Mapping[str, Any], place: str) -> Study:
    levels = {label: x for label, x in given.items() if not isinstance(x, str)}
    study = replace(study, references=study.references | {name: levels})
    if not (files := {label: x for label, x in given.items() if label not in levels}):
        return study
    axis = axis_of_points(study, name)
    points = {label: read_points(_beside(place, x), axis, name) for label, x in files.items()}
    return replace(study, reference_points=study.reference_points | {name: points})


def _with_names_resolved(study: Study, given: StudySchema, content: LocatedMapping) -> Study:
    """The keys that name other parts of the study."""
    blaming = functools.partial(_blaming, content, "studies", study.name)
    for name, axis in study.overlaps.items():
        with blaming("measure", name):
            overlap = {OVERLAP: swept_parameter(study, axis)}
        study = replace(study, measure=study.measure | {name: overlap})
    if given.follow is not None:
        typed = content["studies"][study.name].get("parameters", {})
        with blaming("follow"):
            follow = swept_parameter(study, given.follow)
            grid = next(x for key, x in typed.items() if column_of(study, key) == follow)
            study = replace(study, follow=follow, is_falling=is_falling(grid))
    with blaming():
        check_room(study)
        check_walk(study)
    for name in study.derive:
        with blaming("derive", name):
            check_derived(study, name)
    written = content["studies"][study.name].get("references", {})
    for (name, references), key in zip(given.references.items(), written, strict=True):
        with blaming("references", key):
            check_drawn(study, "reference", name)
            study = _with_references(study, name, references, written.places[key])
    for name, text in study.labels.items():
        with blaming("labels", name):
            check_drawn(study, "label", name)
            check_label(text)
    return study


def _check(study: Study, content: LocatedMapping) -> None:
    for point in study.sample(_CHECKED_POINTS):
        with _blaming(content, "studies", study.name):
            study.kind.check(point, study.means)
        for name in study.overlaps:
            with _blaming(content, "studies", study.name, "measure", name):
                study.kind.measurable(point)
        model = None
        for name, measurement in study.measurements.items():
            with _blaming(content, "studies", study.name, "measure", name):
                measurement.check(model := model or study.kind.measurable(point))


def load_config(
    files: Sequence[Path], overrides: Mapping[str, Any] | None = None, check: bool = True
) -> Config:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        config = _loaded(files, overrides, check)
    distinct = {str(x.message): x.category for x in caught}
    for text, category in distinct.items():
        warnings.warn(text, category, stacklevel=2)
    return replace(config, warnings=[x for x, kind in distinct.items() if kind is UserWarning])


def _loaded(files: Sequence[Path], overrides: Mapping[str, Any] | None, check: bool) -> Config:
    content, named = LocatedMapping(), {}
    for file in files:
        layer = read_yaml(file)
        named[os.path.relpath(file)] = study_names(layer)
        content = overlaid(content, layer)
    content = overlaid(content, as_section(dict(overrides or {}), "--config"))
    given = _validated(content)

    models, studies, total = {}, {}, 0
    for name, model in given.models.items():
        with _blaming(content, "models", name):
            swept = _swept(name.lower(), given.studies.values())
            places = content["models"][name].places
            models[name.lower()] = _model(name.lower(), model, places, swept)
    for name, study in given.studies.items():
        if study.enabled:
            with _blaming(content, "studies", name):
                built = _study(name, study, models, content["studies"][name])
                total += built.size * (1 + len(built.measurements))
                if total > MAX_POINTS:
                    raise InputError(
                        f"The grids reach {total} points and measurements, and the limit is "
                        f"{MAX_POINTS}. Make them coarser."
                    )
            studies[name] = _with_names_resolved(built, study, content)
    if not studies:
        raise InputError(f"{files[0]} has no study to run. Add one under `studies:`.")
    for name, compared in ((name, x.compare) for name, x in studies.items()):
        if compared and compared not in (others := [x for x in studies if x != name]):
            mend = choices(compared, others) if others else "Add it, or remove `compare`."
            with _blaming(content, "studies", name, "compare"):
                raise InputError(f"No other study that runs is named {brief(compared)}. {mend}")
    for checked in studies.values() if check else ():
        _check(checked, content)
    return Config(given.paper, studies, given.keep_outdated, named)
