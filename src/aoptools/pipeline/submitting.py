"""Hand jobs to a scheduler one by one, and wait while it is full or down."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from aoptools.pipeline import schedulers
from aoptools.pipeline.watching import Extension

_ASKED = ("slurm_account", "slurm_partition", "runtime", "mem_mb", "cpus_per_task")


def _refusal(job: Any, reason: str) -> str:
    asked = ", ".join(f"{key}={job.resources.get(key)}" for key in _ASKED if job.resources.get(key))
    return f"The cluster refused a job with {asked}.\n{reason}.\n{schedulers.MEND}"


def _read(path: Path) -> str:
    return path.read_text(errors="replace") if path.exists() else ""


class Submitting(Extension):
    """In a thread of its own, so that Snakemake goes on with the jobs that have ended."""

    def __init__(self, *arguments: Any) -> None:
        self._submitter = ThreadPoolExecutor(max_workers=1)
        self._offered: Any = None  # the job that is being submitted
        self._reason: str | None = None  # why that was refused
        self._is_any_accepted = False
        super().__init__(*arguments)

    def run_job(self, job: Any) -> None:
        submission = self._submitter.submit(self._submit_or_end, job)
        if self.workflow.remote_execution_settings.immediate_submit:
            submission.result()

    def _submit_or_end(self, job: Any) -> None:
        try:
            self._submit(job)
        except Exception as error:
            self.stopping.set()
            if self._is_any_accepted:
                self.cancel_held()
            self.workflow.scheduler.executor_error_callback(error)

    def _submit(self, job: Any) -> None:
        while not self.stopping.is_set():
            reason = self._offer(job)
            if reason is None:
                self._is_any_accepted = True
                return
            if self.stopping.wait(schedulers.MOMENT):
                return
            if not schedulers.is_temporary(reason):
                self._refuse(job, reason)
                return
            self.warn_once(
                "refusal",
                f"The cluster takes no job at present: {reason}.\n"
                "The run waits until it does. Ctrl-C ends the run.",
            )
            self.stopping.wait(self.next_seconds_between_status_checks)

    def _offer(self, job: Any) -> str | None:
        """The scheduler's reason, if it refuses."""
        self._offered, self._reason = job, None
        super().run_job(job)
        self._offered = None
        return self._reason

    def _refuse(self, job: Any, reason: str) -> None:
        refusal = _refusal(job, reason)
        if not self._is_any_accepted:  # the site's settings are wrong
            raise WorkflowError(refusal)
        self.logger.warning(refusal)
        super().report_job_error(SubmittedJobInfo(job), refusal)

    def report_job_error(self, info: SubmittedJobInfo, msg: str | None = None, **more: Any) -> None:
        if info.job is self._offered and info.external_jobid is None and msg:
            self._reason = schedulers.one_line(msg.partition("sbatch call:")[0])
        elif not self.stopping.is_set():  # a job that the user cancels has not failed
            super().report_job_error(info, msg, **more)

    def _stop_submitting(self) -> None:
        self.stopping.set()
        self._submitter.shutdown(cancel_futures=True)

    def cancel(self) -> None:
        self._stop_submitting()
        super().cancel()

    def shutdown(self) -> None:
        self._stop_submitting()
        super().shutdown()


class SubmittingByCommand(Submitting):
    """The generic plugin reads only the first line that its command prints, and no error."""

    def __post_init__(self) -> None:
        super().__post_init__()
        scratch = Path(os.path.relpath(self.tmpdir))  # has no character that a shell would read
        self._output, self._errors = scratch / "submission.out", scratch / "submission.err"
        # Without LSB_NTRIES, bsub would wait by itself, and nobody would see why.
        preamble = f"exec >{self._output} 2>{self._errors}; export LSB_NTRIES=1"
        self.workflow.executor_settings.submit_cmd = f"{preamble}; {self.submit_command}"

    def _offer(self, job: Any) -> str | None:
        reason = super()._offer(job)
        printed = schedulers.one_line(f"{_read(self._errors)} {_read(self._output)}")
        self.logger.info(f"Submitting job {job.jobid}: {printed}")
        if reason is None:
            return None
        return printed or reason

    def report_job_submission(self, info: SubmittedJobInfo, **options: Any) -> None:
        if info.external_jobid is None:
            info.external_jobid = schedulers.job_id(_read(self._output))
        if info.external_jobid:  # for {dependencies} in the command
            self.external_jobid.update(dict.fromkeys(info.job.output, info.external_jobid))
        super().report_job_submission(info, **options)
