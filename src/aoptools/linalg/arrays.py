"""Type names and one-line helpers for arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Map = Callable[[Array], Array]


def norm(x: Array) -> float:
    """The Frobenius norm, at a fraction of the call overhead of np.linalg.norm."""
    return math.sqrt(np.vdot(x, x).real)


def normalised(x: Array) -> Array:
    return x / norm(x)


def dagger(matrix: Array) -> Array:
    return matrix.conj().T


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: Any = float) -> Array:
    noise = rng.standard_normal(shape)
    if np.issubdtype(dtype, np.complexfloating):
        return noise + 1j * rng.standard_normal(shape)
    return noise


def stacked_with_nan(arrays: Sequence[Any]) -> Array:
    """Along a new first axis. NaN fills up the smaller ones, and stands for None."""
    shape = np.max([np.shape(x) for x in arrays if x is not None], axis=0).astype(int)
    stacked = np.full((len(arrays), *shape), np.nan)
    for i, x in enumerate(arrays):
        if x is not None:
            stacked[i, ...][tuple(map(slice, np.shape(x)))] = x
    return stacked


def in_precision_of(other: Any, x: Array) -> Array:
    """x, rounded to single precision if the other array has that."""
    return x.astype(single(x.dtype), copy=False) if other.dtype.char in "fF" else x


def single(dtype: np.dtype) -> np.dtype:
    return np.dtype("F" if dtype.kind == "c" else "f")


def transformed(left: Array, A: Array, right: Array) -> Array:
    """The matrix product left A[:, s, :] right, for each s."""
    x = (left @ A.reshape(len(A), -1)).reshape(-1, A.shape[2]) @ right
    return x.reshape(len(left), A.shape[1], -1)


def on_site(matrix: Array, A: Array, before: int) -> Array:
    """Apply a matrix to one factor of the middle leg. Those in front have dimension `before`."""
    return (matrix @ A.reshape(len(A) * before, len(matrix), -1)).reshape(A.shape)


def on_sites(matrices: Sequence[Array], tensor: Array) -> Array:
    """One matrix on each of the sites that S fuses."""
    for site, matrix in enumerate(matrices):
        tensor = on_site(matrix, tensor, math.prod(map(len, matrices[:site])))
    return tensor
