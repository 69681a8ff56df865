"""The one style of all figures, and the marks on points that did not converge."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from aoptools.files import replacing
from aoptools.study import layout
from aoptools.study.present.legible import lay_out

_MARKERS = "os^Dvp<>h"  # all convex, so that none looks like the cross
UNCONVERGED = "not converged"
IN_CONTINUUM = "in the continuum"
BY_TRUNCATION = "made by truncation"
PANEL = (3.5, 2.9)  # inches
GREY = "0.35"
TRIANGLE: dict[str, Any] = {"marker": "v", "linestyle": "", "mfc": "w", "mew": 0.8}
_KEY = "key"
_LONGEST_BAR = 1e30  # stands for an infinite one


def house_style() -> AbstractContextManager[None]:
    return mpl.style.context(["default", Path(__file__).with_name("style.mplstyle")])


@contextmanager
def figure(name: str) -> Iterator[Figure]:
    """Yield an empty figure, and save it in every format."""
    with house_style():
        canvas = Figure()
        yield canvas
        lay_out(canvas)
        for path in layout.figure(name):
            suffix = Path(path).suffix[1:]
            undated = {"CreationDate": None} if suffix == "pdf" else {}
            with replacing(path) as scratch:
                canvas.savefig(scratch, format=suffix, metadata=undated)


def panels(canvas: Figure, rows: int, columns: int, height: float = PANEL[1]) -> list[Axes]:
    canvas.set_size_inches(PANEL[0] * columns, height * rows)
    return list(canvas.subplots(rows, columns, squeeze=False).flat)


def look(index: int) -> dict[str, Any]:
    """Colour and marker both tell curves apart, so that grey print works too."""
    return {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)]}


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics, or hidden from the legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def series(ax: Axes, x: ArrayLike, y: ArrayLike, converged: ArrayLike, **style: Any) -> None:
    xs, ys = np.asarray(x), np.asarray(y, float)
    ax.plot(xs, ys, **style)
    doubtful = ~np.broadcast_to(np.asarray(converged, bool), ys.shape) & np.isfinite(ys)
    crosses(ax, xs[doubtful], ys[doubtful])


def crosses(ax: Axes, x: ArrayLike, y: ArrayLike, size: float = 9, **style: Any) -> None:
    if np.size(x):
        ax.plot(x, y, "kx", markersize=size, label=UNCONVERGED, zorder=5, **style)


def error_bars(ax: Axes, x: ArrayLike, y: ArrayLike, bars: ArrayLike, colour: str) -> None:
    """They leave the scales to the values, so that one long bar does not flatten a curve."""
    xs, ys, sizes = np.asarray(x), np.asarray(y, float), np.asarray(bars, float)
    shown = np.isfinite(ys) & (sizes > 0)
    sizes = np.minimum(sizes, _LONGEST_BAR)
    lowest = np.maximum(ys - sizes, 1 / _LONGEST_BAR if ax.get_yscale() == "log" else -np.inf)
    ends = np.stack([np.stack([xs, end], axis=-1) for end in (lowest, ys + sizes)], axis=1)
    lines = LineCollection(list(ends[shown]), colors=colour, linewidths=0.9, alpha=0.7, zorder=1.8)
    ax.add_collection(lines, autolim=False)


def false_means(ax: Axes, x: ArrayLike, y: ArrayLike, size: float = 10) -> None:
    if np.size(x):
        ax.plot(x, y, "o", color=GREY, alpha=0.3, mew=0, ms=size, label=BY_TRUNCATION, zorder=1.9)


def continuum_levels(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str, size: float = 6) -> None:
    """Such a level falls towards the edge of the continuum as chi grows."""
    if np.size(x):
        ax.plot(x, y, color=colour, ms=size, zorder=3, **TRIANGLE)
        key(ax, IN_CONTINUUM, **TRIANGLE)


def key(ax: Axes, label: str, color: Any = GREY, **style: Any) -> Line2D:
    """An entry of the legend that has no points of its own, for marks that others draw."""
    return ax.plot([], [], color=color, label=label, gid=_KEY, **style)[0]


def _is_empty(artist: Artist) -> bool:
    """Whether it is a curve without any point that its panel's scales can hold."""
    if not isinstance(artist, Line2D) or artist.get_gid() == _KEY:
        return False
    places = artist.get_transform().transform(artist.get_xydata())
    return not np.isfinite(places).all(axis=1).any()


def legend_entries(axes: Sequence[Axes]) -> dict[str, Artist]:
    """By their labels, in the order of drawing. A curve that no panel shows has none."""
    named = [pair for ax in axes for pair in zip(*ax.get_legend_handles_labels(), strict=True)]
    shown = {label: artist for artist, label in reversed(named) if not _is_empty(artist)}
    return {label: shown[label] for _, label in named if label in shown}


def legend(ax: Axes, host: Figure | None = None, **style: Any) -> None:
    entries = sorted(legend_entries([ax]).items(), key=_marks_last)
    if entries:
        (host or ax).legend(
            [handle for _, handle in entries], [text for text, _ in entries], **style
        )


def _marks_last(entry: tuple[str, Any]) -> bool:
    return entry[0] == UNCONVERGED


def log_ticks(ax: Axes, values: ArrayLike) -> None:
    """A logarithmic x axis, labelled at the grid's own values."""
    ticks = np.unique(np.asarray(values))
    ax.set_xscale("log")
    if len(ticks) <= 10:
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.xaxis.set_minor_locator(NullLocator())
