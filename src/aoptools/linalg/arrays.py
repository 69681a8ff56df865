"""Type names and one-line helpers for arrays."""

import math
from collections.abc import Callable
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


def padded(x: Array, size: int) -> Array:
    """Zeros that bring the first and the last leg to `size`."""
    larger = np.zeros((size, *x.shape[1:-1], size), x.dtype)
    larger[: len(x), ..., : x.shape[-1]] = x
    return larger
