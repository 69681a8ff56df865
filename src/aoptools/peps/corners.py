"""The environment of a real network, by corner transfer matrices.

      corner --n-- edge --j
        |m          |u          corner[m, n] and edge[n, u, j], as one view sees them.
       side --l---- a --r       The side is the edge of the swapped view, side[m, l, i].
        |i          |d

A sweep absorbs one tensor into every corner and edge, and projectors bring their legs back to
chi. They keep the gauge, so that a fixed point is one entry by entry, and can be differentiated.

Isometries take their gauge from the corner. For a pair of projectors that is exact only up to the
truncation. Following the last pair is exact, as a derivative needs, but can run away.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from aoptools.linalg.arnoldi import geometric_sum
from aoptools.linalg.arrays import Array, norm, normalised, transformed
from aoptools.linalg.factor import polar
from aoptools.linalg.tape import plain, pull_back, traced
from aoptools.peps.projectors import leading_isometry, oblique_pair, span
from aoptools.peps.tiling import Tiling, View

Network = Callable[[View], Array]  # a[up, left, down, right] of each view
RESTLESS = 0.1  # the change in a sweep while the gauge is wrong, or there is no fixed point
_PACE, _SLOW = 4, 0.7  # sweeps, and the least by which they lower the change unless it creeps
_PATIENCE, _NOISE = 20, 1e-7  # sweeps without a new low; the change that rounding can keep up
_THOROUGH = 12  # one sweep in so many looks for states that deserve a place in an isometry


def _seen_by(tensors: Sequence[Sequence[Array]] | Array, view: View) -> Array:
    column = tensors[view.x % len(tensors)]
    return column[view.y % len(column)].transpose(*view.legs)


def seen(tensors: Sequence[Sequence[Array]] | Array) -> Network:
    """The network of tensors[x][y], which repeat."""
    return functools.partial(_seen_by, tensors)


def tall(tensor: Array) -> Array:
    return tensor.reshape(-1, tensor.shape[2])


def wide(tensor: Array) -> Array:
    return tensor.reshape(len(tensor), -1)


def absorbed(left: Array, edge: Array, a: Array, right: Array) -> Array:
    """left[n, l, N] edge[n, u, j] a[u, l, d, r] right[j, r, J] as [N, d, J], with no copies."""
    (u, _, d, r), n = a.shape, len(edge)
    three = (tall(edge) @ wide(right)).reshape(n, u * r, -1)
    four = a.transpose(1, 2, 0, 3).reshape(-1, u * r) @ three
    return (tall(left).T @ four.reshape(-1, d * right.shape[2])).reshape(left.shape[2], d, -1)


@dataclass(eq=False)
class Corners:
    """Each dictionary holds one of two views that are transposes of each other, by label."""

    tiling: Tiling
    corners: dict[int, Array]
    edges: dict[int, Array]
    projectors: dict[int, Array] = field(default_factory=dict)  # of the last sweep, for each label
    change: float = math.inf  # in that sweep
    exact_gauge: bool = True  # else pairs take it from the corner, and `change` is blind to it

    @classmethod
    def closed(cls, tiling: Tiling, closure: Callable[[View], Array]) -> "Corners":
        """An open boundary, with this vector on the up leg of each view."""
        label, views = tiling.label, list(enumerate(tiling.views))
        corners = {i: np.ones((1, 1)) for i, v in views if i <= label(v.swapped)}
        edges = {i: closure(v)[None, :, None] for i, v in views if i <= label(v.mirrored)}
        return cls(tiling, corners, edges)

    @property
    def parts(self) -> list[Array]:
        return [*self.corners.values(), *self.edges.values()]

    def with_parts(self, parts: Sequence[Array]) -> "Corners":
        corners = dict(zip(self.corners, parts, strict=False))
        edges = dict(zip(self.edges, parts[len(corners) :], strict=True))
        return replace(self, corners=corners, edges=edges)

    def corner(self, view: View) -> Array:
        label = self.tiling.label
        own = self.corners.get(label(view))
        return self.corners[label(view.swapped)].T if own is None else own

    def edge(self, view: View) -> Array:
        label = self.tiling.label
        own = self.edges.get(label(view))
        return self.edges[label(view.mirrored)].T if own is None else own

    def projector(self, view: View) -> Array:
        """[j, r, J], which closes the edge and the tensor of this view on their right."""
        return self.projectors[self.tiling.label(view)]

    def hook(self, view: View) -> Array:
        """The corner with the edge: [m, u, j]."""
        edge = self.edge(view)
        return (self.corner(view) @ wide(edge)).reshape(-1, *edge.shape[1:])

    def end(self, view: View) -> Array:
        """The edge between its two corners: [m on the left, u, m on the right]."""
        hook = self.hook(view)
        return (tall(hook) @ self.corner(view.mirrored).T).reshape(*hook.shape[:2], -1)

    def dual(self, view: View) -> Array:
        """It measures the size of the edge by the states that matter: the others never settle."""
        end = self.end(view)
        return transformed(self.corner(view).T, end, self.corner(view.mirrored)) / norm(end) ** 2

    def bend(self, view: View) -> Array:
        """The corner between the side and the edge: [i, (l, u), j]."""
        side, hook = self.edge(view.swapped.mirrored), self.hook(view)
        return (tall(side) @ wide(hook)).reshape(len(side), -1, hook.shape[2])

    def around(self, view: View) -> Array:
        """All around a tensor: [u, l, d, r]."""
        opposite = view.mirrored.flipped
        first, second = (
            np.tensordot(self.end(x.swapped), self.edge(x), (0, 0)) for x in (view, opposite)
        )
        return np.tensordot(first, second, ((1, 3), (3, 1))).transpose(1, 0, 3, 2)

    def overlap(self, view: View) -> float:
        """Of the four corners alone. It vanishes if they are in phases that do not fit together."""
        upper, lower = (
            self.corner(x.moved(1, 1)) @ self.corner(x.moved(0, 1).mirrored).T
            for x in (view, view.moved(0, 1).flipped)
        )
        return abs(float(np.vdot(upper, lower)))

    def log_z(self, a: Network) -> float:
        """Per tensor: a 3 x 3 patch, less what its edges and corners add."""

        def seen_by(view: View) -> float:
            patch = np.vdot(self.around(view), a(view))
            strip = np.vdot(self.end(view.moved(1, 0).swapped), self.end(view.mirrored.swapped))
            return math.log(abs(patch) * self.overlap(view) / strip**2)

        return float(np.mean([seen_by(view) for view in self.tiling.views]))

    @functools.cached_property
    def smallest(self) -> float:
        """The last singular value of a corner, over its first."""
        spectra = [np.linalg.svd(x, compute_uv=False) for x in self.corners.values()]
        return max(float(x[-1] / x[0]) for x in spectra)

    def is_settled(self, tol: float) -> bool:
        """Whether the last sweep changed less than that, or than the truncation leaves in doubt."""
        return self.change < max(tol, self.smallest**2 / 4)

    @functools.cached_property
    def _marks(self) -> list[Array]:
        """What is compared from sweep to sweep."""
        ends = [self.end(self.tiling.views[label]) for label in self.edges]
        if not (self.exact_gauge or self.tiling.is_reflective):
            ends = [rows @ rows.T for rows in (wide(end.swapaxes(0, 1)) for end in ends)]
        return list(map(normalised, ends))


def enlarged(bend: Array, a: Array) -> Array:
    """A bend with its tensor: [(i, d), (j, r)]."""
    i, (_, _, d, r) = len(bend), a.shape
    whole = a.transpose(2, 3, 1, 0).reshape(d * r, -1) @ bend
    return whole.reshape(i, d, r, -1).transpose(0, 1, 3, 2).reshape(i * d, -1)


def _projectors(old: Corners, a: Network, chi: int, thorough: bool) -> dict[int, Array]:
    tiling, found, corners = old.tiling, dict[int, Array](), dict[int, Array]()

    def corner(view: View) -> Array:
        if (transpose := corners.get(tiling.label(view.swapped))) is not None:
            return transpose.T
        if tiling.label(view) not in corners:
            corners[tiling.label(view)] = enlarged(old.bend(view), a(view))
        return corners[tiling.label(view)]

    for label, view in enumerate(tiling.views):
        if label in found:
            continue
        hook, partner = tall(old.hook(view.moved(1, 0).swapped)), tiling.label(view.across)
        if tiling.is_reflective:
            gauge = polar(plain(old.corner(view)))
            if thorough:
                is_symmetric = tiling.label(view.swapped) == label
                found[label] = leading_isometry(corner(view), hook, chi, gauge, is_symmetric)
            else:
                found[label] = span(hook, gauge)
        else:
            if old.exact_gauge and old.change < RESTLESS:
                target = tall(old.projectors[partner])
            else:
                target = plain(hook) @ polar(plain(old.corner(view.moved(1, 1))))
            halves = corner(view), corner(view.across)
            found[label], found[partner] = oblique_pair(*halves, hook, chi, thorough, target)
    legs = [a(view).shape[3] for view in tiling.views]
    return {i: x.reshape(-1, legs[i], x.shape[1]) for i, x in found.items()}


def _image(old: Corners, a: Network, chi: int, thorough: bool = False) -> Corners:
    """After one sweep, and not normalised."""
    label, views = old.tiling.label, old.tiling.views
    new = Corners(old.tiling, {}, {}, _projectors(old, a, chi, thorough), math.inf, old.exact_gauge)
    for i in old.edges:
        view = views[i].moved(0, -1)
        edge = absorbed(new.projector(view.mirrored), old.edge(view), a(view), new.projector(view))
        new.edges[i] = edge + edge.T if label(views[i].mirrored) == i else edge
    for i in old.corners:  # a column, and then a row
        view = views[i].moved(-1, -1)
        wider = tall(new.projector(view.moved(0, -1).swapped)).T @ tall(old.hook(view))
        side, closure = new.edge(view.moved(1, 0).swapped), new.projector(view)
        corner = tall(side).T @ (wider @ wide(closure)).reshape(-1, closure.shape[2])
        new.corners[i] = corner + corner.T if label(views[i].swapped) == i else corner
    return new


def _shapes(corners: Corners) -> list[tuple[int, ...]]:
    return [part.shape for part in corners.parts]


def _distance(x: Array, y: Array) -> float:
    return min(norm(x - y), norm(x + y))


def _is_at_an_end(changes: list[float], corners: Corners) -> bool:
    """The lightest states can take for ever to trade places, or go round in circles."""
    is_creeping = _SLOW * changes[-_PACE] < changes[-1] and corners.is_settled(0)
    is_stalled = len(changes) - np.argmin(changes) > _PATIENCE
    return bool(is_creeping or (is_stalled and changes[-1] < max(corners.smallest, _NOISE)))


def converged(corners: Corners, a: Network, chi: int, tol: float, sweeps: int = 200) -> Corners:
    """Its `change` says whether it reached `tol`."""
    grows = corners.change == math.inf or any(max(x.shape) != chi for x in corners.corners.values())
    changes = [math.inf] * _PACE
    for sweep in range(sweeps):
        is_due = corners.tiling.is_reflective and sweep % _THOROUGH == _THOROUGH // 2
        new = _image(corners, a, chi, thorough=grows or is_due)
        new = new.with_parts([normalised(x) for x in new.parts])
        grows = _shapes(new) != _shapes(corners)
        new.change = math.inf if grows else max(map(_distance, new._marks, corners._marks))
        changes.append((corners := new).change)
        is_lost = sweep > sweeps // 4 and min(changes[-_PACE:]) > RESTLESS
        if corners.change < tol or is_lost or _is_at_an_end(changes, corners):
            break
    return corners


def _joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def response(
    corners: Corners, tensors: Array, pulls: list[Array], tol: float, guess: Array | None = None
) -> tuple[Array, float, Array]:
    """Carry a function's gradients by the environment's parts, the `pulls`, over to the tensors.

    The environment is the fixed point of a sweep, so the chain rule sums a geometric series of
    that sweep's transposed derivative. This is the sum over all places of a term in the plane.
    Returns that gradient, how far further sweeps would move the function, and the series' sum.
    """
    parts, chi = corners.parts, max(map(len, corners.parts))
    inputs, sites = [traced(x) for x in parts], [[traced(x) for x in row] for row in tensors]
    images = _image(corners.with_parts(inputs), seen(sites), chi).parts
    duals = [
        *corners.corners.values(),
        *(corners.dual(corners.tiling.views[i]) for i in corners.edges),
    ]
    growths = [np.vdot(dual, plain(image)) for dual, image in zip(duals, images, strict=True)]
    cuts = np.cumsum([part.size for part in parts[:-1]])

    def weights(vector: Array) -> list[Array]:
        """Back through the normalisation."""
        pieces = (x.reshape(y.shape) for x, y in zip(np.split(vector, cuts), parts, strict=True))
        rows = zip(pieces, parts, duals, growths, strict=True)
        return [(w - dual * np.vdot(part, w)) / growth for w, part, dual, growth in rows]

    source, backwards = _joined(pulls), pull_back(images, inputs)
    start = guess if guess is not None and guess.shape == source.shape else source
    total = geometric_sum(lambda x: _joined(backwards(weights(x))), source, start, tol, 1)
    seeds = weights(total)
    gradient = pull_back(images, [x for row in sites for x in row])(seeds)
    rest = sum(np.vdot(w, plain(image)) for w, image in zip(seeds, images, strict=True))
    return np.reshape(gradient, tensors.shape), float(rest), total
