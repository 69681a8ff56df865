"""Which tasks share a job: the points of a branch, and on a cluster the short ones."""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from aoptools.pipeline import ledger, receipts
from aoptools.pipeline.resources import batches, estimate
from aoptools.study import layout
from aoptools.study.kinds.base import Cost
from aoptools.study.measures import measurement_of
from aoptools.study.points import Point


@functools.cache
def cost_of(task: str) -> Cost:
    order = receipts.task_order(task)
    if "measurement" in order:
        return measurement_of(order["measurement"]).cost(cost_of(layout.point_of(task)))
    return estimate(Point.from_json(order["point"]))


def queued_jobs(step: str) -> dict[str, str]:
    """By task: the batch that still waits with it on the cluster."""
    return {name: job for job in ledger.waiting(step) for name in receipts.members(job)}


def _branches(tasks: Collection[str], before: Mapping[str, str]) -> list[list[str]]:
    """Those that follow each other, in that order. Branches with one start count as one."""
    starts: dict[str, str] = {}
    for name, earlier in before.items():
        starts[name] = starts.setdefault(earlier, earlier)
    branches = defaultdict[str, list[str]](list)
    for name in filter(set(tasks).__contains__, starts):
        branches[starts[name]].append(name)
    return [branch for branch in branches.values() if len(branch) > 1]


def batch_orders(
    tasks: list[str], before: Mapping[str, str], on_cluster: bool
) -> Iterator[dict[str, Any]]:
    """`before` has the point that each one follows, in the order of their branches."""
    branches = _branches(tasks, before)
    yield from ({"members": branch, "is_branch": True} for branch in branches)
    if on_cluster:
        taken = {name for branch in branches for name in branch}
        # A point that ran out of time once is not short, whatever the estimate says.
        free = [x for x in tasks if x not in taken and not Path(layout.checkpoint(x)).exists()]
        yield from ({"members": x} for x in batches({name: cost_of(name) for name in free}))
