"""From formulas and names as people type them to one line of plain characters."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import TypeVar

from aoptools.errors import InputError, brief

_LINE_ENDS = "\n\r\v\f\x85\u2028\u2029"
_BLANKS = f"{_LINE_ENDS}\t\u00a0"
_TYPOGRAPHY = str.maketrans(f"\u2212\u2013\u00d7{_BLANKS}", "--*" + " " * len(_BLANKS))
_COMMENT = re.compile(f"#[^{_LINE_ENDS}]*")
_CONTINUATION = re.compile(rf"\\[ \t]*(?=[{_LINE_ENDS}])")
_CONJUGATE = re.compile(r"\bh\. ?c\b\.?", re.IGNORECASE)
# A remark and then a term, as in "# field - h*Z[0]". "# - h*Z[0]" only switches a term off.
_JOINED_TERM = re.compile(r"#[# ]*[^-+# ][^-+]*[-+].*(?:\w\[|\bh\. ?c\b)", re.IGNORECASE)

_Value = TypeVar("_Value")


def on_one_line(formula: str) -> str:
    return formula.translate(_TYPOGRAPHY).strip()


def plain_text(formula: str) -> str:
    """On one line, without comments, and with each h.c. as `h.c`, which Python can parse."""
    code = _CONTINUATION.sub(" ", _COMMENT.sub("", formula))
    return _CONJUGATE.sub("h.c", on_one_line(code))


def before_comments(formula: str) -> str:
    return formula.partition("#")[0]


def goes_on_after_comment(formula: str) -> bool:
    return plain_text(formula) != plain_text(before_comments(formula))


def warn_of_joined_lines(formula: str) -> None:
    """Shells and Python's string literals join lines, and a comment then swallows the rest."""
    if "#" not in formula or len(formula.strip().splitlines()) > 1:
        return
    comment = on_one_line(formula[formula.index("#") :])
    if _JOINED_TERM.match(comment):
        warnings.warn(
            f"The comment {brief(comment)} seems to hold a term, which does not count. "
            "If it should, put a line break before it.",
            stacklevel=1,
        )


def plain_name(name: object) -> str:
    """As Python's parser reads it: the micro sign is mu, and phi and epsilon have one form each."""
    return unicodedata.normalize("NFKC", str(name))


def by_plain_name(pairs: Iterable[tuple[object, _Value]]) -> dict[str, _Value]:
    """A name may come twice, if it has the same value."""
    values: dict[str, _Value] = {}
    for written, value in pairs:
        name = plain_name(written)
        if name in values and values[name] != value:
            raise InputError(
                f"The parameter {brief(name)} is given twice, as {values[name]} and as {value}. "
                "Keep one. All forms of a Greek letter are one name."
            )
        values[name] = value
    return values
