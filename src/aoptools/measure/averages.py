"""The mean of a formula in the mixture of a state with all its images under a symmetry."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from aoptools.formulas.words import Matrix, Stretch, Word
from aoptools.linalg.arrays import Array, dagger
from aoptools.measure.correlators import means_of_sums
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
    means: Means, operation: Operation, formula: str, indices: Mapping[str, Array]
) -> Array:
    """Shaped like the indices."""
    line, order = means.supercell.line, _order(means, operation)
    shape = next((x.shape for x in indices.values()), ())

    def images(power: int) -> Iterator[list[Word]]:
        x, y = operation.shift
        sums = words_at(line, formula, indices, (power * x, power * y))
        if not operation.counters:
            return sums
        unitaries = operation.unitaries(power)
        return ([_rotated(word, unitaries) for word in words] for words in sums)

    each = (means_of_sums(means, images(power), math.prod(shape))[0] for power in range(order))
    return np.reshape(sum(each), shape) / order
