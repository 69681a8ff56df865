"""The mean of a formula in the mixture of a state with all its images under symmetries."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from aoptools.formulas.words import Matrix, Stretch, Word
from aoptools.linalg.arrays import Array, dagger
from aoptools.measure.correlators import means_of_sums, real_if_close
from aoptools.measure.expectation import Means
from aoptools.models.measured import words_at
from aoptools.models.operations import Operation

_DIGITS = 14  # of a rotated matrix, so that its zeros stay zeros


def _rotated(word: Word, unitaries: Sequence[Array]) -> Word:
    runs = []
    for sites, matrix in word.runs:
        U = unitaries[sites[0] % len(unitaries)]
        runs.append(Stretch(sites, Matrix.of(np.round(dagger(U) @ matrix.array @ U, _DIGITS))))
    return word._replace(runs=tuple(runs))


def _order(means: Means, operation: Operation) -> int:
    """A shift along the line comes round with the state: after its cell, or a turn of its screw."""
    cell, line = means.supercell, means.supercell.line
    steps = math.lcm(cell.N, 1 + cell.is_rotated) // line.sites_per_step
    return operation.order or steps // operation.shift[0] * (line.width if line.screw else 1)


def symmetrised(
    means: Means, operations: Sequence[Operation], formula: str, indices: Mapping[str, Array]
) -> Array:
    """Shaped like the indices, and real unless an entry has an imaginary part."""
    line, orders = means.supercell.line, [_order(means, x) for x in operations]
    shape = next((x.shape for x in indices.values()), ())

    def images(powers: Sequence[int]) -> Iterator[list[Word]]:
        applied = [(x, n) for x, n in zip(operations, powers, strict=True) if n]
        x, y = (sum(n * operation.shift[axis] for operation, n in applied) for axis in (0, 1))
        rotations = [operation.unitaries(n) for operation, n in applied if operation.counters]
        for words in words_at(line, formula, indices, (x, y)):
            yield [functools.reduce(_rotated, rotations, word) for word in words]

    every = itertools.product(*map(range, orders))
    values, sizes = np.sum([means_of_sums(means, images(x), math.prod(shape)) for x in every], 0)
    return real_if_close(values, sizes.real).reshape(shape) / math.prod(orders)
