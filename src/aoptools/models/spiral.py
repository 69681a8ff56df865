"""A turn about conserved charges that grows along the line.

If H conserves Q, the turn exp(i angle x Q) of every period x leaves it periodic, and gives each
term a phase. A state that repeats in the turned frame is a spiral of any pitch in the model's.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.models.charges import Symmetry, basis
from aoptools.models.line import Line
from aoptools.models.products import Product

_ROUNDING = 1e-14
_NEWTON_STEPS = 30
_GRID = 24  # angles of each charge, among which the valleys of the energy are sought


@dataclass(frozen=True, eq=False)
class Spiral:
    symmetry: Symmetry  # of U(1) charges
    angles: tuple[float, ...]  # for each count of each charge, from one period to the next

    def turn(self, model: Line, site: int) -> Array:
        x, place = divmod(site, model._terms.period)
        states = basis(model._sites[place], self.symmetry.axis)
        return states * np.exp(1j * x * self.symmetry.counts(place) @ self.angles) @ dagger(states)

    def turned(self, angles: Array) -> "Spiral":
        """By this much more."""
        return Spiral(self.symmetry, tuple((angles + self.angles).tolist()))

    def without(self, kept: Symmetry) -> "Spiral | None":
        """A turn about a charge that the state keeps changes nothing."""
        names = {charge.name for charge in kept.charges}
        is_left = [charge.name not in names for charge in self.symmetry.charges]
        if not any(is_left) or all(is_left):
            return self if any(is_left) else None
        charges = itertools.compress(self.symmetry.charges, is_left)
        return Spiral(self.symmetry.only(charges), tuple(itertools.compress(self.angles, is_left)))

    def lowest(self, model: Line, mean: Callable[[Product], complex]) -> "Spiral":
        """The angles at which a state has its least energy; of equals, the smallest."""
        energy, steps = _Energy(model, self.symmetry, mean), np.linspace(-np.pi, np.pi, _GRID + 1)
        grid = itertools.product(sorted(steps, key=abs), repeat=len(self.angles))
        angles = energy.valley(np.array(min(grid, key=lambda x: np.float32(energy(x)))))
        return Spiral(self.symmetry, tuple(angles.tolist()))

    def products(self, model: Line) -> list[Product]:
        """One period of H in the turned frame."""
        return [
            x._replace(coefficient=x.coefficient * np.exp(-1j * np.dot(self.angles, flow)))
            for flow, x in _flows(model, self.symmetry)
        ]

    def relaxed(self, model: Line, mean: Callable[[Product], complex]) -> tuple["Spiral", float]:
        """The nearest angles at which a state carries no current, and what its energy loses."""
        energy = _Energy(model, self.symmetry, mean)
        angles = energy.valley(np.array(self.angles))
        return Spiral(self.symmetry, tuple(angles.tolist())), energy(self.angles) - energy(angles)


def conserving(model: Line, symmetry: Symmetry, term: Product) -> Iterator[tuple[Array, Product]]:
    """The parts of a term that keep the charges, each with how far it moves them, in periods."""
    period, options = model._terms.period, []
    for site, matrix in term.matrices.items():
        states, counts = basis(model._sites[site % period], symmetry.axis), symmetry.counts(site)
        matrix, changes = dagger(states) @ matrix @ states, counts[:, None] - counts
        present = np.unique(changes[abs(matrix) > _ROUNDING * abs(matrix).max()], axis=0)
        parts = (states @ (matrix * (changes == x).all(-1)) @ dagger(states) for x in present)
        options.append(list(zip(present, parts, strict=True)))
    cells = np.array([site // period for site in term.matrices], int)
    for choice in itertools.product(*options):
        changes = np.reshape([change for change, _ in choice], (-1, len(symmetry.charges)))
        if not changes.sum(axis=0).any():
            matrices = dict(zip(term.matrices, (part for _, part in choice), strict=True))
            yield cells @ changes, term._replace(matrices=matrices)


@functools.lru_cache(8)
def _flows(model: Line, symmetry: Symmetry) -> list[tuple[Array, Product]]:
    return [part for term in model._products for part in conserving(model, symmetry, term)]


class _Energy:
    """Of a fixed state under any angles, less the terms that move no charge."""

    def __init__(self, model: Line, symmetry: Symmetry, mean: Callable[[Product], complex]) -> None:
        moving = [(flow, term) for flow, term in _flows(model, symmetry) if flow.any()]
        self._flows = np.reshape([flow for flow, _ in moving], (-1, len(symmetry.charges)))
        self._means = np.array([mean(term) for _, term in moving], complex)

    def __call__(self, angles: Array | Sequence[float]) -> float:
        return float((np.exp(-1j * self._flows @ angles) @ self._means).real)

    def valley(self, angles: Array) -> Array:
        """Newton's method, downhill also where the energy curves down."""
        for _ in range(_NEWTON_STEPS):
            terms = self._means * np.exp(-1j * self._flows @ angles)
            curvatures, axes = np.linalg.eigh(-self._flows.T * terms.real @ self._flows)
            floor = 1e-9 * abs(terms).sum() + _ROUNDING
            step = axes @ (terms.imag @ self._flows @ axes / (abs(curvatures) + floor))
            angles = angles - step / max(1, 2 * abs(self._flows @ step).max(initial=0))
        return angles
