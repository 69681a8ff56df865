"""Numbers, lists and ranges, from the text of a study file. A bad one raises a ValueError."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from aoptools.errors import brief
from aoptools.study.config.grids import MAX_POINTS
from aoptools.study.config.reading import Values

_WITH_PI = re.compile(r"(.*?)\*?(?:pi|\u03c0)(?:\*([^/]+))?(?:/(.+))?")


def real(text: Any) -> float:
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


def whole(text: Any) -> int:
    value = real(text)
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"{brief(text)} is no whole number below 2^53. Round it.")
    return int(value)


def fraction(text: Any) -> float:
    """Fillings are written as 2/3."""
    parts = [real(part) for part in text.split("/", 1)] if isinstance(text, str) else [real(text)]
    if parts[1:] == [0]:
        raise ValueError(f"{brief(text)} divides by zero. Write a fraction such as 2/3.")
    # Rounded, so that a range and a typed list name the same points.
    value = parts[0] / parts[1] if parts[1:] else parts[0]
    simple = float(Fraction(value).limit_denominator(1000))
    return simple if abs(simple - value) < 1e-11 else value


def angle(text: Any) -> float:
    """Momenta are written as 0.5, pi/2, 2*pi/3 or -2pi."""
    try:
        if match := _WITH_PI.fullmatch(re.sub(r"\s", "", str(text)).lower()):
            before, after, divisor = match.groups("1")
            factor = fraction(before if re.search(r"\w", before) else f"{before}1")
            value = real(repr(factor * real(after) * math.pi / real(divisor)))
        else:
            value = fraction(text)
    except (ValueError, ZeroDivisionError):
        if isinstance(text, str) and re.search(r"\d,\d", text):
            raise ValueError(_one_or_two(text)) from None
        raise ValueError(f"{brief(text)} is no number. Write 0.5, pi or 2*pi/3.") from None
    # One float for each multiple of pi, so that grids meet, and `sel(k=np.pi / 2)` finds it.
    turns = Fraction(value / math.pi).limit_denominator(10_000)
    exact = turns.numerator * math.pi / turns.denominator
    return exact if abs(exact - value) < 2e-13 * abs(value) + 1e-13 * bool(turns) else value


def word(text: Any) -> str:
    if not isinstance(text, str):
        raise ValueError(f"{brief(text)} is no name. Give a name, or a list of names.")
    return text.strip().lower()


def _range(bounds: dict[str, Any], number: Callable[[Any], float]) -> list[str]:
    bounds = {key.lower(): value for key, value in bounds.items()}
    if set(bounds) != {"from", "to", "steps"}:
        raise ValueError("A range has three keys, as in {from: 0, to: 1, steps: 21}.")
    first, last, steps = number(bounds["from"]), number(bounds["to"]), whole(bounds["steps"])
    if not 2 <= steps <= MAX_POINTS:
        raise ValueError(f"steps must be from 2 to {MAX_POINTS}, the limit of a grid.")
    # Rounded, so that a range and a typed list name the same points.
    digits = 13 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    return [repr(round(first + (last - first) * i / (steps - 1), digits)) for i in range(steps)]


def grid(convert: Callable[[Any], Any], given: Any) -> Any:
    """One value stays a value; a list or a range becomes a sorted list without repeats."""
    if isinstance(given, dict) and given and convert is not word:
        given = _range(given, real if convert is whole else convert)
    if given in (None, "", [], {}):
        raise ValueError("The grid is empty. Give at least one value, or remove the key.")
    if convert not in (whole, word) and isinstance(given, Values) and given.doubt:
        raise ValueError(_one_or_two(given.doubt))
    return sorted(set(map(convert, given))) if isinstance(given, list) else convert(given)


def sites(given: Any) -> Any:
    """A grid of whole numbers. A range without `steps` has all of them, with both its ends."""
    if isinstance(given, dict) and sorted(map(str.lower, given)) == ["from", "to"]:
        first, last = sorted(map(whole, given.values()))
        if last - first >= MAX_POINTS:
            raise ValueError(f"The range has more than {MAX_POINTS} values. Give it `steps`.")
        return list(range(first, last + 1))
    return grid(whole, given)
