"""The energy of a PEPS and its gradient, through bonds and plaquettes."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.tape import plain, pull_back, traced
from aoptools.models.frames import Frame, Pair
from aoptools.models.square import on_site_of
from aoptools.peps.corners import RESTLESS, Corners, Network, converged, response, seen
from aoptools.peps.layers import layer, layer_gradient, on_sites
from aoptools.peps.objectives import Evaluation, Objective, traced_out
from aoptools.peps.patches import Shape
from aoptools.peps.tiling import Tiling, View


class _Term(NamedTuple):
    shape: Shape
    view: View
    weights: Array  # [operator on the view's site, operator on the neighbour]


def _between_cells(frame: Frame, size: Pair, hermitian: bool) -> tuple[Array, dict[Pair, Array]]:
    """Operators on a supercell, the identity first, and their weights for each neighbouring one.

    A sum over all eight neighbours counts every term twice.
    """
    basis, field, couplings = frame.expansion(hermitian)
    places, count = [(x, y) for x, y in np.ndindex(size)], len(basis)
    operators = [np.eye(len(frame.field) ** len(places))]
    operators += [on_site_of(x, *place, size) for place in places for x in basis]
    slots = {place: slice(1 + i * count, 1 + (i + 1) * count) for i, place in enumerate(places)}
    weights: dict[Pair, Array] = defaultdict(lambda: np.zeros((len(operators) + 1,) * 2))
    for place, (step, coupling) in itertools.product(places, couplings.items()):
        (X, x), (Y, y) = map(divmod, np.add(place, step).tolist(), size)
        weights[X, Y][slots[place], slots[x, y]] += coupling
    local = np.concatenate([[0], *[field] * len(places), [0]])
    within = np.zeros_like(operators[0])  # the couplings inside a supercell, as one more operator
    for i, j in np.argwhere(weights[0, 0]):
        within, local[-1] = within + weights[0, 0][i, j] / 2 * operators[i] @ operators[j], 1
    for neighbour in ((1, 0), (0, 1), (-1, 0), (0, -1)):
        weights[neighbour][0] += local / 4
        weights[neighbour][:, 0] += local / 4
    return np.array([*operators, within]), weights


class Energy(Objective):
    """Minus the energy per site, in units of the energy scale."""

    def __init__(
        self, frame: Frame, tiling: Tiling, size: Pair = (1, 1), is_complex: bool = False
    ) -> None:
        self.frame, self.tiling, self.size, self.is_complex = frame, tiling, size, is_complex
        self._operators, weights = _between_cells(frame, size, is_complex)
        self.states, self._terms = self._operators.shape[1], list[_Term]()
        unit = -2 / (frame.scale * size[0] * size[1] * len(tiling.views))
        for shape in Shape:
            pairs = ((view, shape.partner(view)) for view in tiling.views)
            kinds = (min(map(tiling.label, (*x, *map(shape.mirror, x)))) for x in pairs)
            for label, count in Counter(kinds).items():
                view = tiling.views[label]
                other = shape.partner(view)
                term = weights[other.x - view.x, other.y - view.y]
                term = term * (abs(term) > 1e-14 * frame.scale)
                if term.any():
                    self._terms.append(_Term(shape, view, unit * count * term))

    def legs(self, D: int) -> Sequence[int]:
        """A bond that no term crosses carries nothing."""
        return [D if self.frame.joins(axis) else 1 for axis in (1, 0, 1, 0)]

    def _patches(
        self, corners: Corners, a: Network, with_operator: Callable[[View, int], Array]
    ) -> Iterator[tuple[float, list[Array], list[Array]]]:
        """Of each term: its value, its halves, and the gradients by those."""
        used = {x.shape: set[int]() for x in self._terms}
        for term in self._terms:
            used[term.shape] |= {0, *np.argwhere(term.weights).flat}

        @functools.lru_cache(4)
        def halves(shape: Shape, view: View) -> list[Array]:
            stack = [with_operator(view, index) for index in sorted(used[shape])]
            return shape.halves(corners, a, view, stack)

        for shape, view, weights in self._terms:
            views = [view, shape.partner(view)]
            if self.size == (1, 1):  # a mirror would also move the operators of a supercell
                views = [self.tiling.views[self.tiling.label(x)] for x in views]
            here, there = halves(shape, views[0]), list(map(shape.facing, halves(shape, views[1])))
            left, right = (np.array([plain(x).ravel() for x in side]) for side in (here, there))
            overlaps, weights = left @ right.T, weights[np.ix_(*[sorted(used[shape])] * 2)]
            value = float(np.vdot(weights, overlaps) / overlaps[0, 0])
            weights[0, 0] -= value
            weights /= overlaps[0, 0]
            yield value, here + there, [*(weights @ right), *(weights.T @ left)]

    def _layer(self, tensors: Array, view: View, index: int) -> Array:
        A = tensors[view.x % tensors.shape[0], view.y % tensors.shape[1]]
        return layer(on_sites(self._operators[index], A), A, view).real

    def value(self, tensors: Array, corners: Corners) -> float:
        """The value alone, in a given environment."""
        a, with_operator = seen(norm_network(tensors)), functools.partial(self._layer, tensors)
        return sum(value for value, *_ in self._patches(corners, a, with_operator))

    def _local(
        self, tensors: Array, a: Array, corners: Corners
    ) -> tuple[float, Array, list[Array]]:
        """The value, and its gradients by the tensors and by the environment, the other fixed."""
        parts, sites = [traced(x) for x in corners.parts], [list(map(traced, row)) for row in a]
        layers = {(x, y, 0): sites[x][y] for x, y in np.ndindex(a.shape[:2])}

        def with_operator(view: View, index: int) -> Array:
            key = view.x % a.shape[0], view.y % a.shape[1], index
            if key not in layers:
                layers[key] = traced(self._layer(tensors, view, index))
            return layers[key]

        patches = list(self._patches(corners.with_parts(parts), seen(sites), with_operator))
        pairs = [pair for _, halves, seeds in patches for pair in zip(halves, seeds, strict=True)]
        backwards = pull_back([half for half, _ in pairs], [*parts, *layers.values()])
        gradients = backwards([seed.reshape(half.shape) for half, seed in pairs])
        gradient = np.zeros_like(tensors)
        for (x, y, index), weight in zip(layers, gradients[len(parts) :], strict=True):
            gradient[x, y] += layer_gradient(
                weight, self._operators[index], tensors[x, y], View(x, y)
            )
        return sum(value for value, *_ in patches), gradient, gradients[: len(parts)]

    def __call__(
        self, tensors: Array, chi: int, tol: float, near: Evaluation | None = None
    ) -> Evaluation:
        a = norm_network(tensors)
        start = near.environments[0] if near else open_boundary(self.tiling, a)
        corners, adjoint = converged(start, seen(a), chi, tol), None
        value, gradient, pulls = self._local(tensors, a, corners)
        if a[0, 0].size > 1 and corners.change < RESTLESS:
            by_a, rest, adjoint = response(corners, a, pulls, tol, near.adjoint if near else None)
            value += rest
            for x, y in np.ndindex(a.shape[:2]):
                gradient[x, y] += layer_gradient(
                    by_a[x, y], self._operators[0], tensors[x, y], View(x, y)
                )
        return Evaluation(value, self.symmetrised(gradient), (corners,), adjoint)


def norm_network(tensors: Array) -> Array:
    """a[x, y, up, left, down, right] of <A|A>."""
    layers = [layer(tensors[x], tensors[x], View(*x)).real for x in np.ndindex(tensors.shape[:2])]
    return np.reshape(layers, (*tensors.shape[:2], *layers[0].shape))


def open_boundary(tiling: Tiling, a: Array) -> Corners:
    return Corners.closed(tiling, lambda view: traced_out(a.shape[2 + view.up]))
