"""The figure that any study gets. This module chooses its panels; docs/results.md lists them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from aoptools.study.present.convergence import in_limit_panels, limit_panels, slowest, with_charges
from aoptools.study.present.frames import SYMBOLS, where
from aoptools.study.present.lines import MAX_CURVES, draw_curves, family
from aoptools.study.present.maps import draw_map
from aoptools.study.present.portrait import marked, portrait
from aoptools.study.present.sections import Panel, Section, draw_sections, shortened
from aoptools.study.present.sweep import REFINEMENTS, Curve, Quantity, Sweep, is_flat
from aoptools.study.present.times import light_cone

_MAX_MEASUREMENTS = 12
_FEW = 3  # up to so many values of a second parameter are read best as curves


def _symbol(sweep: Sweep, axis: str) -> str:
    return SYMBOLS.get(axis, sweep.name(axis))


def _telling(sweep: Sweep, curves: Sequence[Curve]) -> tuple[list[Quantity], list[str]]:
    """The quantities that are worth a panel, and notes on the rest."""
    rows = pd.concat([curve.rows for curve in curves])
    surplus = sweep.measured[_MAX_MEASUREMENTS:]
    quantities = [x for x in sweep.quantities(rows) if x not in surplus]
    # A level line does say something beside a reference.
    flat = [x for x in quantities if is_flat(x, curves) and not sweep.has_reference(x)]

    def described(quantity: Quantity) -> str:
        is_constant = is_flat(quantity, [Curve({}, rows, "")])
        return f"{quantity.label} = {marked(quantity, rows)}" if is_constant else quantity.label

    level = [described(x) for x in flat if x != sweep.error]
    notes = [f"Flat, and not drawn: {', '.join(level)}."] if level else []
    notes += [f"The table has {len(surplus)} more measurements."] if surplus else []
    return [x for x in quantities if x not in flat], notes


def _curves(sweep: Sweep, along: str, axes: Sequence[str]) -> Section:
    curves, pinned, count = family(sweep, along, axes)
    quantities, notes = _telling(sweep, curves)
    limits: list[Panel] = []
    if along == "chi" and not sweep.walked:
        curves = with_charges(sweep, curves)
        limits = limit_panels(sweep, curves)
    draw = partial(draw_curves, sweep=sweep, along=along, curves=curves)
    if count > len(curves):
        notes.insert(0, f"{len(curves)} of {count} curves.")
    panels = [partial(draw, quantity=x) for x in quantities]
    return Section(sweep.shared(pinned), [*panels, *limits], notes)


def _maps(sweep: Sweep, axes: tuple[str, str], only: Sequence[Quantity] = ()) -> Section:
    pinned = sweep.slice_at([x for x in (*sweep.physical, *sweep.numerical) if x not in axes])
    rows = where(sweep.frame, **pinned)
    quantities, notes = _telling(sweep, [Curve({}, rows, "")])
    shown = [
        x
        for x in quantities
        if x in (only or quantities) and (abs(rows[x.name]) < float("inf")).any()
    ]
    panels: list[Panel] = [
        partial(draw_map, sweep=sweep, quantity=x, axes=axes, rows=rows) for x in shown
    ]
    return Section(sweep.shared(pinned), panels, [] if only else notes)


def _error_with_trend(sweep: Sweep, curves: Sequence[Curve]) -> Quantity | None:
    """Two errors of a point show no trend, and the section of the results has them already."""
    error = sweep.error
    if error and max(x.rows[error.name].count() for x in curves) > 2 and not is_flat(error, curves):
        return error
    return None


def _convergence(sweep: Sweep, along: str) -> Section:
    """Along a setting, with a curve for each of the physical points that converge most slowly."""
    pinned = sweep.slice_at([x for x in sweep.numerical if x != along])
    curves, count = slowest(sweep, where(sweep.frame, **pinned), sweep.physical)
    if not curves:
        return Section("", [])
    error = _error_with_trend(sweep, curves)
    panels, limits = list[Panel](), list[Panel]()
    if along == "chi":
        curves = with_charges(sweep, curves if error else in_limit_panels(sweep, curves))
        limits = limit_panels(sweep, curves)
    if error:
        panels.append(partial(draw_curves, sweep=sweep, quantity=error, along=along, curves=curves))
    caption = f"Convergence in {_symbol(sweep, along)}"
    caption += f" at {sweep.label(pinned)}" if pinned else ""
    caption += f", where it is slowest ({len(curves)} of {count})" if len(curves) < count else ""
    return Section(caption, panels + limits)


def _results(sweep: Sweep) -> list[Section]:
    """None, if nothing changes along any axis."""
    numbers = [axis for axis in sweep.physical if not sweep.is_text(axis)]
    if len(numbers) > 1 and sweep.sizes[numbers[1]] > _FEW:
        first, second = (axis for axis in sweep.sizes if axis in numbers[:2])  # as they were typed
        if (maps := _maps(sweep, (first, second))).panels:
            return [maps]
    # An axis may change nothing, as chi does for a product state. Then the next one is tried.
    for along in (*sweep.physical, *sweep.numerical):
        others = [[x for x in axes if x != along] for axes in (sweep.physical, sweep.numerical)]
        cuts = _curves(sweep, along, others[0] or others[1])
        if cuts.panels and len(numbers) > 1:
            maps = _maps(sweep, (numbers[0], numbers[1]), only=[sweep.value, *sweep.measured])
            return [cuts, replace(maps, caption="") if maps.caption == cuts.caption else maps]
        if cuts.panels:
            return [cuts]
    return []


def _single_point(sweep: Sweep) -> Section:
    pinned = sweep.slice_at(list(sweep.sizes))
    point = where(sweep.frame, **pinned)
    draw = partial(draw_curves, sweep=sweep, along="model", curves=[Curve({}, point, "")])
    compared = [
        partial(draw, quantity=x) for x in sweep.quantities(point) if sweep.has_reference(x)
    ]
    swept = " or ".join(_symbol(sweep, axis) for axis in sweep.sizes)
    notes = [f"Nothing changes with {swept}."] if swept and not sweep.frame.failed.any() else []
    notes += [] if point.converged.all() else ["It did not converge."]
    return Section(sweep.shared(pinned), [*portrait(sweep, point), *compared], notes)


def _derived_cones(sweep: Sweep, dataset: xr.Dataset) -> Section:
    """Of derived quantities with one axis more, such as a connected correlator."""
    quenches, pinned, _ = family(sweep, "time", sweep.physical[1:])
    panels = list[Panel]()
    for name in sweep.study["derive"]:
        if len(axes := [x for x in dataset[name].dims if x not in dataset.converged.dims]) == 1:
            for x in (x for x in quenches if len(x.rows)):
                values = np.stack(x.rows[name])
                panels += light_cone(sweep, x, values, dataset.indexes[axes[0]], name, x.label)
    return Section(sweep.shared(pinned), panels)


def _physics(sweep: Sweep) -> list[Quantity]:
    """The quantities of a walk, less its error and its chi."""
    return sweep.quantities(sweep.frame)[:-2]


def _in_time(sweep: Sweep, dataset: xr.Dataset) -> list[Section]:
    """Curves; and maps, if a parameter has more values than there are colours."""
    others = sweep.physical[1:]
    sections = [_curves(sweep, "time", others or sweep.numerical)]
    if others and not sweep.is_text(others[0]) and sweep.sizes[others[0]] > MAX_CURVES:
        sections.append(_maps(sweep, ("time", others[0]), only=_physics(sweep)))
    return [*sections, _derived_cones(sweep, dataset)]


def _in_temperature(sweep: Sweep) -> list[Section]:
    """Curves; and maps against a field, or whichever parameter has the most values."""
    others = sweep.physical[1:]
    sections = [_curves(sweep, "temperature", others or sweep.numerical)]
    if others and not sweep.is_text(others[0]) and sweep.sizes[others[0]] > _FEW:
        sections.append(_maps(sweep, (others[0], "temperature"), only=_physics(sweep)))
    return sections


def _sections(sweep: Sweep, dataset: xr.Dataset) -> list[Section]:
    failed = sweep.frame.failed
    if failed.all():
        cause = shortened(sweep.frame.problem.iloc[0], 200)
        return [Section(sweep.shared({}), [], [f"No point has a result. The first: {cause}"])]
    if sweep.walked not in sweep.sizes:
        first, *rest = _results(sweep) or [_single_point(sweep)]
    elif sweep.walked == "time":
        first, *rest = _in_time(sweep, dataset)
    else:
        first, *rest = _in_temperature(sweep)
    if failed.any():
        note = f"{int(dataset.failed.sum())} of {dataset.failed.size} points failed."
        first = replace(first, notes=[note, *first.notes])
    if (
        not sweep.walked
        and sweep.physical
        and sweep.numerical
        and sweep.numerical[0] in REFINEMENTS
    ):
        rest.append(_convergence(sweep, sweep.numerical[0]))
    return [first, *(section for section in rest if section.panels)]


def draw_overview(canvas: Figure, dataset: xr.Dataset, compared: xr.Dataset | None = None) -> None:
    draw_sections(canvas, _sections(Sweep(dataset, compared), dataset))
