"""The keys of a configuration and the values that they take. docs/configuration.md lists them."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from aoptools.errors import brief
from aoptools.study.config.grids import MAX_POINTS
from aoptools.study.config.reading import Values


def _real(text: Any) -> float:
    if re.fullmatch(r"[-+\u2212]?\d+,\d+([eE].*)?", str(text)):
        raise ValueError(_one_or_two(text))
    try:
        value = float(re.sub("[\u2212\u2013]", "-", text))
    except (TypeError, ValueError):
        raise ValueError(f"{brief(text)} is no number. Write 0.5, 1e-4 or [1, 2].") from None
    if not math.isfinite(value):
        raise ValueError(f"{brief(text)} is not finite. Give a finite number.")
    return value + 0.0  # -0.0 is the same point as 0.0


def _one_or_two(text: str) -> str:
    point, pair = text.replace(",", "."), text.replace(",", ", ")
    return f"{text} could be one number or two. Write {point} or [{pair}]."


def _whole(text: Any) -> int:
    value = _real(text)
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"{brief(text)} is no whole number below 2^53. Round it.")
    return int(value)


def _fraction(text: Any) -> float:
    """Fillings are written as 2/3."""
    parts = [_real(part) for part in text.split("/", 1)] if isinstance(text, str) else [_real(text)]
    if parts[1:] == [0]:
        raise ValueError(f"{brief(text)} divides by zero. Write a fraction such as 2/3.")
    # Rounded, so that a range and a typed list name the same points.
    value = parts[0] / parts[1] if parts[1:] else parts[0]
    simple = float(Fraction(value).limit_denominator(1000))
    return simple if abs(simple - value) < 1e-11 else value


def _word(text: Any) -> str:
    if not isinstance(text, str):
        raise ValueError(f"{brief(text)} is no name. Give a name, or a list of names.")
    return text.strip().lower()


def _range(bounds: dict[str, Any], number: Callable[[Any], float]) -> list[str]:
    bounds = {key.lower(): value for key, value in bounds.items()}
    if set(bounds) != {"from", "to", "steps"}:
        raise ValueError("A range has three keys, as in {from: 0, to: 1, steps: 21}.")
    first, last, steps = number(bounds["from"]), number(bounds["to"]), _whole(bounds["steps"])
    if not 2 <= steps <= MAX_POINTS:
        raise ValueError(f"steps must be from 2 to {MAX_POINTS}, the limit of a grid.")
    # Rounded, so that a range and a typed list name the same points.
    digits = 13 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    return [repr(round(first + (last - first) * i / (steps - 1), digits)) for i in range(steps)]


def _grid(convert: Callable[[Any], Any]) -> BeforeValidator:
    """One value stays a value; a list or a range becomes a sorted list without repeats."""

    def validate(given: Any) -> Any:
        if isinstance(given, dict) and given and convert is not _word:
            given = _range(given, _fraction if convert is _fraction else _real)
        if given in (None, "", [], {}):
            raise ValueError("The grid is empty. Give at least one value, or remove the key.")
        if convert in (_real, _fraction) and isinstance(given, Values) and given.doubt:
            raise ValueError(_one_or_two(given.doubt))
        return sorted(set(map(convert, given))) if isinstance(given, list) else convert(given)

    return BeforeValidator(validate)


Reals = Annotated[float | list[float], _grid(_real)]
Wholes = Annotated[int | list[int], _grid(_whole)]
Fractions = Annotated[float | list[float], _grid(_fraction)]
Words = Annotated[str | list[str], _grid(_word)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class ModelSchema(_Strict):
    hamiltonian: str | None = None
    site: str | list[str] = "spin-1/2"
    period: Annotated[int, BeforeValidator(_whole)] = 1
    tensor: str | None = None
    parameters: dict[str, Annotated[float, BeforeValidator(_real)]] = Field(default_factory=dict)


class StudySchema(_Strict):
    model: Words
    parameters: dict[str, Reals] = Field(default_factory=dict)
    width: Wholes | None = None
    wrap: bool = True
    fixed: dict[str, Fractions] = Field(default_factory=dict)
    conserve: bool = False  # like every setting, it counts only if it is given
    error: Reals | None = None
    method: Words | None = None
    N: Wholes | None = None
    Lx: Wholes | None = None
    Ly: Wholes | None = None
    D: Wholes | None = None
    chi: Wholes | None = None
    epsilon: Reals | None = None
    tol: Reals | None = None
    seed: Wholes | None = None
    max_iterations: Wholes | None = None
    start: Annotated[Literal["grown", "random"], BeforeValidator(_word)] = "grown"
    trace: bool = False
    measure: dict[str, str] = Field(default_factory=dict)
    references: dict[str, dict[str, Annotated[float, BeforeValidator(_real)]]] = Field(
        default_factory=dict
    )
    enabled: bool = True


class ConfigSchema(_Strict):
    paper: bool = False
    keep_outdated: bool = False
    models: dict[str, ModelSchema] = Field(default_factory=dict)
    studies: dict[str, StudySchema] = Field(default_factory=dict)
