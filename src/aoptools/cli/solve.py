"""`aoptools solve`."""

import argparse
import json
import math
import sys

from aoptools.algorithms.run import History, Iterate, Step
from aoptools.api import from_record
from aoptools.cli.points import point_of
from aoptools.cli.printing import ROUGH, as_json
from aoptools.files import Record
from aoptools.states.records import details_as_text, stored_details
from aoptools.study import kinds
from aoptools.study.kinds.base import Stationary
from aoptools.study.points import Point
from aoptools.study.variables import FROM_POINTS


def _solved(kind: Stationary, point: Point) -> Record:
    from tqdm import tqdm

    layout = "iteration {n}, {elapsed}{postfix}"
    with tqdm(bar_format=layout, delay=1, leave=False, disable=None) as bar:

        def show(step: Step, iterate: Iterate) -> None:
            error = f", error {iterate.error:.1e}" * math.isfinite(iterate.error)
            text = f"chi {step.chi}, residual {step.residual:.1e}{error}"
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        return kind.solve(point, History(show))


def solve(arguments: argparse.Namespace) -> None:
    point, measure = point_of(arguments), {x.strip(): x.strip() for x in arguments.measure}
    kind = kinds.kind_of(point.model)
    assert isinstance(kind, Stationary)
    kind.check(point, measure)
    record = _solved(kind, point)
    result = {name: record.arrays[name].tolist() for name in FROM_POINTS if name in record.arrays}
    result = {name.removesuffix("_used"): value for name, value in result.items()}
    result["converged"] = bool(result["converged"])
    state = from_record(record) if measure else None
    measurements = {source: kind.measured(point, state, source) for source in measure}
    if arguments.json:
        result |= stored_details(record)
        print(json.dumps(as_json(result | {"measure": measurements}), indent=2))
    else:
        for name, value in (result | measurements).items():
            digits = 3 if name in ROUGH else 12
            if not isinstance(value, list) and value == value:  # leaves out NaN
                print(f"{name:<20}", value if isinstance(value, int) else f"{value:.{digits}g}")
        for name, text in details_as_text(record).items():
            print(f"{name:<20}", text)
    if record.attributes["problem"]:
        print(f"Warning: {record.attributes['problem']}", file=sys.stderr)
    if arguments.save:
        record.write(arguments.save)
