"""A rotation about conserved charges that grows along the line.

If H conserves Q, the rotation exp(i angle x Q) of every period x leaves it periodic, and gives each
term a phase. A state that repeats in the rotating frame is a spiral of any pitch in the model's.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aoptools.formulas.products import Product
from aoptools.formulas.tails import Tail
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.charges import Symmetry, basis
from aoptools.models.line import Line

_ROUNDING = 1e-14
_NEWTON_STEPS = 30
_GRID = 24  # angles of each charge, among which the minima of the energy are sought


@dataclass(frozen=True, eq=False)
class Spiral:
    symmetry: Symmetry  # of U(1) charges
    angles: tuple[float, ...]  # for each count of each charge, from one period to the next

    def rotation(self, line: Line, site: int) -> Array:
        x, place = divmod(site, line.terms.period)
        states = basis(line.sites[place], self.symmetry.axis)
        return states * np.exp(1j * x * self.symmetry.counts(place) @ self.angles) @ dagger(states)

    def per_step(self, line: Line) -> dict[str, float]:
        """The angle about each charge, per site of a chain or per ring of a cylinder."""
        periods = line.sites_per_step / line.terms.period
        pairs = zip(self.symmetry.charges, self.angles, strict=True)
        return {x.name: math.remainder(angle, 2 * math.pi) * periods / x.step for x, angle in pairs}

    def rotated(self, angles: Array) -> "Spiral":
        """By this much more."""
        return Spiral(self.symmetry, tuple((angles + self.angles).tolist()))

    def without(self, kept: Symmetry) -> "Spiral | None":
        """A rotation about a charge that the state keeps changes nothing."""
        names = {charge.name for charge in kept.charges}
        is_left = [charge.name not in names for charge in self.symmetry.charges]
        if not any(is_left) or all(is_left):
            return self if any(is_left) else None
        charges = itertools.compress(self.symmetry.charges, is_left)
        return Spiral(self.symmetry.only(charges), tuple(itertools.compress(self.angles, is_left)))

    def lowest(self, line: Line, mean: Callable[[Product], complex]) -> "Spiral":
        """The angles at which a product state has its least energy; of equals, the smallest."""

        def distant(tail: Tail) -> Array:
            return np.array([[mean(tail.term(n, line.terms.period)) for n in range(2)]])

        energy = _Energy(line, self.symmetry, mean, distant)
        steps = np.linspace(-np.pi, np.pi, _GRID + 1)
        grid = itertools.product(sorted(steps, key=abs), repeat=len(self.angles))
        angles = energy.minimum(np.array(min(grid, key=lambda x: np.float32(energy(x)))))
        return Spiral(self.symmetry, tuple(angles.tolist()))

    def products(self, line: Line) -> list[Product]:
        """One period of H in the rotating frame."""
        return [
            x._replace(coefficient=x.coefficient * np.exp(-1j * np.dot(self.angles, flow)))
            for flow, x in _flows(line, self.symmetry)
        ]

    def tails(self, line: Line) -> list[Tail]:
        return [
            x._replace(
                ratios=x.ratios * np.exp(-1j * np.dot(self.angles, step)),
                weights=x.weights * np.exp(-1j * np.dot(self.angles, flow)),
            )
            for flow, step, x in _tail_flows(line, self.symmetry)
        ]

    def relaxed(
        self, line: Line, mean: Callable[[Product], complex], distant: Callable[[Tail], Array]
    ) -> tuple["Spiral", float]:
        """The nearest angles at which a state carries no current, and what its energy loses."""
        energy = _Energy(line, self.symmetry, mean, distant)
        angles = energy.minimum(np.array(self.angles))
        return Spiral(self.symmetry, tuple(angles.tolist())), energy(self.angles) - energy(angles)


def conserving(line: Line, symmetry: Symmetry, term: Product) -> Iterator[tuple[Array, Product]]:
    """The parts of a term that keep the charges, each with how far it moves them, in periods."""
    period, options = line.terms.period, []
    for site, matrix in term.matrices.items():
        states, counts = basis(line.sites[site % period], symmetry.axis), symmetry.counts(site)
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
def _flows(line: Line, symmetry: Symmetry) -> list[tuple[Array, Product]]:
    return [part for term in line.products for part in conserving(line, symmetry, term)]


@functools.lru_cache(8)
def _tail_flows(line: Line, symmetry: Symmetry) -> list[tuple[Array, Array, Tail]]:
    """The parts that keep the charges, with the flow of term 0 and what each later one adds."""
    found = []
    for tail in line.tails:
        terms = tail.first, tail._replace(string=()).term(1, line.terms.period)
        parts = zip(*(conserving(line, symmetry, x) for x in terms), strict=True)
        found += [(x, y - x, tail._replace(first=first)) for (x, first), (y, _) in parts]
    return found


class _Energy:
    """Of a fixed state under any angles, less the terms that move no charge.

    It is a sum of geometric series. A term of finite range is one with the ratio 0.
    """

    def __init__(
        self,
        line: Line,
        symmetry: Symmetry,
        mean: Callable[[Product], complex],
        distant: Callable[[Tail], Array],
    ) -> None:
        """`distant` gives a tail's means by [period of the cell, term], until they repeat."""
        moving = [(flow, term) for flow, term in _flows(line, symmetry) if flow.any()]
        series = [(flow, mean(term), 0 * flow, 0j) for flow, term in moving]
        nearest = [flow for flow, _ in moving]
        for flow, step, tail in _tail_flows(line, symmetry):
            if not (flow.any() or step.any()):
                continue
            cycle, count = (values := distant(tail)).shape
            values, nearest = values.sum(axis=0), [*nearest, flow, flow + step]
            near = enumerate(values * tail.couplings(np.arange(count)))
            series += [(flow + n * step, x, 0 * step, 0j) for n, x in near]
            for n, value in enumerate(values[-cycle:], count):
                far = zip(value * tail.weights * tail.ratios**n, tail.ratios**cycle, strict=True)
                series += [(flow + n * step, x, cycle * step, ratio) for x, ratio in far]
        shape = -1, len(symmetry.charges)
        self._flows, self._steps = (np.reshape([x[i] for x in series], shape) for i in (0, 2))
        self._means, self._ratios = (np.array([x[i] for x in series], complex) for i in (1, 3))
        self._nearest, self._has_tails = np.reshape(nearest, shape), self._ratios.any()

    def _terms(self, angles: Array | Sequence[float]) -> tuple[Array, Array]:
        """The sum of each series, and the mean number of steps in it."""
        ratios = self._ratios * np.exp(-1j * self._steps @ angles)
        sums = self._means * np.exp(-1j * self._flows @ angles) / (1 - ratios)
        return sums, ratios / (1 - ratios)

    def __call__(self, angles: Array | Sequence[float]) -> float:
        return float(self._terms(angles)[0].sum().real)

    def minimum(self, angles: Array) -> Array:
        """Newton's method, downhill also where the energy curves down."""
        for _ in range(_NEWTON_STEPS):
            terms, counts = self._terms(angles)
            flows = self._flows + counts[:, None] * self._steps
            spreads = self._steps.T * (terms * counts * (1 + counts)) @ self._steps
            curvatures, axes = np.linalg.eigh(-(flows.T * terms @ flows + spreads).real)
            floor = 1e-9 * abs(terms).sum() + _ROUNDING
            step = axes @ ((terms @ flows).imag @ axes / (abs(curvatures) + floor))
            step /= max(1, 2 * abs(self._nearest @ step).max(initial=0))
            # A slow tail makes a cusp of the minimum, which a whole step would cross.
            while self._has_tails and self(angles - step / 2) < self(angles - step) - _ROUNDING:
                step /= 2
            angles = angles - step
        return angles
