"""The error and the warnings that callers see, and the checks on plain numbers."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the mend."""


class ConvergenceWarning(UserWarning):
    """A result is returned, but it is not the solution that was asked for."""


class ContinuumWarning(UserWarning):
    """A level lies in a continuum of several particles, and tends to its edge only slowly."""


def print_warnings_plainly() -> None:
    """For commands: each warning once, and without Python's file and line."""
    told = set[str]()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            print(f"Warning: {message}", file=sys.stderr)
        told.add(str(message))

    warnings.showwarning = show


def brief(value: object) -> str:
    """Quote a value for a message, cut to one line."""
    text = repr(value)
    return text if len(text) <= 70 else text[:67] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def choices(wrong: object, known: Iterable[str]) -> str:
    """The mend for an unknown name: the closest known one, and the full list."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(wrong)[:100].lower(), by_lower_case, n=1)
    guess = f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(by_lower_case.values())}."


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {brief(value)}.")
    return int(value)


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, not {brief(value)}.")
    if not -math.inf < float(value) < math.inf:
        raise InputError(f"{name} must be finite, not {value}.")
    return float(value)
