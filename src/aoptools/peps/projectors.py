"""The maps W[(j, r), J] that bring a cut of the environment back to chi states.

The two enlarged corners that meet on the cut are matrices [far leg, cut]. Neither is ever
decomposed whole: the environment already holds a guess for the leading subspace, the hook.

Rotations within a subspace are a gauge, so the derivatives here leave them out.
"""

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.factor import polar, positive_qr, svd
from aoptools.linalg.tape import derived, plain

# Of the smallest value that is kept. Where the cut parts two states of almost equal weight, the
# exact derivative diverges, and this bounds it. The price is a small part of the truncation error.
_BROAD = 0.3
_NULL = 1e-11  # of the largest value of a corner, or of two corners


def span(columns: Array, gauge: Array | None = None) -> Array:
    """An orthonormal basis; with a `gauge`, the one that is closest to columns @ gauge."""
    basis, weights = positive_qr(plain(columns))
    if gauge is not None:
        rotation = polar(weights @ gauge)
        basis, weights = basis @ rotation, rotation.T @ weights
    if columns is plain(columns):
        return basis
    u, values, vh = svd(weights)
    inverse = u * (values / (values**2 + max(_NULL * values[0], _BROAD * values[-1]) ** 2)) @ vh
    return derived(basis, (columns, lambda g: (g - basis @ (basis.T @ g)) @ inverse))


def _widened(hook: Array, width: int) -> Array:
    """Random columns find the states that the hook lacks. A quarter more sharpens the last."""
    extra = max(0, width - hook.shape[1]) + width // 4 + 2
    return np.hstack([hook, np.random.default_rng(0).standard_normal((len(hook), extra))])


def leading_isometry(corner: Array, hook: Array, chi: int, gauge: Array, symmetric: bool) -> Array:
    """For a cut that is a mirror: the leading singular vectors, by subspace iteration."""
    basis = span(_widened(hook, chi))
    for _ in range(2):
        basis = span(corner.T @ span(corner @ basis))
    if symmetric:  # singular vectors would mix two eigenvalues of opposite sign
        values, vectors = np.linalg.eigh(basis.T @ corner @ basis)
        basis = basis @ vectors[:, np.argsort(-abs(values))[:chi]]
    else:
        basis = basis @ svd(corner @ basis)[2][:chi].T
    is_same_size = basis.shape[1] == hook.shape[1] == gauge.shape[1]
    return basis @ polar(basis.T @ hook @ gauge) if is_same_size else basis


def oblique_pair(
    left: Array, right: Array, hook: Array, chi: int, widen: bool, target: Array
) -> tuple[Array, Array]:
    """P closes the left part and Q the right. Then left P Q^T right^T keeps what it can.

    Both are rotated so that P overlaps most with `target`, which lets the sweeps come to rest.
    """
    y = _widened(hook, chi) if widen else hook
    for _ in range(1 + widen):
        x = right.T @ span(right @ y)
        y = left.T @ span(left @ x)
    u, values, vh = svd(plain(y).T @ plain(x))
    u, values, v = u[:, :chi], values[:chi], vh[:chi].T
    floor = _NULL * values[0]
    inverse_root = np.where(values > floor, np.maximum(values, floor) ** -0.5, 0)
    P, Q = plain(x) @ (v * inverse_root), plain(y) @ (u * inverse_root)
    rotation = polar(P.T @ target) if target.shape == P.shape else np.eye(len(values))
    pair = np.array([P, Q])
    # The two share each singular value equally, which fixes how they may stretch.
    share = np.sqrt(values) * (values > floor) / (values[:, None] + values + floor)

    def backwards(side: int, vectors: Array) -> Map:
        own, other = pair[side], pair[1 - side]

        def by_source(gradients: Array) -> Array:
            inside = own.T @ gradients[side]
            stretch = inside - other.T @ gradients[1 - side]
            within = (stretch + stretch.T) / 2 * share - inside * inverse_root
            return (gradients[side] * inverse_root + other @ within) @ vectors.T

        return by_source

    both = derived(pair, (x, backwards(0, v)), (y, backwards(1, u)))
    return both[0] @ rotation, both[1] @ rotation
