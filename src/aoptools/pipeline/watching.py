"""Ask a scheduler which jobs it holds, until each has ended or is cancelled."""

import asyncio
import re
import shlex
import threading
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from aoptools.pipeline import schedulers

if TYPE_CHECKING:
    _Executor = Any
else:
    _Executor = object

_CANCELLING = 300  # seconds, for which Ctrl-C waits for a scheduler that is down, as in a restart
_NUMBER = re.compile(r"\d+(?:_\d+)?")  # of a job, or of a member of Slurm's arrays
_NEVER_STARTS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|Invalid\w+|\w*Max\w*PerJob\w*"
)


class Extension(_Executor):  # type: ignore[misc]
    """A class that stands before a plugin's executor, among the bases of a new one."""


class Watching(Extension):
    """The plugins wait for ever for a job that the scheduler has killed or forgotten."""

    def __init__(self, workflow: Any, *arguments: Any) -> None:
        self.stopping = threading.Event()
        self.submit_command: str = getattr(workflow.executor_settings, "submit_cmd", None) or ""
        # The plugin's own list is empty while it asks, so Ctrl-C cannot rely on that.
        self._held: dict[Any, SubmittedJobInfo] = {}
        self._ended: dict[Any, str] = {}  # how, by the last answer
        self._told = set[str]()
        super().__init__(workflow, *arguments)

    def warn_once(self, topic: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self.logger.warning(text)

    def report_job_submission(self, info: SubmittedJobInfo, **options: Any) -> None:
        self._held[info.job] = info
        self._ended.pop(info.job, None)
        super().report_job_submission(info, **options)

    def handle_job_success(self, job: Any) -> None:
        self._held.pop(job, None)
        super().handle_job_success(job)

    def handle_job_error(self, job: Any) -> None:
        self._held.pop(job, None)
        super().handle_job_error(job)

    def _queue_command(self, jobs: list[SubmittedJobInfo]) -> list[str]:
        program = Path(self.submit_command.strip().partition(" ")[0]).name
        usual = schedulers.QUEUE_COMMANDS.get(program, "")
        return shlex.split(str(jobs[0].job.resources.get("queue_command", usual)))

    def _listing(self, jobs: list[SubmittedJobInfo]) -> str | None:
        """What the scheduler says of the jobs that it holds, if it can be asked."""
        if not (command := self._queue_command(jobs)):
            if self.submit_command and not self.workflow.executor_settings.status_cmd:
                text = "Without a queue_command, a job that is killed goes unnoticed."
                self.warn_once("queue", text)
            return None
        try:
            listing = schedulers.call(command)
        except schedulers.CommandError as error:
            if not self.stopping.wait(schedulers.MOMENT):
                self.warn_once("queue", f"Cannot list the jobs: {error}.\nThe run keeps asking.")
            return None
        if reason := _NEVER_STARTS.search(listing):
            text = f"A job may never start, because of {reason[0]}. {schedulers.MEND}"
            self.warn_once(reason[0], text)
        return listing

    async def _unreported(self, active: list[SubmittedJobInfo]) -> list[SubmittedJobInfo]:
        """The plugin reports the jobs that have come to their last line."""
        return [info async for info in super().check_active_jobs(active)]

    def _states(self, listing: str) -> dict[str, str]:
        """By the job's number. Listings differ too much to tell more than that it is there."""
        return dict.fromkeys(_NUMBER.findall(listing), "")

    def _goes_on(self, info: SubmittedJobInfo, state: str | None) -> bool:
        """Report the job, if it does not. One that is not listed has no state."""
        if state is None:
            return self._waits_for_files(info, "It left the queue without a result. ")
        self._ended.pop(info.job, None)
        return True

    def _waits_for_files(self, info: SubmittedJobInfo, cause: str) -> bool:
        """Until the next answer: the files of a job that has ended may be on their way."""
        if info.job not in self._ended:
            self._ended[info.job] = cause
            return True
        cause = self._ended.pop(info.job)
        self.logger.info(f"Job {info.external_jobid} is judged by its files. {cause}")
        self.report_job_error(info, cause)
        return False

    async def check_active_jobs(
        self, active: list[SubmittedJobInfo]
    ) -> AsyncIterator[SubmittedJobInfo]:
        waiting = await self._unreported(active)
        listing = self._listing(waiting) if waiting else None
        states = self._states(listing or "")
        for info in waiting:
            number = _NUMBER.search(info.external_jobid or "")
            if listing is None or not number or self._goes_on(info, states.get(number[0])):
                yield info

    async def sleep(self) -> None:
        """The end of a run does not wait for the end of this pause."""
        end = time.monotonic() + self.next_seconds_between_status_checks
        while self.wait and time.monotonic() < end:
            await asyncio.sleep(schedulers.MOMENT)

    def _cancel(self, jobs: list[SubmittedJobInfo]) -> None:
        """The generic plugin hides a failure, so the queue must tell whether it was heard."""
        self._check_that_it_answers(jobs)
        self.cancel_jobs([info for info in jobs if info.external_jobid])

    def _check_that_it_answers(self, jobs: list[SubmittedJobInfo]) -> None:
        if jobs and (command := self._queue_command(jobs)):
            try:
                schedulers.call(command)
            except schedulers.DownError:
                raise
            except schedulers.CommandError:  # cancelling may work all the same
                pass

    def cancel_held(self) -> bool:
        """False if the jobs stay in the queue."""
        end = time.monotonic() + _CANCELLING
        with suppress(KeyboardInterrupt):
            while time.monotonic() < end:
                try:
                    self._cancel(list(self._held.values()))
                except schedulers.DownError:
                    if not self._held:
                        break
                    text = "Waiting for the scheduler, to cancel the jobs. Ctrl-C stops waiting."
                    self.warn_once("cancel", text)
                    time.sleep(1)
                except schedulers.CommandError as error:
                    self.logger.warning(f"{error}.")
                    break
                else:
                    return True
        return not self._held

    def cancel(self) -> None:
        if self.cancel_held():
            self.shutdown()
            return
        numbers = " ".join(str(info.external_jobid) for info in self._held.values())
        self.logger.warning(f"These jobs are not cancelled, and a rerun waits for them: {numbers}")
        # A shutdown would remove the scratch folder, which they need.
        self.wait = False
        self.wait_thread.join()
