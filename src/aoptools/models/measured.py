"""The formula of an observable as words on a model's line: at many indices, or at many places."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.expressions import MAX_INDEX
from aoptools.formulas.formula import outline, read_for_each, read_formula
from aoptools.formulas.polynomials import ROW, Factor, spelled
from aoptools.formulas.spelling import plain_name
from aoptools.formulas.words import Word, exists, odd_term, word_of
from aoptools.linalg.arrays import Array
from aoptools.models.line import Line
from aoptools.models.momenta import MAX_VALUES, real_array

MAX_STATES = 4096  # of a density matrix


def checked_indices(formula: str, indices: Mapping[str, Any]) -> dict[str, Array]:
    """As arrays of whole numbers, all of one shape."""
    given, indices = indices, {plain_name(name): values for name, values in indices.items()}
    if len(indices) < len(given):
        raise InputError(
            f"Two of the indices {', '.join(given)} are forms of one letter. Keep one."
        )
    arrays = {name: real_array(name, values) for name, values in indices.items()}
    used = outline(formula)[1] if indices else []
    for name, array in arrays.items():
        if name not in used:
            raise InputError(
                f"The formula {brief(formula)} has no index {name!r}. "
                f"Write it into a site, as in Sz[{name}], or leave it out."
            )
        if (array % 1).any() or (abs(array) > MAX_INDEX).any():
            raise InputError(
                f"The index {name} takes whole numbers, at most {MAX_INDEX:.0e} in size, "
                f"not {brief(indices[name])}."
            )
    try:
        size = np.broadcast(0, *arrays.values()).size
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"The shapes of {shapes} do not broadcast. For all pairs, give one as x[:, None]."
        ) from None
    if size > MAX_VALUES:
        raise InputError(f"The indices have more than {MAX_VALUES} combinations. Give fewer.")
    spread = np.broadcast_arrays(*(array.astype(int) for array in arrays.values()))
    return dict(zip(arrays, spread, strict=True))


def words_at(
    line: Line, formula: str, indices: Mapping[str, Array], shift: tuple[int, int] = (0, 0)
) -> Iterator[list[Word]]:
    """The terms of the formula for each entry of the indices. They hide parameters of one name."""
    x, y = shift
    entries = zip(*(x.ravel().tolist() for x in indices.values()), strict=True) if indices else [()]
    values = (line.names | dict(zip(indices, entry, strict=True)) for entry in entries)
    for polynomial in read_for_each(formula, line.kinds, values, line.indices):
        words = []
        for factors, coefficient in polynomial.items():
            placed = line.along_line(
                [f._replace(site=f.site + x) for f in factors] if x else factors, y
            )
            if coefficient:
                words.append(word_of(coefficient, placed, line.kinds))
                if words[-1].is_odd:
                    raise odd_term(spelled(factors, line.indices))
        yield words


def checked_sites(line: Line, sites: Any) -> list[int]:
    """A list of sites with the indices of a formula, numbered along the line."""
    places, example = real_array("sites", sites), "[0, 1]"
    if line.indices > 1:
        example = str([(0,) * line.indices, (1,) + (0,) * (line.indices - 1)])
    is_shaped = places.ndim > 0 and places.shape[1:] == (line.indices,) * (line.indices > 1)
    if not (is_shaped and places.size) or (places % 1).any() or (abs(places) > MAX_INDEX).any():
        raise InputError(f"sites must be a list such as {example}, not {brief(sites)}.")
    rows = places.reshape(len(places), -1).astype(int).tolist()
    factors = [Factor(sum(x * ROW**axis for axis, x in enumerate(row)), "site") for row in rows]
    numbers = [line.along_line([factor])[0].site for factor in factors]
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{brief(sites)} names a site twice. Remove one of the two.")
    if math.prod(line.sites[i % len(line.sites)].dimension for i in numbers[:64]) > MAX_STATES:
        raise InputError(f"These sites have more than {MAX_STATES} states together. Take fewer.")
    return numbers


def check_same_sites(first: Line, second: Line, owners: str = "The states") -> None:
    """That two models live on one lattice. Their periods may differ."""

    def sites(line: Line, count: int) -> list[str]:
        return [site.name for site in line.sites] * count

    def described(line: Line) -> str:
        lattice = f"a cylinder of width {line.width}" if line.indices > 1 else "a chain"
        return f"{lattice} of {' and '.join(dict.fromkeys(sites(line, 1)))} sites"

    are_alike = sites(first, len(second.sites)) == sites(second, len(first.sites))
    if not are_alike or (first.width, first.sites_per_step) != (
        second.width,
        second.sites_per_step,
    ):
        raise InputError(
            f"{owners} live on different lattices: {described(first)}, and {described(second)}."
        )


class Placed(NamedTuple):
    position: tuple[int, int]  # the shift (x, y) from the operator as it is written
    words: list[Word]


def translation(line: Line, N: int) -> tuple[int, int]:
    """The shift (x, y) of the lattice that N sites along the line amount to."""
    steps = N // line.sites_per_step
    return steps, steps * line.screw


def placed_over_cell(line: Line, formula: str, N: int) -> list[Placed]:
    """The shifts of an operator that start on the sites 0 to N - 1, less its constant."""
    polynomial = read_formula(formula, line.kinds, line.names, line.indices)
    terms = {factors: c for factors, c in polynomial.items() if factors and c}
    rows = line.shifts([factor for factors in terms for factor in factors])
    if not rows:
        raise InputError(f"{brief(formula)} fits nowhere between the edges of the strip.")

    def placed(x: int, y: int) -> Placed | None:
        kinds, words = line.kinds, []
        for factors, coefficient in terms.items():
            on_line = line.along_line([f.at(f.site + x) for f in factors], y)
            if not all(exists(f, kinds[f.site % len(kinds)]) for f in on_line):
                return None
            words.append(word_of(coefficient, on_line, kinds))
        cells = min((word.first for word in words), default=0) // N
        return Placed((x - cells * dx, y - cells * dy), [w.shifted(-cells * N) for w in words])

    dx, dy = translation(line, N)
    return [copy for x in range(dx) for y in rows if (copy := placed(x, y))]
