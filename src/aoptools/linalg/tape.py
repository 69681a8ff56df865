"""Arrays that remember how they were made, so that the chain rule can run through them backwards.

Code that keeps to `@`, `reshape`, `transpose`, `T`, `+` and `derived` takes plain and traced
arrays alike. They must be real.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from aoptools.linalg.arrays import Array, Map

_serial = itertools.count()


class _Traced:
    __array_ufunc__ = None  # so that array @ traced comes here

    def __init__(self, value: Array, sources: Sequence[tuple["_Traced", Map]] = ()) -> None:
        self.value, self.sources, self.serial = value, sources, next(_serial)
        self.shape = value.shape

    def __len__(self) -> int:
        return len(self.value)

    def __add__(self, other: Array) -> Array:
        return derived(self.value + plain(other), (self, lambda g: g), (other, lambda g: g))

    def __matmul__(self, other: Array) -> Array:
        return _product(self, other)

    def __rmatmul__(self, other: Array) -> Array:
        return _product(other, self)

    def __getitem__(self, index: int) -> Array:
        def padded(gradient: Array) -> Array:
            whole = np.zeros(self.shape)
            whole[index] = gradient
            return whole

        return derived(self.value[index], (self, padded))

    def reshape(self, *shape: int) -> Array:
        return derived(self.value.reshape(shape), (self, lambda g: g.reshape(self.shape)))

    def transpose(self, *axes: int) -> Array:
        back = sorted(range(len(axes)), key=axes.__getitem__)
        return derived(self.value.transpose(axes), (self, lambda g: g.transpose(back)))

    @property
    def T(self) -> Array:
        return derived(self.value.T, (self, lambda g: g.T))


def traced(x: Array) -> Array:
    return cast(Array, _Traced(x))


def plain(x: Any) -> Array:
    return x.value if isinstance(x, _Traced) else x


def derived(value: Array, *sources: tuple[Any, Map]) -> Array:
    """A result. Each source comes with the map from the result's gradient to its own."""
    known = [source for source in sources if isinstance(source[0], _Traced)]
    return cast(Array, _Traced(value, known)) if known else value


def _product(left: Any, right: Any) -> Array:
    """A matrix, times a matrix or a stack of them."""
    x, y = plain(left), plain(right)

    def by_left(gradient: Array) -> Array:
        return gradient @ y.T if y.ndim == 2 else (gradient @ y.mT).sum(axis=0)

    return derived(x @ y, (left, by_left), (right, lambda gradient: x.T @ gradient))


def pull_back(
    results: Sequence[Any], inputs: Sequence[Any]
) -> Callable[[Sequence[Array]], list[Array]]:
    """The map from weights to the gradient of the sum of vdot(weight, result), by each input."""
    found: set[_Traced] = set()
    pending = [x for x in results if isinstance(x, _Traced)]
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += [source for source, _ in node.sources]
    needed, steps = set(inputs), []
    for node in sorted(found, key=lambda x: x.serial):
        if sources := [x for x in node.sources if x[0] in needed]:
            needed.add(node)
            steps.append((node, sources))

    def gradients(weights: Sequence[Array]) -> list[Array]:
        sums: dict[_Traced, Array] = {}

        def add(node: _Traced, part: Array) -> None:
            sums[node] = sums[node] + part if node in sums else part

        for result, weight in zip(results, weights, strict=True):
            if isinstance(result, _Traced):
                add(result, weight)
        for node, sources in reversed(steps):
            if (gradient := sums.pop(node, None)) is not None:
                for source, backwards in sources:
                    add(source, backwards(gradient))
        return [sums[x] if x in sums else np.zeros(x.shape) for x in inputs]

    return gradients
