"""What a walk measures at each of its times, and how its file holds that."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoptools.files import Record
from aoptools.linalg.arrays import stacked_with_nan

OWN = "state"  # the name of what is taken of every state, beside those of its measurements
_PREFIX = "series"


class Sample(NamedTuple):
    time: float  # of a thermal state, beta / 2
    records: dict[str, Record]  # by name, each with a `problem` and its arrays


def store_series(record: Record, samples: Sequence[Sample]) -> None:
    record.add(f"{_PREFIX}_time", [x.time for x in samples], _PREFIX)
    problems = [{name: x.attributes["problem"] for name, x in y.records.items()} for y in samples]
    record.attributes[f"{_PREFIX}_problems"] = json.dumps(problems)
    for name in problems[0] if problems else ():
        column = [x.records[name] for x in samples]
        for part, axes in {part: y for x in column for part, y in x.dimensions.items()}.items():
            values = stacked_with_nan([x.arrays.get(part) for x in column])
            own_axes = (f"{_PREFIX}_{name}_{axis}" for axis in axes)
            record.add(f"{_PREFIX}_{name}_{part}", values, _PREFIX, *own_axes)


def _stored_record(record: Record, name: str, index: int, problem: str) -> Record:
    found, prefix = Record({"problem": problem}), f"{_PREFIX}_{name}_"
    for key in (x for x in record.arrays if x.startswith(prefix)):
        axes = (axis.removeprefix(prefix) for axis in record.dimensions[key][1:])
        found.add(key.removeprefix(prefix), record.arrays[key][index], *axes)
    return found


def stored_series(record: Record) -> Iterator[Sample]:
    problems: list[Mapping[str, Any]] = json.loads(record.attributes[f"{_PREFIX}_problems"])
    for i, (when, own) in enumerate(zip(record.arrays[f"{_PREFIX}_time"], problems, strict=True)):
        yield Sample(float(when), {x: _stored_record(record, x, i, own[x]) for x in own})


def reusable(record: Record, times: Sequence[float], names: Sequence[str]) -> list[Sample] | None:
    """The samples of a stored walk that another needs. None if it has passed one without."""
    samples, reached = list(stored_series(record)), float(record.arrays["time"])
    stored, found = np.array([x.time for x in samples]), list[Sample]()
    for when in times:
        (places,) = np.isclose(stored, when, rtol=1e-11, atol=0).nonzero()
        if not places.size:
            return found if when > reached else None
        records = samples[places[0]].records
        if not records.keys() >= {*names}:
            return None
        found.append(Sample(when, {name: records[name] for name in (OWN, *names)}))
    return found
