"""Patches of a network within its environment, from which means are taken.

A bond and a plaquette are each the overlap of two halves. The second half is the first one of
another view, so that symmetric states need only one.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.models.frames import Pair
from aoptools.peps.corners import Corners, Network, absorbed, enlarged
from aoptools.peps.tiling import View

_SETTLED = 1e-13


class Shape(Enum):
    """Of the patch that holds the site of a view and one of its neighbours."""

    BOND = auto()  # with the neighbour on the right
    DIAGONAL = auto()  # a plaquette, with the neighbour below that

    def partner(self, view: View) -> View:
        """The neighbour's view of the same patch."""
        return view.across if self is Shape.BOND else view.moved(1, 1).mirrored.flipped

    def mirror(self, view: View) -> View:
        """The site's other view of it."""
        return view.flipped if self is Shape.BOND else view.swapped

    def halves(
        self, corners: Corners, a: Network, view: View, layers: Iterable[Array]
    ) -> list[Array]:
        """With each of the `layers` on the site: the left half of a bond, or an upper half."""
        if self is Shape.BOND:
            end, legs = corners.end(view.swapped), view.swapped.legs
            top, bottom = corners.edge(view), corners.edge(view.flipped)
            return [absorbed(top, end, x.transpose(*legs), bottom) for x in layers]
        bend, right = corners.bend(view), enlarged(corners.bend(view.across), a(view.across))
        return [enlarged(bend, x.transpose(*view.legs)) @ right.T for x in layers]

    def facing(self, half: Array) -> Array:
        """The partner's half, with its legs in the order of this one's."""
        return half if self is Shape.BOND else half.T


def _replaced(a: Network, layers: Mapping[Pair, Array]) -> Network:
    return lambda view: layers[view[:2]].transpose(view.legs) if view[:2] in layers else a(view)


def _plaquette(corners: Corners, a: Network, view: View) -> complex:
    upper, lower = (
        enlarged(corners.bend(x), a(x)) @ enlarged(corners.bend(x.across), a(x.across)).T
        for x in (view, view.moved(0, 1).flipped)
    )
    return complex(np.sum(upper * lower))


def _stepped(
    step: Callable[[Array, int], Array], x: Array, places: Iterable[int], last: int
) -> Array:
    """Take the steps from the first of the `places` to before `last`.

    Between the places they repeat after two, so they are skipped once they change nothing.
    """
    marks = [*sorted(set(places)), last]
    for start, stop in itertools.pairwise(marks):
        place, history = start, [x, x]
        while place < stop:
            x, place = step(x, place), place + 1
            if place > start + 2 and norm(x - history[0]) <= _SETTLED * max(norm(x), 1):
                place = stop - (stop - place) % 2
            history = [history[1], x]
    return x


def _edge_under(
    corners: Corners, a: Network, changed: Network, view: View, rows: list[int]
) -> Array:
    """The edge of a view, once it has absorbed the changed tensors in these rows above it."""

    def step(edges: Array, row: int) -> Array:
        here = view.moved(0, row)
        left, right = corners.projector(here.mirrored), corners.projector(here)
        pairs = zip(edges, (a(here), changed(here)), strict=True)
        edges = np.array([absorbed(left, edge, tensor, right) for edge, tensor in pairs])
        return edges / np.vdot(corners.dual(here.moved(0, 1)), edges[0])

    # The plain edge goes along, so that no error of its size adds up over the rows.
    first = corners.edge(view.moved(0, min(rows, default=0)))
    return _stepped(step, np.array([first, first]), rows, 0)[1]


def _row(corners: Corners, a: Network, changed: Network, view: View, places: list[Pair]) -> complex:
    """The places are (right, down) from the view. Those off its row come in through the edges."""

    def step(ends: Array, column: int) -> Array:
        here = view.moved(column, 0)
        top, bottom = (
            _edge_under(
                corners, a, changed, x, [s * y for c, y in places if c == column and s * y < 0]
            )
            for x, s in ((here, 1), (here.flipped, -1))
        )
        plain = absorbed(corners.edge(here), ends[0], a(here.swapped), corners.edge(here.flipped))
        other = absorbed(top, ends[1], changed(here.swapped), bottom)
        return np.array([plain, other]) / norm(plain)

    columns = [column for column, _ in places]
    first, last = corners.end(view.moved(min(columns), 0).swapped), view.moved(max(columns), 0)
    ends = _stepped(step, np.array([first, first]), columns, max(columns) + 1)
    usual, other = np.tensordot(ends, corners.end(last.mirrored.swapped), 3)
    return complex(other / usual)


class PatchMeans:
    def __init__(self, corners: Corners, a: Network) -> None:
        self._corners, self._a, self._plaquettes = corners, a, dict[Pair, complex]()

    def of(self, layers: Mapping[Pair, Array]) -> complex:
        """The network with these layers in place of its own, over the plain one."""
        if not layers:
            return 1.0
        corners, a = self._corners, self._a
        places, changed = np.array(list(layers)), _replaced(a, layers)
        (x, y), extent = places.min(axis=0).tolist(), np.ptp(places, axis=0).tolist()
        if extent == [1, 1]:
            if (x % 2, y % 2) not in self._plaquettes:
                self._plaquettes[x % 2, y % 2] = _plaquette(corners, a, View(x, y))
            return _plaquette(corners, changed, View(x, y)) / self._plaquettes[x % 2, y % 2]
        middle = [x + extent[0] // 2, y + extent[1] // 2]
        view, offsets = View(*middle), places - middle
        if extent[1] > extent[0]:
            view, offsets = view.swapped, offsets[:, ::-1]
        return _row(corners, a, changed, view, list(map(tuple, offsets.tolist())))
