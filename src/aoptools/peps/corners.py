"""The environment of a real network with both mirror symmetries, by corner transfer matrices.

    C --j-- top --J
    |i       |u
   side -l-- a --r          The other three corners and two edges are mirror images.
    |I       |d

It converges faster than the tensor ring of the same network, and is easy to differentiate, so
the optimisation uses it. Results are measured with the tensor ring.

A sweep absorbs one tensor. The isometries U[i, d, I] and V[j, r, J] bring the legs back to chi.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, norm, normalised
from aoptools.linalg.factor import polar, svd
from aoptools.linalg.krylov import geometric_sum
from aoptools.linalg.tape import Tape, contract

Contract = Callable[[str, Array, Array], Array]
_SWEEPS = 200
_THOROUGH = 8  # one sweep in so many decomposes the enlarged corner
_NULL = 1e-11  # of the largest value of a corner


class Corners(NamedTuple):
    C: Array  # [i, j]
    top: Array  # [j, u, J]
    side: Array  # [i, l, I]; the very same array as `top` if the diagonal is a mirror too

    @classmethod
    def closed(cls, vertical: Array, horizontal: Array, isotropic: bool) -> "Corners":
        """An open boundary, with these vectors on the legs."""
        top = vertical[None, :, None]
        return cls(np.ones((1, 1)), top, top if isotropic else horizontal[None, :, None])

    @property
    def isotropic(self) -> bool:
        return self.top is self.side

    @property
    def parts(self) -> list[Array]:
        """The tensors that differ."""
        return list(self[: 3 - self.isotropic])

    @property
    def transposed(self) -> "Corners":
        return Corners(self.C.T, self.side, self.top)

    @property
    def smallest(self) -> float:
        """The last singular value of the corner, over the first."""
        values = np.linalg.svd(self.C, compute_uv=False)
        return float(values[-1] / values[0])

    def hook(self, c: Contract = contract) -> Array:
        """The corner with the top edge: [i, u, J]."""
        return c("ij,juJ->iuJ", self.C, self.top)

    def hooks(self, c: Contract = contract) -> list[Array]:
        """That, and the corner with the side if it differs: [j, l, I]."""
        others = [] if self.isotropic else [c("ij,ilI->jlI", self.C, self.side)]
        return [self.hook(c), *others]

    def bracket(self, c: Contract = contract) -> Array:
        """All around a tensor but its right: [u, l, d, J above, K below]."""
        hook = self.hook(c)
        return c("uJlI,IdK->uldJK", c("iuJ,ilI->uJlI", hook, self.side), hook)

    @property
    def end(self) -> Array:
        """Two corners and the edge between them: [j, l, k]."""
        return contract("jlI,Ik->jlk", contract("ij,ilI->jlI", self.C, self.side), self.C)

    def around(self) -> Array:
        """All around a tensor: [u, l, d, r]."""
        return contract("uldJK,JrK->uldr", self.bracket(), self.end)

    def log_z(self, a: Array) -> float:
        """Per tensor: a 3 x 3 patch, less what its edges and corners add."""
        gram = self.C @ self.C.T
        strips = (norm(self.end) * norm(self.transposed.end)) ** 2
        return math.log(abs(np.vdot(self.around(), a)) * np.vdot(gram, gram) / strips)


def _tall(hook: Array) -> Array:
    return hook.reshape(-1, hook.shape[2])


def _spans(hooks: list[Array]) -> list[Array]:
    """At the fixed point these are the bases of `_leading`, for a fraction of its cost."""
    return [np.linalg.qr(_tall(hook))[0] for hook in hooks]


def _leading(corners: Corners, a: Array, hook: Array, chi: int) -> list[Array]:
    """The leading singular vectors of the enlarged corner."""
    corner = contract("uJlI,uldr->IdJr", contract("iuJ,ilI->uJlI", hook, corners.side), a)
    matrix = corner.reshape(math.prod(corner.shape[:2]), -1)
    if corners.isotropic:
        values, vectors = np.linalg.eigh(matrix)
        return [vectors[:, np.argsort(-abs(values))[:chi]]]
    u, _, vh = svd(matrix)
    return [u[:, :chi], vh[:chi].T]


def _isometries(C: Array, hooks: list[Array], bases: list[Array]) -> list[Array]:
    """U and V, in the gauge where U C is the hook: a fixed point is then one entry by entry."""
    phase, isometries = polar(C), []
    for hook, basis, turn in zip(hooks, bases, (phase.T, phase), strict=False):
        if basis.shape[1] == turn.shape[1]:
            basis = basis @ polar(basis.T @ _tall(hook) @ turn)
        isometries.append(basis.reshape(*hook.shape[:2], -1))
    return isometries


def _edge(edge: Array, a: Array, legs: str, isometry: Array, c: Contract) -> Array:
    """Absorb a tensor, whose legs are named as the top edge sees them."""
    half = c(f"kJlu,{legs}->kJdr", c("kuj,jlJ->kJlu", edge, isometry), a)
    return c("kJdr,krK->JdK", half, isometry)


def _images(
    corners: Corners, a: Array, hook: Array, isometries: list[Array], c: Contract
) -> list[Array]:
    """The parts after a sweep, not yet symmetrised or normalised."""
    U, V = isometries[0], isometries[-1]
    side = _edge(corners.side, a, "lurd", U, c)
    C = c("mrI,mrJ->IJ", side, c("mj,jrJ->mrJ", c("ium,iuj->mj", U, hook), V))
    return [C, side] if corners.isotropic else [C, _edge(corners.top, a, "uldr", V, c), side]


def _symmetric(part: Array, isotropic: bool) -> Array:
    return (part + part.T) / 2 if part.ndim == 3 or isotropic else part


def _swept(corners: Corners, a: Array, chi: int, thorough: bool) -> Corners:
    hooks = corners.hooks()
    bases = _leading(corners, a, hooks[0], chi) if thorough else _spans(hooks)
    images = _images(corners, a, hooks[0], _isometries(corners.C, hooks, bases), contract)
    C, *edges = (normalised(_symmetric(x, corners.isotropic)) for x in images)
    return Corners(C, edges[0], edges[-1])


def _ends(corners: Corners) -> list[Array]:
    sides = [corners] if corners.isotropic else [corners, corners.transposed]
    return [normalised(x.end) for x in sides]


def converged(corners: Corners, a: Array, chi: int, tol: float) -> Corners:
    ends = _ends(corners)
    for sweep in range(_SWEEPS):
        # Spans cannot raise chi, and are slow to trade a kept state for a dropped one.
        thorough = corners.C.shape != (chi, chi) or sweep % _THOROUGH == _THOROUGH // 2
        corners = _swept(corners, a, chi, thorough)
        ends, pairs = (new := _ends(corners)), zip(ends, new, strict=True)
        if all(x.shape == y.shape and min(norm(x - y), norm(x + y)) < tol for x, y in pairs):
            break
    return corners


def _turn_of_span(isometry: Array, hook: Array) -> Callable[[Array], Array]:
    """From the gradient by an isometry to that by its hook. Turns within the span are a gauge."""
    basis = _tall(isometry)
    u, values, vh = svd(basis.T @ _tall(hook))
    inverse = u * (values / (values**2 + (_NULL * values[0]) ** 2)) @ vh

    def pulled_back(gradient: Array) -> Array:
        outside = _tall(gradient) - basis @ (basis.T @ _tall(gradient))
        return (outside @ inverse).reshape(hook.shape)

    return pulled_back


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def response(corners: Corners, a: Array, pulls: list[Array], tol: float) -> Array:
    """The gradient by `a` of a function whose gradients by the environment's parts are `pulls`.

    The environment is the fixed point of a sweep, so the chain rule sums a geometric series of
    that sweep's transposed derivative. This is the sum over all places of a term in the plane.
    """
    first, second, parts = Tape(), Tape(), corners.parts
    hooks = corners.hooks(first)
    isometries = _isometries(corners.C, hooks, _spans(hooks))
    images = _images(corners, a, hooks[0], isometries, second)
    turns = list(map(_turn_of_span, isometries, hooks))
    cuts = np.cumsum([part.size for part in parts[:-1]])

    def backwards(vector: Array, *inputs: Array) -> list[Array]:
        seeds = []
        for image, part, entries in zip(images, parts, np.split(vector, cuts), strict=True):
            weight = _symmetric(entries.reshape(part.shape), corners.isotropic)
            seeds.append((image, (weight - part * np.vdot(part, weight)) / np.vdot(part, image)))
        by_hook, *gradients = second.pull_back(seeds, hooks[0], *isometries, *inputs)
        by_hooks = [turn(x) for turn, x in zip(turns, gradients, strict=False)]
        by_hooks[0] += by_hook
        indirect = first.pull_back(list(zip(hooks, by_hooks, strict=True)), *inputs)
        return [x + y for x, y in zip(gradients[len(hooks) :], indirect, strict=True)]

    source = _joined(pulls)
    total = geometric_sum(lambda x: _joined(backwards(x, *parts)), source, source, tol, 1)
    return backwards(total, a)[0]
