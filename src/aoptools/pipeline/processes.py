"""Run jobs as forks of one process that has done their imports.

Starting Python with NumPy, SciPy and xarray takes longer than most jobs of a study. So a run on
a workstation starts a server, and a job's command only hands over its arguments and its log.
"""

import atexit
import fcntl
import functools
import gc
import importlib
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from aoptools.errors import InputError
from aoptools.pipeline import derived
from aoptools.pipeline.receipts import read_order
from aoptools.pipeline.start import INTERRUPTED
from aoptools.study import layout

START = Path(__file__).with_name("start.py")
SERVER_VARIABLE = "AOPTOOLS_SERVER"
THREAD_VARIABLES = [f"{x}_NUM_THREADS" for x in ("OMP", "OPENBLAS", "MKL")]

# What a job would otherwise import on the way. A name that is missing here only costs time.
_LATE_IMPORTS = {
    "point": ("netCDF4", "scipy.linalg"),
    "measure": ("netCDF4", "scipy.linalg"),
    "figure": ("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"),
}


def run_job(step: str, name: str, *arguments: str) -> None:
    order = read_order(step, name)
    job = importlib.import_module(f"aoptools.pipeline.jobs.{step}")
    if step in layout.TASKS:
        job.run(order, *arguments)
    else:
        derived.make(step, order, job.run)


def _status_of(work: Callable[[], object]) -> int:
    try:
        work()
    except SystemExit as ending:
        return int(ending.code or 0)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print(INTERRUPTED, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    else:
        return 0
    return 1


def exit_after(
    work: Callable[[], object], log: int, tell: Callable[[int], object] = int
) -> NoReturn:
    """End this process once the work is done, with all that it prints in the log."""
    status = 1
    try:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log, stream.fileno())
        status = _status_of(work)
        tell(status)
    finally:
        os._exit(status)  # a fork must not go back to its parent's code


def _serve_job(client: socket.socket, words: Sequence[str], log: int) -> NoReturn:
    # However the client dies, the system then sends SIGIO, which ends the job and its children.
    os.setpgid(0, 0)
    for number in (signal.SIGCHLD, signal.SIGIO):
        signal.signal(number, signal.SIG_DFL)
    fcntl.fcntl(client, fcntl.F_SETOWN, -os.getpid())
    fcntl.fcntl(client, fcntl.F_SETFL, os.O_ASYNC)
    if select.select([client], [], [], 0)[0]:  # it has died already, so no signal will come
        os._exit(1)
    exit_after(lambda: run_job(*words), log, lambda status: client.send(bytes([status])))


@functools.cache
def _preload(step: str) -> None:
    with suppress(Exception):  # the job will meet the same fault, and log it
        for name in (f"aoptools.pipeline.jobs.{step}", *_LATE_IMPORTS.get(step, ())):
            importlib.import_module(name)
    gc.freeze()  # else each fork would copy all objects, by collecting among them


def _is_interrupted() -> bool:
    """The server blocks Ctrl-C, so that stays pending. A run in the background may ignore it."""
    is_heeded = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    return is_heeded and signal.SIGINT in signal.sigpending()


def _answer(listener: socket.socket, client: socket.socket, words: Sequence[str], log: int) -> None:
    if _is_interrupted():  # Snakemake still starts the jobs that it had chosen, and waits for them
        with suppress(OSError):
            os.write(log, f"{INTERRUPTED}\n".encode())
            client.send(bytes([1]))
        return
    _preload(words[0])
    if not os.fork():
        listener.close()
        _serve_job(client, words, log)


def serve(descriptor: str) -> None:
    """Until the standard input closes, which it does when Snakemake ends."""
    listener = socket.socket(fileno=int(descriptor))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            request, logs, *_ = socket.recv_fds(client, 4096, 1)
            for log in logs:  # none, if the client is gone
                _answer(listener, client, request.decode().split(), log)
                os.close(log)
    shutil.rmtree(Path(listener.getsockname()).parent, ignore_errors=True)


@contextmanager
def _blocking_interrupts() -> Iterator[None]:
    """A process that starts in here inherits the block, so that holds before its first line."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_server(server: subprocess.Popen[bytes]) -> None:
    with suppress(KeyboardInterrupt):  # it ends by itself
        server.communicate()


def start_server() -> None:
    """If it cannot start, every job starts its own Python."""
    address = str(Path(tempfile.mkdtemp(prefix="aoptools-"), "jobs"))  # only this user may enter
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener, _blocking_interrupts():
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", START, "serve", str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
        )
        atexit.register(_end_server, server)
        os.environ[SERVER_VARIABLE] = address
