"""Solve one point, or a batch of short ones, and keep checkpoints on a cluster."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from aoptools.algorithms.run import History, Iterate, Step
from aoptools.api import load
from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.pipeline import receipts
from aoptools.pipeline.jobs.tasks import Checkpoints, run_tasks
from aoptools.pipeline.jobs.walk import walked
from aoptools.states.result import checkpoint_of
from aoptools.study import layout
from aoptools.study.kinds import kind_of
from aoptools.study.kinds.base import Stationary
from aoptools.study.points import Point


def _checkpointer(
    kind: Stationary, point: Point, log: History, deadline: float
) -> Callable[[Step, Iterate], None]:
    checkpoints, widest = Checkpoints(point.name, deadline), 0

    def observe(step: Step, iterate: Iterate) -> None:
        nonlocal widest
        if step.chi < (widest := max(widest, step.chi)) / 2:
            return  # a check of the result at a small chi must not replace it
        if step.iteration >= point.settings["max_iterations"]:
            return  # else jobs too short for what follows would succeed each other for ever
        place = f"iteration {step.iteration}"
        checkpoints.offer(lambda: checkpoint_of(kind.snapshot(point, iterate, log)), place)

    return observe


def _state(path: str) -> Any:
    try:
        return load(path)
    except InputError:  # none, a damaged one, or a method without a state
        return None


def _solved(point: Point, order: dict[str, Any], deadline: float) -> Record:
    """A resumed solve differs in the last bits, so only jobs with a time limit resume."""
    kind, log = kind_of(point.model), History()
    if not isinstance(kind, Stationary):
        return walked(kind, point, order, deadline)
    if deadline < math.inf:
        log.observers.append(_checkpointer(kind, point, log, deadline))
        if initial := _state(layout.checkpoint(point.name)):
            print(f"Resuming from iteration {initial.iterations}.")
            log.continue_from(initial.history)
            return kind.solve(point, log, initial)
    if before := order.get("after"):
        if not receipts.is_done(before):
            raise InputError("The point before it on its branch has failed. Mend that one first.")
        return kind.solve(point, log, load(layout.point(before)))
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
    iterations = record.arrays.get("iterations")
    done = "Done." if point.walked else f"Converged in {iterations} iterations."
    print(record.attributes["problem"] or done)


run = partial(run_tasks, solve)
