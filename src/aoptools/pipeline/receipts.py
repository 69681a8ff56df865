"""Which points are solved, and by which code.

A point's file is no output of a rule, because Snakemake deletes those before a job and after a
failure, and judges them by their dates. The output is a receipt, which holds the file's date and
the digest of the code that solved it. The file holds that digest too, so a lost receipt is no loss.

A job solves one point and has its name, or it solves a batch and has a receipt of its own.
"""

import json
from pathlib import Path
from typing import Any

from aoptools.files import Record, write_text
from aoptools.study import layout

_FAILED = "failed"
_UNKNOWN = "unknown"  # the code behind a file of formats 1 to 3


def read_order(step: str, name: str) -> dict[str, Any]:
    return json.loads(Path(layout.order(step, name)).read_text(encoding="utf-8"))


def members(job: str) -> list[str]:
    return read_order("point", job).get("members", [job])


def unsolved(job: str) -> list[str]:
    return [name for name in members(job) if not Path(layout.receipt(name)).exists()]


def modified(path: str) -> int:
    try:
        return Path(path).stat().st_mtime_ns
    except FileNotFoundError:
        return 0


def write(name: str, code: str) -> None:
    write_text(layout.receipt(name), f"{code} {modified(layout.point(name))}")


def vouched_code(name: str) -> str | None:
    """What the point's receipt says, if that is about the file which is there now."""
    path = Path(layout.receipt(name))
    code, _, date = path.read_text(encoding="utf-8").partition(" ") if path.exists() else ("",) * 3
    return code if code != _FAILED and date == str(modified(layout.point(name))) else None


def stored_code(name: str) -> str | None:
    """What the point's file says. None if the point has no result."""
    if not modified(layout.point(name)):
        return None
    attributes = Record.read(layout.point(name), only=()).attributes
    return None if attributes["kind"] == "failure" else attributes.get("code", _UNKNOWN)


def withdraw(name: str) -> None:
    for path in (layout.receipt(name), layout.failure(name)):
        Path(path).unlink(missing_ok=True)


def settle(job: str, cause: str = "") -> None:
    """End a job. Its unsolved points count as failed, so that the others reach their datasets."""
    for name in unsolved(job):
        if not Path(layout.failure(name)).exists():
            write_text(layout.failure(name), cause)
            (log := Path(layout.log("points", name))).parent.mkdir(parents=True, exist_ok=True)
            with log.open("a", encoding="utf-8") as file:
                print(cause, file=file)
        write(name, _FAILED)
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
