"""Run by `make test-cluster`, beside a real Slurm, on the package that `pip install .` gives."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr
from conftest import Workspace, wait_until

STATE = Path(os.environ["SLURM_TEST_DIR"])
RUN = [STATE / "venv/bin/aoptools", "run", "mine.yaml"]
ON_SLURM = [*RUN, "--profile", "profiles/slurm", "--latency-wait", "5"]
ON_SLURM += ["--slurm-init-seconds-before-status-checks=2", "--seconds-between-status-checks=2"]
SWEEP = "studies: {sweep: {model: transverse-ising, parameters: {h: [0.3, 0.4, 0.6]}, chi: [4, 8]}}"


def slurm(*words):
    return subprocess.check_output(words, text=True)


def jobs(workspace):
    """The CPUs and the time that each job of this folder has asked for."""
    listing = slurm("squeue", "--states=all", "--noheader", "--sort=i", "--format=%C %l %Z")
    return [x.split()[:2] for x in listing.splitlines() if x.endswith(str(workspace.folder))]


@contextmanager
def configured(old, new):
    path = STATE / "slurm.conf"
    text = path.read_text()
    try:
        path.write_text(text.replace(old, new))
        slurm("scontrol", "reconfigure")
        yield
    finally:
        path.write_text(text)
        slurm("scontrol", "reconfigure")


@pytest.fixture
def sweep(workspace):
    workspace.write(SWEEP, "mine.yaml")
    return workspace


def test_the_cluster_gives_the_local_dataset(sweep, tmp_path_factory):
    local = Workspace(tmp_path_factory.mktemp("local"))
    local.write(SWEEP, "mine.yaml")
    local.call(RUN)
    sweep.call([*ON_SLURM, "--set-resources", "point:runtime=600"])
    xr.testing.assert_equal(*(x.dataset("sweep").drop_vars("cpu_time") for x in (local, sweep)))
    assert jobs(sweep) == [["1", "10:00:00"], ["1", "10:00"]]  # six points, and their dataset


def test_measurements_are_jobs_of_their_own(workspace):
    study = "studies: {mine: {model: aklt, chi: [2, 3], measure: {ENTRIES}}}"
    entries = "peak: {structure_factor: 'Sz[0]', k: pi}"
    workspace.write(study.replace("ENTRIES", entries), "mine.yaml")
    workspace.call(ON_SLURM)
    assert len(jobs(workspace)) == 3  # the points, their measurements, and the dataset
    entries += ", spins: {expect: 'Sz[0]*Sz[r]', r: [1, 2]}"
    workspace.write(study.replace("ENTRIES", entries), "mine.yaml")
    printed = workspace.call([*ON_SLURM, "--set-resources", "measure:runtime=77"])
    assert "Solving 0 of 2 points, and taking 2 of 4 measurements." in printed
    assert ["1", "1:17:00"] in jobs(workspace)
    data = workspace.dataset("mine").sel(chi=2)
    assert (data.peak, *data.spins) == pytest.approx((2, -4 / 9, 4 / 27))
    assert "taking 4 of 4" in workspace.call([*ON_SLURM, "--forcerun", "point"])


def test_a_killed_point_spares_its_batch(workspace):
    slow = (
        "{model: transverse-ising, method: contraction-truncation, chi: 4, max_iterations: 20000}"
    )
    workspace.write(SWEEP.replace("studies: {", f"studies: {{slow: {slow}, "), "mine.yaml")
    with workspace.start([*ON_SLURM, "--retries=0"]) as run:

        def solvers():
            logs = [str(x) for x in workspace.results.glob("logs/points/*contraction*")]
            every = psutil.process_iter(["open_files"])
            return [x for x in every if any(f.path in logs for f in x.info["open_files"] or ())]

        for _attempt in range(2):  # the first one makes progress, so it is not counted
            wait_until(lambda: len(solvers()) == 2)
            max(solvers(), key=lambda process: process.pid).kill()
            wait_until(lambda: not solvers())
        printed = run.communicate(timeout=300)[0]
    assert "1 point(s) failed" in printed
    assert "lack of memory" in printed
    assert workspace.dataset("sweep").converged.all()


def test_a_long_point_goes_on_over_many_allocations(workspace):
    """Uncapped, it would ask for days. The partition takes one minute."""
    workspace.write(
        "studies: {long: {model: square-heisenberg, D: 4, chi: 32, tol: 1e-3}}", "mine.yaml"
    )
    limits = ["--default-resources", "slurm_partition=brief", "max_runtime=1", "max_cpus=1"]
    workspace.call([*ON_SLURM, "--retries=0", *limits], seconds=1800)
    assert len(jobs(workspace)) >= 3
    assert set(map(tuple, jobs(workspace))) == {("1", "1:00")}
    (log,) = (workspace.results / "logs/points").iterdir()
    assert "Resuming from iteration" in log.read_text()
    assert workspace.dataset("long").converged
    assert float(workspace.dataset("long").energy) == pytest.approx(-0.668967, abs=3e-4)  # Hasik


def test_a_large_point_gets_threads(workspace):
    workspace.write("studies: {large: {model: haldane, chi: 128, tol: 1e-7}}", "mine.yaml")
    workspace.call(ON_SLURM)
    assert jobs(workspace)[0][0] == "2"
    assert float(workspace.dataset("large").energy) == pytest.approx(-1.401484038971, abs=1e-9)


@pytest.mark.parametrize(
    ("resources", "cause"),
    [
        (["slurm_partition=closed", "slurm_account=phisics"], "(?s)phisics.*Invalid account"),
        (["slurm_partition=brief"], "time limit is invalid"),
    ],
)
def test_a_refusal_ends_the_run(sweep, resources, cause):
    printed = sweep.call([*ON_SLURM, "--default-resources", *resources], False, seconds=60)
    assert re.search(cause, printed)


def test_without_sacct_and_with_a_queue_that_forgets(sweep, tmp_path_factory):
    tools = tmp_path_factory.mktemp("bin")
    for path in Path("/usr/bin").iterdir():
        if path.name not in ("sacct", "sacctmgr", "sshare"):
            (tools / path.name).symlink_to(path)
    sweep.environment["PATH"] = str(tools)
    seldom = [
        "--slurm-init-seconds-before-status-checks=100",
        "--seconds-between-status-checks=100",
    ]
    with configured("MinJobAge=900", "MinJobAge=2"):
        sweep.call([*ON_SLURM, *seldom, "--default-resources", "slurm_account=any"], seconds=900)
    assert "left the queue" in sweep.full_log()
    assert sweep.dataset("sweep").converged.all()


def test_a_rerun_after_a_kill_submits_nothing_twice(sweep):
    with configured("MaxTime=1440 State=UP", "MaxTime=1440 State=DOWN"):  # jobs stay queued
        with sweep.start(ON_SLURM) as killed:
            wait_until(lambda: list(sweep.results.glob("plan/queue/point/*.json")))
            os.killpg(killed.pid, signal.SIGKILL)
        rerun = sweep.start(ON_SLURM)
        next(line for line in rerun.stdout if "an earlier run" in line)
    rerun.communicate(timeout=300)
    assert rerun.returncode == 0
    assert len(jobs(sweep)) == 2
    assert sweep.dataset("sweep").converged.all()
