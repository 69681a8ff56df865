"""An operator placed over the cell of a state, ready to be summed with a momentum.

The sum over all shifts p of exp(i k p) O_p is, for each wave, the sum over the cells c and the
copies j of

    cell_factor(k)**c * amplitudes(k)[j] * (the terms of copy j, moved on by c cells).

Two waves have no correlation with each other, in the mean over the line.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.products import Product, product_of_word
from aoptools.formulas.words import Matrix
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.legs import Leg
from aoptools.measure.rotations import (
    ROUNDING,
    SAME_PHASE,
    Component,
    cell_rotations,
    phase_factor,
    rotating_parts,
    scaled_part,
)
from aoptools.models.measured import placed_over_cell, translation
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

MAX_SPAN = 256  # sites along the line
MAX_PARTS = 20_000  # of all copies together


@dataclass(frozen=True, eq=False)
class Wave:
    """The part of an operator that has one charge, one fermion parity and one phase."""

    # For each copy, its terms in the solver's frame. They may be none. No site is below 0, and
    # each matrix changes the charges by one amount.
    copies: list[list[Product]]
    positions: Array  # [copy, 2]: the shifts (x, y) of the operator as it is written
    translation: tuple[int, int]  # the shift (x, y) from one cell to the next
    phase: float  # that the frame adds from one cell to the next, in full turns
    charge: int  # the label of what it adds to the state's charges
    # Empty if it is even in fermions. Else a term trails these matrices, one for each site of
    # a cell, on all sites before its first.
    string: list[Array]

    def amplitudes(self, k: Array) -> Array:
        """[..., copy], for k[..., 2]."""
        return np.exp(1j * (k @ self.positions.T))

    def cell_factor(self, k: Array) -> Array:
        return np.exp(1j * (k @ self.translation)) * phase_factor(self.phase)


def _string(supercell: Supercell, cell: int = 0) -> list[Array]:
    kinds, sites = supercell.line.kinds, range(cell * supercell.N, (cell + 1) * supercell.N)
    passed = {i: kinds[i % len(kinds)] for i in sites}
    parities = {i: x.parity if x.fermionic else np.eye(x.dimension) for i, x in passed.items()}
    return [*supercell.in_frame(parities).values()]


def _string_repeats(supercell: Supercell) -> bool:
    pairs = zip(_string(supercell), _string(supercell, 1), strict=True)
    return all(norm(first - second) < 1e-10 for first, second in pairs)


def with_repeating_string(
    supercell: Supercell, mps: CanonicalMPS
) -> tuple[Supercell, CanonicalMPS]:
    """Two cells as one, if the rotation of ALS swaps particles and holes from cell to cell."""
    if _string_repeats(supercell):
        return supercell, mps
    return supercell.repeated(2, whole=False), mps.repeated(2)


def _parts(
    matrix: Array, frame: Array, rotation: Matrix | None, site: Leg
) -> list[tuple[Component, int]]:
    """In the solver's frame, each with its change of the charges."""
    whole, parts = Matrix.of(matrix), []
    changes = site.changes
    for weight, part, phase in (
        rotating_parts(whole, rotation) if rotation else [Component(1, whole, 0.0)]
    ):
        array = weight * dagger(frame) @ part.array @ frame
        for change in np.unique(changes[abs(array) > ROUNDING * abs(array).max()]).tolist():
            parts.append((scaled_part(array * (changes == change), phase), change))
    return parts


_Term = tuple[tuple[int, Matrix], ...]


class _Splitter:
    def __init__(self, supercell: Supercell) -> None:
        self._supercell, self._rotations = supercell, cell_rotations(supercell)
        self._legs = supercell.symmetry.legs(supercell.line.dimensions(supercell.N))
        self._phases, self._count = [0.0], 0

    def _known(self, phase: float) -> float:
        """One number for all that differ by rounding or by full turns."""
        for known in self._phases:
            if abs(math.remainder(phase - known, 1)) < SAME_PHASE:
                return known
        self._phases.append(phase)
        return phase

    def __call__(self, product: Product) -> Iterator[tuple[int, float, _Term, complex]]:
        """The charge, phase, matrices and coefficient of each part."""
        supercell, sites, options = self._supercell, sorted(product.matrices), []
        for site in sites:
            place = site % supercell.N
            rotation = self._rotations[place] if self._rotations else None
            options.append(
                _parts(product.matrices[site], supercell.frame(site), rotation, self._legs[place])
            )
        self._count += math.prod(map(len, options))
        if self._count > MAX_PARTS:
            raise InputError(
                f"Over this state's cell, the operator has more than {MAX_PARTS} terms of "
                "definite charge. Shorten it, or write it with raising and lowering operators."
            )
        for choice in itertools.product(*options):
            parts, changes = zip(*choice, strict=True)
            yield (
                supercell.symmetry.group.add(*changes),
                self._known(sum(x.phase for x in parts)),
                tuple(zip(sites, (x.matrix for x in parts), strict=True)),
                product.coefficient * math.prod(x.weight for x in parts),
            )


def _merged(terms: dict[_Term, list[complex]]) -> list[Product]:
    """Less those that cancel, as Sp Sp does between Sx Sx and Sy Sy."""
    sums = ((term, sum(x)) for term, x in terms.items() if abs(sum(x)) > ROUNDING * abs(x[0]))
    return [Product(c if c.imag else c.real, {i: m.array for i, m in term}) for term, c in sums]


def waves_of(supercell: Supercell, operator: str) -> Sequence[Wave]:
    """They add up to the operator, less its constant. Call `with_repeating_string` first."""
    placed, split = placed_over_cell(supercell.line, operator, supercell.N), _Splitter(supercell)
    sectors: dict[tuple[int, float, bool], list[dict[_Term, list[complex]]]]
    sectors = defaultdict(lambda: [defaultdict(list) for _ in placed])
    for copy, (_, words) in enumerate(placed):
        ends = [run.sites[i] for word in words for run in word.runs for i in (0, -1)]
        if ends and max(ends) - min(ends) >= MAX_SPAN:
            raise InputError(
                f"{brief(operator)} spans more than {MAX_SPAN} sites along the line. Shorten it."
            )
        for word in words:
            for charge, phase, term, coefficient in split(product_of_word(word)):
                sectors[charge, phase, word.is_odd][copy][term].append(coefficient)
    positions = np.array([position for position, _ in placed])
    step, waves = translation(supercell.line, supercell.N), []
    for (charge, phase, is_odd), terms in sectors.items():
        if is_odd and not _string_repeats(supercell):
            raise InputError(
                "The fermion string does not repeat with this state's cell. "
                "Solve with method='canonical'."
            )
        if any(copies := [*map(_merged, terms)]):
            string = _string(supercell) if is_odd else []
            waves.append(Wave(copies, positions, step, phase, charge, string))
    return waves
