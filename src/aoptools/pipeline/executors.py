"""See every job on a cluster to its end, whichever of Snakemake's executors submits it.

These classes extend an executor through the methods of the plugin interface.
"""

import re
import shlex
import subprocess
import threading
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from aoptools.pipeline import ledger, receipts
from aoptools.study import layout

if TYPE_CHECKING:
    _Executor = Any
else:
    _Executor = object

_PATIENCE = 60  # seconds, for an answer of the scheduler
_NEVER_STARTS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|Invalid\w+|\w*Max\w*PerJob\w*"
)
_ASKED = ("slurm_account", "slurm_partition", "runtime", "mem_mb", "cpus_per_task")
_QUEUE_COMMANDS = {"qsub": "qstat", "bsub": "bjobs", "sbatch": "squeue"}
_MEND = "Check the account, the partition and the limits in the profile."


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


def _refusal(job: Any, message: str) -> str:
    asked = ", ".join(f"{key}={job.resources.get(key)}" for key in _ASKED if job.resources.get(key))
    reason = " ".join(message.partition("sbatch call:")[0].split()).rstrip(".:")
    return f"The cluster refused a job with {asked}.\n{reason}.\n{_MEND}"


class _Watchful(_Executor):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        self._before: dict[Any, dict[str, int]] = {}  # the `_dates` of each job, when submitted
        self._adopted: dict[Any, dict[str, int]] = {}  # likewise, by the run that was killed
        self._going_on, self._unlisted = set[Any](), set[str]()
        self._answered, self._first_refusal = threading.Event(), ""
        self._left = {rule: ledger.waiting(rule) for rule in (*layout.TASKS, "dataset")}
        super().__init__(*arguments)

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
        if fresh and not self._answered.is_set():  # one job tries the site's settings
            super().run_jobs([fresh.pop()])
            self._answered.wait(_PATIENCE)
            if self._first_refusal:
                self.shutdown()
                raise WorkflowError(self._first_refusal)
        super().run_jobs(fresh)

    def _note(self, info: SubmittedJobInfo) -> dict[str, Any]:
        note = {"id": info.external_jobid, "files": info.aux or {}, "scratch": self.tmpdir}
        return note | {"dates": self._before[info.job]}

    def report_job_submission(self, info: SubmittedJobInfo, **options: Any) -> None:
        ledger.add(*_key(info.job), self._note(info))
        self._answered.set()
        super().report_job_submission(info, **options)

    def _queue_command(self, job: Any) -> list[str]:
        submit = getattr(self.workflow.executor_settings, "submit_cmd", None) or ""
        usual = _QUEUE_COMMANDS.get(Path(submit.strip().partition(" ")[0]).name, "")
        command = shlex.split(str(job.resources.get("queue_command", usual)))
        if submit and not (command or self.workflow.executor_settings.status_cmd):
            self.logger.warning("Without a queue_command, a job that is killed goes unnoticed.")
        return command

    def _listing(self, job: Any) -> str | None:
        """What the scheduler says of the jobs that it holds, if it can be asked."""
        if not (command := self._queue_command(job)):
            return None
        try:
            return subprocess.check_output(
                command, text=True, errors="replace", stderr=subprocess.DEVNULL, timeout=_PATIENCE
            )
        except (OSError, subprocess.SubprocessError):
            self.logger.warning(f"{command[0]} fails. Until it works, a lost job goes unnoticed.")
            return None

    async def check_active_jobs(
        self, active: list[SubmittedJobInfo]
    ) -> AsyncIterator[SubmittedJobInfo]:
        """The plugins wait for ever for a job that the scheduler has forgotten."""
        waiting = [info async for info in super().check_active_jobs(active)]
        listing = self._listing(waiting[0].job) if waiting else None
        if reason := _NEVER_STARTS.search(listing or ""):
            self.logger.warning(f"A job may never start, because of {reason[0]}. {_MEND}")
        listed = set(re.findall(r"\d+", listing or ""))
        missed_before, self._unlisted = self._unlisted, set()
        for info in waiting:
            number = re.search(r"\d+", info.external_jobid or "")
            if listing is None or not number or number[0] in listed:
                yield info
            elif number[0] not in missed_before:  # its files may be on their way
                self._unlisted.add(number[0])
                self.next_seconds_between_status_checks = None  # ends a plugin's long pauses
                yield info
            else:
                self.logger.info(f"Job {info.external_jobid} has left the queue unseen.")
                self.report_job_error(info, "It left the queue without a result. ")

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
        if info.external_jobid is None and msg:
            cause = _refusal(job, msg)
            if not self._answered.is_set():
                self._first_refusal = cause
                return self._answered.set()
            self.logger.warning(cause)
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
        """The plugin finds its jobs by their name, so this run takes that of the killed one."""
        super().__post_init__()
        names = (note.get("name") for notes in self._left.values() for note in notes.values())
        self.run_uuid: str = next(filter(None, names), self.run_uuid)

    def _note(self, info: SubmittedJobInfo) -> dict[str, Any]:
        return super()._note(info) | {"name": self.run_uuid}

    def _queue_command(self, job: Any) -> list[str]:
        command = ["squeue", "--format=%i|%T|%r", "--states=all", "--noheader"]
        is_elsewhere = any(map(job.resources.get, ("cluster", "clusters", "slurm_cluster")))
        return [*command, "--name", self.run_uuid, *["--clusters=all"] * is_elsewhere]

    def get_account_arg(self, job: Any) -> Iterator[str]:
        """The plugin's guess and its check need an accounting database. Slurm itself does not."""
        accounts = str(job.resources.get("slurm_account") or "").replace(",", " ").split()
        try:
            yield next(super().get_account_arg(job)) if accounts else ""
        except (OSError, WorkflowError) as error:
            if "appears to be invalid" in str(error):
                raise
            yield f" -A {shlex.quote(accounts[0])}"


def watch_cluster_jobs() -> None:
    registry = ExecutorPluginRegistry()
    for name in registry.get_registered_plugins():
        plugin = registry.get_plugin(name)
        if plugin.common_settings.non_local_exec and name != "slurm-jobstep":
            watch = _WatchfulSlurm if name == "slurm" else _Watchful
            plugin.executor = type("Executor", (watch, plugin.executor), {})
