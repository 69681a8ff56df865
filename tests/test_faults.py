"""Kills, failing points and damaged files, on the real workflow."""

import os
import random
import resource
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr
from conftest import ROOT, Workspace, with_faulty_solver

import aoptools as aop
from aoptools.files import Record
from aoptools.pipeline.point_job import run_point
from aoptools.pipeline.resources import estimate
from aoptools.study.kinds import as_asked, built_in, kind_of

SWEEP = "studies: {sweep: {model: xxz, parameters: {delta: [0.5, 1, 2]}, chi: CHI}}"


def point_of(name, settings):
    model = as_asked(built_in(name), settings)
    return kind_of(model).point(model, settings)


def test_ten_kills_lose_nothing_and_cores_do_not_matter(tmp_path_factory):
    calm, shaken = (Workspace(tmp_path_factory.mktemp(name)) for name in ("calm", "shaken"))
    for workspace in (calm, shaken):
        workspace.write(SWEEP.replace("CHI", "[4, 6, 8, 10, 12]"))
    calm.run(cores=1)

    rng, finished = random.Random(0), {}
    for _ in range(10):
        command = shaken.command(cores=3)
        with subprocess.Popen(
            command, cwd=shaken.folder, stderr=subprocess.PIPE, text=True, start_new_session=True
        ) as process:
            # The moments are counted from the first job, so that a slow start does not eat them.
            next((line for line in process.stderr if line.startswith("Execute")), None)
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
    assert workspace.jobs()["point"] == 2
    assert not workspace.dataset("sweep").failed.any()


def test_a_truncated_point_is_named_and_can_be_redone(workspace):
    workspace.write(SWEEP.replace("CHI", "2"))
    workspace.run()
    path = next(workspace.results.glob("points/*.nc"))
    path.write_bytes(path.read_bytes()[:3000])
    printed = workspace.run(succeeds=False)
    assert f"Cannot read results/points/{path.name}" in printed
    assert "Traceback" not in printed
    path.unlink()
    assert workspace.jobs()["point"] == 1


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
        ("xxz", {"fixed": {"Sz": 0.25}}),
        ("square-ising", {"width": 3, "conserve": True}),
    ],
)
def test_a_solve_resumes_after_a_time_out(model, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point = point_of(model, settings | {"chi": 6})
    path = f"results/points/{point.name}.nc"
    run_point(point.to_json(), "0", "0")
    undisturbed = Record.read(path).arrays
    for _ in range(2):
        with pytest.raises(SystemExit, match="Out of time"):
            run_point(point.to_json(), "1e-9", "1")
    assert aop.load(f"results/checkpoints/{point.name}.nc").iterations == 2
    run_point(point.to_json(), "10", "1")
    value = "log_z" if "log_z" in undisturbed else "energy"
    assert Record.read(path).arrays[value] == pytest.approx(undisturbed[value], abs=1e-10)
    assert not list(tmp_path.glob("results/checkpoints/*"))


def test_requests_grow_with_the_point_and_the_attempt():
    small, large = (estimate(point_of("hubbard", {"chi": chi})) for chi in (8, 512))
    assert small.is_short
    assert not large.is_short
    assert small.cpus == 1 < large.cpus
    assert small.megabytes(1) < large.megabytes(1) < large.megabytes(2)
    assert small.minutes(1) < large.minutes(1) < large.minutes(2)


def test_requests_follow_the_width_and_the_error():
    narrow, wide = (
        estimate(point_of("square-heisenberg", {"width": w, "chi": 1024})) for w in (4, 8)
    )
    assert narrow.seconds < wide.seconds
    assert narrow.megabytes(1) < wide.megabytes(1) < 8000
    rough, fine = (estimate(point_of("heisenberg", {"error": x})) for x in (1e-3, 1e-8))
    assert rough.is_short
    assert not fine.is_short
