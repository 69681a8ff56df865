"""The shipped profiles, on a scheduler of the tests' own. tests/cluster/ has a real Slurm."""

import os
import re
import shutil
import signal
from pathlib import Path
from unittest.mock import Mock

import pytest
from conftest import ROOT, point_of, wait_until, with_faulty_solver

import aoptools as aop
from aoptools.pipeline import ledger, receipts
from aoptools.pipeline.executors import _Watchful
from aoptools.pipeline.jobs.point import solve
from aoptools.pipeline.plan import Plan
from aoptools.pipeline.resources import SHORT, JobLimits, batches, estimate
from aoptools.study.config.loading import load_config

pytestmark = pytest.mark.slow

SWEEP = "studies: {sweep: {model: xxz, parameters: {delta: [0.5, 1, 2]}, chi: 4}}"
BRISK = ["--seconds-between-status-checks", "1", "--latency-wait", "2"]
SLURM = ["--profile", ROOT / "profiles/slurm", *BRISK]


def with_scheduler(workspace):
    """It has no sacct, no sacctmgr and no sshare, whatever this machine has."""
    folder = workspace.folder / "scheduler"
    folder.mkdir()
    commands = "qsub qstat qdel bsub bjobs bkill sbatch squeue scancel srun sinfo scontrol"
    for name in commands.split():
        (folder / name).symlink_to(ROOT / "tests/support/scheduler.sh")
    tools = "basename bash cat cksum cut dirname env mktemp rm setsid sh sleep touch which"
    for name in tools.split():
        (folder / name).symlink_to(shutil.which(name))
    workspace.environment["PATH"] = str(folder)
    (folder / "submitted").touch()
    return folder


def submitted(scheduler):
    return (scheduler / "submitted").read_text().splitlines()


def test_a_scheduler_that_clears_the_environment(workspace):
    """One point outlasts its allocations, one is killed, and one measurement fails."""
    kill = "os.kill(os.getpid(), signal.SIGKILL)"
    workspace = with_faulty_solver(workspace, "point.model.parameters['delta'] == 0.5", kill)
    brief = "if step.iteration in (3, 6) and point.name[10] == '1': checkpoints._deadline = 0"
    workspace.edit("pipeline/jobs/point.py", "place = f", f"{brief}\n        place = f")
    scheduler = with_scheduler(workspace)
    entries = "{a: {expect: 'Sz[0]*Sz[r]', r: 1}, b: {expect: 'Sz[0]*Sz[r]', r: 2}}"
    workspace.write(SWEEP.replace("chi: 4", f"chi: 4, measure: {entries}"), "mine.yaml")
    call = "    record = measurement_of("
    fault = "    if order['measurement']['r'] == 2 and name[10] == '2': raise SystemExit(1)\n"
    workspace.edit("pipeline/jobs/measure.py", call, fault + call)
    workspace.environment["AOPTOOLS_STUDY"] = "mine.yaml"
    limits = ["--default-resources", "max_runtime=10", "--retries", "0"]
    profile = ["--profile", ROOT / "profiles/generic", *BRISK, *limits]
    printed = workspace.run(*profile, cores=None, succeeds=False)

    sweep = workspace.dataset("sweep")
    assert sweep.converged.values.tolist() == [False, True, True]
    assert float(sweep.energy[1]) == pytest.approx(
        aop.ground_state(aop.Chain.named("xxz", delta=1), 4).energy, abs=2e-3
    )
    assert (sweep.a < 0).values.tolist() == [False, True, True]
    assert sweep.b_failed.values.tolist() == [True, False, True]
    assert "1 point(s) and 1 measurement(s) failed" in printed
    assert "lack of memory" in printed
    assert "Warning" not in printed
    assert (workspace.results / f"logs/points/{sweep.point.values[1]}.log").read_text().count(
        "Resuming"
    ) == 2
    minutes = [int(re.search(r"walltime=(\d+):00", line)[1]) for line in submitted(scheduler)]
    assert minutes[:3] == [4, 8, 10]
    assert max(minutes) == 10


def test_a_mistyped_account_ends_the_run(workspace):
    with_scheduler(workspace)
    workspace.write(SWEEP)
    account = ["--default-resources", "slurm_account=typo", "slurm_partition=all"]
    printed = workspace.run(*SLURM, *account, cores=None, succeeds=False)
    assert "slurm_account=typo, slurm_partition=all" in printed
    assert "Invalid account" in printed
    assert len(printed.splitlines()) < 8


def test_a_rerun_adopts_the_queued_jobs_of_a_slurm_that_forgets_and_has_no_sacct(workspace):
    scheduler = with_scheduler(workspace)
    workspace.write(SWEEP)
    (scheduler / "hold").touch()
    command = workspace.command(*SLURM, "--set-resources", "point:runtime=600", cores=None)
    try:
        with workspace.start(command) as killed:
            wait_until(lambda: list(workspace.results.glob("plan/queue/point/*.json")))
            os.killpg(killed.pid, signal.SIGKILL)
        with workspace.start(command) as rerun:
            next(line for line in rerun.stdout if "an earlier run" in line)
            (scheduler / "hold").unlink()
            rerun.communicate(timeout=200)
    finally:
        Path(scheduler / "hold").unlink(missing_ok=True)
    assert rerun.returncode == 0
    assert workspace.dataset("sweep").converged.all()
    batch, _dataset = submitted(scheduler)
    assert " -t 600 " in batch


def test_an_adopted_job_of_older_code_is_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text("studies: {mine: {model: aklt, chi: 2}}")
    (name,) = Plan(load_config([Path("mine.yaml")])).points
    order = receipts.read_order("point", name)
    job = Mock(input=[], output=[], wildcards_dict={"name": name}, is_group=lambda: False)
    job.rule.name = "point"
    for code, is_accepted in (("older", False), (order["code"], True)):
        ledger.add("point", name, {"id": "7", "files": {}, "scratch": ".", "dates": {}})
        calls = ("run_jobs", "run_job_pre", "report_job_submission", "report_job_success")
        plugin = type("Plugin", (), {x: Mock() for x in (*calls, "workflow", "logger")})
        executor = type("Executor", (_Watchful, plugin), {})()
        executor.run_jobs([job])
        plugin.run_jobs.assert_called_once_with([])
        solve(order | {"code": code})
        executor.report_job_success(Mock(job=job))
        assert plugin.report_job_success.called == is_accepted
        assert plugin.workflow.scheduler.error_callback.called != is_accepted
        assert receipts.unsolved(name) == ([] if is_accepted else [name])


def test_requests_grow_with_the_point_and_the_attempt():
    site, (small, large) = (
        JobLimits(),
        (estimate(point_of("hubbard", {"chi": x})) for x in (8, 512)),
    )
    assert small.seconds < SHORT < large.seconds
    assert site.cpus(small) == 1 < site.cpus(large)
    assert site.megabytes(small, 0) < site.megabytes(large, 0) < site.megabytes(large, 1)
    assert site.minutes(small, 0) < site.minutes(large, 0) < site.minutes(large, 1)


def test_requests_follow_the_width_and_the_error():
    narrow, wide = (
        estimate(point_of("square-heisenberg", {"width": w, "chi": 1024})) for w in (4, 8)
    )
    assert narrow.seconds < wide.seconds
    assert JobLimits().megabytes(narrow, 0) < JobLimits().megabytes(wide, 0) < 8000
    rough, fine = (estimate(point_of("heisenberg", {"error": x})) for x in (1e-3, 1e-8))
    assert rough.seconds < SHORT < fine.seconds


def test_requests_keep_to_the_limits_of_the_site():
    cost = estimate(point_of("square-heisenberg", {"D": 5}))
    assert JobLimits.of({"slurm_partition": "compute"}).minutes(cost, 3) == 24 * 60
    site = JobLimits.of({"max_runtime": "2h", "max_mem_mb": "1.5GB", "max_cpus": "1"})
    assert (site.minutes(cost, 0), site.megabytes(cost, 3), site.cpus(cost)) == (120, 1500, 1)
    for text in ("max_runtime=24:00:00", "max_runtime=0", "max_mem_mb=much", "max_cpus=1.5"):
        with pytest.raises(aop.InputError, match=text.partition("=")[0]):
            JobLimits.of(dict([text.split("=")]))


def test_only_short_points_share_a_job():
    short, long = (estimate(point_of("hubbard", {"chi": chi})) for chi in (8, 512))
    costs = {f"short{i}": short for i in range(45)} | {"long": long}
    assert list(map(len, batches(costs))) == [20, 20, 5]
