"""One self-contained page: verdicts, figures, tables and provenance."""

import base64
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from aoptools.errors import counted
from aoptools.files import write_text
from aoptools.paper import outputs as paper
from aoptools.paper.claims import CLAIMS
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.measured import cpu_time_of
from aoptools.study.measures.base import UNDEFINED, Measurement
from aoptools.study.present.description import describe, grid_text
from aoptools.study.present.frames import (
    as_frame,
    at_end_of_walk,
    capped,
    definition,
    label,
    open_study,
    walked_axis,
)
from aoptools.study.present.tables import cells, extrapolation_table
from aoptools.study.variables import OF_ITS_POINT

_MAX_ROWS = 300


def _heading(column: str) -> str:
    """A last underscore tells a parameter from the setting of its name, so it stays."""
    return re.sub(r"_(?=[^_])", " ", column)


def _image(name: str) -> dict[str, Any]:
    png = Path(layout.figure(name)[1]).read_bytes()
    pixels = int.from_bytes(png[16:20])  # the width, in the file's header
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return {"source": source, "width": round(0.65 * pixels)}


def _table(name: str) -> dict[str, Any]:
    path = layout.table(name)[0]
    table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    return {"cells": cells(table.head(_MAX_ROWS)), "rows": len(table), "path": path}


def _extrapolations(dataset: xr.Dataset) -> dict[str, Any]:
    table = extrapolation_table(dataset)
    path = layout.dataset(dataset.attrs["study"])
    return {"cells": cells(table.head(_MAX_ROWS)), "rows": len(table), "path": path}


def _verdicts() -> dict[str, Any]:
    claims = pd.read_csv(layout.table("claims")[0], dtype=str)
    return {
        "output": paper.TABLES["claims"],
        "rows": claims.sort_values("verdict", kind="stable").to_dict("records"),
        "reproduced": sum(claims.verdict == "reproduced"),
        "not_evaluated": [name for name in CLAIMS if name not in set(claims.id)],
    }


def _listed(points: pd.DataFrame) -> list[dict[str, str]]:
    return [
        {
            "where": label({axis: row[axis] for axis in points.attrs["axes"]}),
            "problem": row["problem"],
            "log": layout.log("points", row["point"]),
        }
        for row in points.head(_MAX_ROWS).to_dict("records")
    ]


def _troubles(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each measurement that has a problem, other than that of its point."""
    measurements, rows = _measurements(dataset), []
    frame = as_frame(dataset) if measurements else pd.DataFrame()
    for name, measurement in measurements.items():
        problems = frame[f"{name}_problem"]
        for row in frame[~frame.failed & ~problems.isin(["", OF_ITS_POINT])].to_dict("records"):
            task, problem = measurement.name_on(row["point"]), row[f"{name}_problem"]
            outcome = "absent" if problem.startswith(UNDEFINED) else "unconverged"
            where = label({axis: row[axis] for axis in frame.attrs["axes"]})
            rows.append(
                {
                    "where": f"{name} at {where}" if where else name,
                    "problem": problem.removeprefix(UNDEFINED),
                    "log": layout.task_log(row["point"] if walked_axis(dataset) else task),
                    "outcome": "failed" if row[f"{name}_failed"] else outcome,
                }
            )
    return pd.DataFrame(rows, columns=["where", "problem", "log", "outcome"])


def _measurements(dataset: xr.Dataset) -> dict[str, Measurement]:
    return Study.from_json(dataset.attrs["settings"]).measurements


def _is_marked(dataset: xr.Dataset) -> bool:
    """A study may use the name for a variable of its own."""
    return "outdated" in dataset and dataset.outdated.dtype == bool


def _jobs(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each point and each measurement that has a result, by the name of its file."""
    study, frame = Study.from_json(dataset.attrs["settings"]), as_frame(at_end_of_walk(dataset))
    solved = frame[~frame.failed]
    jobs = [pd.DataFrame({"file": solved.point, "seconds": solved.cpu_time, "is_point": True})]
    for name, measurement in () if study.walked else study.measurements.items():
        rows = frame[~frame[f"{name}_failed"]]
        files, seconds = rows.point.map(measurement.name_on), rows.get(cpu_time_of(study, name))
        jobs.append(pd.DataFrame({"file": files, "seconds": seconds, "is_point": False}))
    return pd.concat(jobs).astype({"seconds": float})


def _cpu_time(datasets: Collection[xr.Dataset]) -> dict[str, float]:
    """What several studies or names share was computed once, and so counts once."""
    jobs = pd.concat(map(_jobs, datasets)).drop_duplicates("file")
    measured = jobs.seconds[~jobs.is_point]
    return {
        "solving": jobs.seconds[jobs.is_point].sum(),
        "measuring": measured.sum(),
        "total": jobs.seconds.sum(),
        "untimed": measured.isna().sum(),
    }


def _summary(name: str, dataset: xr.Dataset) -> dict[str, Any]:
    points = at_end_of_walk(dataset)
    frame, is_capped = as_frame(points), capped(points).values.ravel()
    settings = [f"{key}: {grid_text(x)}" for key, x in definition(dataset)["grid"].items()]
    old = frame[frame.outdated] if _is_marked(dataset) else frame[:0]
    troubles = _troubles(dataset)
    is_absent = troubles.outcome == "absent"
    return {
        "name": name,
        "settings": "; ".join(settings),
        "points": len(frame),
        "converged": int(frame.converged.sum()),
        "failed": int(frame.failed.sum()),
        "capped": int(is_capped.sum()),
        "unconverged": int((~frame.converged & ~frame.failed & ~is_capped).sum()),
        "outdated": len(old),
        "solved_by": sorted(set(map(str, old.get("solved_by", ())))),
        "cpu_time": _cpu_time([dataset]),
        "problems": _listed(frame[~frame.converged & ~is_capped]),
        "at_cap": _listed(frame[is_capped]),
        "doubts": troubles[~is_absent].head(_MAX_ROWS).to_dict("records"),
        "doubted": int((~is_absent).sum()),
        "absences": troubles[is_absent].head(_MAX_ROWS).to_dict("records"),
    }


def _section(name: str, dataset: xr.Dataset) -> dict[str, Any]:
    is_unconverged = ~dataset.converged & ~dataset.failed
    return describe(dataset) | {
        "name": name,
        "image": _image(name),
        "images": {
            key: _image(layout.figure_name(name, key))
            for key, measurement in _measurements(dataset).items()
            if measurement.dimensions
        },
        "table": _table(name),
        "extrapolations": _extrapolations(dataset),
        "has_crosses": not walked_axis(dataset) and bool(is_unconverged.any()),
    }


def _outcomes(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {x: dataset[x] for x in ("point", "converged", "failed")} | {
        "capped": capped(dataset)
    }
    return pd.DataFrame({name: x.values.ravel() for name, x in columns.items()})


def _false_means(dataset: xr.Dataset) -> int:
    study = Study.from_json(dataset.attrs["settings"])
    return sum(int(dataset[x].sum()) for x in map(study.falseness_of, study.means) if x in dataset)


def _empty_derived(dataset: xr.Dataset) -> list[str]:
    study = Study.from_json(dataset.attrs["settings"])
    return [f"{x} in {study.name}" for x in study.derive if dataset[x].isnull().all()]


def _in_brief(datasets: Collection[xr.Dataset], verdicts: dict[str, Any] | None) -> str:
    """For the end of a run, which names the failed points itself. Studies may share points."""
    points = pd.concat(map(_outcomes, map(at_end_of_walk, datasets))).groupby("point").max()
    count = points.sum().to_dict() | {"points": len(points)}
    count["unconverged"] = (~points.any(axis=1)).sum()
    lines = [f"{count['converged']} of {counted(count['points'], 'point')} converged."]
    if count["capped"]:
        lines[0] += f" {count['capped']} stopped at the study's own max_iterations."
    if count["unconverged"]:
        lines.append(f"Warning: {count['unconverged']} did not converge. The report says why.")
    outcomes = pd.concat(map(_troubles, datasets)).drop_duplicates("log").outcome.tolist()
    if doubted := outcomes.count("unconverged"):
        text = counted(doubted, "measurement")
        lines.append(f"Warning: {text} did not converge. The report says why.")
    if absent := outcomes.count("absent"):
        lines.append(f"{counted(absent, 'measurement')} gave no value. The report says why.")
    if false := sum(map(_false_means, datasets)):
        lines.append(
            f"Warning: only truncation has made {counted(false, 'mean')}. The figures mark them."
        )
    if empty := [name for dataset in datasets for name in _empty_derived(dataset)]:
        lines.append(
            f"Warning: no point has a value of {', '.join(empty)}. "
            "Check that the dataset has all that its formula uses."
        )
    if verdicts:
        total, same = len(verdicts["rows"]), verdicts["reproduced"]
        lines.append(f"Of {total} statements of the paper, {same} are reproduced.")
    return "\n".join(lines)


def write_report(
    studies: list[str],
    own: list[str],
    figures: list[str],
    tables: list[str],
    warnings: Collection[str] = (),
) -> None:
    datasets = {name: open_study(name) for name in studies}
    attributes = datasets[studies[0]].attrs
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["heading"] = _heading
    template = Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8")
    verdicts = _verdicts() if "claims" in tables else None
    page = environment.from_string(template).render(
        warnings=warnings,
        verdicts=verdicts,
        figures=[(paper.FIGURES[name], _image(name)) for name in figures],
        tables=[(paper.TABLES[name], _table(name)) for name in tables if name != "claims"],
        own=[_section(name, datasets[name]) for name in own],
        studies=[_summary(name, dataset) for name, dataset in datasets.items()],
        cpu_time=_cpu_time(datasets.values()),
        provenance={k: v for k, v in attributes.items() if k.endswith(("_version", "commit"))},
    )
    write_text(layout.REPORT, page)
    write_text(layout.SUMMARY, _in_brief(datasets.values(), verdicts))
