"""One run at a time in a folder. Snakemake's own lock would outlive `kill -9`."""

import fcntl
import os
import socket
from pathlib import Path

import psutil

from aoptools.errors import InputError
from aoptools.study import layout

_PATH = Path(layout.PLAN, "lock")


def _signature(process: psutil.Process) -> str:
    return f"{process.pid} {process.create_time():.0f} {socket.gethostname()} {Path.cwd()!a}"


def _is_alive(signature: str) -> bool:
    """Only a process on this machine can be found."""
    try:
        process = psutil.Process(int(signature.partition(" ")[0]))
        return signature == _signature(process) and process.status() != psutil.STATUS_ZOMBIE
    except (ValueError, psutil.Error):
        return False


def acquire() -> bool:
    """Until the process ends. False if another run holds the lock."""
    try:
        _PATH.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(_PATH, os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise InputError(
            f"Cannot write {_PATH}: {error.strerror}. Run in a folder that you may write to."
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # Lustre and NFS are often mounted without locks
        if _is_alive(_PATH.read_text()):
            return False
        _PATH.write_text(_signature(psutil.Process()))
    return True
