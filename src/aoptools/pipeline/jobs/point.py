"""Solve one point, or a batch of short ones, and keep checkpoints on a cluster."""

import math
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aoptools.api import load
from aoptools.errors import InputError
from aoptools.files import Record, write_text
from aoptools.pipeline import receipts
from aoptools.pipeline.processes import exit_after
from aoptools.ring.solvers.iteration import Iterate, Log, Step
from aoptools.study import layout
from aoptools.study.kinds import kind_of
from aoptools.study.points import Point

OUT_OF_TIME = os.EX_TEMPFAIL
_USABLE = 0.8  # of the time limit
_INTERVAL = 600  # seconds between checkpoints, at most


def _checkpointer(point: Point, log: Log, deadline: float) -> Callable[[Step, Iterate], None]:
    interval = min(_INTERVAL, (deadline - time.monotonic()) / 4)
    due, widest = time.monotonic() + interval, 0

    def observe(step: Step, iterate: Iterate) -> None:
        nonlocal due, widest
        if step.chi < (widest := max(widest, step.chi)) / 2:
            return  # a check of the result at a small chi must not replace it
        if step.iteration >= point.settings["max_iterations"]:
            return  # else jobs too short for what follows would succeed each other for ever
        now = time.monotonic()
        if now >= min(due, deadline):
            snapshot = kind_of(point.model).snapshot(point, iterate, log)
            snapshot._checkpoint().write(layout.checkpoint(point.name))
            due = time.monotonic() + interval
        if now >= deadline:
            print(f"Out of time at iteration {step.iteration}. The next job goes on from there.")
            sys.exit(OUT_OF_TIME)

    return observe


def _state(path: str) -> Any:
    try:
        return load(path)
    except InputError:  # none, a damaged one, or a method without a state
        return None


def _solved(point: Point, order: dict[str, Any], deadline: float) -> Record:
    """A resumed solve differs in the last bits, so only jobs with a time limit resume."""
    kind, log = kind_of(point.model), Log()
    if deadline < math.inf:
        log.observers.append(_checkpointer(point, log, deadline))
        if initial := _state(layout.checkpoint(point.name)):
            print(f"Resuming from iteration {initial.iterations}.")
            log.continue_from(initial.history)
            return kind.solve(point, log, initial)
    initial = _state(layout.point(point.name)) if order["restart"] else None
    if initial and initial.iterations < point.settings["max_iterations"]:  # no second budget
        print("Starting from the state that older code left.")
        try:
            return kind.solve(point, log, initial)
        except InputError as error:
            print(f"Starting afresh, because: {error}")
            return _solved(point, order | {"restart": False}, deadline)
    return kind.solve(point, log)


def solve(order: dict[str, Any], deadline: float = math.inf) -> None:
    print(order["point"])
    point = Point.from_json(order["point"])
    record = _solved(point, order, deadline)
    record.attributes["code"] = order["code"]
    record.write(layout.point(point.name))
    receipts.write(point.name, order["code"])
    Path(layout.checkpoint(point.name)).unlink(missing_ok=True)
    print(record.attributes["problem"] or f"Converged in {record.arrays['iterations']} iterations.")


def _solve_apart(order: dict[str, Any], deadline: float) -> int:
    """In a process of its own: if the system kills that, the other points go on."""
    note, log = Path(layout.failure(order["name"])), Path(layout.log("points", order["name"]))
    note.unlink(missing_ok=True)
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("a") as file:
        if not (child := os.fork()):
            exit_after(lambda: solve(order, deadline), file.fileno())
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status < 0:
            guess = ", perhaps for lack of memory" * (-status == signal.SIGKILL)
            print(f"It was ended by signal {-status}{guess}.", file=file)
    if status not in (0, OUT_OF_TIME):
        write_text(note, receipts.last_line(log))
    return status


def run(order: dict[str, Any], minutes: str, is_timed: str, is_last: str) -> None:
    """The limit of `minutes` holds if `is_timed` is 1. After the last attempt, failures stand."""
    deadline = time.monotonic() + _USABLE * 60 * float(minutes) if int(is_timed) else math.inf
    job = order["name"]
    # All are read now: later they may speak of newer code than this process has loaded.
    for member in [receipts.read_order("point", name) for name in receipts.unsolved(job)]:
        if _solve_apart(member, deadline) == OUT_OF_TIME:
            receipts.count_time_out(job)
            sys.exit(OUT_OF_TIME)
    if receipts.unsolved(job) and not int(is_last):
        sys.exit(1)
    receipts.settle(job)
