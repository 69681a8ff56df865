"""Ctrl-C on a workstation, at the moments when the job server or Snakemake is not ready for it."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from conftest import ROOT, wait_until
from snakemake_interface_logger_plugins.common import LogEvent

from aoptools.pipeline import interrupts, processes
from aoptools.pipeline.plan import Plan
from aoptools.study import layout
from aoptools.study.config.loading import load_config

pytestmark = pytest.mark.slow

# Stands for Snakemake, which outlives Ctrl-C until its jobs have ended.
PARENT = """
import os, signal, sys
from aoptools.pipeline import processes
signal.signal(signal.SIGINT, {handler})
processes.start_server()
if {is_interrupted}:
    os.killpg(0, signal.SIGINT)
print(os.environ[processes.SERVER_VARIABLE], flush=True)
sys.stdin.read()
"""


@pytest.fixture
def point(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text("studies: {mine: {model: aklt, chi: 2}}")
    (name,) = Plan(load_config([Path("mine.yaml")])).points
    return name


def start_parent(is_interrupted, handler="lambda *_: None"):
    return subprocess.Popen(
        [sys.executable, "-c", PARENT.format(handler=handler, is_interrupted=is_interrupted)],
        env=os.environ | {"PYTHONPATH": str(ROOT / "src")},
        start_new_session=True,
        text=True,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    )


def run_client(address, *words):
    environment = os.environ | {processes.SERVER_VARIABLE: address, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", processes.START, *words]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_after_ctrl_c_a_starting_server_is_silent_and_solves_nothing(point):
    with start_parent(is_interrupted=True) as parent:
        client = run_client(parent.stdout.readline().strip(), "point", point, "9", "0", "1")
        assert parent.communicate() == ("", "")
    assert (client.returncode, client.stdout) == (1, "KeyboardInterrupt\n")
    assert not Path(layout.point(point)).exists()


def test_a_run_that_ignores_ctrl_c_goes_on(point):
    with start_parent(is_interrupted=True, handler="signal.SIG_IGN") as parent:
        client = run_client(parent.stdout.readline().strip(), "point", point, "9", "0", "1")
    assert client.returncode == 0
    assert Path(layout.point(point)).exists()


def test_the_job_of_a_client_that_has_died_does_not_start(point):
    reading, log = os.pipe()
    with start_parent(is_interrupted=False) as parent:
        address = parent.stdout.readline().strip()
        (server,) = psutil.Process(parent.pid).children()
        server.suspend()
        wait_until(lambda: server.status() == psutil.STATUS_STOPPED)
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(address)
            socket.send_fds(client, [f"point {point} 9 0 1".encode()], [log])
        os.close(log)
        server.resume()
        with os.fdopen(reading) as printed:
            assert printed.read() == ""  # it closes when the job ends
    assert not Path(layout.task_log(point)).exists()


def test_ctrl_c_reaches_snakemake_where_it_waits(monkeypatch):
    logger = logging.getLogger("snakemake.logging")
    monkeypatch.setattr(logger, "filters", [])
    failure = logging.makeLogRecord({"event": LogEvent.JOB_ERROR})
    scheduler = SimpleNamespace(_open_jobs=threading.Semaphore(2))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        interrupts.defer_ctrl_c(scheduler)
        scheduler._open_jobs.acquire()
        assert logger.filter(failure)
        signal.raise_signal(signal.SIGINT)
        assert not logger.filter(failure)
        with pytest.raises(KeyboardInterrupt):
            scheduler._open_jobs.acquire()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
