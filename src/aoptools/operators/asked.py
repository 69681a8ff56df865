"""The supercell that the arguments of `ground_state` ask for, if it can be solved."""

from typing import Any

import numpy as np

from aoptools.errors import InputError, brief, real_number, whole_number
from aoptools.formulas.terms import Terms
from aoptools.models.charges import (
    NO_SYMMETRY,
    named_charges,
)
from aoptools.models.fillings import MAX_CELL, checked_fillings, holding_cell
from aoptools.models.line import Line
from aoptools.models.mirror import mirror_rotation
from aoptools.operators.limits import check_size
from aoptools.operators.supercell import Supercell

_PAPER_EPSILON = 1e-4
_SMALLEST_STEP = 1e-10  # of epsilon times the energy scale


def asked_supercell(
    line: Line,
    N: int | None = None,
    *,
    fixed: Any = None,
    conserve: Any = None,
    epsilon: float | None = None,
    mirror: bool = False,
    chi: int = 1,
) -> Supercell:
    """Without `N`, it is the shortest that holds `fixed`.

    Only `fixed` gives it charges: `conserve` is a request to the search.
    `mirror` is for a method that relies on that symmetry. A state of `chi` has to fit.
    """
    if line.drive:
        raise InputError(
            "This H depends on `time`, so it has no ground state. Pass it to `evolve`, or give "
            "time a value under `parameters`."
        )
    terms, free, means = line.terms, N is None and not mirror, checked_fillings(fixed)
    if N is not None and whole_number("N", N) % terms.period:
        raise InputError(f"N = {N} must be a multiple of the model's period, {terms.period}.")
    if epsilon is None:
        usual = _PAPER_EPSILON / (1 if 0.1 <= terms.scale <= 10 else terms.scale)
        epsilon = usual if mirror else 0
    as_paper = bool(real_number("epsilon", epsilon)) or mirror
    _check_charges(means, conserve, as_paper)
    whole = as_paper or (N is not None and line.fuses_given_cell)
    symmetry = named_charges(line, list(means)) if means else NO_SYMMETRY
    totals: tuple[int, ...] = ()
    if means:
        N, totals = holding_cell(symmetry, list(means.values()), terms.period, N)
    N = int(N or (terms.period if free else max(2, terms.period)))
    if whole:
        check_size(terms.dimensions, N, chi)
    elif N > MAX_CELL:
        raise InputError(f"N = {N} is too large. The limit is {MAX_CELL} sites.")
    else:
        check_size([max(terms.dimensions)], 1, chi, mend="chi")
    if as_paper:
        _check_epsilon(terms, max(N, 4) if free else N, epsilon)
    rotation = mirror_rotation(terms) if mirror else None
    conserve = None if conserve is None and not whole else bool(conserve)
    blank = Supercell(
        line, (), float(epsilon), rotation, symmetry, (), len(means), conserve, free, whole
    )
    return blank.with_cell(N, symmetry, totals)


def _check_charges(means: dict[str, float], conserve: Any, as_paper: bool) -> None:
    if not isinstance(conserve, bool | np.bool_ | None):
        raise InputError(f"conserve must be True or False, or left out, not {brief(conserve)}.")
    if as_paper and (means or conserve):
        raise InputError(
            "The paper's methods and a finite epsilon conserve no charges. "
            "Use method='canonical' with epsilon = 0."
        )


def _check_epsilon(terms: Terms, N: int, epsilon: float) -> None:
    if len(set(terms.dimensions)) > 1:
        raise InputError(
            "A finite epsilon takes sites of one size only. "
            "Use method='canonical' with epsilon = 0."
        )
    if terms.tails:
        raise InputError(
            "The paper's methods and a finite epsilon take nearest neighbours only, and no "
            "infinite sums. Use method='canonical' with epsilon = 0."
        )
    if terms.span > 2:
        raise InputError(
            f"A term spans {terms.span} sites, and a finite epsilon takes nearest neighbours only. "
            "Use method='canonical' with epsilon = 0."
        )
    largest = max(np.linalg.norm(terms.bond(i), 2) for i in range(terms.period))
    least, most = _SMALLEST_STEP / terms.scale, 1 / (N * largest or 1)
    if not least <= epsilon < most:
        raise InputError(
            f"epsilon = {epsilon:g} must lie between {least:.1g} and {most:.1g} for this model and "
            "N. Below, I - epsilon H rounds to I; above, it is not positive. "
            f"Try {_PAPER_EPSILON / terms.scale:.0e}, or method='canonical' with epsilon = 0."
        )
