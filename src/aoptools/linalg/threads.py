"""Run independent contractions side by side, on the threads that BLAS would use.

BLAS shares only the matrix products among them, and leaves all moves and small factorisations to
one. So where there is a task for each thread, each gets whole tasks instead.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from aoptools.memory import available_bytes

_Result = TypeVar("_Result")
_WORTHWHILE = 2**25  # bytes of scratch: a smaller task spends its time in the interpreter
_IN_USE = threading.Lock()  # the number of BLAS threads is one for the whole process


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _workers(tasks: int, scratch: int) -> int:
    if scratch < _WORTHWHILE:
        return 1
    threads = min((library["num_threads"] for library in _blas().info()), default=1)
    has_room = threads * scratch < available_bytes() / 2  # the state itself needs the rest
    return threads if threads <= tasks and has_room else 1


def side_by_side(tasks: Sequence[Callable[[], _Result]], scratch: int) -> list[_Result]:
    """Their results. Each task needs about `scratch` bytes while it runs."""
    workers = _workers(len(tasks), scratch)
    if workers == 1 or not _IN_USE.acquire(blocking=False):
        return [task() for task in tasks]
    from concurrent.futures import ThreadPoolExecutor

    try:
        with _blas().limit(limits=1), ThreadPoolExecutor(workers) as pool:
            return list(pool.map(lambda task: task(), tasks))
    finally:
        _IN_USE.release()
