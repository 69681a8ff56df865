"""Lay a figure out, and mend what shows only then: colliding labels and coinciding curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox

_SPACE = 3  # points between two labels in a row, so that they do not read as one number
_NEAR = 0.5  # points, half the width of a line: a curve this near to a later one is hidden
_RIM = 0.7  # points by which such a curve stands out on either side


def _points(ax: Axes) -> float:
    """The pixels in a point."""
    return ax.figure.dpi / 72


def _printed_labels(axis: Axis) -> list[Text]:
    """Those of the major ticks come first."""
    low, high = sorted(axis.get_view_interval())
    coordinate = 0 if axis is axis.axes.xaxis else 1
    labels = []
    for label in (*axis.get_majorticklabels(), *axis.get_minorticklabels()):
        place = label.get_position()[coordinate]
        is_at_an_end = np.isclose(place, (low, high), rtol=1e-12, atol=0).any()
        if label.get_text() and (low <= place <= high or is_at_an_end):
            labels.append(label)
    return labels


def _thin_out(axis: Axis) -> None:
    """Hide each label that meets an earlier one."""
    # The boxes of slanted labels meet where their letters do not.
    labels = [x for x in _printed_labels(axis) if x.get_rotation() % 90 == 0]
    boxes = [label.get_window_extent() for label in labels]
    # Each gets the room of the widest, so that even ticks keep evenly spaced labels.
    room = max((box.width for box in boxes), default=0) + _SPACE * _points(axis.axes)
    kept: list[Bbox] = []
    for label, box in zip(labels, boxes, strict=True):
        claimed = box.padded((room - box.width) / 2, 0)
        if claimed.count_overlaps(kept):
            label.set_visible(False)
        else:
            kept.append(claimed)


def _hides(ax: Axes, upper: Line2D, lower: Line2D) -> bool:
    above, below = (ax.transData.transform(x.get_xydata()) for x in (upper, lower))
    is_larger = lower.get_marker() != "" and lower.get_markersize() > upper.get_markersize()
    if is_larger or above.shape != below.shape:
        return False
    return np.allclose(above, below, rtol=0, atol=_NEAR * _points(ax), equal_nan=True)


def _is_data(ax: Axes, line: Line2D) -> bool:
    """Black is for marks and compared studies, whose open or dashed shapes hide nothing."""
    has_points = np.size(line.get_xdata()) > 0
    return has_points and line.get_transform() == ax.transData and line.get_color() != "k"


def _uncover(ax: Axes) -> None:
    """Widen each curve that lies under a later one."""
    named = ax.get_legend_handles_labels()[0]
    curves = [x for x in ax.lines if x in named and _is_data(ax, x)]
    for i in reversed(range(len(curves))):
        lower = curves[i]
        covers = [x for x in curves[i + 1 :] if _hides(ax, x, lower)]
        if covers:
            lower.set_linewidth(max(x.get_linewidth() for x in covers) + 2 * _RIM)
            lower.set_markersize(max(x.get_markersize() for x in covers) + 3 * _RIM)


def lay_out(canvas: Figure) -> None:
    """The panels keep their places from here on, so that one layout serves all formats."""
    canvas.draw_without_rendering()
    canvas.set_layout_engine("none")
    for ax in canvas.axes:
        _thin_out(ax.xaxis)
        _thin_out(ax.yaxis)
        _uncover(ax)
