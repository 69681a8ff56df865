"""The loops over many small blocks: compiled from patches.c, or else in NumPy."""

import functools
import logging
from collections.abc import Callable

import numpy as np

from aoptools.linalg.arrays import Array


def add_patches_slowly(target: Array, source: Array, patches: Array, factors: Array) -> None:
    """Add rectangles of `source`, each times its factor, to rectangles of `target`."""
    _tell_once()
    size = source.itemsize
    for (to, to_step, at, step, *shape), factor in zip(patches.tolist(), factors, strict=True):
        into = np.ndarray(shape, target.dtype, target, to * size, (to_step * size, size))
        into += factor * np.ndarray(shape, source.dtype, source, at * size, (step * size, size))


def multiply_in_numpy(target: Array, first: Array, second: Array, products: Array) -> None:
    """Write the products of matrices within `first` and `second` to their places in `target`."""
    for to, left, right, rows, inner, columns in products.tolist():
        np.dot(
            first[left : left + rows * inner].reshape(rows, inner),
            second[right : right + inner * columns].reshape(inner, columns),
            target[to : to + rows * columns].reshape(rows, columns),
        )


_Loop = Callable[[Array, Array, Array, Array], None]
add_patches: _Loop
multiply_blocks: _Loop
_failure: ImportError | None = None
try:
    from aoptools.linalg._patches import add_patches, multiply_blocks  # type: ignore[no-redef]
except ImportError as error:
    add_patches, multiply_blocks, _failure = add_patches_slowly, multiply_in_numpy, error


def missing_kernel_warning() -> str:
    """For the user, with the cause and the mend. Empty if the compiled kernel is in use."""
    if _failure is None:
        return ""
    if isinstance(_failure, ModuleNotFoundError):
        cause = "was not compiled when aoptools was installed"
    else:
        cause = f"does not load ({_failure})"
    return (
        f"Warning: the C kernel {cause}, so conserved charges and infinite sums can take over "
        "ten times as long. Install a C compiler and Python's headers, then install aoptools "
        "again on this machine. With --verbose, pip shows the compiler's errors."
    )


@functools.cache
def _tell_once() -> None:
    # The results are right, so this must not stop those who turn warnings into errors.
    if text := missing_kernel_warning():
        logging.getLogger("aoptools").warning(text)
