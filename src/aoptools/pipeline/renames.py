"""What follows when a model or a study gets another name."""

import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from aoptools.errors import InputError
from aoptools.files import replacing, write_text
from aoptools.pipeline import receipts
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.points import Point, identity_in, possible_model_names


def _link(source: str, target: str) -> None:
    """The old name stays, because another study file may use it."""
    with replacing(layout.result(target)) as scratch:
        try:
            os.link(layout.result(source), scratch)
        except OSError:
            shutil.copyfile(layout.result(source), scratch)


def _is_new(task: str) -> bool:
    """A file that the user has deleted is not brought back."""
    paths = (layout.order(layout.step_of(task), task), layout.result(task))
    return not any(Path(path).exists() for path in paths)


def _is_whole(task: str) -> bool:
    try:
        return receipts.stored_code(task) is not None
    except InputError:
        return False


def reuse_results(points: Mapping[str, Point], measurements: Collection[str]) -> None:
    """Give new points of a user's model the results that it has under another name.

    Up to format 6, a point's name also left out a parameter that was called like a setting.
    """
    new = [x for x in points.values() if x.model.definition and _is_new(x.name)]
    if not new:
        return
    names = [path.stem for path in Path(layout.point("")).parent.glob("*.nc")]
    stored = {identity_in(name): name for name in names}
    models = {model for name in names for model in possible_model_names(name)}
    twin_of = {}
    for point in new:
        twins = [stored[x] for x in map(point.identity, models) if x in stored]
        whole = [twin for twin in twins if _is_whole(twin)]
        if whole:
            twin_of[point.name] = max(whole, key=lambda x: receipts.modified(layout.point(x)))
            _link(twin_of[point.name], point.name)
    for task in measurements:
        point_name = layout.point_of(task)
        if point_name in twin_of:
            twin = twin_of[point_name] + task.removeprefix(point_name)
            if _is_new(task) and _is_whole(twin):
                _link(twin, task)


def _known_studies() -> dict[str, set[str]]:
    """By study file: the studies that it has named."""
    try:
        known = json.loads(receipts.read_note(layout.STUDIES))
        return {file: set(map(str, names)) for file, names in known.items()}
    except (AttributeError, TypeError, ValueError):  # without it, nothing is removed
        return {}


def _write_known_studies(known: Mapping[str, set[str]]) -> None:
    write_text(layout.STUDIES, json.dumps({file: sorted(x) for file, x in known.items()}))


def note_studies(named: Mapping[str, set[str]]) -> None:
    """`named` has the studies that each file of this run names, enabled or not."""
    known = _known_studies()
    more = {file: names | known.get(file, set()) for file, names in named.items()}
    _write_known_studies(known | more)


def _dropped_studies(named: Mapping[str, set[str]]) -> set[str]:
    """Those that a file of this run has named before, and that no file names now."""
    known = _known_studies()
    before = {name for file in named for name in known.get(file, ())}
    known = {file: names for file, names in known.items() if Path(file).exists()} | dict(named)
    _write_known_studies(known)
    return before.difference(*known.values())


def _orders(step: str) -> Iterator[dict[str, Any]]:
    for path in sorted(Path(layout.order(step, "")).parent.glob("*.json")):
        with suppress(InputError):
            yield receipts.read_order(step, path.stem)


def _remove(step: str, name: str) -> list[str]:
    outputs = [path for path in layout.outputs(step, name) if Path(path).exists()]
    notes = [layout.order(step, name), layout.derived_receipt(step, name)]
    for path in (*outputs, *notes, layout.log(f"{step}s", name)):
        Path(path).unlink(missing_ok=True)
    return outputs


def remove_left_overs(
    named: Mapping[str, set[str]],
    studies: Mapping[str, Study],
    planned: Collection[tuple[str, str]],
) -> list[str]:
    """Remove the figures and tables that the study files have stopped asking for.

    Those of other study files and of disabled studies stay. So does a dataset, unless a study of
    another name takes its place.
    """
    dropped, removed = _dropped_studies(named) - studies.keys(), []
    for step in ("figure", "table"):
        for order in _orders(step):
            read = set(order.get("studies", ()))
            is_ours = bool(read & dropped) or read <= studies.keys()
            if is_ours and (step, order["name"]) not in planned:
                removed += _remove(step, order["name"])
    for order in _orders("dataset"):
        name = order["name"]
        successors = [replace(study, name=name).to_json() for study in studies.values()]
        if name in dropped and order.get("study") in successors:
            removed += _remove("dataset", name)
    return removed
