"""Let Ctrl-C reach Snakemake only where it waits for its jobs.

Anywhere else, as in a rule's function or while it starts a thread, it would print a traceback.
"""

import logging
import signal
import threading
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent


class _CtrlC:
    def __init__(self, wait: Any) -> None:
        self._wait = wait
        self._is_waiting = self._is_pressed = False

    def press(self, *_: object) -> None:
        is_repeated, self._is_pressed = self._is_pressed, True
        if self._is_waiting or is_repeated:
            raise KeyboardInterrupt

    def wait(self) -> None:
        self._is_waiting = True
        try:
            if self._is_pressed:
                raise KeyboardInterrupt
            self._wait()
        finally:
            self._is_waiting = False

    def filter(self, record: logging.LogRecord) -> bool:
        """A job that Ctrl-C has ended has not failed."""
        return not (self._is_pressed and getattr(record, "event", None) == LogEvent.JOB_ERROR)


def defer_ctrl_c(scheduler: Any) -> None:
    """Of Snakemake's scheduler, which waits for one semaphore. A second Ctrl-C acts at once."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        return
    ctrl_c = _CtrlC(scheduler._open_jobs.acquire)
    scheduler._open_jobs.acquire = ctrl_c.wait
    logging.getLogger("snakemake.logging").addFilter(ctrl_c)
    signal.signal(signal.SIGINT, ctrl_c.press)
