"""Kills, failing points and damaged files, on the real workflow."""

import contextlib
import itertools
import math
import os
import random
import resource
import signal
import subprocess
import sys
import time
from unittest.mock import Mock

import psutil
import pytest
import xarray as xr
from conftest import ROOT, Workspace, assert_right, point_of, wait_until, with_faulty_solver

import aoptools as aop
from aoptools.files import Record
from aoptools.memory import available_bytes
from aoptools.operators import limits
from aoptools.pipeline.jobs.point import solve
from aoptools.pipeline.jobs.tasks import OUT_OF_TIME

pytestmark = pytest.mark.slow

SWEEP = "studies: {sweep: {model: xxz, parameters: {delta: [0.5, 1, 2]}, chi: CHI}}"
DATASET = "results/data/sweep.nc"  # as a target, it spares a run its figure
NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = NUMBER; return -1; }"


def without_locks(workspace, number):
    """Make flock fail, as Lustre and NFS do when they are mounted without it."""
    library = workspace.folder / "no_locks.so"
    command = ["cc", "-shared", "-fPIC", f"-DNUMBER={number}", "-xc", "-", "-o", library]
    subprocess.run(command, input=NO_LOCKS, text=True, check=True)
    workspace.environment["LD_PRELOAD"] = str(library)


def test_ten_kills_lose_nothing_and_cores_do_not_matter(tmp_path_factory):
    calm, shaken = (Workspace(tmp_path_factory.mktemp(name)) for name in ("calm", "shaken"))
    for workspace in (calm, shaken):
        workspace.write(SWEEP.replace("CHI", "[4, 6, 8, 10, 12]"))
    calm.run(DATASET, cores=1)

    rng, finished = random.Random(0), {}
    for _ in range(10):
        with shaken.start(shaken.command(cores=3)) as process:
            # The moments are counted from the first job, so that a slow start does not eat them.
            next((line for line in process.stdout if line.startswith("Solving")), None)
            time.sleep(rng.uniform(0, 1.6))
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
        for path in shaken.results.glob("points/*.nc"):
            assert aop.load(path).converged
            finished.setdefault(path, path.stat().st_mtime_ns)
    shaken.run(cores=3)
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())
    xr.testing.assert_equal(*(x.dataset("sweep").drop_vars("cpu_time") for x in (calm, shaken)))


def test_a_failed_or_unconverged_point_does_not_lose_the_sweep(workspace):
    workspace = with_faulty_solver(workspace, "point.model.parameters['delta'] == 1")
    workspace.write(SWEEP.replace("CHI", "8, max_iterations: [2, 500]"))
    printed = workspace.run(succeeds=False)
    sweep, page = workspace.dataset("sweep"), (workspace.results / "report.html").read_text("utf-8")
    assert sweep.failed.any("max_iterations").values.tolist() == [False, True, False]
    assert sweep.converged.sum("delta").values.tolist() == [0, 2]
    assert sweep.energy.notnull().sum() == 4
    log = f"results/logs/points/{sweep.point.values[1, 0]}.log"
    assert log in printed
    assert log in page
    assert "MemoryError" in page
    assert "Raise max_iterations" in page

    (workspace.folder / "mended").touch()
    assert workspace.jobs(DATASET)["point"] == 2
    assert not workspace.dataset("sweep").failed.any()


def test_a_truncated_point_is_named_and_can_be_redone(workspace):
    workspace.write(SWEEP.replace("CHI", "2"))
    workspace.run(DATASET)
    path = next(workspace.results.glob("points/*.nc"))
    path.write_bytes(path.read_bytes()[:3000])
    printed = workspace.run(DATASET, succeeds=False)
    assert f"Cannot read results/points/{path.name}" in printed
    assert "delete" not in printed.lower()
    path.unlink()
    assert workspace.jobs(DATASET)["point"] == 1


def test_a_fault_of_the_file_system_is_not_called_damage(monkeypatch):
    def failing(path):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr("pathlib.Path.read_bytes", failing)
    with pytest.raises(aop.InputError, match=r"Input/output error\. Check its permissions"):
        aop.load(ROOT / "tests/samples/format1/point.nc")


@pytest.mark.parametrize("number", [37, 524])
def test_states_are_saved_and_loaded_without_locks(workspace, number):
    without_locks(workspace, number)
    state = "aop.ground_state(aop.Chain('-2*X[0]'), 1)"
    code = f"import netCDF4, aoptools as aop; {state}.save('s.nc'); print(aop.load('s.nc').energy)"
    assert float(workspace.call([sys.executable, "-c", code])) == pytest.approx(-2)


@pytest.mark.parametrize("number", [None, 37])
def test_a_second_run_is_refused_and_a_kill_ends_the_jobs(workspace, number):
    wait = "Path('pid').write_text(str(os.getpid())); time.sleep(300)"
    workspace = with_faulty_solver(workspace, "point.model.parameters['delta'] == 1", wait)
    if number:
        without_locks(workspace, number)
    workspace.write(SWEEP.replace("CHI", "2"))
    note = workspace.folder / "pid"
    with workspace.start(workspace.command()) as first:
        try:
            wait_until(lambda: note.exists() and note.read_text())
            solver = psutil.Process(int(note.read_text()))
            assert "Error: another run is at work" in workspace.run(succeeds=False)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    wait_until(lambda: not solver.is_running() or solver.status() == psutil.STATUS_ZOMBIE)
    (workspace.folder / "mended").touch()
    workspace.run(DATASET)
    assert workspace.dataset("sweep").converged.all()


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path):
    path = tmp_path / "state.nc"
    aop.ground_state(aop.Chain("-X[0]"), 1).save(path)
    done = subprocess.run(
        [sys.executable, "-B", "-m", "aoptools", "solve", "haldane", "--chi", "16", "--save", path],
        env=os.environ | {"PYTHONPATH": str(ROOT / "src")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
        capture_output=True,
        text=True,
    )
    assert f"Cannot write {path}" in done.stderr
    assert "Traceback" not in done.stderr
    assert aop.load(path).energy == pytest.approx(-1)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("heisenberg", {}),
        ("transverse-ising", {"method": "als"}),
        ("hard-squares", {}),
        ("square-ising", {"D": 2, "tol": 1e-6}),
        ("xxz", {"fixed": {"Sz": 0.25}}),
        ("square-ising", {"width": 3, "conserve": True}),
    ],
)
def test_a_solve_resumes_after_a_time_out(model, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point = point_of(model, settings | {"chi": 6})
    path = f"results/points/{point.name}.nc"
    order = {"point": point.to_json(), "code": "any", "restart": False}
    solve(order)
    undisturbed = Record.read(path).arrays
    for _ in range(2):
        with pytest.raises(SystemExit, match=str(OUT_OF_TIME)):
            solve(order, deadline=0)
    assert aop.load(f"results/checkpoints/{point.name}.nc").iterations == 2
    solve(order, time.monotonic() + 600)
    value = "log_z" if "log_z" in undisturbed else "energy"
    assert Record.read(path).arrays[value] == pytest.approx(undisturbed[value], abs=1e-10)
    assert not list(tmp_path.glob("results/checkpoints/*"))


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "300000000"}),
        ("0::/not/visible/in/a/container", {"memory.max": "300000000"}),
        ("5:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "300000000"}),
    ],
)
def test_the_memory_guard_respects_control_groups(groups, files, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "available_bytes", lambda: available_bytes(str(tmp_path)))
    with pytest.raises(aop.InputError, match=r"may use 0\.3 GB"):
        aop.ground_state(aop.Chain.named("haldane"), 1024, N=1, conserve=False)


def test_a_point_with_an_error_grows_no_further_for_being_interrupted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point = point_of("heisenberg", {"error": 2e-4})
    order = {"point": point.to_json(), "code": "any", "restart": False}
    solve(order)
    undisturbed = aop.load(f"results/points/{point.name}.nc")
    for _ in range(2):
        solve(order | {"restart": True})
        assert aop.load(f"results/points/{point.name}.nc").chi <= 1.3 * undisturbed.chi

    clock = itertools.count()  # so each job has time for five iterations
    monkeypatch.setattr("aoptools.pipeline.jobs.tasks.time", Mock(monotonic=lambda: next(clock)))
    for _ in range(12):
        with contextlib.suppress(SystemExit):
            solve(order, deadline=next(clock) + 7)
            break
    assert not list(tmp_path.glob("results/checkpoints/*"))
    resumed = aop.load(f"results/points/{point.name}.nc")
    assert resumed.chi <= 1.3 * undisturbed.chi
    assert_right(resumed, 0.25 - math.log(2))


def test_a_capped_point_gets_no_second_budget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point, energies = point_of("heisenberg", {"chi": 12, "max_iterations": 3}), set()
    for restart in (False, True):
        solve({"point": point.to_json(), "code": "any", "restart": restart})
        energies.add(aop.load(f"results/points/{point.name}.nc").energy)
    assert len(energies) == 1
