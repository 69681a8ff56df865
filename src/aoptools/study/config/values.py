"""Numbers, lists and ranges, from the text of a study file. A bad one raises a ValueError."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from aoptools.errors import brief
from aoptools.formulas.numerals import is_decimal, one_or_two, read_number
from aoptools.study.config.grids import MAX_POINTS
from aoptools.study.config.reading import Values

_DIGITS = 13  # after the first, in a range: so that it and a typed list name the same points


def real(text: Any) -> float:
    return read_number(text) + 0.0  # -0.0 is the same point as 0.0


def whole(text: Any) -> int:
    value = real(text)
    if not (is_decimal(text) and value.is_integer() and abs(value) <= 2**53):
        raise ValueError(f"{brief(text)} is no whole number below 2^53. Round it.")
    return int(value)


def _nearest_fraction(value: float) -> float:
    return float(Fraction(value).limit_denominator(1000))


def _nearest_multiple_of_pi(value: float) -> float:
    turns = Fraction(value / math.pi).limit_denominator(10_000)
    return turns.numerator * math.pi / turns.denominator


def _as_fraction(value: float) -> float:
    """Undo the rounding of a range."""
    simple = _nearest_fraction(value)
    return simple if abs(simple - value) < 1e-11 else value


def fraction(text: Any) -> float:
    """A filling: one float for each simple fraction."""
    return read_number(text, _as_fraction) + 0.0


def angle(text: Any) -> float:
    """A momentum: one float for each multiple of pi, so that `sel(k=np.pi / 2)` finds it."""
    if isinstance(text, str):  # no momentum divides by pi, so 1/2 pi is pi/2
        text = re.sub(r"(/[^*/]*?)(pi|\u03c0)", r"\1*\2", text, count=1, flags=re.IGNORECASE)
    value = fraction(text)
    if abs(value) > 1e100:  # the limit of all coefficients, which keeps their products finite
        raise ValueError(f"{brief(text)} is above 1e100. Check it.")
    exact = _nearest_multiple_of_pi(value)
    return exact if abs(exact - value) < 2e-13 * abs(value) + 1e-13 * bool(exact) else value


def word(text: Any) -> str:
    if not isinstance(text, str):
        raise ValueError(f"{brief(text)} is no name. Give a name, or a list of names.")
    return text.strip().lower()


def arithmetic(text: Any) -> str:
    if not isinstance(text, str | int | float):
        raise ValueError(
            f"Give arithmetic on names, such as a + b/2, not {brief(text)}. "
            "To sweep a value, name it here, and give its values under `parameters`."
        )
    return str(text)


def _rounded(value: float, size: float) -> float:
    return round(value, _DIGITS - math.floor(math.log10(size or 1)))


def _as_typed(value: float, size: float) -> float:
    """The float that 2/3 or 2*pi/3 gives, if the value is one such but for rounding errors."""
    for exact in (_nearest_fraction(value), _nearest_multiple_of_pi(value)):
        if abs(exact - value) <= 8 * math.ulp(size):  # a few operations, of an ulp each
            return exact
    return _rounded(value, size)


def _linear(first: float, last: float, steps: int, has_decimal_ends: bool) -> list[float]:
    size = max(abs(first), abs(last))
    values = [first + (last - first) * i / (steps - 1) for i in range(steps)]
    if not math.isfinite(values[-1]):
        raise OverflowError
    if has_decimal_ends:
        return [_rounded(x, size) for x in values]
    return [first, *(_as_typed(x, size) for x in values[1:-1]), last]


def _logarithmic(first: float, last: float, steps: int) -> list[float]:
    if min(first, last) <= 0 <= max(first, last):
        raise ValueError("With spacing: log, both ends need the same sign, and neither may be 0.")
    inner = [first * (last / first) ** (i / (steps - 1)) for i in range(1, steps - 1)]
    return [first, *(_rounded(x, abs(x)) for x in inner), last]


def _by_word(given: dict[str, Any]) -> dict[str, Any]:
    folded: dict[str, Any] = {}
    for key, value in given.items():
        if word(key) in folded:
            raise ValueError(f"The key {brief(key)} is repeated. Keep one of them.")
        folded[word(key)] = value
    return folded


def _range(given: dict[str, Any], convert: Callable[[Any], float]) -> list[str]:
    bounds = _by_word(given)
    spacing = word(bounds.pop("spacing", "linear"))
    if set(bounds) != {"from", "to", "steps"}:
        raise ValueError(
            "A range has three keys, as in {from: 0, to: 1, steps: 21}, and may have spacing: log."
        )
    if spacing not in ("linear", "log"):
        raise ValueError(f"spacing is linear or log, not {brief(spacing)}.")
    ends, steps = (bounds["from"], bounds["to"]), whole(bounds["steps"])
    first, last = map(convert, ends)
    if not 2 <= steps <= MAX_POINTS:
        raise ValueError(f"steps must be from 2 to {MAX_POINTS}, the limit of a grid.")
    try:
        if spacing == "log":
            values = _logarithmic(first, last, steps)
            return [repr(round(x) if convert is whole else x) for x in values]
        # Fillings and momenta find their way back from decimals.
        has_decimal_ends = convert is not real or all(map(is_decimal, ends))
        return [repr(x) for x in _linear(first, last, steps, has_decimal_ends)]
    except OverflowError:
        raise ValueError("The ends of the range are too far apart. Bring them closer.") from None


def grid(convert: Callable[[Any], Any], given: Any) -> Any:
    """One value stays a value; a list or a range becomes a sorted list without repeats."""
    if isinstance(given, dict) and given and convert is not word:
        given = _range(given, convert)
    if given in (None, "", [], {}):
        raise ValueError("The grid is empty. Give at least one value, or remove the key.")
    if convert not in (whole, word) and isinstance(given, Values) and given.doubt:
        raise ValueError(one_or_two(given.doubt))
    return sorted(set(map(convert, given))) if isinstance(given, list) else convert(given)


def sites(given: Any) -> Any:
    """A grid of whole numbers. A range without `steps` has all of them, with both its ends."""
    if isinstance(given, dict) and sorted(_by_word(given)) == ["from", "to"]:
        first, last = sorted(map(whole, given.values()))
        if last - first >= MAX_POINTS:
            raise ValueError(f"The range has more than {MAX_POINTS} values. Give it `steps`.")
        return list(range(first, last + 1))
    return grid(whole, given)
