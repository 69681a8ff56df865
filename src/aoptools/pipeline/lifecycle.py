"""What happens before the first job and after the last."""

import errno
import fcntl
import os
import sys
from pathlib import Path

from aoptools.study import layout

RETRIES_VARIABLE = "AOPTOOLS_RETRIES"
_LOCK = Path(layout.PLAN, "lock")
_NAMED = 20


def _lock_folder() -> None:
    """In place of Snakemake's lock, which outlives `kill -9`: the system lifts this one."""
    descriptor = os.open(_LOCK, os.O_CREAT | os.O_WRONLY, 0o666)  # open until the process ends
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno == errno.EWOULDBLOCK:  # some cluster file systems have no locks at all
            sys.exit("Error: another run is at work in this folder. Wait for it, or stop it.")


def begin(retries: int) -> None:
    _lock_folder()
    os.environ[RETRIES_VARIABLE] = str(retries)  # a job on a cluster cannot ask for it


def _withdraw_failures() -> list[str]:
    """Delete the markers of failed points, so that a run tries them again; and name them."""
    messages = []
    for note in sorted(Path(layout.failure("any")).parent.glob("*.txt")):
        cause = note.read_text(encoding="utf-8")
        messages.append(f"  {layout.log('points', note.stem)}: {cause}")
        Path(layout.point(note.stem)).unlink(missing_ok=True)
        note.unlink()
    return messages


def conclude() -> None:
    for scratch in Path("results").rglob(".*.partial"):  # left by killed jobs
        scratch.unlink(missing_ok=True)
    if messages := _withdraw_failures():
        summary = f"Error: {len(messages)} point(s) failed. The results hold all the others."
        sys.exit("\n".join([summary, *messages[:_NAMED], "Run again to retry them."]))
