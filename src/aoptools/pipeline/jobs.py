"""The jobs after the points: datasets, figures, tables and the report."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from aoptools.study.frames import as_frame, open_study


def _frames(job: dict[str, Any]) -> dict[str, pd.DataFrame]:
    frames = {name: as_frame(open_study(name)) for name in job["studies"]}
    return {name: frame[~frame.failed] for name, frame in frames.items()}


def _dataset(job: dict[str, Any]) -> None:
    from aoptools.study.aggregate import write_dataset
    from aoptools.study.points import Study

    write_dataset(Study.from_json(job["study"]))


def _figure(job: dict[str, Any]) -> None:
    from aoptools.paper.figures import BUILDERS
    from aoptools.study.drawing import figure

    with figure(job["name"]) as canvas:
        BUILDERS[job["name"]](canvas, _frames(job))


def _table(job: dict[str, Any]) -> None:
    from aoptools.paper.tables import BUILDERS
    from aoptools.study.tables import write_table

    write_table(job["name"], BUILDERS[job["name"]](_frames(job)))


def _report(job: dict[str, Any]) -> None:
    from aoptools.pipeline.report import write_report

    write_report(job["studies"], job["figures"], job["tables"])


def run_planned(path: str) -> None:
    job = json.loads(Path(path).read_text(encoding="utf-8"))
    {"dataset": _dataset, "figure": _figure, "table": _table, "report": _report}[job["step"]](job)
