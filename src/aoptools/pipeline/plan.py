"""Everything that the rules need to know, worked out once from the configuration.

Each job gets an order: a file with its settings and the digest of its code. That is rewritten only
if it changes, and is then newer than the job's outputs. A job on a cluster reads nothing else, so
it needs neither the study file nor the environment of the run.
"""

import functools
import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from aoptools.errors import InputError, brief, choices
from aoptools.files import write_text
from aoptools.paper import outputs as paper
from aoptools.pipeline import ledger, receipts
from aoptools.pipeline.fingerprints import code_digest, sources
from aoptools.pipeline.receipts import read_order
from aoptools.pipeline.resources import batches, estimate
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.config.loading import Config
from aoptools.study.kinds import KINDS
from aoptools.study.kinds.base import Cost
from aoptools.study.points import Point, digest


def solver_sources(kind: str, method: str | None) -> set[Path]:
    """What the kind's module imports, except through the modules of other methods."""
    own = [module.__name__ for module in KINDS[kind].methods.get(method or "", ())]
    every = [x.__name__ for other in KINDS.values() for xs in other.methods.values() for x in xs]
    return sources([type(KINDS[kind]).__module__], every if own else ()) | sources(own)


@functools.cache
def _solver_digest(kind: str, method: str | None) -> str:
    return code_digest(solver_sources(kind, method))


def code_of(point: Point) -> str:
    return _solver_digest(point.model.kind, point.settings.get("method"))


@functools.cache
def _step_digest(step: str) -> str:
    return code_digest(sources([f"aoptools.pipeline.jobs.{step}"]))


def size_of(study: str) -> int:
    return Study.from_json(read_order("dataset", study)["study"]).size


@functools.cache
def cost_of(name: str) -> Cost:
    return estimate(Point.from_json(read_order("point", name)["point"]))


class Plan:
    """With `may_change` false another run is at work in the folder, and its files must stay."""

    def __init__(self, config: Config, may_change: bool = True) -> None:
        self._may_change, self._batch_of = may_change, dict[str, str]()
        self.studies = config.studies
        grids = {name: list(study.points()) for name, study in self.studies.items()}
        self.points = {point.name: point for points in grids.values() for point in points}
        self._names = {name: sorted({p.name for p in grids[name]}) for name in grids}
        self._own = [x for x in self.studies if not (config.paper and x in paper.STUDIES)]
        self.figures, self.tables = self._outputs(config.paper)

        self.pending: list[str] = []  # the points to solve
        self.outdated: list[str] = []  # those that other code has solved
        self.keeps_outdated = config.keep_outdated
        # The paper's claims count iterations, and a run from a stored state would flatter them.
        paper_points = {x for name in grids.keys() - self._own for x in self._names[name]}
        for name, point in self.points.items():
            self._order_point(point, is_counted=name in paper_points)

        snakemake = version("snakemake")
        for name, study in self.studies.items():
            solvers = sorted(set(map(code_of, grids[name])))
            self._order(
                "dataset", name, study=study.to_json(), solvers=solvers, snakemake=snakemake
            )
        for step, jobs in (("figure", self.figures), ("table", self.tables)):
            for name, studies in jobs.items():
                self._order(step, name, studies=studies, own=name in self._own)
        figures, tables = (
            [x for x in y if x not in self._own] for y in (self.figures, self.tables)
        )
        self._order(
            "page", "report", studies=list(grids), own=self._own, figures=figures, tables=tables
        )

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
            figures[name] = tables[name] = [name]
        return figures, tables

    def _write(self, step: str, name: str, content: Mapping[str, Any]) -> None:
        path, text = Path(layout.order(step, name)), json.dumps({"name": name, **content})
        if not path.exists() or (self._may_change and path.read_text(encoding="utf-8") != text):
            write_text(path, text)

    def _order(self, step: str, name: str, **content: Any) -> None:
        self._write(step, name, content | {"code": _step_digest(step)})

    def _order_point(self, point: Point, is_counted: bool) -> None:
        name, code = point.name, code_of(point)
        vouched = receipts.vouched_code(name)
        stored = vouched or receipts.stored_code(name)
        if is_outdated := stored not in (None, code):
            self.outdated.append(name)
        if is_pending := stored is None or (is_outdated and not self.keeps_outdated):
            self.pending.append(name)
        if self._may_change and (is_pending or not vouched):
            receipts.withdraw(name)
            if stored and not is_pending:
                receipts.write(name, stored)
        is_traced = point.settings.get("trace") or point.settings.get("start") == "random"
        restart = is_outdated and not (is_counted or is_traced)
        self._write("point", name, {"point": point.to_json(), "code": code, "restart": restart})

    def start_afresh(self, job: str) -> None:
        for name in receipts.members(job):
            self._write("point", name, read_order("point", name) | {"restart": False})

    def form_batches(self, is_forced: bool) -> None:
        """For a cluster. Batches that are still queued stay as they are."""
        wanted = list(self.points) if is_forced else self.pending
        jobs = {name: job for job in ledger.waiting("point") for name in receipts.members(job)}
        # A point that ran out of time once is not short, whatever the estimate says.
        free = [x for x in wanted if x not in jobs and not Path(layout.checkpoint(x)).exists()]
        for members in batches({name: cost_of(name) for name in free}):
            job = f"batch-{digest(members)}"
            self._write("point", job, {"members": members})
            jobs |= dict.fromkeys(members, job)
        self._batch_of = {name: jobs[name] for name in wanted if name in jobs}
        for name in {*self._batch_of, *self._batch_of.values()} if self._may_change else ():
            receipts.withdraw(name)

    def receipt(self, point: str) -> str:
        return layout.receipt(self._batch_of.get(point, point))

    def inputs(self, step: str, name: str) -> list[str]:
        known: dict[str, Mapping[str, Any]] = {
            "dataset": self.studies,
            "figure": self.figures,
            "table": self.tables,
        }
        if step in known and name not in known[step]:
            raise InputError(f"There is no {step} {brief(name)}. {choices(name, known[step])}")
        if step == "dataset":
            return list(dict.fromkeys(map(self.receipt, self._names[name])))
        if step == "page":
            files = [path for name in self.figures for path in layout.figure(name)]
            files += [path for name in self.tables for path in layout.table(name)]
            return files + [layout.dataset(name) for name in self.studies]
        studies = (self.figures if step == "figure" else self.tables)[name]
        return [layout.dataset(name) for name in studies]

    def results(self) -> list[str]:
        """Snakemake makes a missing file again only if a job that has to run asks for it."""
        return [*self.inputs("page", "report"), *dict.fromkeys(map(self.receipt, self.points))]

    def caption(self, name: str, is_figure: bool) -> str:
        outputs = paper.FIGURES if is_figure else paper.TABLES
        if name in self._own:
            return f"The study ``{name}``. Points that did not converge are marked."
        return f"{outputs[name].title}. {outputs[name].caption}"
