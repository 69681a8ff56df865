"""What a job asks of a cluster, within the limits of the site."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from humanfriendly import InvalidSize, InvalidTimespan, parse_size, parse_timespan

from aoptools.errors import InputError, brief
from aoptools.study.kinds import kind_of
from aoptools.study.kinds.base import Cost
from aoptools.study.points import Point

SHORT = 20  # seconds
_BATCH = 20  # short tasks in one job
_PYTHON_MB = 600


class JobLimits(NamedTuple):
    """The most that one job may ask for. A profile states these among its default-resources."""

    max_runtime: int = 24 * 60  # minutes
    max_mem_mb: int = 64_000
    max_cpus: int = 8

    @classmethod
    def of(cls, given: Mapping[str, str]) -> "JobLimits":
        return cls(**{key: _limit(key, given[key]) for key in cls._fields if key in given})

    def minutes(self, cost: Cost, doublings: int) -> int:
        return min(math.ceil(3 + 3 * cost.seconds / 60) * 2**doublings, self.max_runtime)

    def megabytes(self, cost: Cost, doublings: int) -> int:
        return min(math.ceil(_PYTHON_MB + 1.5 * cost.bytes / 1e6) * 2**doublings, self.max_mem_mb)

    def cpus(self, cost: Cost) -> int:
        return 1 if cost.seconds < SHORT else min(cost.cpus, self.max_cpus)


def _limit(key: str, text: str) -> int:
    text, value = text.strip("'\""), 0.0
    try:
        if text.isdecimal():
            value = int(text)
        elif key == "max_runtime" and ":" not in text:  # 24:00 could be hours or minutes
            value = parse_timespan(text) / 60
        elif key == "max_mem_mb":
            value = parse_size(text) / 1e6
    except (InvalidSize, InvalidTimespan):
        pass
    if value < 1:
        raise InputError(
            f"Cannot use {key} = {brief(text)}. Give a positive whole number, or one with a unit, "
            "as in max_runtime=48h and max_mem_mb=180GB."
        )
    return int(value)


def estimate(point: Point) -> Cost:
    try:
        return kind_of(point.model).cost(point)
    except InputError:  # its job will fail at once, and say why
        return Cost(0, 0)


def in_turn(costs: list[Cost]) -> Cost:
    """Of tasks that one job does one after another."""
    cpus = max(cost.cpus if cost.seconds >= SHORT else 1 for cost in costs)
    return Cost(sum(cost.seconds for cost in costs), max(cost.bytes for cost in costs), cpus)


def batches(costs: Mapping[str, Cost]) -> Iterator[list[str]]:
    """A job on a cluster waits far longer in the queue than a short task takes."""
    short = sorted(name for name, cost in costs.items() if cost.seconds < SHORT)
    yield from (short[i : i + _BATCH] for i in range(0, len(short) - 1, _BATCH))
