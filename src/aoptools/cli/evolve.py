"""`aoptools evolve`."""

import argparse
import itertools
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from aoptools.algorithms.evolution.driver import Progress
from aoptools.cli.points import named_value, point_of
from aoptools.cli.printing import ROUGH, as_json
from aoptools.errors import InputError, whole_number
from aoptools.files import Record
from aoptools.formulas.numerals import read_number
from aoptools.formulas.spelling import by_plain_name
from aoptools.models.momenta import MAX_VALUES
from aoptools.pipeline import walk_bar
from aoptools.solve.quenches import DEFAULT_ERROR
from aoptools.study import kinds
from aoptools.study.kinds.base import Stationary
from aoptools.study.measures import measurement_of
from aoptools.study.measures.base import VALUE
from aoptools.study.points import Point
from aoptools.study.series import OWN, Sample
from aoptools.study.walk import Walk, description

_COLUMN = 14  # letters for a real number. A mean may be complex.


def _quench_point(arguments: argparse.Namespace) -> Point:
    steps = whole_number("--steps", 11 if arguments.steps is None else arguments.steps, 2)
    if steps > MAX_VALUES:
        raise InputError(f"--steps may be {MAX_VALUES} at most. Give fewer.")
    last = read_number(arguments.time)
    if arguments.product is None:
        initial: Any = {"ground_state": by_plain_name(map(named_value, arguments.ground_state))}
    else:
        rings = [ring.split(",") for ring in arguments.product.split(";")]
        initial = {"product": rings if arguments.width or len(rings) > 1 else rings[0]}
    measure = [{"expect": x.strip()} for x in arguments.measure]
    times = [last * i / (steps - 1) for i in range(steps)]
    return point_of(arguments, time=times, initial=initial, measure=measure, error=DEFAULT_ERROR)


def _mean(record: Record) -> complex:
    value = record.arrays[VALUE].item()
    return complex(value, record.arrays["imag"].item()) if "imag" in record.arrays else value


def _row(sample: Sample, formulas: Sequence[str]) -> dict[str, Any]:
    own = sample.records[OWN]
    means = {x: _mean(sample.records[measurement_of({"expect": x}).digest]) for x in formulas}
    facts = {name.removesuffix("_used"): x.item() for name, x in own.arrays.items()}
    del facts["cpu_time"]
    return {"time": sample.time, **means, **facts, "converged": not own.attributes["problem"]}


def _cell(name: str, value: Any) -> str:
    """Text is the header."""
    text = str(value) if isinstance(value, int | str) else f"{value:.{2 if name in ROUGH else 8}g}"
    is_mean = "[" in name
    return text.ljust(max(len(name), _COLUMN * (2 if is_mean else 1)))


def _line(row: Mapping[str, Any]) -> str:
    return " ".join(itertools.starmap(_cell, row.items())).rstrip()


def evolve(arguments: argparse.Namespace) -> None:
    from tqdm import tqdm

    point, formulas = _quench_point(arguments), [x.strip() for x in arguments.measure]
    kind, last = kinds.kind_of(point.model), point.settings["time"][-1]
    assert not isinstance(kind, Stationary)
    kind.check(point, dict(zip(formulas, formulas, strict=True)))
    walk, rows = Walk(kind, point), list[dict[str, Any]]()
    with tqdm(total=last, bar_format=walk_bar.FORMAT, delay=1, leave=False, disable=None) as bar:

        def show(now: Progress) -> None:
            bar.set_description_str(description(kind, now, last), False)
            bar.update(now.time - bar.n)

        for sample in walk.run(show):
            rows.append(_row(sample, formulas))
            if not arguments.json:
                header = [{name: name for name in rows[0]}] * (len(rows) == 1)
                tqdm.write("\n".join(map(_line, [*header, rows[-1]])))
    if arguments.json:
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        print(json.dumps(as_json(columns), indent=2))
    if problem := walk.samples[-1].records[OWN].attributes["problem"]:
        print(f"Warning: {problem}", file=sys.stderr)
    if arguments.save:
        walk.record().write(arguments.save)
