"""The job of one point: solve it, keep checkpoints on a cluster, and record a failure."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from aoptools.api import from_record
from aoptools.errors import InputError
from aoptools.files import Record, write_text
from aoptools.pipeline.lifecycle import RETRIES_VARIABLE
from aoptools.ring.solvers.iteration import Iterate, Log, Step
from aoptools.study import layout
from aoptools.study.kinds import kind_of
from aoptools.study.points import Point

_USABLE = 0.8  # of the time limit
_INTERVAL = 600  # seconds between checkpoints, at most


def _checkpointer(point: Point, log: Log, seconds: float) -> Callable[[Step, Iterate], None]:
    deadline, interval = time.monotonic() + _USABLE * seconds, min(_INTERVAL, seconds / 5)
    due = time.monotonic() + interval

    def observe(step: Step, iterate: Iterate) -> None:
        nonlocal due
        now = time.monotonic()
        if now >= min(due, deadline):
            snapshot = kind_of(point.model).snapshot(point, iterate, log)
            snapshot._record().write(layout.checkpoint(point.name))
            due = time.monotonic() + interval
        if now >= deadline:
            sys.exit(
                f"Out of time at iteration {step.iteration}. The next attempt goes on from there."
            )

    return observe


def _resumed(point: Point, log: Log) -> object:
    try:
        initial = from_record(Record.read(layout.checkpoint(point.name)))
    except InputError:  # none, or a damaged one: start afresh
        return None
    print(f"Resuming from iteration {initial.iterations}.", flush=True)
    log.continue_from(initial.history)
    return initial


def run_point(spec: str, minutes: str, timed: str) -> None:
    """`timed` is 1 on a cluster, where the limit of `minutes` holds, and 0 elsewhere.

    A resumed solve does not agree with an undisturbed one to the last bit. So only jobs with a
    time limit resume.
    """
    point, log, initial = Point.from_json(spec), Log(), None
    print(spec, flush=True)
    Path(layout.failure(point.name)).unlink(missing_ok=True)
    if seconds := 60 * float(minutes) * int(timed):
        initial = _resumed(point, log)
        log.observers.append(_checkpointer(point, log, seconds))
    record = kind_of(point.model).solve(point, log, initial)
    record.write(layout.point(point.name))
    Path(layout.checkpoint(point.name)).unlink(missing_ok=True)
    print(record.attributes["problem"] or f"Converged in {record.arrays['iterations']} iterations.")


def record_failure(name: str, attempt: str) -> None:
    """After the last attempt, let a marker stand in for the point until the run ends.

    The job then counts as done: Snakemake goes on to the dataset, and does not delete the
    results of the other points in the job's group.
    """
    if attempt != "last" and int(attempt) <= int(os.getenv(RETRIES_VARIABLE, "0")):
        sys.exit(1)
    log = Path(layout.log("points", name))
    lines = log.read_text(errors="replace").splitlines()[1:] if log.exists() else []
    cause = lines[-1][:300] if lines else "It was killed, perhaps for lack of memory."
    marker = Record({"kind": "failure", "problem": f"Failed. {cause}"})
    marker.write(layout.point(name))
    write_text(layout.failure(name), cause)
