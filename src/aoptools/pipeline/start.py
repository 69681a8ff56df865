"""The script that every job runs: python -P start.py STEP NAME [ARGUMENTS].

It loads the package from where it lies. So a job runs the code that planned it, also in a conda
environment without aoptools, and nothing is put ahead of the standard library.
"""

import os
import socket
import sys

INTERRUPTED = "KeyboardInterrupt"  # ends the log of a job after Ctrl-C, in place of a traceback


def _served(words: list[str]) -> int | None:
    """The job's exit status, if the server of processes.py runs it. That has one thread."""
    address = os.getenv("AOPTOOLS_SERVER")
    if not address or os.getenv("OMP_NUM_THREADS") != "1":
        return None
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [" ".join(words).encode()], [sys.stdout.fileno()])
            answer = server.recv(1)
        except OSError:
            return None
    if not answer:
        print("It was killed, perhaps for lack of memory.")
    return answer[0] if answer else 1


def _load_package() -> None:
    from importlib.util import module_from_spec, spec_from_file_location
    from pathlib import Path

    spec = spec_from_file_location("aoptools", Path(__file__).parents[1] / "__init__.py")
    assert spec and spec.loader
    sys.modules["aoptools"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["aoptools"])


def main(words: list[str]) -> None:
    if words[0] != "serve" and (status := _served(words)) is not None:
        sys.exit(status)
    os.environ.pop("MPLBACKEND", None)  # a notebook's would have to be installed here
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"  # no file is changed in place
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    _load_package()
    from aoptools.pipeline import processes

    if words[0] == "serve":
        processes.serve(words[1])
        os._exit(0)  # unloading the modules would keep Snakemake waiting
    processes.exit_after(lambda: processes.run_job(*words), sys.stdout.fileno())


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
