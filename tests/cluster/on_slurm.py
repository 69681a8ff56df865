"""Run by `make test-cluster`, beside a real Slurm, on the package that `pip install .` gives."""

import os
import re
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr
from conftest import Workspace, wait_until

from aoptools.files import write_text

STATE = Path(os.environ["SLURM_TEST_DIR"])
RUN = [STATE / "venv/bin/aoptools", "run", "mine.yaml"]
ON_SLURM = [*RUN, "--profile", "profiles/slurm", "--latency-wait", "5"]
ON_SLURM += ["--slurm-init-seconds-before-status-checks=2", "--seconds-between-status-checks=2"]
SWEEP = "studies: {sweep: {model: transverse-ising, parameters: {h: [0.3, 0.4, 0.6]}, chi: [4, 8]}}"
TWO_JOBS = "studies: {long: {model: hubbard, chi: [128, 160]}}"  # which the tests keep queued
LOOKS = 8  # seconds, in which a run asks for its jobs more than twice
CONTROL = Path(__file__).with_name("slurm")


def slurm(*words):
    return subprocess.check_output(words, text=True)


def jobs(workspace, fields="%C %l"):
    """Unless told otherwise, the CPUs and the time that each job of this folder has asked for."""
    listing = slurm("squeue", "--states=all", "--noheader", "--sort=i", f"--format={fields} %Z")
    return [x.split()[:-1] for x in listing.splitlines() if x.endswith(str(workspace.folder))]


def states(workspace):
    return [state for (state,) in jobs(workspace, "%T")]


def reconfigure():
    slurm("scontrol", "reconfigure")


def restart_without_jobs():
    slurm(CONTROL, "stop-controller")
    slurm(CONTROL, "start-controller", "-c")


@contextmanager
def controller_down():
    slurm(CONTROL, "stop-controller")
    try:
        yield
    finally:
        slurm(CONTROL, "start-controller")


def jobs_stay_queued():
    return configured("State=UP", "State=DOWN")


@contextmanager
def running(workspace, *options):
    """It has no retry to use up."""
    with workspace.start([*ON_SLURM, "--retries=0", *options]) as run:
        try:
            yield run
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)


def await_line(run, text):
    assert any(text in line for line in run.stdout)


def await_notes(workspace, count):
    wait_until(lambda: len(list(workspace.results.glob("plan/queue/point/*.json"))) == count)


def press_ctrl_c(run):
    os.killpg(run.pid, signal.SIGINT)


def rest_of(run, status):
    assert run.wait(timeout=300) == status
    printed = run.stdout.read()
    assert "Traceback" not in printed
    assert "failed" not in printed
    return printed


@contextmanager
def configured(old, new, apply=reconfigure):
    path = STATE / "slurm.conf"
    text = path.read_text()
    try:
        write_text(path, text.replace(old, new))  # at one stroke: slurmd may be reading it
        apply()
        yield
    finally:
        write_text(path, text)
        apply()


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


def test_a_branch_is_one_job(workspace):
    models = "models: {magnet: {hamiltonian: '-Z[0]*Z[1] - 0.2*X[0] - h*Z[0]'}}"
    grid = "parameters: {h: [0.2, 0.05, -0.05]}, chi: [2, 3], follow: h, measure: {m: 'Z[0]'}"
    workspace.write(f"{models}\nstudies: {{mine: {{model: magnet, {grid}}}}}", "mine.yaml")
    workspace.call(ON_SLURM)
    assert len(jobs(workspace)) == 3  # two branches, and their dataset
    assert workspace.dataset("mine").m.min() > 0.9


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
    seldom = ["--seconds-between-status-checks=100"]
    with configured("MinJobAge=900", "MinJobAge=2"):
        sweep.call([*ON_SLURM, *seldom, "--default-resources", "slurm_account=any"], seconds=900)
    assert "left the queue" in sweep.full_log()
    assert sweep.dataset("sweep").converged.all()


def test_a_rerun_after_a_kill_submits_nothing_twice(sweep):
    with jobs_stay_queued():
        with sweep.start(ON_SLURM) as killed:
            await_notes(sweep, 1)
            os.killpg(killed.pid, signal.SIGKILL)
        rerun = sweep.start(ON_SLURM)
        await_line(rerun, "an earlier run")
    rerun.communicate(timeout=300)
    assert rerun.returncode == 0
    assert len(jobs(sweep)) == 2
    assert sweep.dataset("sweep").converged.all()


def test_a_run_outlasts_a_controller_that_is_down(sweep):
    """At its first job, and again while that is in the queue."""
    with ExitStack() as stack:
        with controller_down():
            run = stack.enter_context(running(sweep))
            await_line(run, "takes no job at present")
        await_notes(sweep, 1)
        with controller_down():
            await_line(run, "Cannot list the jobs")
        assert "Unable to contact" not in rest_of(run, status=0)
    assert jobs(sweep) == [["1", "4:00"], ["1", "10:00"]]
    assert sweep.dataset("sweep").converged.all()


def test_ctrl_c_waits_for_a_controller_that_is_down(workspace):
    workspace.write(TWO_JOBS, "mine.yaml")
    with jobs_stay_queued(), running(workspace) as run:
        await_notes(workspace, 2)
        with controller_down():
            await_line(run, "Cannot list the jobs")
            press_ctrl_c(run)
            await_line(run, "to cancel the jobs")
        rest_of(run, status=1)
        assert states(workspace) == ["CANCELLED"] * 2


def test_a_queue_that_forgets_and_a_sacct_without_accounting(sweep):
    assert "accounting storage is disabled" in subprocess.getoutput("sacct")
    with configured("MinJobAge=900", "MinJobAge=2"):
        with jobs_stay_queued(), running(sweep) as run:
            await_notes(sweep, 1)
            time.sleep(LOOKS)
            press_ctrl_c(run)
            rest_of(run, status=1)
            assert "PENDING" not in states(sweep)
        with running(sweep) as run:
            assert "sacct" not in rest_of(run, status=0)
    assert sweep.dataset("sweep").converged.all()


def test_a_job_that_squeue_hides_is_not_lost(sweep, tmp_path_factory):
    """Root sees hidden partitions, so an ordinary user runs squeue."""
    squeue = tmp_path_factory.mktemp("bin") / "squeue"
    user = "setpriv --reuid=nobody --regid=nogroup --clear-groups"
    squeue.write_text(f'#!/bin/sh\nexec {user} /usr/bin/squeue "$@"\n')
    squeue.chmod(0o755)
    sweep.environment["PATH"] = f"{squeue.parent}:{os.environ['PATH']}"
    sweep.environment |= {"SQUEUE_PARTITION": "test", "SQUEUE_USERS": "nobody"}
    sweep.environment |= {"SCANCEL_PARTITION": "test"}
    hidden = ["--default-resources", "slurm_partition=hidden"]
    with jobs_stay_queued(), running(sweep, *hidden) as run:
        await_notes(sweep, 1)
        assert "hidden" not in slurm(squeue)
        time.sleep(LOOKS)
        assert run.poll() is None
        press_ctrl_c(run)
        rest_of(run, status=1)
        assert states(sweep) == ["CANCELLED"]


def test_a_full_queue_is_waited_out(workspace):
    """This limit admits one job, which counts after its end too. sbatch tries for two minutes."""
    with ExitStack() as stack:
        with configured("MinJobAge", "MaxJobCount=2\nMinJobAge", restart_without_jobs):
            workspace.write(TWO_JOBS, "mine.yaml")
            with jobs_stay_queued(), running(workspace) as run:
                await_notes(workspace, 1)
                time.sleep(LOOKS)
                press_ctrl_c(run)
                rest_of(run, status=1)
                assert states(workspace) == ["CANCELLED"]
            workspace.write(SWEEP, "mine.yaml")
            run = stack.enter_context(running(workspace))
            await_line(run, "takes no job at present")
        assert "takes no job" not in rest_of(run, status=0)
    assert jobs(workspace) == [["1", "4:00"], ["1", "10:00"]]
    assert workspace.dataset("sweep").converged.all()
