"""Keep the dates of files from misleading Snakemake. Contents decide what is stale.

Snakemake reruns a job whose input is newer than its output, and fails one whose input is dated in
the future. Copies, archives and wrong clocks cause both. Files whose dates are in order stay
untouched.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress

from aoptools.pipeline.receipts import modified
from aoptools.study import layout


def _touch(paths: Iterable[str]) -> None:
    for path in paths:
        with suppress(OSError):  # at worst, a job runs again
            os.utime(path)


def bring_back_from_the_future(paths: Iterable[str]) -> None:
    _touch([layout.PLAN])
    now = modified(layout.PLAN)  # by the clock of the file server
    _touch(path for path in paths if modified(path) > now)


def date_after(inputs: Sequence[str], outputs: Sequence[str]) -> None:
    """Of a job that is up to date."""
    if max(map(modified, inputs)) > min(map(modified, outputs)):
        _touch(outputs)
