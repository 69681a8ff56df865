"""Everything that the rules need to know, worked out once from the configuration.

Each job gets an order: a file with its settings and the digest of its code. A job on a cluster
reads nothing else, so it needs neither the study file nor the environment of the run.
"""

import functools
import itertools
import json
from collections.abc import Collection, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from aoptools.errors import InputError, brief, choices
from aoptools.files import write_text
from aoptools.paper import outputs as paper
from aoptools.pipeline import dates, derived, receipts, renames
from aoptools.pipeline.batches import batch_orders, queued_jobs
from aoptools.pipeline.codes import code_of, measuring_code, step_code
from aoptools.pipeline.receipts import read_order
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.config.loading import Config
from aoptools.study.measures.base import Measurement
from aoptools.study.points import Point, digest


def size_of(study: str) -> int:
    return Study.from_json(read_order("dataset", study)["study"]).size


def _measurements(study: Study, points: list[Point]) -> dict[str, Measurement]:
    jobs = () if study.walked else study.measurements.values()  # a walk measures on its way
    return {x.name_on(point.name): x for point in points for x in jobs}


class Plan:
    """With `may_change` false another run is at work in the folder, and its files must stay."""

    def __init__(self, config: Config, may_change: bool = True) -> None:
        self._may_change, self._batch_of = may_change, dict[str, str]()
        self.studies = config.studies
        grids = {name: list(study.points()) for name, study in self.studies.items()}
        self.points = {point.name: point for points in grids.values() for point in points}
        self._before = {  # of each point that follows another, in the order of their branches
            grids[name][j].name: grids[name][i].name
            for name, study in self.studies.items()
            for branch in study.branches()
            for i, j in itertools.pairwise(branch)
        }
        asked = {name: _measurements(self.studies[name], grids[name]) for name in grids}
        self.measurements = {task: x for tasks in asked.values() for task, x in tasks.items()}
        self.tasks = [*self.points, *self.measurements]
        self._names = {
            name: sorted({*(p.name for p in grids[name]), *asked[name]}) for name in grids
        }
        self._own = [x for x in self.studies if not (config.paper and x in paper.STUDIES)]
        self.figures, self.tables = self._outputs(config.paper)
        self._drawn: dict[str, str] = {}  # by figure: the measurement that it shows
        for name in self._own:
            self._add_figures(self.studies[name])

        if may_change:
            renames.note_studies(config.named)
            renames.reuse_results(self.points, self.measurements)
        self._named = config.named
        self._derived: dict[tuple[str, str], dict[str, Any]] = {}  # the orders, by rule and name
        self.pending: list[str] = []  # the tasks to do
        self.outdated: list[str] = []  # the points that other code has solved
        self.damaged: dict[str, str] = {}  # by task: why its file cannot be used
        self.keeps_outdated = config.keep_outdated
        # The paper's claims count iterations, and a run from a stored state would flatter them.
        paper_points = {x for name in grids.keys() - self._own for x in self._names[name]}
        for name, point in self.points.items():
            self._order_point(point, is_counted=name in paper_points)
        unsolved = set(self.pending)
        for name, measurement in self.measurements.items():
            self._order_measurement(name, measurement, layout.point_of(name) in unsolved)

        snakemake = version("snakemake")
        for name, study in self.studies.items():
            solvers = sorted(set(map(code_of, grids[name])))
            self._order(
                "dataset", name, study=study.to_json(), solvers=solvers, snakemake=snakemake
            )
        own = {*self._own, *self._drawn}
        for step, jobs in (("figure", self.figures), ("table", self.tables)):
            for name, studies in jobs.items():
                drawn = {"measurement": self._drawn[name]} if name in self._drawn else {}
                self._order(step, name, studies=studies, own=name in own, **drawn)
        figures, tables = ([x for x in y if x not in own] for y in (self.figures, self.tables))
        shown = {"studies": list(grids), "own": self._own, "figures": figures, "tables": tables}
        self._order("page", "report", **shown, warnings=list(config.warnings))

    def _outputs(self, has_paper: bool) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        """The studies that each figure and each table reads."""
        figures, tables = {}, {}
        if has_paper:
            for name, output in paper.FIGURES.items():
                if self.studies.keys() >= set(output.studies):
                    figures[name] = list(output.studies)
            for name, output in paper.TABLES.items():
                if present := [study for study in output.studies if study in self.studies]:
                    tables[name] = present
        for name in self._own:
            if name.lower() in figures | tables:
                raise InputError(
                    f"The study {name} would overwrite the paper's output of that name. "
                    "Rename it, or set `paper: false`."
                )
            compared = self.studies[name].compare
            figures[name], tables[name] = [name, compared] if compared else [name], [name]
        return figures, tables

    def _add_figures(self, study: Study) -> None:
        for key in (key for key, x in study.measurements.items() if x.dimensions):
            name = layout.figure_name(study.name, key)
            if name.lower() in map(str.lower, self.figures):  # some file systems ignore case
                raise InputError(
                    f"Two figures would have the name {name}. Rename the measurement {key}."
                )
            self.figures[name], self._drawn[name] = [study.name], key

    def _write(self, step: str, name: str, content: Mapping[str, Any]) -> None:
        path, text = layout.order(step, name), json.dumps({"name": name, **content})
        if not Path(path).exists() or (self._may_change and receipts.read_note(path) != text):
            write_text(path, text)

    def _order(self, step: str, name: str, **content: Any) -> None:
        order = {"name": name, **content, "code": step_code(step), "reads": self._reads(step, name)}
        self._derived[step, name] = order
        self._write(step, name, order)

    def _reads(self, step: str, name: str) -> list[str]:
        if step == "dataset":
            return [layout.receipt(task) for task in self._names[name]]
        if step == "page":
            files = [path for name in self.figures for path in layout.figure(name)]
            files += [path for name in self.tables for path in layout.table(name)]
            return files + [layout.dataset(name) for name in self.studies]
        studies = (self.figures if step == "figure" else self.tables)[name]
        return [layout.dataset(name) for name in studies]

    def _keep(self, task: str, code: str | None, vouched: str | None) -> None:
        """The task's file stands, as made by this code. Without one, the task is pending."""
        if code is None:
            self.pending.append(task)
        if self._may_change and not (code and vouched):
            receipts.withdraw(task)
            if code:
                receipts.write(task, code)

    def _stored_code(self, task: str) -> str | None:
        """A task with a damaged file is pending, but only the user may have that replaced."""
        try:
            return receipts.stored_code(task)
        except InputError as error:
            self.damaged[task] = str(error)
            return None

    def _order_point(self, point: Point, is_counted: bool) -> None:
        name, code = point.name, code_of(point)
        vouched = receipts.vouched_code(name)
        stored = vouched or self._stored_code(name)
        if is_outdated := stored not in (None, code):
            self.outdated.append(name)
        self._keep(name, None if is_outdated and not self.keeps_outdated else stored, vouched)
        is_traced = point.settings.get("trace") or point.settings.get("start") == "random"
        restart = is_outdated and not (is_counted or is_traced)
        order = {"point": point.to_json(), "code": code, "restart": restart}
        self._write("point", name, order | ({"after": x} if (x := self._before.get(name)) else {}))

    def _order_measurement(self, name: str, measurement: Measurement, is_unsolved: bool) -> None:
        code, vouched = measuring_code(measurement.key), receipts.vouched_code(name)
        stands = not is_unsolved and code == (vouched or self._stored_code(name))
        self._keep(name, code if stands else None, vouched)
        self._write("measure", name, {"measurement": measurement.given, "code": code})

    def start_afresh(self, job: str) -> None:
        for name in receipts.members(job):
            order = read_order("point", name) | {"restart": False, "afresh": True}
            self._write("point", name, order)
            Path(layout.checkpoint(name)).unlink(missing_ok=True)

    def form_batches(self, forced: Collection[str], on_cluster: bool = True) -> None:
        """Of branches, and on a cluster of short tasks. The `forced` rules do all theirs again."""
        for step, tasks in (("point", self.points), ("measure", self.measurements)):
            is_forced = step in forced or "point" in forced
            wanted = [x for x in (tasks if is_forced else self.pending) if x in tasks]
            self._form_batches(step, wanted, on_cluster)
        for name in {*self._batch_of, *self._batch_of.values()} if self._may_change else ():
            receipts.withdraw(name)

    def _form_batches(self, step: str, wanted: list[str], on_cluster: bool) -> None:
        """Batches that are still queued stay as they are."""
        jobs = queued_jobs(step) if on_cluster else {}
        for order in batch_orders([x for x in wanted if x not in jobs], self._before, on_cluster):
            job = layout.batch(step, digest(order["members"]))
            self._write(step, job, order)
            jobs |= dict.fromkeys(order["members"], job)
        self._batch_of |= {name: jobs[name] for name in wanted if name in jobs}

    def receipt(self, task: str) -> str:
        return layout.receipt(self._batch_of.get(task, task))

    def states(self, job: str) -> list[str]:
        """What a measuring job waits for."""
        return list(dict.fromkeys(self.receipt(layout.point_of(x)) for x in receipts.members(job)))

    def inputs(self, step: str, name: str) -> list[str]:
        if (step, name) not in self._derived:
            known = [x for rule, x in self._derived if rule == step]
            raise InputError(f"There is no {step} {brief(name)}. {choices(name, known)}")
        if step == "dataset":
            return list(dict.fromkeys(map(self.receipt, self._names[name])))
        return self._derived[step, name]["reads"]

    def results(self) -> list[str]:
        """Snakemake makes a missing file again only if a job that has to run asks for it."""
        return [*self.inputs("page", "report"), *dict.fromkeys(map(self.receipt, self.tasks))]

    def files_beside_the_rules(self) -> list[str]:
        """Those that are in use, although they are no rule's output."""
        of_tasks = (layout.result, layout.checkpoint, layout.task_log)
        paths = [Path(path(task)) for task in self.tasks for path in of_tasks]
        paths += Path(layout.PLAN).rglob("*")
        return [*self._named, *(str(path) for path in paths if path.is_file())]

    @functools.cached_property
    def _stale(self) -> set[tuple[str, str]]:
        return {
            job for job, order in self._derived.items() if not derived.is_current(job[0], order)
        }

    def stale_files(self) -> list[str]:
        stale = [path for job in self._stale for path in layout.outputs(*job)]
        return stale + [layout.result(task) for task in self.pending]

    def put_dates_in_order(self) -> None:
        jobs = {*self.tasks, *self._batch_of.values()}
        paths = [layout.order(layout.step_of(job), job) for job in jobs]
        for job, order in self._derived.items():
            paths += [layout.order(*job), *order["reads"]]
        dates.bring_back_from_the_future(paths)
        for task in self.measurements.keys() - set(self.pending):
            dates.date_after([layout.receipt(layout.point_of(task))], [layout.receipt(task)])
        for job, order in self._derived.items():  # each comes after those that it reads
            if job not in self._stale:
                dates.date_after([layout.order(*job), *order["reads"]], layout.outputs(*job))

    def remove_left_overs(self) -> list[str]:
        return renames.remove_left_overs(self._named, self.studies, self._derived)

    def caption(self, name: str, is_figure: bool) -> str:
        outputs = paper.FIGURES if is_figure else paper.TABLES
        if name in self._own:
            return f"The study ``{name}``. Points that did not converge are marked."
        if name in self._drawn:
            return (
                f"The measurement ``{self._drawn[name]}`` of the study ``{self.figures[name][0]}``."
            )
        return f"{outputs[name].title}. {outputs[name].caption}"
