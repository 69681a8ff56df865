"""The check that all figures pass finds their faults, and the layout mends those that it can."""

import numpy as np
import pytest
from legibility import checked, faults, tick_labels
from matplotlib.figure import Figure

from aoptools.study.present.drawing import legend

X = [1, 2, 3]


def crowded(ax):
    ax.plot(range(41))
    ax.set_xticks(range(41))


def coinciding(ax):
    for name in ("first", "second", "third"):
        ax.plot(X, X, "o-", label=name)
    legend(ax)


def with_an_empty_curve(ax):
    ax.plot(X, X, label="full")
    ax.plot(X, [0, np.nan, -1], label="empty")
    ax.set_yscale("log", nonpositive="mask")
    ax.legend()


@pytest.mark.parametrize(
    ("draw", "fault"),
    [
        (lambda ax: ax.hlines(X, X, np.add(X, 1e-9)), "data are not seen"),
        (lambda ax: (ax.plot(X, X, "o"), ax.set_ylim(5, 6)), "data are not seen"),
        (lambda ax: (ax.plot(X, [np.nan] * 3, "o"), ax.axhline(0)), "data are not seen"),
        (crowded, "10 and 11 collide"),
        (coinciding, "lists second"),
        (with_an_empty_curve, "lists empty"),
    ],
)
def test_the_check_finds(draw, fault):
    draw((canvas := Figure()).add_subplot())
    canvas.draw_without_rendering()
    assert fault in " ".join(faults(canvas))


def test_crowded_ticks_keep_evenly_spaced_labels():
    (ax,) = checked(lambda canvas: crowded(canvas.add_subplot())).axes
    assert [x.get_position()[0] for x in tick_labels(ax.xaxis)] == list(range(0, 41, 2))


def test_the_labels_of_minor_ticks_give_way():
    def draw(canvas):
        canvas.set_size_inches(2.5, 2)
        canvas.add_subplot(xscale="log").plot([6e-4, 4e-3], [1, 2])

    labels = [x.get_text() for x in tick_labels(checked(draw).axes[0].xaxis)]
    assert labels[0] == r"$\mathdefault{10^{-3}}$"
    assert len(labels) > 1


def test_curves_that_coincide_nest_in_each_other():
    (ax,) = checked(lambda canvas: coinciding(canvas.add_subplot())).axes
    assert [x.get_linewidth() for x in ax.lines] == pytest.approx([3.9, 2.5, 1.1])
