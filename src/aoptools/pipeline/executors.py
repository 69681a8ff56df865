"""Judge each job on a cluster by its files, and take over the jobs of a run that was killed.

These classes, and those of submitting.py and watching.py, extend an executor through the methods
of the plugin interface.
"""

from pathlib import Path
from typing import Any

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from aoptools.pipeline import ledger, receipts
from aoptools.pipeline.slurm import WatchingSlurm
from aoptools.pipeline.submitting import Submitting, SubmittingByCommand
from aoptools.pipeline.watching import Extension, Watching
from aoptools.study import layout


def _key(job: Any) -> tuple[str, str]:
    if job.is_group():  # of the user's making
        return "group", job.jobid
    return job.rule.name, job.wildcards_dict.get("name", "report")


def _tasks(job: Any) -> list[str]:
    rule, name = _key(job)
    return receipts.members(name) if rule in layout.TASKS else []


def _dates(job: Any) -> dict[str, int]:
    """Of the files that a job reads and writes."""
    own = [path(x) for x in _tasks(job) for path in (layout.result, layout.checkpoint)]
    return {str(path): receipts.modified(path) for path in (*job.input, *job.output, *own)}


class _Watchful(Extension):
    def __init__(self, *arguments: Any) -> None:
        self._before: dict[Any, dict[str, int]] = {}  # the `_dates` of each job, when submitted
        self._adopted: dict[Any, dict[str, int]] = {}  # likewise, by the run that was killed
        self._going_on = set[Any]()
        self._left = {rule: ledger.waiting(rule) for rule in (*layout.TASKS, "dataset")}
        super().__init__(*arguments)
        for path in ledger.discard_damaged():
            self.logger.warning(f"{path} was damaged, so its job may be submitted a second time.")

    def _adopt(self, job: Any) -> bool:
        """Take over what a killed run has left in the queue."""
        rule, name = _key(job)
        if not (note := self._left.get(rule, {}).pop(name, None)):
            return False
        self.logger.warning("Waiting for the jobs that an earlier run has submitted.")
        self._before[job], self._adopted[job] = _dates(job), note["dates"]
        files = {key: Path(path) for key, path in note["files"].items()}
        self.run_job_pre(job)
        super().report_job_submission(SubmittedJobInfo(job, note["id"], files))
        return True

    def _is_superseded(self, job: Any) -> bool:
        """Whether an adopted job has worked with older code or older inputs than this run's."""
        if job not in self._adopted:
            return False
        if not (tasks := _tasks(job)):
            return any(self._adopted[job].get(x) != receipts.modified(x) for x in job.input)
        done = filter(receipts.is_done, tasks)
        older = [x for x in done if receipts.stored_code(x) != receipts.task_order(x)["code"]]
        for name in older:
            receipts.withdraw(name)
        return bool(older)

    def run_jobs(self, jobs: list[Any]) -> None:
        fresh = [job for job in jobs if not self._adopt(job)]
        self._before |= {job: _dates(job) for job in fresh}
        super().run_jobs(fresh)

    def _note(self, info: SubmittedJobInfo) -> dict[str, Any]:
        note = {"id": info.external_jobid, "files": info.aux or {}, "scratch": self.tmpdir}
        return note | {"dates": self._before[info.job]}

    def report_job_submission(self, info: SubmittedJobInfo, **options: Any) -> None:
        ledger.add(*_key(info.job), self._note(info))
        super().report_job_submission(info, **options)

    def report_job_success(self, info: SubmittedJobInfo) -> None:
        ledger.remove(*_key(info.job))
        if self._is_superseded(info.job):
            return self._go_on(info.job)
        return super().report_job_success(info)

    def _go_on(self, job: Any) -> None:
        self.logger.info(f"Job {job.jobid} is unfinished, and goes on in a new allocation.")
        self._adopted.pop(job, None)
        self._going_on.add(job)
        self.workflow.scheduler.error_callback(job)

    def handle_job_error(self, job: Any) -> None:
        super().handle_job_error(job)
        if job in self._going_on:
            self._going_on.remove(job)
            job.attempt -= 1  # the scheduler counts it up again, so no retry is used

    def report_job_error(self, info: SubmittedJobInfo, msg: str | None = None, **more: Any) -> None:
        """Judge a job by its files. It gets as many allocations as it makes progress in."""
        job, cause = info.job, (msg or "The job failed.").strip()
        ledger.remove(*_key(job))
        tasks, before = _tasks(job), self._before.pop(job)
        changed = {path for path, date in _dates(job).items() if date not in (0, before[path])}
        for name in (name for name in tasks if layout.result(name) in changed):
            receipts.write(name, receipts.stored_code(name) or "")
        is_done = not receipts.unsolved(_key(job)[1]) if tasks else changed >= set(job.output)
        if changed and is_done:
            return self._settle(info, cause)
        if self._is_superseded(job) or job in self._adopted or (tasks and changed):
            return self._go_on(job)
        if tasks and job.attempt > job.restart_times:
            return self._settle(info, cause)
        return super().report_job_error(info, msg, **more)

    def _settle(self, info: SubmittedJobInfo, cause: str) -> None:
        if _tasks(info.job):
            receipts.settle(_key(info.job)[1], cause)
        self.report_job_success(info)


class _WatchfulSlurm(_Watchful):
    def __post_init__(self) -> None:
        """Slurm is asked for the jobs by their name, so this run takes that of the killed one."""
        super().__post_init__()
        names = (note.get("name") for notes in self._left.values() for note in notes.values())
        self.run_uuid: str = next(filter(None, names), self.run_uuid)

    def _note(self, info: SubmittedJobInfo) -> dict[str, Any]:
        return super()._note(info) | {"name": self.run_uuid}


# What extends each plugin, from the outside in.
_LAYERS = {
    "slurm": (Submitting, _WatchfulSlurm, WatchingSlurm),
    "cluster-generic": (SubmittingByCommand, _Watchful, Watching),
}


def _extended(name: str, executor: type) -> type:
    layers = _LAYERS.get(name, (Submitting, _Watchful, Watching))
    return type("Executor", (*layers, executor), {})


def watch_cluster_jobs() -> None:
    registry = ExecutorPluginRegistry()
    for name in registry.get_registered_plugins():
        plugin = registry.get_plugin(name)
        if plugin.common_settings.non_local_exec and name != "slurm-jobstep":
            plugin.executor = _extended(name, plugin.executor)
