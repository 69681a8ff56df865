"""Work through the tasks of one job: a point or a measurement, or a batch of short ones."""

import math
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aoptools.files import Record, write_text
from aoptools.pipeline import receipts
from aoptools.pipeline.processes import exit_after
from aoptools.study import layout

OUT_OF_TIME = os.EX_TEMPFAIL
_USABLE = 0.8  # of the time limit
_INTERVAL = 600  # seconds between checkpoints, at most

Work = Callable[[dict[str, Any], float], None]  # of a task's order, and the deadline


class Checkpoints:
    """Of a point whose job has a time limit."""

    def __init__(self, name: str, deadline: float) -> None:
        self._name, self._deadline = name, deadline
        self._interval = min(_INTERVAL, (deadline - time.monotonic()) / 4)
        self._due = time.monotonic() + self._interval if deadline < math.inf else math.inf

    def offer(self, record: Callable[[], Record], place: str) -> None:
        """Write one if it is due, and end the job if its time is up."""
        now = time.monotonic()
        if now >= min(self._due, self._deadline):
            record().write(layout.checkpoint(self._name))
            self._due = time.monotonic() + self._interval
        if now >= self._deadline:
            print(f"Out of time at {place}. The next job goes on from there.")
            sys.exit(OUT_OF_TIME)


def _apart(work: Work, order: dict[str, Any], deadline: float) -> int:
    """In a process of its own: if the system kills that, the other tasks go on."""
    note, log = Path(layout.failure(order["name"])), Path(layout.task_log(order["name"]))
    note.unlink(missing_ok=True)
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("a") as file:
        if not (child := os.fork()):
            exit_after(lambda: work(order, deadline), file.fileno())
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status < 0:
            guess = ", perhaps for lack of memory" * (-status == signal.SIGKILL)
            print(f"It was ended by signal {-status}{guess}.", file=file)
    if status not in (0, OUT_OF_TIME):
        write_text(note, receipts.last_line(log))
    return status


def run_tasks(work: Work, order: dict[str, Any], minutes: str, is_timed: str, is_last: str) -> None:
    """The limit of `minutes` holds if `is_timed` is 1. After the last attempt, failures stand."""
    deadline = time.monotonic() + _USABLE * 60 * float(minutes) if int(is_timed) else math.inf
    job = order["name"]
    names = receipts.unsolved(job)
    if not order.get("is_branch"):
        # A task that has used up an allocation goes last, so that it cannot starve the others.
        names.sort(key=lambda x: receipts.modified(layout.task_log(x)))
    # All are read now: later they may speak of newer code than this process has loaded.
    for member in list(map(receipts.task_order, names)):
        if _apart(work, member, deadline) == OUT_OF_TIME:
            receipts.count_time_out(job)
            sys.exit(OUT_OF_TIME)
    if receipts.unsolved(job) and not int(is_last):
        sys.exit(1)
    receipts.settle(job)
