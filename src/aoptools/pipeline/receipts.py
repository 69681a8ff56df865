"""Which tasks are done, and by which code. A task is a point, or a measurement on one.

A task's file is no output of a rule, because Snakemake deletes those before a job and after a
failure, and judges them by their dates. The output is a receipt, which holds the digests of the
file and of the code that made it. The file names that code too, so a lost receipt is no loss.

A job does one task and has its name, or it does a batch and has a receipt of its own.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from aoptools.errors import InputError
from aoptools.files import Record, file_digest, write_text
from aoptools.study import layout
from aoptools.study.measures import measurement_of
from aoptools.study.points import Point, digest

FAILED = "failed"
_UNKNOWN = "unknown"  # the code behind a file of formats 1 to 3
_STALE = "stale"  # in place of the code, if the state that was measured has been replaced


def read_note(path: str) -> str:
    """Of a small file of the plan. It is empty if it is lost, and may be damaged."""
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return ""


def read_order(step: str, name: str) -> dict[str, Any]:
    path = layout.order(step, name)
    with suppress(ValueError):
        order = json.loads(read_note(path))
        if isinstance(order, dict) and order.get("name") == name:
            return order
    raise InputError(f"{path} is lost or damaged. Remove {layout.PLAN}, and run again.")


def task_order(name: str) -> dict[str, Any]:
    return read_order(layout.step_of(name), name)


def members(job: str) -> list[str]:
    return task_order(job).get("members", [job])


def unsolved(job: str) -> list[str]:
    return [name for name in members(job) if not Path(layout.receipt(name)).exists()]


def modified(path: str) -> int:
    try:
        return Path(path).stat().st_mtime_ns
    except FileNotFoundError:
        return 0


def _receipt(name: str, code: str) -> str:
    """It vouches for the task's file, and for a measurement for its point's receipt too."""
    point = layout.point_of(name)
    of_point = read_note(layout.receipt(point)) if point != name else ""
    return f"{code} {digest([code, file_digest(layout.result(name)), of_point])}"


def write(name: str, code: str) -> None:
    write_text(layout.receipt(name), _receipt(name, code))


def is_done(name: str) -> bool:
    return read_note(layout.receipt(name)).partition(" ")[0] not in ("", FAILED)


def vouched_code(name: str) -> str | None:
    """What the task's receipt says, if that is about the files which are there now."""
    receipt = read_note(layout.receipt(name))
    code = receipt.partition(" ")[0]
    return code if code not in ("", FAILED) and receipt == _receipt(name, code) else None


def _is_result_of(name: str, attributes: dict[str, Any]) -> bool:
    try:
        if layout.step_of(name) == "point":
            return Point.from_json(attributes["point"]).has_name(name)
        measurement = measurement_of(json.loads(attributes["measurement"]))
        return measurement.name_on(layout.point_of(name)) == name
    except (AttributeError, LookupError, TypeError, ValueError):
        return False


def stored_code(name: str) -> str | None:
    """What the task's file says. None if it has no result."""
    path = layout.result(name)
    if not Path(path).exists():
        return None
    attributes = Record.read(path).attributes
    if attributes.get("kind") == "failure":
        return None
    if not _is_result_of(name, attributes):
        raise InputError(
            f"{path} holds another result than its name says. "
            "Restore it, or move it away and run again."
        )
    point = layout.point(layout.point_of(name))
    if path != point and attributes.get("state") != file_digest(point):
        return _STALE
    return attributes.get("code", _UNKNOWN)


def withdraw(name: str) -> None:
    for path in (layout.receipt(name), layout.failure(name)):
        Path(path).unlink(missing_ok=True)


def settle(job: str, cause: str = "") -> None:
    """End a job. Its unsolved tasks count as failed, so that the others reach their datasets."""
    for name in unsolved(job):
        if not Path(layout.failure(name)).exists():
            write_text(layout.failure(name), cause)
            (log := Path(layout.task_log(name))).parent.mkdir(parents=True, exist_ok=True)
            with log.open("a", encoding="utf-8") as file:
                print(cause, file=file)
        write(name, FAILED)
    if members(job) != [job]:
        write(job, "batch")
    Path(layout.time_outs(job)).unlink(missing_ok=True)


def time_outs(job: str) -> int:
    count = read_note(layout.time_outs(job))
    return int(count) if count.isdecimal() else 0


def count_time_out(job: str) -> None:
    write_text(layout.time_outs(job), str(time_outs(job) + 1))


def last_line(log: Path) -> str:
    lines = log.read_text(errors="replace").strip().splitlines() if log.is_file() else []
    return lines[-1].removeprefix("Error: ")[:300] if lines else ""
