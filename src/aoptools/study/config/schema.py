"""The keys of a configuration and the values that they take. docs/configuration.md lists them."""

import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from aoptools.errors import brief
from aoptools.formulas.spelling import plain_name
from aoptools.study.config.measuring import entry
from aoptools.study.config.references import is_table_file
from aoptools.study.config.values import arithmetic, fraction, grid, real, whole, word
from aoptools.study.config.walks import initial_state

Reals = Annotated[float | list[float], BeforeValidator(partial(grid, real))]
Wholes = Annotated[int | list[int], BeforeValidator(partial(grid, whole))]
Fractions = Annotated[float | list[float], BeforeValidator(partial(grid, fraction))]
Words = Annotated[str | list[str], BeforeValidator(partial(grid, word))]


def _level_or_file(given: Any) -> float | str:
    if is_table_file(given):
        return given.strip()
    if isinstance(given, str) and re.search(r"\.[a-z]{3,4}\s*$", given, re.IGNORECASE):
        raise ValueError(f"Cannot read a file such as {brief(given)}. Save it as a .csv file.")
    return real(given)


def _labelled(given: Any) -> Any:
    """A file alone is labelled by its name."""
    is_file = isinstance(given, str) and Path(given.strip()).suffix[1:].isalpha()
    return {Path(given.strip()).stem: given} if is_file else given


Reference = Annotated[Any, BeforeValidator(_level_or_file)]
References = Annotated[dict[str, Reference], BeforeValidator(_labelled)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class ModelSchema(_Strict):
    hamiltonian: str | None = None
    site: str | list[str] = "spin-1/2"
    period: Annotated[int, BeforeValidator(whole)] = 1
    tensor: str | None = None
    parameters: dict[str, Annotated[float, BeforeValidator(real)]] = Field(default_factory=dict)


class StudySchema(_Strict):
    model: Words
    parameters: dict[str, Reals] = Field(default_factory=dict)
    width: Wholes | None = None
    wrap: bool = True
    fixed: dict[str, Fractions] = Field(default_factory=dict)
    conserve: bool = False  # like every setting, it counts only if it is given
    twist: dict[str, Annotated[str, BeforeValidator(arithmetic)]] = Field(default_factory=dict)
    follow: str | None = None
    time: Reals | None = None
    temperature: Reals | None = None
    initial: Annotated[Any, BeforeValidator(initial_state)] = None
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
    start: Annotated[Literal["grown", "random"], BeforeValidator(word)] = "grown"
    trace: bool = False
    measure: dict[str, Annotated[Any, BeforeValidator(entry)]] = Field(default_factory=dict)
    derive: dict[str, Annotated[str, BeforeValidator(arithmetic)]] = Field(default_factory=dict)
    references: dict[str, References] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    compare: str | None = None
    enabled: bool = True

    @field_validator("references", "labels")
    @classmethod
    def _named_as_axes(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Parameters have their plain names, while measurements keep theirs."""
        references: dict[str, Any] = {}
        own = {*info.data.get("measure", ()), *info.data.get("derive", ())}
        for written, lines in given.items():
            name = written if written in own else plain_name(written)
            if name in references:
                raise ValueError(f"The key {brief(written)} is repeated. Keep one of them.")
            references[name] = lines
        return references


class ConfigSchema(_Strict):
    paper: bool = False
    keep_outdated: bool = False
    models: dict[str, ModelSchema] = Field(default_factory=dict)
    studies: dict[str, StudySchema] = Field(default_factory=dict)
