"""How much memory this process may use."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

LIMIT_VARIABLE = "AOPTOOLS_MEMORY_MB"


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


@functools.cache
def available_bytes(root: str = "/") -> float:
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if given := os.getenv(LIMIT_VARIABLE):
        return min(*limits, 1e6 * float(given))
    with suppress(OSError):
        limits += _group_limits(Path(root))
    return min(limits)
