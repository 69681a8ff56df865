"""One number from its text, in study files, on the command line and as a filling."""

import math
import re
from collections.abc import Callable

from aoptools.errors import InputError, brief

_MAX_LENGTH = 1100  # every float can be written out exactly in fewer characters
_WITH_PI = re.compile(r"(.*?)\*?(?:pi|\u03c0)(?:\*([^/]+))?(?:/(.+))?")
_OVER_PI = re.compile(r"(.+)/\s*(?:pi|\u03c0)\s*")
_DIVIDED_BY_PI = re.compile(r"/[^*]*(?:pi|\u03c0)")  # 1/2pi


def one_or_two(text: str) -> str:
    point, pair = text.replace(",", "."), text.replace(",", ", ")
    return f"{text} could be one number or two. Write {point} or [{pair}]."


def is_decimal(text: object) -> bool:
    """Whether it has neither a fraction nor pi."""
    return not re.search("/|pi|\u03c0", str(text), re.IGNORECASE)


def read_number(text: object, rounded: Callable[[float], float] = float) -> float:
    """0.5, 1e-4, 2/3, pi/2, 2*pi/3 or -2pi. The fraction, or the factor of pi, is `rounded`."""
    unreadable = InputError(f"{brief(text)} is no number. Write 0.5, 1e-4, 2/3 or 2*pi/3.")
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise unreadable
    if re.search(r"\d,\d", text):
        raise InputError(one_or_two(text))
    plain = re.sub("[\u2212\u2013]", "-", text).lower()
    over_pi = _OVER_PI.fullmatch(plain)
    if not over_pi and _DIVIDED_BY_PI.search(plain):
        raise InputError(
            f"{brief(text)} may divide by pi, or multiply by it. Write it as pi/2 or as 1/2/pi."
        )
    try:
        if over_pi:
            return _fraction(over_pi[1]) / math.pi
        if match := _WITH_PI.fullmatch(re.sub(r"\s", "", plain)):
            before, after, divisor = match.groups("1")
            factor = rounded(_fraction(f"{before}1" if before in ("", "+", "-") else before))
            return _finite(factor * _finite(after) * math.pi / _finite(divisor))
        return rounded(_fraction(plain))
    except ValueError:
        raise unreadable from None
    except ZeroDivisionError:
        raise InputError(f"{brief(text)} is no number: it divides by zero. Check it.") from None
    except OverflowError:
        raise InputError(f"{brief(text)} is not finite. Give a finite number.") from None


def _fraction(text: str) -> float:
    numerator, is_divided, denominator = text.partition("/")
    return _finite(_finite(numerator) / _finite(denominator if is_divided else 1))


def _finite(given: str | float) -> float:
    if not math.isfinite(value := float(given)):
        raise OverflowError
    return value
