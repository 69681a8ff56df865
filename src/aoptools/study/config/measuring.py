"""The mappings under `measure`, from what a user typed to one spelling."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from aoptools.algorithms.excitations.spectroscopy import MAX_COUNT
from aoptools.errors import InputError, brief, choices
from aoptools.formulas.spelling import plain_name
from aoptools.models.charges import NAMES
from aoptools.models.momenta import MAX_VALUES
from aoptools.study.config import values
from aoptools.study.config.grids import OVERLAP, Study
from aoptools.study.measures import MEASUREMENTS, measurement_of
from aoptools.study.measures.base import STATUS, Measurement
from aoptools.study.variables import RESERVED

_MAX_ENTRIES = 10**8  # that the measurements add to one dataset


def charge_named(written: str) -> str:
    return next((name for name in NAMES if name.lower() == written.strip().lower()), written)


def _formula(given: Any) -> str:
    if not isinstance(given, str) or "[" not in given:
        raise ValueError(f'Give a formula in quotes, such as "Sz[0]", not {brief(given)}.')
    return given


def _two_formulas(given: Any) -> list[str]:
    if not isinstance(given, list) or len(given) != 2:
        raise ValueError(
            'Give two symmetries, as in ["exp(1j*pi*Sx[0])", "exp(1j*pi*Sz[0])"], '
            f"not {brief(given)}."
        )
    return list(map(_formula, given))


def _charge(given: Any) -> str:
    if not isinstance(given, str) or charge_named(given) not in NAMES:
        raise ValueError(f"Name a charge, not {brief(given)}. {choices(given, NAMES)}")
    return charge_named(given)


def _overlap(given: dict[str, Any]) -> dict[str, Any]:
    axis, *others = given.values()
    if others or not isinstance(axis, str):
        raise ValueError("An overlap takes only the name of a parameter, as in {overlap: h}.")
    return {OVERLAP: axis}


def _switch(given: Any) -> bool:
    try:
        return TypeAdapter(bool).validate_python(given)
    except ValidationError:
        raise ValueError(f"Give true or false, not {brief(given)}.") from None


def _true(given: Any) -> bool:
    if not _switch(given):
        raise ValueError("It can only be true. To leave the measurement out, remove it.")
    return True


def _count(given: Any) -> int:
    if not re.fullmatch(r"\d{1,3}(\.0*)?", str(given)) or not 1 <= float(given) <= MAX_COUNT:
        raise ValueError(f"Give the number of levels, from 1 to {MAX_COUNT}, not {brief(given)}.")
    return values.whole(given)


def _change(given: Any) -> dict[str, float]:
    if not isinstance(given, dict):
        raise ValueError(f"Give the change of each charge, as in {{Sz: 1}}, not {brief(given)}.")
    change = {charge_named(name): values.fraction(x) for name, x in given.items()}
    if len(change) < len(given):
        raise ValueError("It names a charge twice. Keep one.")
    return dict(sorted(change.items()))


def _width(given: Any) -> float:
    if (width := values.real(given)) <= 0:
        raise ValueError(f"Give a positive width, such as 0.05, not {brief(given)}.")
    return width


_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(
        ("expect", "structure_factor", "susceptibility", "spectral_function"), _formula
    ),
    **dict.fromkeys(("k", "kx", "ky", "omega"), partial(values.grid, values.angle)),
    **dict.fromkeys(("gap", "entanglement"), _true),
    "polarisation": _charge,
    "projective_index": _two_formulas,
    "excitations": _count,
    "change": _change,
    "wall": _switch,
    "broadening": _width,
}


def _folded(key: str) -> str:
    return (
        re.sub(r"[\s-]+", "_", key.strip().lower())
        .replace("\u03c9", "omega")
        .replace("polarization", "polarisation")
    )


def _kind(given: dict[str, Any]) -> type[Measurement]:
    named = [key for key in map(_folded, given) if key in MEASUREMENTS]
    if len(named) > 1:
        raise ValueError(f"It asks for {' and '.join(named)}. Give each a name of its own.")
    if not named:
        raise ValueError(
            f"Say what to measure. {choices(next(iter(given), ''), [*MEASUREMENTS, OVERLAP])}"
        )
    return MEASUREMENTS[named[0]]


def entry(given: Any) -> str | dict[str, Any]:
    """One value of `measure`."""
    if isinstance(given, str):
        return given
    if not isinstance(given, dict):
        raise ValueError(
            f'Give a formula in quotes, or keys such as {{expect: "Sz[0]*Sz[r]", r: [1, 2]}}, '
            f"not {brief(given)}."
        )
    if OVERLAP in (keys := set(map(_folded, given))) and not keys & MEASUREMENTS.keys():
        return _overlap(given)
    kind, read = _kind(given), dict[str, Any]()
    known = (kind.key, *kind.grids, *kind.options)
    for written, value in given.items():
        is_known = _folded(written) in known
        if not (is_known or kind.takes_indices):
            raise ValueError(f"{kind.key} takes no {brief(written)}. {choices(written, known)}")
        if (key := _folded(written) if is_known else plain_name(written.strip())) in read:
            raise ValueError(f"The key {brief(written)} is repeated. Keep one of them.")
        try:
            read[key] = _READERS[key](value) if is_known else values.sites(value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if kind.takes_indices and len(read) == 1:
        return read[kind.key]
    if (size := (measurement := measurement_of(read)).size) > MAX_VALUES:
        raise ValueError(f"It has {size} values, and the limit is {MAX_VALUES}. Give fewer.")
    return measurement.given


def check_room(study: Study) -> None:
    """That the dataset has names and room for the variables of the measurements."""
    parameters = [name for model in study.models.values() for name in model.parameters]
    taken = [*study.grid, *study.measure, *study.derive, *parameters, *study.coordinates, *RESERVED]
    taken += study.of_walk
    parts = {name: [*x.parts, *STATUS] for name, x in study.measurements.items()}
    for name, suffixes in (parts | {name: ["converged"] for name in study.overlaps}).items():
        own = {f"{name}_{part}" for part in suffixes}
        for clash in (x for x in taken if x in own or x.rpartition("_mod_")[0] in own):
            raise InputError(f"The measurement {name} needs the name {clash}. Rename one of them.")
        if name in parameters:
            raise InputError(f"The model has a parameter {name}. Rename the measurement.")
        taken += own
    sizes = ([len(study.coordinates[axis]) for axis in x.axes] for x in study.measurements.values())
    entries = study.size * (len(study.places) or 1) * sum(map(math.prod, sizes))
    if entries > _MAX_ENTRIES:
        raise InputError(
            f"Its measurements reach {entries} numbers, and the limit is {_MAX_ENTRIES}. "
            "Make their grids coarser, or split the study."
        )
