"""Correlators and structure factors of a quench, as maps over their longest axis and time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aoptools.study.measures.base import VALUE
from aoptools.study.present.lines import family
from aoptools.study.present.measured.views import Measured, joined, limited
from aoptools.study.present.sections import Panel, Section, shortened
from aoptools.study.present.times import light_cone


def _ruled(panel: Panel, measured: Measured, along: str) -> Panel:
    def draw(ax: Axes) -> None:
        panel(ax)
        measured.rule(ax, along)

    return draw


def cones(measured: Measured) -> list[Section]:
    """A complex mean is shown by its size."""
    sweep, along, panels = measured.sweep, measured.longest(), list[Panel]()
    quenches, pinned, count = family(sweep, "time", [x for x in sweep.physical if x != "time"])
    places = pd.Index(measured.kind.axes[along], name=along)
    for quench in quenches:
        for cut in zip(*(x.cuts(along) for x in measured.traces(quench.rows)), strict=True):
            values = np.array([x.data[VALUE] + 1j * x.data.get("imag", 0) for x in cut])
            is_complex = bool(np.nan_to_num(values.imag).any())
            title = joined(quench.label, cut[0].label, "absolute value" * is_complex)
            values = abs(values) if is_complex else values.real
            panels += light_cone(sweep, quench, values, places, measured.name, title)
    subject = shortened(measured.kind.long_name, 150)
    caption = f"{subject[0].upper()}{subject[1:]}\n{sweep.shared(pinned)}"
    panels = [_ruled(x, measured, along) for x in panels]
    return [limited(caption, panels, count * measured.kind.size // len(places))]
