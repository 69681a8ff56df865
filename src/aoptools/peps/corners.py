"""The environment of a real network with both mirror symmetries, by corner transfer matrices.

    C --j-- top --J
    |i       |u
   side -l-- a --r          The other three corners and two edges are mirror images.
    |I       |d

It converges faster than the tensor ring of the same network, and is easy to differentiate, so
the optimisation uses it. Results are measured with the tensor ring.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, norm, normalised
from aoptools.linalg.factor import polar, svd
from aoptools.linalg.krylov import solve_linear
from aoptools.linalg.tape import Tape, contract

Contract = Callable[[str, Array, Array], Array]
_SWEEPS = 200


class Corners(NamedTuple):
    C: Array  # [i, j]
    top: Array  # [j, u, J]
    side: Array  # [i, l, I]
    U: Array | None = None  # [i, d, I] and [j, r, J]: the isometries that made them
    V: Array | None = None

    @classmethod
    def closed(cls, vertical: Array, horizontal: Array) -> "Corners":
        """An open boundary, with these vectors on the legs."""
        return cls(np.ones((1, 1)), vertical[None, :, None], horizontal[None, :, None])

    @property
    def transposed(self) -> "Corners":
        return Corners(self.C.T, self.side, self.top)

    def bracket(self, c: Contract = contract) -> Array:
        """All around a tensor but its right: [u, l, d, J above, K below]."""
        hook = c("ij,juJ->iuJ", self.C, self.top)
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


def _enlarged(corners: Corners, a: Array, c: Contract) -> Array:
    hook = c("ij,juJ->iuJ", corners.C, corners.top)
    return c("uJlI,uldr->IdJr", c("iuJ,ilI->uJlI", hook, corners.side), a)


def _edge(edge: Array, a: Array, legs: str, isometry: Array, c: Contract) -> Array:
    """Absorb a tensor, whose legs are named as the top edge sees them."""
    half = c(f"ukJl,{legs}->kJdr", c("juk,jlJ->ukJl", edge, isometry), a)
    return c("kJdr,krK->JdK", half, isometry)


def _decomposed(corner: Array) -> tuple[Array, Array, Array]:
    """The SVD; of a symmetric corner, with signs in the values and equal vectors."""
    matrix = corner.reshape(corner.shape[0] * corner.shape[1], -1)
    if len(matrix) == matrix.shape[1] and norm(matrix - matrix.T) < 1e-13 * norm(matrix):
        values, u = np.linalg.eigh(matrix)
        order = np.argsort(-abs(values))
        u = u[:, order]
        return u, values[order], u
    u, values, vh = svd(matrix)
    return u, values, vh.T


def _isometry(vectors: Array, legs: tuple[int, ...], previous: Array | None) -> Array:
    """Turned onto the previous one, so that the environment converges entry by entry."""
    if previous is not None and previous.shape == (*legs, vectors.shape[1]):
        vectors = vectors @ polar(vectors.T @ previous.reshape(vectors.shape))
    return vectors.reshape(*legs, -1)


def _symmetric(edge: Array) -> Array:
    return (edge + edge.T) / 2


def _swept(corners: Corners, a: Array, chi: int) -> Corners:
    corner = _enlarged(corners, a, contract)
    u, _, v = _decomposed(corner)
    U = _isometry(u[:, :chi], corner.shape[:2], corners.U)
    side = top = normalised(_symmetric(_edge(corners.side, a, "lurd", U, contract)))
    V = U
    if u is not v:
        V = _isometry(v[:, :chi], corner.shape[2:], corners.V)
        top = normalised(_symmetric(_edge(corners.top, a, "uldr", V, contract)))
    C = contract("Ijr,jrJ->IJ", contract("idI,idjr->Ijr", U, corner), V)
    return Corners(normalised(C), top, side, U, V)


def converged(corners: Corners, a: Array, chi: int, tol: float) -> Corners:
    for _ in range(_SWEEPS):
        corners, old = _swept(corners, a, chi), corners
        if corners.C.shape == old.C.shape:
            pairs = ((corners, old), (corners.transposed, old.transposed))
            ends = [(normalised(new.end), normalised(last.end)) for new, last in pairs]
            if all(min(norm(x - y), norm(x + y)) < tol for x, y in ends):
                break
    return corners


def response(corners: Corners, a: Array, pulls: list[Array], tol: float) -> Array:
    """The gradient by `a` of a function whose gradients by C, top and side are `pulls`.

    The environment is the fixed point of a sweep, so the chain rule sums a geometric series of
    that sweep's transposed derivative. This is the sum over all places of a term in the plane.
    """
    C, top, side = (np.array(x) for x in corners[:3])  # copies, which the tapes can tell apart
    first, second = Tape(), Tape()
    corner = _enlarged(Corners(C, top, side), a, first)
    u, values, v = _decomposed(corner)
    chi = len(C)
    U = _isometry(u[:, :chi], corner.shape[:2], corners.U)
    V = _isometry(v[:, :chi], corner.shape[2:], corners.V)
    images = [second("Ijr,jrJ->IJ", second("idI,idjr->Ijr", U, corner), V)]
    images += [_edge(top, a, "uldr", V, second), _edge(side, a, "lurd", U, second)]
    # Only turns between kept and dropped vectors count: the others are a gauge.
    kept, dropped = values[:chi], values[chi:, None]
    gaps = kept**2 - dropped**2
    inverse_gaps = gaps / (gaps**2 + (1e-6 * kept**2) ** 2 + (1e-11 * values[0]) ** 4)
    turns = [(x[:, :chi].T @ X.reshape(-1, chi)).T for x, X in ((u, U), (v, V))]

    def backwards(vector: Array, *inputs: Array) -> list[Array]:
        seeds, start = [], 0
        for image, own in zip(images, (C, top, side), strict=True):
            weight = vector[start : start + own.size].reshape(own.shape)
            weight = _symmetric(weight) if own.ndim == 3 else weight
            seeds.append((image, (weight - own * np.vdot(own, weight)) / np.vdot(own, image)))
            start += own.size
        by_corner, by_U, by_V, *direct = second.pull_back(seeds, corner, U, V, *inputs)
        x = u[:, chi:].T @ by_U.reshape(-1, chi) @ turns[0] * inverse_gaps
        y = v[:, chi:].T @ by_V.reshape(-1, chi) @ turns[1] * inverse_gaps
        turned = u[:, chi:] @ (x * kept + y * dropped) @ v[:, :chi].T
        turned += u[:, :chi] @ (v[:, chi:] @ (x * dropped + y * kept)).T
        indirect = first.pull_back([(corner, by_corner + turned.reshape(corner.shape))], *inputs)
        return [p + q for p, q in zip(direct, indirect, strict=True)]

    def joined(parts: list[Array]) -> Array:
        return np.concatenate([part.ravel() for part in parts])

    source = joined(pulls)
    total = solve_linear(lambda x: x - joined(backwards(x, C, top, side)), source, source, tol, 1)
    return backwards(total, a)[0]
