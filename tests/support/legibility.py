"""What every figure must satisfy: its data are seen, its ticks can be read, its legend is true."""

import itertools

import numpy as np
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from aoptools.study.present.drawing import house_style
from aoptools.study.present.legible import lay_out

SHORTEST = 1  # points: a shorter stroke is not seen


def _inside(ax, pixels):
    (left, bottom), (right, top) = ax.bbox.padded(0.5).get_points()
    x, y = np.reshape(pixels, (-1, 2)).T
    return (left <= x) & (x <= right) & (bottom <= y) & (y <= top)  # false for NaN


def _lengths(ax, starts, ends):
    """Of straight strokes, in points. One that leaves the panel has none."""
    lengths, inside = np.zeros(len(starts)), _inside(ax, starts) & _inside(ax, ends)
    lengths[inside] = np.linalg.norm(ends[inside] - starts[inside], axis=1)
    return lengths * 72 / ax.figure.dpi


def _pixels(line):
    return line.get_transform().transform(line.get_xydata())


def _size(line):
    return 0 if line.get_marker() in ("", "None") else line.get_markersize()


def _lies_under(line, other):
    """Black is for marks that are open or dashed, and so hide nothing."""
    is_later = line.axes.lines.index(other) > line.axes.lines.index(line)
    is_opaque = other.get_linestyle() == "-" and other.get_color() != "k"
    is_as_wide = other.get_linewidth() >= line.get_linewidth() and _size(other) >= _size(line)
    a, b = _pixels(line), _pixels(other)
    is_same = a.shape == b.shape and np.allclose(a, b, rtol=0, atol=0.5, equal_nan=True)
    return is_later and is_opaque and is_as_wide and is_same


def _is_seen(ax, artist):
    if isinstance(artist, ErrorbarContainer):
        return _is_seen(ax, artist.lines[0])
    if isinstance(artist, Line2D):
        pixels = _pixels(artist)
        if any(_lies_under(artist, other) for other in ax.lines):
            return False
        if _size(artist):
            return _inside(ax, pixels).any()
        length = _lengths(ax, pixels[:-1], pixels[1:]).sum()
        return artist.get_linestyle() != "None" and length > SHORTEST
    if isinstance(artist, LineCollection):  # each is a level, and none may be missing
        ends = np.array([ax.transData.transform(x) for x in artist.get_segments()])
        return (_lengths(ax, ends[:, 0], ends[:, 1]) > SHORTEST).all()
    if isinstance(artist, QuadMesh):
        return artist.get_array().count() > 0
    return any(_inside(ax, ax.transData.transform(x.vertices)).any() for x in artist.get_paths())


def _shape(line):
    return line.get_marker(), line.get_linestyle()


def _is_true_entry(ax, artist):
    """An entry may stand for cells of a map, or for the marks of its shape in any colour."""
    if isinstance(artist, Rectangle):  # a band across the panel
        return artist.get_height() > 0
    if artist in ax.patches:
        mesh = ax.collections[0]
        cells = mesh.get_array()
        return (cells.mask if artist.get_hatch() else cells > mesh.norm.vmax).any()
    if isinstance(artist, Line2D) and artist.get_gid() == "key":
        bars = [x.colorbar.ax for x in ax.collections if x.colorbar]
        lines = [line for host in (ax, *bars) for line in host.lines]
        return any(_shape(x) == _shape(artist) and _is_seen(x.axes, x) for x in lines)
    return _is_seen(ax, artist)


def _shows_data(ax):
    """Lines across the whole panel are references, and no data."""
    curves = [x for x in ax.lines if x.get_transform() == ax.transData]
    arrows = [x for x in ax.lines if x.get_label() == "infinite"]
    return any(_is_seen(ax, x) for x in (*curves, *arrows, *ax.collections))


def tick_labels(axis):
    """Those that are printed."""
    labels = [label for tick in axis._update_ticks() for label in (tick.label1, tick.label2)]
    return [label for label in labels if label.get_visible() and label.get_text()]


def _collisions(axis):
    # The boxes of slanted labels meet where their letters do not.
    labels = [label for label in tick_labels(axis) if label.get_rotation() % 90 == 0]
    return [
        f"the tick labels {a.get_text()} and {b.get_text()} collide"
        for a, b in itertools.combinations(labels, 2)
        if a.get_window_extent().overlaps(b.get_window_extent())
    ]


def _false_entries(legend, axes):
    true = {
        label
        for ax in axes
        for artist, label in zip(*ax.get_legend_handles_labels(), strict=True)
        if _is_true_entry(ax, artist)
    }
    listed = [text.get_text() for text in legend.get_texts()]
    return [f"the legend lists {label}, which is not seen" for label in listed if label not in true]


def faults(canvas):
    """Of a figure that has been laid out."""
    found = []
    for i, ax in enumerate(x for x in canvas.axes if x.axison):
        own = _collisions(ax.xaxis) + _collisions(ax.yaxis)
        if ax.get_label() != "<colorbar>" and not _shows_data(ax):
            own.append("its data are not seen")
        if ax.get_legend():
            own += _false_entries(ax.get_legend(), [ax])
        found += [f"Panel {i}: {fault}" for fault in own]
    for host in (canvas, *canvas.subfigs):
        for legend in host.legends:
            found += _false_entries(legend, host.axes)
    return found


def checked(draw, *arguments):
    """The figure that `draw` makes, as it would be saved. It must have no fault."""
    with house_style():
        draw(canvas := Figure(), *arguments)
        lay_out(canvas)
        found = faults(canvas)
    assert not found, found
    return canvas
