"""The jobs after the points: datasets, figures, tables and the report."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from aoptools.study.present.frames import as_frame, open_study


def _frames(job: dict[str, Any]) -> dict[str, pd.DataFrame]:
    frames = {name: as_frame(open_study(name)) for name in job["studies"]}
    return {name: frame[~frame.failed] for name, frame in frames.items()}


def _dataset(job: dict[str, Any]) -> None:
    from aoptools.study.aggregate import write_dataset
    from aoptools.study.config.grids import Study

    write_dataset(Study.from_json(job["study"]))


def _figure(job: dict[str, Any]) -> None:
    from aoptools.paper.figures import BUILDERS
    from aoptools.study.present.drawing import figure
    from aoptools.study.present.overview import draw_overview

    with figure(job["name"]) as canvas:
        if job["own"]:
            draw_overview(canvas, open_study(job["name"]))
        elif all(map(len, (frames := _frames(job)).values())):
            BUILDERS[job["name"]](canvas, frames)
        else:
            canvas.text(0.5, 0.5, "All points of a study failed.", ha="center")


def _table(job: dict[str, Any]) -> None:
    from aoptools.paper.tables import BUILDERS
    from aoptools.study.present.tables import points_table, write_table

    name = job["name"]
    write_table(
        name, points_table(open_study(name)) if job["own"] else BUILDERS[name](_frames(job))
    )


def _report(job: dict[str, Any]) -> None:
    from aoptools.pipeline.report import write_report

    write_report(job["studies"], job["own"], job["figures"], job["tables"])


def run_planned(path: str) -> None:
    job = json.loads(Path(path).read_text(encoding="utf-8"))
    {"dataset": _dataset, "figure": _figure, "table": _table, "report": _report}[job["step"]](job)
