"""What the Snakefile asks, and what happens before the first job and after the last."""

import atexit
import builtins
import functools
import os
import sys
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from snakemake.utils import available_cpu_count

from aoptools import memory
from aoptools.errors import InputError, counted, print_warnings_plainly
from aoptools.linalg.kernel import missing_kernel_warning
from aoptools.pipeline import console, interrupts, lock, processes, receipts
from aoptools.pipeline.batches import cost_of
from aoptools.pipeline.executors import watch_cluster_jobs
from aoptools.pipeline.launch import STUDY_VARIABLE
from aoptools.pipeline.plan import Plan, size_of
from aoptools.pipeline.resources import JobLimits, in_turn
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.kinds.base import Cost

_NAMED = 10  # tasks that have failed, or whose files are damaged
_BUSY = "another run is at work in this folder"
_NO_TOUCH = (
    "--touch does nothing here, because contents decide what is stale, and not dates. "
    "To keep the points of older code, add --config keep_outdated=true."
)
_POINTS_STAY = (
    "Note: --delete-all-output keeps results/points and results/measurements. "
    "To solve all points again, remove those folders, or run with --forcerun point."
)


def _cost(job: str) -> Cost:
    return in_turn([cost_of(name) for name in receipts.members(job)])


class JobRun:
    """The Snakemake that a cluster starts for one job. It knows only that job's order."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, settings = workflow, workflow.resource_settings
        given = dict(text.split("=", 1) for text in getattr(settings.default_resources, "args", ()))
        self._site = JobLimits.of(given)
        for key, text in given.items():
            if hasattr(builtins, text):  # Snakemake takes the partition `all` for a function
                settings.default_resources[key] = text
        self._is_deployed = bool(workflow.deployment_settings.deployment_method)
        # Rules read these from the environment: as parameters, they would tie results to a folder.
        uses_conda = "CONDA" in {x.name for x in workflow.deployment_settings.deployment_method}
        os.environ["AOPTOOLS_PYTHON"] = "python" if uses_conda else sys.executable
        os.environ["AOPTOOLS_START"] = str(processes.START)
        os.environ.pop(processes.SERVER_VARIABLE, None)
        is_set = any("mem_mb" in settings.overwrite_resources.get(x, ()) for x in layout.TASKS)
        if workflow.remote_exec and not is_set:
            # A retry gets more memory, so the solver must not settle for what fits this attempt.
            os.environ[memory.LIMIT_VARIABLE] = str(self._site.max_mem_mb)

    def on_cluster(self) -> bool:
        return self._workflow.remote_exec or self._workflow.non_local_exec

    def priority(self, job: str) -> int:
        return round(10 * _cost(job).seconds)

    def minutes(self, job: str, attempt: int) -> int:
        return self._site.minutes(_cost(job), attempt - 1 + receipts.time_outs(job))

    def megabytes(self, job: str, attempt: int) -> int:
        return self._site.megabytes(_cost(job), attempt - 1)

    def cpus(self, job: str) -> int:
        """One on a workstation: the last digits would otherwise depend on --cores."""
        return self._site.cpus(_cost(job)) if self.on_cluster() else 1

    def dataset_minutes(self, study: str, attempt: int) -> int:
        return min((10 + size_of(study) // 200) * attempt, self._site.max_runtime)

    def dataset_megabytes(self, study: str, attempt: int) -> int:
        return min((2000 + size_of(study) // 10) * attempt, self._site.max_mem_mb)

    def is_last(self, attempt: int) -> bool:
        """On a cluster, the Snakemake that submits the job decides that."""
        return not self.on_cluster() and attempt > self._workflow.execution_settings.retries

    def inputs(self, step: str, name: str) -> list[str]:
        return [layout.order(step, name)]

    def states(self, job: str) -> list[str]:
        return []


class MainRun(JobRun):
    """The Snakemake that the user starts."""

    def __init__(self, workflow: Any) -> None:
        super().__init__(workflow)
        memory.available_bytes()  # a bad limit is refused here, and not by every job
        output = workflow.output_settings
        self._is_silent = "ALL" in {x.name for x in output.quiet or ()}
        self._console = console.Console(self._summarise, shows_progress=not output.quiet)
        is_full = output.verbose or output.dryrun or output.printshellcmds or output.debug_dag
        console.attach(self._console, not (is_full or self._is_silent))
        print_warnings_plainly()
        watch_cluster_jobs()
        # More points at once than processors would only hold up the longest, which ends the run.
        workflow.global_resources.setdefault("processors", available_cpu_count())

        # The study file that `aoptools run` names, or else the nearest config.yaml.
        nearest = Path("config.yaml")
        nearest = nearest if nearest.exists() else Path(workflow.basedir, nearest)
        files = [Path(os.getenv(STUDY_VARIABLE) or nearest), *map(Path, workflow.configfiles)]
        config = load_config(files, workflow.config_settings.config)
        self._is_alone = lock.acquire()
        self._plan = Plan(config, may_change=self._is_alone)
        if not self._is_alone:
            self._say(f"Note: {_BUSY}, so changes since its start may not show.")
        if "--delete-all-output" in sys.argv:  # the workflow is not told
            self._say(_POINTS_STAY)
        if output.dryrun:  # after the list of jobs, where it is seen
            atexit.register(self._tell_of_outdated)
        else:
            self._tell_of_outdated()

    @functools.cached_property
    def plan(self) -> Plan:
        """Rules ask for it once Snakemake knows its executor, and what is forced."""
        plan, asked, files = self._plan, self._workflow.dag_settings, self._workflow.dag.forcefiles
        rules = layout.TASKS if asked.forceall else asked.forcerun
        named = [task for task in plan.tasks if layout.result(task) in files]
        self._check_files(rules, named)
        plan.form_batches(rules, self.on_cluster())
        files.update(map(plan.receipt, named))
        files.update(stale := plan.stale_files())
        if not self._is_running:
            self._tell_of_stale([path for path in stale if Path(path).exists()])
        if self._is_alone:
            plan.put_dates_in_order()
        return plan

    @property
    def _is_running(self) -> bool:
        """Or planning a run. Other commands, such as --report, only look at the files."""
        return self._workflow.execution_settings is not None

    def _check_files(self, forced_rules: Collection[str], forced_tasks: Collection[str]) -> None:
        faults = [
            fault
            for task, fault in self._plan.damaged.items()
            if task not in forced_tasks and layout.step_of(task) not in forced_rules
        ]
        if faults and self._is_running:
            sys.exit("\n".join(f"Error: {fault}" for fault in faults[:_NAMED]))
        self._say(*(f"Warning: {fault}" for fault in faults[:_NAMED]))

    def _tell_of_stale(self, paths: Sequence[str]) -> None:
        if paths:
            named = ", ".join(sorted(paths)[:_NAMED]) + (", ..." if paths[_NAMED:] else "")
            self._say(f"Note: these results are out of date or damaged: {named}.")

    def _say(self, *lines: str) -> None:
        if lines and not self._is_silent:
            self._console.say("\n".join(lines))

    def _tell_of_outdated(self) -> None:
        if not self._plan.outdated:
            return
        change = f"The solver's code has changed for {counted(len(self._plan.outdated), 'point')}."
        if self._plan.keeps_outdated:
            self._say(f"{change} The results are kept, and marked as outdated.")
        else:
            self._say(
                f"{change} Each is solved again, and its file stays until the new one is whole.",
                "To keep the results instead, add --config keep_outdated=true.",
            )

    def inputs(self, step: str, name: str) -> list[str]:
        try:
            return [*super().inputs(step, name), *self.plan.inputs(step, name)]
        except InputError as error:  # a mistyped target
            sys.exit(f"Error: {error}")

    def states(self, job: str) -> list[str]:
        return self.plan.states(job)

    def receipt(self, task: str) -> str:
        """What a task's file waits for, when it is named as a target."""
        if task not in self.plan.points and task not in self.plan.measurements:
            sys.exit(f"Error: no study has {layout.result(task)}. A dataset names its points.")
        return self.plan.receipt(task)

    def files_in_use(self) -> list[str]:
        """For --list-untracked and --archive. A run would wait for those that vanish."""
        return [] if self._is_running else self.plan.files_beside_the_rules()

    def begin(self) -> None:
        if self._workflow.touch:
            self._console.say(_NO_TOUCH)
            sys.exit(0)
        if not self._is_alone:
            sys.exit(f"Error: {_BUSY}. Wait for it, or stop it.")
        interrupts.defer_ctrl_c(self._workflow.scheduler)
        dag = self._workflow.dag
        count = Counter[str]()
        for job in (job for job in dag.needrun_jobs() if job.rule.name in layout.TASKS):
            count[job.rule.name] += len(receipts.members(job.wildcards.name))
            if job.rule.name == "point" and dag.reason(job).forced:
                self.plan.start_afresh(job.wildcards.name)
        work = f"Solving {count['point']} of {counted(len(self.plan.points), 'point')}"
        if asked := len(self.plan.measurements):
            work += f", and taking {count['measure']} of {counted(asked, 'measurement')}"
        self._say(f"{work}.")
        if count and (warning := missing_kernel_warning()):  # the jobs say it only to their logs
            self._say(warning)
        if removed := self.plan.remove_left_overs():
            self._say(f"Removed {counted(len(removed), 'file')} that no study makes any more.")
        self._console.watch([name for name, x in self.plan.points.items() if x.walked])
        if not self._is_deployed:
            processes.start_server()

    def _summarise(self) -> None:
        summary = Path(layout.SUMMARY)
        if "page" in {job.rule.name for job in self._workflow.dag.jobs} and summary.exists():
            self._say(*summary.read_text(encoding="utf-8").splitlines(), f"Report: {layout.REPORT}")

    def conclude(self, logs: Sequence[str], is_whole: bool) -> None:
        self._console.end()
        if is_whole:  # else jobs may still be writing
            for scratch in Path("results").rglob(".*.partial"):  # left by killed jobs
                scratch.unlink(missing_ok=True)
        failed = [x for x in self.plan.tasks if Path(layout.failure(x)).exists()]
        if failed:
            others = " The results hold all the others." * is_whole
            kinds = Counter(layout.TASKS[layout.step_of(x)].removesuffix("s") for x in failed)
            counts = " and ".join(f"{count} {noun}(s)" for noun, count in kinds.items())
            lines = [f"Error: {counts} failed.{others}"]
            for name in failed[:_NAMED]:
                cause = Path(layout.failure(name)).read_text(encoding="utf-8")
                lines.append(f"  {layout.task_log(name)}: {cause}")
            self._console.say("\n".join([*lines, "The same command tries them again."]))
        self._say(*(f"Full log: {os.path.relpath(log)}" for log in logs))
        if is_whole:
            self._summarise()
        else:
            self._say("The run did not finish. The same command goes on from here.")
        if failed:
            sys.exit(1)


def make_run(workflow: Any) -> JobRun:
    try:
        return MainRun(workflow) if workflow.is_main_process else JobRun(workflow)
    except InputError as error:
        sys.exit(f"Error: {error}")
