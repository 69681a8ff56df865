"""A figure as sections of panels. Captions and legends have strips of their own, off the data."""

import math
import string
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from aoptools.study.present.drawing import (
    BY_TRUNCATION,
    IN_CONTINUUM,
    UNCONVERGED,
    legend_entries,
    plain,
)

Panel = Callable[[Axes], None]
_PANEL = (3.5, 2.6)  # inches
_LEAST_WIDTH = 5.0
_LINE = 0.2  # inches for a line of a caption or of a legend
_LETTERS_PER_INCH = 12  # few enough for wide letters
_LONGEST_LABEL = 60
# In a legend, these follow the curves.
_MARKS = (IN_CONTINUUM, BY_TRUNCATION, "continuum", "negative", "imaginary part")


@dataclass(frozen=True)
class Section:
    caption: str
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)
    fills: bool = False  # whether its panels widen, if they are too few for a row


def shortened(text: str, letters: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= letters else text[: letters - 1] + "\u2026"


def entry(text: str) -> str:
    """A user's text as a label for the legend."""
    return plain(shortened(text, _LONGEST_LABEL))


def _columns(counts: Sequence[int]) -> int:
    """Three, unless there are fewer panels, or four that fill their rows in another way."""
    if max(counts) == 4:
        return 4 if 3 in counts else 2
    return min(max(*counts, 1), 3)


def _legend(host: SubFigure, axes: Sequence[Axes], width: float) -> int:
    """One for all the panels. Returns the number of its rows."""
    handles = legend_entries(axes)
    if not handles:
        return 0
    labels = sorted(handles, key=lambda text: (text == UNCONVERGED, text in _MARKS))
    widest = 0.6 + max(map(len, labels)) / (1.2 * _LETTERS_PER_INCH)
    rows = math.ceil(len(labels) / max(1, int(width / widest)))
    style: dict[str, Any] = {"loc": "outside lower center", "fontsize": 9, "handlelength": 2.8}
    host.legend([handles[x] for x in labels], labels, ncols=math.ceil(len(labels) / rows), **style)
    return rows


def draw_sections(canvas: Figure, sections: Sequence[Section]) -> None:
    columns = _columns([len(section.panels) for section in sections])
    width = max(_PANEL[0] * columns, _LEAST_WIDTH)
    strips, heights = canvas.add_gridspec(len(sections), 1), []
    letters = iter(string.ascii_lowercase if columns > 1 or len(sections) > 1 else "")
    for i, section in enumerate(sections):
        host, rows = canvas.add_subfigure(strips[i]), math.ceil(len(section.panels) / columns)
        lines = [
            line
            for text in (*section.caption.splitlines(), " ".join(section.notes))
            for line in textwrap.wrap(text, int(_LETTERS_PER_INCH * width))
        ]
        host.suptitle(plain("\n".join(lines)), size=10.5)
        across = min(columns, len(section.panels)) if section.fills else columns
        places, axes = host.add_gridspec(max(rows, 1), across, wspace=0.06), []
        for place, panel in enumerate(section.panels):
            axes.append(ax := host.add_subplot(places[place]))
            panel(ax)
            if letter := next(letters, ""):
                ax.set_title(f"({letter}) {ax.get_title('left')}".strip(), size=9)
        heights.append(rows * _PANEL[1] + _LINE * (1 + len(lines) + _legend(host, axes, width)))
    strips.set_height_ratios(heights)
    canvas.set_size_inches(width, sum(heights))
