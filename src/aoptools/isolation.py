"""Call a function in a process of its own, so that its crash or its endless loop ends only that."""

import faulthandler
import os
import pickle
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, TypeVar

_T = TypeVar("_T")


class CrashError(Exception):
    """The function has crashed, or has used up its time."""


def _answer(function: Callable[[], object], cpu_seconds: float, pipe: int) -> NoReturn:
    try:
        faulthandler.disable()
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
        try:
            outcome = function()
        except Exception as error:
            outcome = error
        with os.fdopen(pipe, "wb") as file:
            pickle.dump(outcome, file)
    finally:
        os._exit(0)  # a fork must not go back to its parent's code


def isolated(function: Callable[[], _T], cpu_seconds: float) -> _T:
    """Where the system cannot fork, the function runs in this process."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as file:
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()  # it warns of other threads, which the child does not need
            if not child:
                file.close()
                _answer(function, cpu_seconds, writing)
        except (AttributeError, OSError):
            return function()
        finally:
            os.close(writing)
        answer = file.read()
    with suppress(ChildProcessError):
        os.waitpid(child, 0)
    try:
        outcome = pickle.loads(answer)
    except (EOFError, pickle.UnpicklingError):
        raise CrashError from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
