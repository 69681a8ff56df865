"""Everything that the rules need to know, worked out once from the configuration.

Each job has a plan file among its inputs, named by a digest of the job's settings and code.
A change gives a new file, which is newer than the outputs: Snakemake then reruns the job,
even if its own records in .snakemake/ are gone.
"""

import json
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from aoptools.errors import InputError
from aoptools.files import write_text
from aoptools.paper import outputs as paper
from aoptools.pipeline.fingerprints import PACKAGE, code_digest
from aoptools.pipeline.launch import STUDY_VARIABLE
from aoptools.pipeline.resources import Estimate, estimate
from aoptools.study import layout
from aoptools.study.config.loading import Config, load_config
from aoptools.study.points import digest


class Plan:
    def __init__(self, config: Config, on_cluster: Callable[[], bool]) -> None:
        self._on_cluster, self._estimates = on_cluster, dict[str, Estimate]()
        self.studies = config.studies
        grids = {name: list(study.points()) for name, study in self.studies.items()}
        self.points = {point.name: point for points in grids.values() for point in points}
        self._point_names = {name: sorted({p.name for p in grids[name]}) for name in grids}

        # The studies that each figure and table reads.
        self.figures: dict[str, list[str]] = {}
        self.tables: dict[str, list[str]] = {}
        if config.paper:
            for name, output in paper.FIGURES.items():
                if self.studies.keys() >= set(output.studies):
                    self.figures[name] = list(output.studies)
            for name, output in paper.TABLES.items():
                if present := [study for study in output.studies if study in self.studies]:
                    self.tables[name] = present

        self._own = own = [
            name for name in self.studies if not (config.paper and name in paper.STUDIES)
        ]
        for name in own:
            if name.lower() in self.figures | self.tables:
                raise InputError(
                    f"The study {name} would overwrite the paper's output of that name. "
                    "Rename it, or set `paper: false`."
                )
            self.figures[name] = self.tables[name] = [name]

        self._files: dict[tuple[str, str], str] = {}
        self._write("solver", "all", {})
        for step, jobs in (("figure", self.figures), ("table", self.tables)):
            self._write_all(step, {x: {"studies": jobs[x], "own": x in own} for x in jobs})
        studies = {name: {"study": study.to_json()} for name, study in self.studies.items()}
        self._write_all("dataset", studies)
        figures, tables = (
            [x for x in jobs if x not in own] for jobs in (self.figures, self.tables)
        )
        contents = {"studies": list(self.studies), "own": own, "figures": figures, "tables": tables}
        self._write("report", "report", contents)

    def _write(self, step: str, name: str, content: Mapping[str, Any]) -> None:
        self._write_all(step, {name: content})

    def _write_all(self, step: str, jobs: Mapping[str, Mapping[str, Any]]) -> None:
        code = code_digest(step)
        for name, content in jobs.items():
            job = {"step": step, "name": name, "code": code, **content}
            path = f"{layout.PLAN}/{step}/{name}/{digest(job)}.json"
            if not Path(path).exists():
                write_text(path, json.dumps(job))
            self._files[step, name] = path

    def file(self, step: str, name: str) -> str:
        return self._files[step, name]

    def forget_other_plans(self) -> None:
        """Once a run starts, going back to older settings has to count as a change too."""
        for current in map(Path, self._files.values()):
            for other in set(current.parent.glob("*.json")) - {current}:
                other.unlink(missing_ok=True)

    def needs(self, name: str) -> Estimate:
        if name not in self._estimates:
            self._estimates[name] = estimate(self.points[name])
        return self._estimates[name]

    def group(self, name: str) -> str | None:
        """A point that ran out of time once is not short, whatever the estimate says."""
        return (
            "short"
            if self.needs(name).is_short and not Path(layout.checkpoint(name)).exists()
            else None
        )

    def cpus(self, name: str) -> int:
        """One on a workstation: the last digits would otherwise depend on --cores."""
        return self.needs(name).cpus if self._on_cluster() and not self.group(name) else 1

    def is_timed(self) -> int:
        return int(self._on_cluster())

    def attempt(self, name: str, attempt: int) -> str:
        """In a group the first is the last, because a retry would repeat the whole group."""
        return "last" if self._on_cluster() and self.group(name) else str(attempt)

    def caption(self, name: str, is_figure: bool) -> str:
        outputs = paper.FIGURES if is_figure else paper.TABLES
        if name in self._own:
            return f"The study ``{name}``. Points that did not converge are marked."
        return f"{outputs[name].title}. {outputs[name].caption}"

    def point_files(self, study: str) -> list[str]:
        return [layout.point(name) for name in self._point_names[study]]

    def report_inputs(self) -> list[str]:
        files = [path for name in self.figures for path in layout.figure(name)]
        files += [path for name in self.tables for path in layout.table(name)]
        return files + [layout.dataset(name) for name in self.studies]


def _prepare_job_environment(workflow: Any) -> None:
    """Jobs run this very package, and this very Python whether it is activated or not.

    Rules read both from the environment: as parameters, moving a folder would rerun everything.
    """
    search = [str(PACKAGE.parent), *os.getenv("PYTHONPATH", "").split(os.pathsep)]
    os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, search)))
    uses_conda = "CONDA" in {x.name for x in workflow.deployment_settings.deployment_method}
    os.environ["AOPTOOLS_PYTHON"] = "python" if uses_conda else sys.executable


def make_plan(workflow: Any) -> Plan:
    """Read the study file that `aoptools run` names, or else the nearest config.yaml."""
    _prepare_job_environment(workflow)
    nearest = Path(
        "config.yaml" if Path("config.yaml").exists() else f"{workflow.basedir}/config.yaml"
    )
    files = [Path(os.getenv(STUDY_VARIABLE) or nearest), *map(Path, workflow.configfiles)]
    try:
        config = load_config(files, workflow.config_settings.config, workflow.is_main_process)
        return Plan(config, lambda: workflow.remote_exec or workflow.non_local_exec)
    except InputError as error:
        sys.exit(f"Error: {error}")
