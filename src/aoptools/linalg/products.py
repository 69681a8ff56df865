"""The product of two block-diagonal matrices, as a map of the flat array of either one.

`Blocks.__matmul__` serves a single product. A Krylov solver repeats one many times, so here its
plan is kept, and the kernel goes through the blocks.
"""

import functools
from typing import Any

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.kernel import multiply_blocks, multiply_in_numpy
from aoptools.linalg.legs import Space, layout

_CACHED = 1024
# The kernel takes the products of up to so many multiplications. It uses SciPy's BLAS, whose
# threads would wake for larger ones, and compete with NumPy's.
_SMALL = 2**18


class _BlockProduct:
    def __init__(self, rows: Space, inner: Space, columns: Space) -> None:
        result, first, second = layout(rows, columns), layout(rows, inner), layout(inner, columns)
        charges = [q for q in result.starts if q in inner.sizes]
        tables = (
            result.starts,
            first.starts,
            second.starts,
            rows.sizes,
            inner.sizes,
            columns.sizes,
        )
        products = np.array([[x[q] for q in charges] for x in tables], int).T
        is_small = products[:, 3:].prod(axis=1) <= _SMALL
        self._small, self._large = products[is_small], products[~is_small]
        self._size = result.size
        self._blank = np.empty if len(charges) == len(result.starts) else np.zeros

    def __call__(self, first: Array, second: Array) -> Array:
        """Of contiguous flat arrays of one type."""
        result = self._blank(self._size, first.dtype)
        multiply_blocks(result, first, second, self._small)
        if len(self._large):
            multiply_in_numpy(result, first, second, self._large)
        return result


_product = functools.lru_cache(_CACHED)(_BlockProduct)


def _with(matrix: Blocks, product: _BlockProduct, is_first: bool) -> Map:
    typed: dict[Any, Array] = {}  # the matrix, in the type of its product with each type

    def apply(flat: Array) -> Array:
        own = typed.get(flat.dtype)
        if own is None:
            dtype = np.promote_types(flat.dtype, matrix.dtype)
            own = typed[flat.dtype] = np.ascontiguousarray(matrix.flat, dtype)
        flat = np.ascontiguousarray(flat, own.dtype)
        return product(own, flat) if is_first else product(flat, own)

    return apply


def times_left(matrix: Blocks, columns: Space) -> Map:
    """x -> matrix @ x."""
    if columns.has_charges:
        return _with(matrix, _product(matrix.rows, matrix.columns, columns), is_first=True)
    block, shape = matrix.blocks[0], (matrix.columns.dimension, columns.dimension)
    return lambda flat: block.dot(flat.reshape(shape)).ravel()


def times_right(rows: Space, matrix: Blocks) -> Map:
    """x -> x @ matrix."""
    if rows.has_charges:
        return _with(matrix, _product(rows, matrix.rows, matrix.columns), is_first=False)
    block, shape = matrix.blocks[0], (rows.dimension, matrix.rows.dimension)
    return lambda flat: flat.reshape(shape).dot(block).ravel()
