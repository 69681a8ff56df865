"""Which tasks are done, and by which code. A task is a point, or a measurement on one.

A task's file is no output of a rule, because Snakemake deletes those before a job and after a
failure, and judges them by their dates. The output is a receipt, which holds the file's date and
the digest of the code that made it. The file holds that digest too, so a lost receipt is no loss.

A job does one task and has its name, or it does a batch and has a receipt of its own.
"""

import json
from pathlib import Path
from typing import Any

from aoptools.files import Record, file_digest, write_text
from aoptools.study import layout

FAILED = "failed"
_UNKNOWN = "unknown"  # the code behind a file of formats 1 to 3
_STALE = "stale"  # in place of the code, if the state that was measured has been replaced


def read_order(step: str, name: str) -> dict[str, Any]:
    return json.loads(Path(layout.order(step, name)).read_text(encoding="utf-8"))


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


def _dates(name: str) -> str:
    """Of the task's file, and for a measurement of its point's receipt too."""
    point = layout.point_of(name)
    paths = [layout.result(name), *[layout.receipt(point)] * (point != name)]
    return " ".join(str(modified(path)) for path in paths)


def write(name: str, code: str) -> None:
    write_text(layout.receipt(name), f"{code} {_dates(name)}")


def _read(name: str) -> tuple[str, str]:
    path = Path(layout.receipt(name))
    code, _, dates = (path.read_text(encoding="utf-8") if path.exists() else "").partition(" ")
    return code, dates


def is_done(name: str) -> bool:
    return _read(name)[0] not in ("", FAILED)


def vouched_code(name: str) -> str | None:
    """What the task's receipt says, if that is about the files which are there now."""
    code, dates = _read(name)
    return code if code != FAILED and dates == _dates(name) else None


def stored_code(name: str) -> str | None:
    """What the task's file says. None if it has no result."""
    if not modified(layout.result(name)):
        return None
    attributes = Record.read(layout.result(name)).attributes
    point = layout.point(layout.point_of(name))
    if "state" in attributes and attributes["state"] != file_digest(point):
        return _STALE
    return None if attributes["kind"] == "failure" else attributes.get("code", _UNKNOWN)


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
    path = Path(layout.time_outs(job))
    return int(path.read_text(encoding="utf-8")) if path.exists() else 0


def count_time_out(job: str) -> None:
    write_text(layout.time_outs(job), str(time_outs(job) + 1))


def last_line(log: Path) -> str:
    lines = log.read_text(errors="replace").strip().splitlines() if log.is_file() else []
    return lines[-1].removeprefix("Error: ")[:300] if lines else ""
