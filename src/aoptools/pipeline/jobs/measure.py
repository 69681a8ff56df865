"""Take one measurement on a stored state, or a batch of short ones."""

import json
import math
import time
from functools import partial
from pathlib import Path
from typing import Any, cast

from aoptools.api import load
from aoptools.files import file_digest
from aoptools.pipeline import receipts
from aoptools.pipeline.jobs.tasks import run_tasks
from aoptools.states.state import State
from aoptools.study import layout
from aoptools.study.measures import measurement_of


def measure(order: dict[str, Any], deadline: float = math.inf) -> None:
    """It keeps no checkpoint, so it goes on past the deadline."""
    name, point = order["name"], layout.point_of(order["name"])
    if Path(layout.failure(point)).exists():
        print("Its point has failed, so there is no state to measure.")
        return receipts.write(name, receipts.FAILED)
    print(given := json.dumps(order["measurement"]))
    origin, state = time.process_time(), file_digest(layout.point(point))
    record = measurement_of(order["measurement"]).record(cast(State, load(layout.point(point))))
    record.attributes |= {"measurement": given, "code": order["code"], "state": state}
    record.attributes["cpu_time"] = time.process_time() - origin
    record.write(layout.result(name))
    receipts.write(name, receipts.stored_code(name) or "")  # the point may have changed meanwhile
    print(record.attributes["problem"] or f"Measured in {time.process_time() - origin:.1f} s.")


run = partial(run_tasks, measure)
