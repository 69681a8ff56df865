"""The mean of a formula at many values of its indices."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.words import Matrix, Stretch, Word
from aoptools.linalg.arrays import Array
from aoptools.measure.expectation import Means
from aoptools.measure.rotations import Component, cell_rotations, phase_factor, rotating_parts
from aoptools.measure.sweep import Transfers
from aoptools.models.measured import words_at

MAX_PRODUCTS = 10**6
_MOST_PARTS = 256


def _in_first_cell(word: Word, N: int, rotations: Sequence[Matrix]) -> Iterator[Word]:
    """Words that have the same mean together, and that start in the first cell if they can."""
    cells = word.first // N
    home = word.shifted(-cells * N) if cells else word
    if not (cells and rotations):
        yield home
        return
    options = []
    for sites, matrix in home.runs:
        parts = rotating_parts(matrix, rotations[sites[0] % N])
        if len(sites) > 1:  # a string must gain a phase as a whole
            each = [rotating_parts(matrix, rotations[i % N]) for i in sites[:N]]
            if any(len(x) != 1 for x in each):
                yield word
                return
            phase = sum(len(sites[i::N]) * x[0].phase for i, x in enumerate(each))
            parts = [Component(1, matrix, phase)]
        options.append(parts)
    if math.prod(map(len, options)) > _MOST_PARTS:
        yield word
        return
    for choice in itertools.product(*options):
        runs = tuple(Stretch(run.sites, x.matrix) for run, x in zip(home.runs, choice, strict=True))
        factor = phase_factor(cells * sum(x.phase for x in choice))
        yield Word(word.coefficient * factor * math.prod(x.weight for x in choice), runs)


def means_of_sums(means: Means, sums: Iterable[Sequence[Word]], count: int) -> tuple[Array, Array]:
    """The mean of each of so many sums, and the size of its terms."""
    supercell, rotations = means.supercell, cell_rotations(means.supercell)
    products = dict[tuple[Stretch, ...], int]()  # each with its number
    entries, numbers, weights = list[int](), list[int](), list[complex]()
    for entry, terms in enumerate(sums):
        for word in (x for term in terms for x in _in_first_cell(term, supercell.N, rotations)):
            entries.append(entry)
            numbers.append(products.setdefault(word.runs, len(products)))
            weights.append(word.coefficient)
        if len(products) > MAX_PRODUCTS or len(entries) > 10 * MAX_PRODUCTS:
            raise InputError(
                f"At these indices the formula has more than {MAX_PRODUCTS} different products, "
                "or ten times as many in all. Give fewer indices in one call."
            )
    with Transfers(means, in_model_basis=True, repeats=not rotations) as sweep:
        found, coefficients = sweep.means([*products])[numbers], np.array(weights, complex)
    values, sizes = np.zeros(count, complex), np.zeros(count)
    np.add.at(values, entries, coefficients * found)
    np.add.at(sizes, entries, abs(coefficients) * np.maximum(abs(found), 1))
    return values, sizes


def real_if_close(values: Array, sizes: Array) -> Array:
    return values if (abs(values.imag) > 1e-12 * sizes).any() else values.real.copy()


def correlator(means: Means, formula: str, indices: Mapping[str, Array]) -> Array:
    """Shaped like the indices, and real unless an entry has an imaginary part."""
    shape = next((x.shape for x in indices.values()), ())
    sums = words_at(means.supercell.line, formula, indices)
    return real_if_close(*means_of_sums(means, sums, math.prod(shape))).reshape(shape)
