"""How much memory this process may use, and the refusal of what needs more."""

import functools
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from aoptools.errors import InputError, brief

LIMIT_VARIABLE = "AOPTOOLS_MEMORY_MB"
# humanfriendly alone reads any word by its first letter, and so "8 pages" as 8 PB.
_WITH_UNIT = re.compile(r"[0-9]{1,15}(\.[0-9]+)? *[kmgt](i?b)?", re.IGNORECASE)


def _group_limits(root: Path) -> Iterator[int]:
    """Those of the process's control group and of the groups above it, in versions 1 and 2."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):  # a container sees only the top one
                with suppress(OSError, ValueError):  # "max" is no limit
                    yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())


def _given_bytes(text: str) -> float:
    size = math.nan
    if _WITH_UNIT.fullmatch(text):
        from humanfriendly import parse_size  # it is slow to import

        size = parse_size(text)
    else:
        with suppress(ValueError):
            size = 1e6 * float(text)
    if not size >= 1e6:
        raise InputError(
            f"Cannot use {LIMIT_VARIABLE}={brief(text)}. Give at least 1 MB, as a number of "
            "megabytes or with a unit, as in 500 or 8GB."
        )
    return size


@functools.cache
def _limit(root: str, given: str) -> float:
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if given:
        return min(*limits, _given_bytes(given))
    with suppress(OSError):
        limits += _group_limits(Path(root))
    return min(limits)


def available_bytes(root: str = "/") -> float:
    return _limit(root, os.getenv(LIMIT_VARIABLE, "").strip())


def _as_text(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e8 else f"{size / 1e6:.0f} MB"


def refusal(what: str, needed: float, available: float, mend: str) -> InputError:
    return InputError(
        f"{what} would need about {_as_text(needed)}, and this process may use "
        f"{_as_text(available)}. {mend}, or allow more memory."
    )


def check_room(what: str, needed: float, mend: str) -> None:
    """Call it before the bytes are allocated."""
    if needed > available_bytes():
        raise refusal(what, needed, available_bytes(), mend)
