"""Which tensors a lattice has, and which parts of its environment are images of each other.

A view is a site together with the directions that are called up and right. Contractions are
written once, for one view. Views that a symmetry of the state relates get the same label, and
share all work: a single tensor with all mirrors has one label, and one with none has eight.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

STEPS = ((0, -1), (-1, 0), (0, 1), (1, 0))  # along the legs up, left, down and right


class View(NamedTuple):
    x: int = 0
    y: int = 0
    up: int = 0  # a leg
    right: int = 3

    @property
    def legs(self) -> tuple[int, int, int, int]:
        """Those of the tensor that this view calls up, left, down and right."""
        return self.up, self.right ^ 2, self.up ^ 2, self.right

    @property
    def mirrored(self) -> "View":
        """Left and right swapped."""
        return View(self.x, self.y, self.up, self.right ^ 2)

    @property
    def flipped(self) -> "View":
        """Up and down swapped."""
        return View(self.x, self.y, self.up ^ 2, self.right)

    @property
    def swapped(self) -> "View":
        """Up and left swapped."""
        return View(self.x, self.y, self.right ^ 2, self.up ^ 2)

    @property
    def across(self) -> "View":
        """From the neighbour on the right, looking back."""
        return self.moved(1, 0).mirrored

    def moved(self, right: int, down: int) -> "View":
        (a, b), (c, d) = STEPS[self.right], STEPS[self.up ^ 2]
        return View(self.x + right * a + down * c, self.y + right * b + down * d, *self[2:])

    def image(self, view: "View") -> "View":
        """Of `view`, under the motion that takes View() to this one."""
        x, y, *_ = self.moved(view.x, view.y)
        return View(x, y, self.legs[view.up], self.legs[view.right])


POINT_GROUP = tuple(View(0, 0, up, up ^ side) for up in range(4) for side in (3, 1))
MOTIONS = tuple(
    rotation._replace(x=x, y=y) for y in (0, 1) for x in (0, 1) for rotation in POINT_GROUP
)
SHIFTS = tuple(motion for motion in MOTIONS if motion.legs == View().legs)
MIRRORS = (View().mirrored, View().flipped)


@functools.cache
def _product(motion: View, view: View) -> View:
    x, y, *legs = motion.image(view)
    return View(x % 2, y % 2, *legs)


class Tiling:
    """A state that repeats after two sites both ways, and is kept by these motions."""

    def __init__(self, motions: Iterable[View]) -> None:
        group = {View()}
        for generator in motions:
            new = {generator} - group
            while new:
                group |= new
                new = {_product(a, b) for a in new for b in group} - group
        self.motions = [motion for motion in MOTIONS if motion in group]
        self.views: list[View] = []  # one for each label
        self._labels: dict[tuple[int, ...], int] = {}
        for view in MOTIONS:
            if view not in self._labels:
                self._labels |= {_product(g, view): len(self.views) for g in self.motions}
                self.views.append(view)

    def label(self, view: View) -> int:
        return self._labels[view.x % 2, view.y % 2, view.up, view.right]

    @property
    def is_uniform(self) -> bool:
        return all(shift in self.motions for shift in SHIFTS)

    @property
    def on_sublattices(self) -> "Tiling":
        """Without the motions that swap the two colours of a checkerboard."""
        return Tiling(motion for motion in self.motions if motion.x == motion.y)

    @functools.cached_property
    def is_reflective(self) -> bool:
        """Whether every bond is a mirror, so that isometries truncate the environment."""
        return all(self.label(view.across) == self.label(view) for view in self.views)

    @property
    def treats_bonds_alike(self) -> bool:
        """The environment needs all bonds to be mirrors, or none."""
        return len({self.label(view.across) == self.label(view) for view in self.views}) == 1
