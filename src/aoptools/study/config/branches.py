"""The `follow`, `twist` and `initial` of a study, which tie its points to its parameters."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from aoptools.errors import InputError
from aoptools.formulas.arithmetic import evaluated, names_in
from aoptools.study.config import values
from aoptools.study.points import Model


def used_names(texts: Collection[str]) -> list[str]:
    """The parameters in the arithmetic of a twist, or of an initial ground state."""
    names = sorted({name for text in texts for name in names_in(text)})
    for text in texts:
        evaluated(text, dict.fromkeys(names, 1.0))
    return names


def with_parameters(model: Model, names: list[str]) -> Model:
    return replace(model, parameters=dict.fromkeys(names) | model.parameters)


def is_falling(written: Any) -> bool:
    """Whether a grid, as it was typed, runs from its largest value to its smallest."""
    if isinstance(written, dict):
        ends = {values.word(key): x for key, x in written.items()}
        written = [ends["from"], ends["to"]]
    numbers = list(map(values.real, written))
    if numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
        raise InputError(
            "A branch is followed one way, so its values must rise or fall. For a loop, write a "
            "study for each way, and let one `compare` with the other."
        )
    return numbers[0] > numbers[-1]
