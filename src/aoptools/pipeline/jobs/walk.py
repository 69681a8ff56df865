"""Walk a point along its axis, from where a checkpoint or a shorter run has left off."""

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from aoptools.algorithms.evolution.driver import Progress
from aoptools.errors import InputError
from aoptools.files import Record, write_text
from aoptools.pipeline.jobs.tasks import Checkpoints
from aoptools.study import layout
from aoptools.study.kinds.walked import Walked
from aoptools.study.points import Point
from aoptools.study.series import OWN
from aoptools.study.walk import Walk, description

_NOTED = 0.5  # seconds between two notes for the progress bar


def _earlier(point: Point, last: float, order: dict[str, Any]) -> Iterator[Record]:
    """What today's code has left of the same trajectory, the furthest first."""
    paths = [Path(layout.checkpoint(point.name))]
    if not order.get("afresh"):
        paths += sorted(Path(layout.point("")).parent.glob(f"*_{point.trajectory}_*.nc"))
    reached = {}
    for path in paths:
        with suppress(InputError):  # none, or a damaged one
            record = Record.read(path)
            if record.attributes.get("code") == order["code"]:
                reached[path] = float(record.arrays["time"])
    # One that has gone further would leave its last state in the place of this one's.
    fitting = [path for path, when in reached.items() if when <= last]
    return map(Record.read, sorted(fitting, key=reached.__getitem__, reverse=True))


def walked(kind: Walked, point: Point, order: dict[str, Any], deadline: float) -> Record:
    last, note = kind.times(point)[-1], Path(layout.progress(point.name))
    walk = Walk(kind, point, _earlier(point, last, order))

    def place(when: float) -> str:
        return f"{kind.axis} {kind.place(when):g}"

    if walk.samples:
        print(f"Going on from {place(walk.samples[-1].time)}.")
    checkpoints, noted = Checkpoints(point.name, deadline), 0.0

    def record() -> Record:
        record = walk.record()
        record.attributes["code"] = order["code"]
        return record

    def observe(now: Progress) -> None:
        nonlocal noted
        if time.monotonic() > noted + _NOTED:
            write_text(note, f"{now.time / last} {description(kind, now, last)}")
            noted = time.monotonic()
        if len(walk.samples) < len(walk.times):
            checkpoints.offer(record, place(now.time))

    try:
        for sample in walk.run(observe):
            own = sample.records[OWN].arrays
            print(f"{place(sample.time)}, chi {own['chi_used']}, error {own['error_estimate']:.1e}")
    finally:
        note.unlink(missing_ok=True)
    return record()
