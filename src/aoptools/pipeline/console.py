"""Show a run's progress and its faults. Snakemake's full log still goes to its file."""

import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent
from tqdm import tqdm

from aoptools.pipeline.receipts import last_line
from aoptools.pipeline.walk_bar import WalkBar

_MESSAGES = 12  # different warnings and errors, before the rest stay in the log
_STEPS = 10  # lines of progress, where no bar can be drawn
_PAUSE = 3  # seconds between them, at least
_ECHOES = ("RuleException", "Exiting because a job", "WorkflowError:\nAt least one job")


def _job_error(record: Any) -> str:
    log = record.log[0].removesuffix(" (log)") if record.log else ""
    cause = last_line(Path(log)) or (record.rule_msg or "").partition("For further")[0]
    return f"A {record.rule_name} job failed. {cause.strip()} See {log}."


def _without_traceback(text: str) -> str:
    if text.startswith("Traceback"):
        return f"Error: {text.strip().splitlines()[-1]}. Add --verbose to see where."
    if text.startswith("MissingRuleException"):
        cause = text.splitlines()[1].partition(" (")[0]
        return f"Error: {cause}. Name a file, such as results/data/STUDY.nc, or no target."
    return text.replace("WorkflowError:\n", "Error: ").partition('\n  File "')[0]


class Console(logging.Filter):
    """A filter on Snakemake's output to the terminal. Outside a run it lets everything pass."""

    def __init__(self, when_idle: Callable[[], None], shows_progress: bool) -> None:
        super().__init__()
        self._when_idle, self._said = when_idle, set[str]()
        self._shows_progress = shows_progress
        self._origin: float | None = None
        self._bar: Any = None
        self._walk_bar: WalkBar | None = None
        self._step, self._due = 0, 0.0

    def say(self, text: str) -> None:
        tqdm.write(text, file=sys.stderr)

    def watch(self, walks: list[str]) -> None:
        if walks and self._shows_progress and sys.stderr.isatty():
            self._walk_bar = WalkBar(walks)
            self._walk_bar.start()

    def end(self) -> None:
        if self._walk_bar:
            self._walk_bar.end()
        if self._bar:
            self._bar.close()

    def _progress(self, done: int, total: int, seconds: float) -> None:
        if sys.stderr.isatty():
            self._bar = self._bar or tqdm(
                total=total, unit="job", position=0, leave=False, smoothing=0
            )
            self._bar.update(done - self._bar.n)
        elif self._step < (step := _STEPS * done // total) and (
            seconds > self._due or done == total
        ):
            self._step, self._due = step, seconds + _PAUSE
            self.say(f"{done} of {total} jobs done, {tqdm.format_interval(seconds)}")

    def _warn(self, text: str) -> None:
        if text not in self._said and len(self._said) <= _MESSAGES:
            self._said.add(text)
            self.say(text if len(self._said) <= _MESSAGES else "More warnings are in the log.")

    def filter(self, record: Any) -> bool:
        event, text = getattr(record, "event", None), str(record.msg)
        if event == LogEvent.WORKFLOW_STARTED:
            self._origin = time.monotonic()
        if self._origin is None:
            return not text.startswith("Assuming unrestricted")
        if event == LogEvent.PROGRESS and self._shows_progress:
            self._progress(record.done, record.total, time.monotonic() - self._origin)
        elif event == LogEvent.JOB_ERROR:
            self._warn(_job_error(record))
        elif text.startswith("Nothing to be done"):
            self.say("Nothing to be done.")
            self._when_idle()
        elif record.levelno >= logging.WARNING and not text.startswith(_ECHOES):
            self._warn(_without_traceback(text))
        elif text.startswith(
            ("Creating conda", "Terminating processes", "Will exit", "Report created")
        ):
            self.say(text)
        return False


def attach(console: Console, is_brief: bool) -> None:
    for handler in logging.getLogger("snakemake.logging").handlers:
        if isinstance(handler, logging.FileHandler):  # a folder's name need not be UTF-8
            handler.stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        elif is_brief and isinstance(handler, logging.StreamHandler):
            handler.filters.insert(0, console)
