"""Lay one study file over another."""

from pydantic import BaseModel

from aoptools.errors import InputError, brief, choices
from aoptools.formulas.spelling import plain_name
from aoptools.study.config.measuring import charge_named
from aoptools.study.config.reading import LocatedMapping, repeated
from aoptools.study.config.schema import ConfigSchema, ModelSchema, StudySchema

_SPELLINGS = {"\u03c7": "chi", "\u03b5": "epsilon", "\u03f5": "epsilon"}
_SCHEMAS: dict[str, type[BaseModel]] = {"models": ModelSchema, "studies": StudySchema}
# The mappings of a study or a model:
_MERGED = ("parameters", "fixed", "twist", "measure", "derive", "labels")


def _fields(keys: tuple[str, ...]) -> list[str] | None:
    """The keys that the section at this path takes; None if the user chooses them."""
    if len(keys) == 2 and keys[0] in _SCHEMAS:
        return list(_SCHEMAS[keys[0]].model_fields)
    return None if keys else list(ConfigSchema.model_fields)


def overlaid(
    base: LocatedMapping, overlay: LocatedMapping, keys: tuple[str, ...] = ()
) -> LocatedMapping:
    """Mappings merge, grids are replaced, null removes; keys get their usual spelling."""
    fields, seen = _fields(keys), LocatedMapping()
    for written, value in overlay.items():
        place, key = overlay.places[written], written.strip()
        if fields is not None:
            folded = _SPELLINGS.get(key.lower(), key.lower())
            key = next((name for name in fields if name.lower() == folded), "")
            if not key:
                raise InputError(
                    f"{place}: unknown key {brief(written)}. {choices(folded, fields)}"
                )
        elif len(keys) == 1:  # names become files, and some file systems ignore case
            key = next((name for name in base if name.lower() == key.lower()), key)
        elif keys[2:] == ("parameters",):
            key = plain_name(key)
        elif keys[2:] in (("fixed",), ("twist",)):
            key = charge_named(key)
        if key in seen:
            raise repeated(written, place, seen.places[key])
        seen.put(key, None, place)
        is_merged = len(keys) == 2 and key in _MERGED
        if isinstance(value, LocatedMapping) and (len(keys) < 2 or is_merged):
            below = base[key] if isinstance(base.get(key), LocatedMapping) else LocatedMapping()
            value = overlaid(below, value, (*keys, key))
        if value is None and (key in base or len(keys) < 2 or is_merged):
            base.pop(key, None)
        else:
            base.put(key, [] if value is None else value, place)
    return base


def study_names(layer: LocatedMapping) -> set[str]:
    studies = overlaid(LocatedMapping(), layer).get("studies")
    return set(studies) if isinstance(studies, LocatedMapping) else set()
