"""The extended executors without Snakemake, on a scheduler that is down, full or forgetful."""

import importlib
import json
import threading
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from conftest import wait_until
from test_clusters import submitted, with_scheduler

from aoptools.files import write_text
from aoptools.pipeline import ledger, schedulers, watching
from aoptools.pipeline.executors import _extended
from aoptools.study import layout

pytestmark = pytest.mark.slow

# As the schedulers word it, by the command that submits.
DOWN = {
    "sbatch": "slurm_load_jobs error: Unable to contact slurm controller (connect failure)",
    "qsub": "Connection refused\nqsub: cannot connect to server pbs01 (errno=15010)",
    "bsub": "batch system daemon not responding ... still trying",
}
POLICY = (
    "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)
FULL = {
    "sbatch": f"sbatch: error: QOSMaxSubmitJobPerUserLimit\n{POLICY}",
    "qsub": "qsub: would exceed queue generic's per-user limit",
    "bsub": "User <me>: Pending job threshold reached. Job not submitted.",
}
WRONG = {
    "sbatch": f"sbatch: error: QOSMaxWallDurationPerJobLimit\n{POLICY}",
    "qsub": "qsub: would exceed user me's limit on resource ncpus in complex",
    "bsub": "lnog: No such queue. Job not submitted.",
}


class Resources(dict):
    __getattr__ = dict.get


def dataset_job(number):
    job = Mock(jobid=number, input=[], output=[], threads=1, wildcards=(), attempt=1)
    job.name = job.rule.name = "dataset"
    job.wildcards_dict = {"name": f"study{number}"}
    job.resources = Resources(runtime=10, mem_mb=100, cpus_per_task=1)
    job.is_group = lambda: False
    job.properties = lambda: "{}"
    job.format_wildcards = lambda text, **_: text.format(jobid=number)
    return job


class Cluster:
    """A real plugin's executor, with the stand-in scheduler on one side and mocks on the other."""

    def __init__(self, program, folder):
        self.program, self.folder = program, folder
        name = "slurm" if program == "sbatch" else "cluster-generic"
        plugin = importlib.import_module(f"snakemake_executor_plugin_{name.replace('-', '_')}")
        if name == "slurm":
            settings = plugin.ExecutorSettings(status_command="squeue")
        else:
            cancel = {"qsub": "qdel", "bsub": "bkill"}[program]
            settings = plugin.ExecutorSettings(submit_cmd=program, cancel_cmd=cancel)
        workflow = Mock(executor_settings=settings, workdir_init=str(Path.cwd()))
        workflow.executor_plugin.common_settings = plugin.common_settings
        workflow.storage_settings.shared_fs_usage = set()
        workflow.main_snakefile = "Snakefile"
        workflow.remote_execution_settings = SimpleNamespace(
            max_status_checks_per_second=1000,
            seconds_between_status_checks=0.01,
            jobname="job{jobid}.sh",
            jobscript=None,
            immediate_submit=False,
        )
        self.snakemake, self.logger, self.polls = workflow.scheduler, Mock(), 0
        cluster = self

        class Executor(_extended(name, plugin.Executor)):
            def format_job_exec(self, job):
                return "true"

            async def sleep(self):
                cluster.polls += 1
                await super().sleep()

        self.executor = Executor(workflow, self.logger)

    def set(self, name, text):
        write_text(self.folder / name, text)

    def clear(self, name):
        (self.folder / name).unlink()

    def queued(self):
        return list(self.folder.glob("*.job"))

    def submit(self, count):
        self.executor.run_jobs([dataset_job(number) for number in range(count)])

    def await_queued(self, count):
        fatal = self.snakemake.executor_error_callback
        wait_until(lambda: self.snakemake.submit_callback.call_count == count or fatal.called)
        fatal.assert_not_called()

    def await_polls(self):
        """Two whole ones, after which a job that is not listed counts as lost."""
        enough = self.polls + 3
        wait_until(lambda: self.polls >= enough)

    def await_failures(self, count):
        path = self.folder / "failures"
        wait_until(lambda: path.exists() and path.read_text().split().count(self.program) >= count)

    def warnings(self):
        return [call.args[0] for call in self.logger.warning.call_args_list]

    def has_failures(self):
        return self.snakemake.error_callback.called or self.snakemake.executor_error_callback.called


@pytest.fixture(params=list(DOWN))
def cluster(request, workspace, monkeypatch):
    folder = with_scheduler(workspace)
    (folder / "hold").touch()
    (workspace.folder / ".snakemake").mkdir()
    monkeypatch.chdir(workspace.folder)
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    monkeypatch.setenv("SCANCEL_PARTITION", "other")
    monkeypatch.setattr(schedulers, "MOMENT", 0.01)
    cluster = Cluster(request.param, folder)
    yield cluster
    cluster.executor.shutdown()
    for path in cluster.queued():
        path.unlink()


only_slurm = pytest.mark.parametrize("cluster", ["sbatch"], indirect=True)


def test_jobs_outlast_a_scheduler_that_is_down_and_a_lost_one_is_noticed(cluster):
    cluster.submit(2)
    cluster.await_queued(2)
    cluster.await_polls()
    cluster.set("down", DOWN[cluster.program])
    cluster.await_polls()
    cluster.clear("down")
    cluster.await_polls()
    assert not cluster.has_failures()
    for path in cluster.queued():
        path.unlink()
    wait_until(lambda: cluster.snakemake.error_callback.call_count == 2)
    (warning,) = cluster.warnings()
    assert DOWN[cluster.program].splitlines()[-1] in warning


@pytest.mark.parametrize("refusals", [FULL, DOWN])
def test_a_temporary_refusal_is_waited_out(cluster, refusals):
    cluster.set("refusal", refusals[cluster.program])
    cluster.submit(3)
    cluster.await_failures(5)  # more than the profiles' attempts
    cluster.clear("refusal")
    cluster.await_queued(3)
    assert len(submitted(cluster.folder)) == 3
    assert not cluster.has_failures()
    (warning,) = cluster.warnings()
    assert refusals[cluster.program].splitlines()[0].rstrip(".") in warning


def test_a_permanent_refusal_of_the_first_job_ends_the_run(cluster):
    cluster.set("refusal", WRONG[cluster.program])
    cluster.submit(3)
    wait_until(cluster.has_failures)
    cluster.executor.shutdown()
    (error,) = cluster.snakemake.executor_error_callback.call_args.args
    assert WRONG[cluster.program].splitlines()[0].rstrip(".") in str(error)
    assert (cluster.folder / "failures").read_text().split() == [cluster.program]


def test_a_later_permanent_refusal_fails_its_job_only(cluster):
    cluster.submit(1)
    cluster.await_queued(1)
    cluster.set("refusal", WRONG[cluster.program])
    cluster.submit(1)
    wait_until(lambda: cluster.snakemake.error_callback.called)
    assert not cluster.snakemake.executor_error_callback.called
    assert len(cluster.queued()) == 1


def test_ctrl_c_cancels_the_queued_jobs_and_submits_no_more(cluster):
    cluster.submit(2)
    cluster.await_queued(2)
    cluster.set("refusal", FULL[cluster.program])
    cluster.submit(2)
    cluster.await_failures(1)
    cluster.set("down", DOWN[cluster.program])
    cancelling = threading.Thread(target=cluster.executor.cancel, daemon=True)
    cancelling.start()
    wait_until(lambda: any("to cancel" in text for text in cluster.warnings()))
    cluster.clear("refusal")
    cluster.clear("down")
    cancelling.join()
    assert len(submitted(cluster.folder)) == 2
    assert not cluster.queued()
    assert not cluster.has_failures()


def test_jobs_that_cannot_be_cancelled_are_named_and_left_to_a_rerun(cluster, monkeypatch):
    monkeypatch.setattr(watching, "_CANCELLING", 0)
    write_text(layout.order("dataset", "study0"), "{}")
    cluster.submit(1)
    cluster.await_queued(1)
    cluster.executor.cancel()
    (job,) = cluster.queued()
    assert job.stem in cluster.warnings()[-1]
    assert ledger.waiting("dataset")["study0"]["id"] == job.stem


@only_slurm
@pytest.mark.parametrize("state", ["COMPLETED", "OUT_OF_MEMORY", "NODE_FAIL"])
def test_slurm_tells_how_a_job_ended(cluster, state):
    cluster.submit(1)
    cluster.await_queued(1)
    cluster.set("state", state)
    if state == "COMPLETED":
        wait_until(lambda: cluster.snakemake.finish_callback.called)
        return
    wait_until(lambda: cluster.snakemake.error_callback.called)
    (job,) = cluster.snakemake.error_callback.call_args.args
    assert state in job.log_error.call_args.args[0]
    cluster.submit(1)
    cluster.await_queued(2)
    assert ("node7" in submitted(cluster.folder)[1]) == (state == "NODE_FAIL")


@pytest.mark.parametrize(
    ("printed", "number"),
    [
        ("Job <99173> is submitted to queue <8nm>.\n", "99173"),
        ('Your job 41 ("snakejob.point.3.sh") has been submitted\n', "41"),
        ("Submitted batch job 7\n", "7"),
        ("1234.pbs01\n", "1234.pbs01"),
        ("", None),
    ],
)
def test_the_id_in_what_a_submit_command_prints(printed, number):
    assert schedulers.job_id(printed) == number


def test_a_damaged_note_is_discarded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text(layout.order("point", "a"), "{}")
    ledger.add("point", "a", {"id": "17", "files": {"log": tmp_path}, "scratch": ".", "dates": {}})
    path = Path(layout.QUEUE, "point/a.json")
    whole, note = path.read_bytes(), ledger.waiting("point")["a"]
    unchecked = [json.dumps(note | {key: 5}).encode() for key in ("id", "files", "scratch")]
    other_job = whole.replace(b'"17"', b'"16"')
    for damaged in (b"", whole[:40], b"\xff\0", b"[]", b"{}", other_job, *unchecked):
        path.write_bytes(damaged)
        assert ledger.waiting("point") == {}
        assert ledger.discard_damaged() == [path]
    path.write_text(json.dumps(note))  # as written without a checksum
    assert ledger.discard_damaged() == []
    assert ledger.waiting("point") == {"a": note}
