"""Contractions that remember themselves, so that the chain rule can run through them backwards."""

import functools

import numpy as np

from aoptools.linalg.arrays import Array


@functools.cache
def _axes(spec: str) -> tuple[tuple[list[int], list[int]], list[int]]:
    first, second, result = spec.replace("->", ",").split(",")
    shared = [leg for leg in first if leg in second]
    free = [leg for leg in first + second if leg not in shared]
    summed = [first.index(leg) for leg in shared], [second.index(leg) for leg in shared]
    return summed, [free.index(leg) for leg in result]


def contract(spec: str, x: Array, y: Array) -> Array:
    """np.einsum for two arrays whose shared legs are all summed, as one matrix product."""
    summed, order = _axes(spec)
    return np.tensordot(x, y, summed).transpose(order)


class Tape:
    """Call it like `contract`. Arrays are told apart by identity, and must be real."""

    def __init__(self) -> None:
        self._entries: list[tuple[str, Array, Array, Array]] = []

    def __call__(self, spec: str, x: Array, y: Array) -> Array:
        result = contract(spec, x, y)
        self._entries.append((spec, x, y, result))
        return result

    def pull_back(self, seeds: list[tuple[Array, Array]], *inputs: Array) -> list[Array]:
        """The gradient of the sum of vdot(result, weight) over `seeds`, by each of `inputs`."""
        gradients = {id(result): weight for result, weight in seeds}
        needed = set(map(id, inputs))
        for _, x, y, result in self._entries:
            if id(x) in needed or id(y) in needed:
                needed.add(id(result))
        for spec, x, y, result in reversed(self._entries):
            first, second, out = spec.replace("->", ",").split(",")
            weight = gradients.pop(id(result), None)
            for array, legs, other, others in ((x, first, y, second), (y, second, x, first)):
                if weight is not None and id(array) in needed:
                    part = contract(f"{out},{others}->{legs}", weight, other)
                    gradients[id(array)] = gradients.get(id(array), 0) + part
        return [gradients[id(x)] if id(x) in gradients else np.zeros_like(x) for x in inputs]
