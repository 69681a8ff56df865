"""Watch Slurm's jobs with squeue alone.

The plugin's own polling drops all jobs when it gets no answer, and sees no hidden partition.
"""

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from aoptools.pipeline import schedulers
from aoptools.pipeline.watching import Watching

_FAILED = (
    "BOOT_FAIL",
    "CANCELLED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
_CLUSTER_KEYS = ("cluster", "clusters", "slurm_cluster")


class WatchingSlurm(Watching):
    def __post_init__(self) -> None:
        self.workflow.executor_settings.status_command = None  # or the plugin gives advice on it
        super().__post_init__()
        self._fallback_partition = ""  # Slurm knows its default, and sinfo may not answer

    def get_account_arg(self, job: Any) -> Iterator[str]:
        """The plugin's guess and its check need an accounting database. Slurm itself does not."""
        accounts = str(job.resources.get("slurm_account") or "").replace(",", " ").split()
        try:
            yield next(super().get_account_arg(job)) if accounts else ""
        except (OSError, WorkflowError) as error:
            if "appears to be invalid" in str(error):
                raise
            yield f" -A {shlex.quote(accounts[0])}"

    def _selection(self, jobs: list[SubmittedJobInfo]) -> list[str]:
        """All jobs of a run have one name."""
        clusters = [info.job.resources.get(key) for info in jobs for key in _CLUSTER_KEYS]
        if any(clusters) or os.getenv("SBATCH_CLUSTERS"):
            return ["--name", self.run_uuid, "--clusters=all"]
        return ["--name", self.run_uuid]

    def _queue_command(self, jobs: list[SubmittedJobInfo]) -> list[str]:
        options = ["--all", "--array", "--states=all", "--noheader", "--format=%i|%T|%N|%r"]
        return ["squeue", *options, *self._selection(jobs)]

    async def _unreported(self, active: list[SubmittedJobInfo]) -> list[SubmittedJobInfo]:
        return active

    def _states(self, listing: str) -> dict[str, str]:
        states = {}
        for line in listing.splitlines():
            if line.count("|") >= 3:  # others name a cluster
                number, state, nodes, _reason = line.split("|", 3)
                states[number] = state
                if state == "NODE_FAIL" and nodes:
                    self._failed_nodes.add(nodes)  # the plugin avoids them
        return states

    def _goes_on(self, info: SubmittedJobInfo, state: str | None) -> bool:
        log = info.aux["slurm_logfile"]
        if state in _FAILED:
            return self._waits_for_files(info, f"Slurm ended it as {state}; its log is {log}. ")
        if state != "COMPLETED":
            return super()._goes_on(info, state)
        if not self.workflow.executor_settings.keep_successful_logs:
            with suppress(OSError):
                log.unlink()
        self.report_job_success(info)
        return False

    def _cancel(self, jobs: list[SubmittedJobInfo]) -> None:
        """By name, which includes a job whose sbatch was interrupted before it gave the number."""
        schedulers.call(["scancel", *self._selection(jobs)])
