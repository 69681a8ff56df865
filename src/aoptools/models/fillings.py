"""The cell that holds given fillings, and a state of it in which they are spread evenly."""

import math
import numbers
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.numerals import read_number
from aoptools.linalg.arrays import Array
from aoptools.models.charges import Charge, Symmetry

MAX_CELL = 128  # sites
_BEAM = 64
_EXACT = 1e-9  # of a mean, so that the float 2/3 is the fraction


def filling(name: str, value: object, role: str = "The fixed") -> float:
    """A number, or text such as "2/3"."""
    try:
        if isinstance(value, str):
            value = read_number(value)
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value) + 0.0
    except (ValueError, ArithmeticError):
        pass
    raise InputError(f"{role} {name} must be a number such as 0.75 or '2/3', not {brief(value)}.")


def checked_fillings(fixed: object) -> dict[str, float]:
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must map names to means, as in {{'n': 0.75}}, not {brief(fixed)}.")
    return {str(name): filling(str(name), value) for name, value in (fixed or {}).items()}


def spread(
    symmetry: Symmetry, N: int, totals: Sequence[float], exact: int, costs: Sequence[Array] = ()
) -> list[int] | None:
    """A state for each site that keeps the running charges close to their even share.

    The first `exact` totals must be met, and None says that they cannot be. `costs` of the
    states of each site of a period decide between equally even choices.
    """
    moduli = np.array(symmetry.group.moduli)
    running, paid, steps = np.zeros((1, len(moduli)), int), np.zeros(1), []
    for site in range(N):
        counts = symmetry.counts(site)
        running = (running[:, None] + counts).reshape(-1, len(moduli))
        running = np.where(moduli, running % np.maximum(moduli, 1), running)
        ahead = (running - np.multiply(totals, (site + 1) / N))[:, moduli == 0]
        uneven, extra = np.sum(ahead**2, axis=1), costs[site % len(costs)] if costs else 0
        paid = (paid[:, None] + extra + 0 * counts[:, 0]).ravel() + uneven
        order = np.argsort(paid, kind="stable")
        order = order[np.unique(symmetry.group.label(running[order]), return_index=True)[1]]
        order = order[np.argsort(uneven[order], kind="stable")[:_BEAM]]
        running, paid = running[order], paid[order]
        steps.append(np.divmod(order, len(counts)))
    meets = np.all(running[:, :exact] == np.array(totals[:exact]), axis=1)
    if not meets.any():
        return None
    path, states = np.argmin(np.where(meets, paid, np.inf)), []
    for previous, state in reversed(steps):
        states.append(int(state[path]))
        path = previous[path]
    return states[::-1]


def nearest_totals(
    symmetry: Symmetry, means: Sequence[float], N: int
) -> tuple[tuple[int, ...], float]:
    """The totals of N sites that come closest to the means, and the largest miss."""
    pairs = list(zip(symmetry.charges, means, strict=True))
    totals = tuple(round(charge.total(mean, N)) for charge, mean in pairs)
    misses = (
        abs(charge.mean(x, N) - mean) for (charge, mean), x in zip(pairs, totals, strict=True)
    )
    return totals, max(misses, default=0.0)


def _text(charge: Charge, total: int, N: int) -> str:
    return f"{charge.operator} = {Fraction(charge.mean(total, N)).limit_denominator(2 * N)}"


def holding_cell(
    symmetry: Symmetry, means: Sequence[float], period: int, N: int | None
) -> tuple[int, tuple[int, ...]]:
    """The shortest cell with these means, or the given one, and its total charges."""
    asked = " and ".join(
        f"{x.operator} = {mean:g}" for x, mean in zip(symmetry.charges, means, strict=True)
    )
    for charge, mean in zip(symmetry.charges, means, strict=True):
        if not charge.least - _EXACT <= mean <= charge.most + _EXACT:
            raise InputError(
                f"{charge.operator} = {mean:g} is out of range. It is a mean per site, and must "
                f"lie from {charge.least:g} to {charge.most:g}."
            )
    near = {n: nearest_totals(symmetry, means, n) for n in range(period, MAX_CELL + 1, period)}
    by_miss = sorted(near, key=lambda n: round(near[n][1] / _EXACT / 2))
    length = next((n for n in by_miss[:32] if spread(symmetry, n, near[n][0], len(means))), None)
    if length is None:
        raise InputError(f"No state has {asked} at once. Change one of them, or leave it free.")
    totals, miss = near[length]
    if miss > _EXACT:
        nearest = " and ".join(
            _text(*x, length) for x in zip(symmetry.charges, totals, strict=True)
        )
        raise InputError(
            f"{asked} needs a cell of more than {MAX_CELL} sites, which is the limit. "
            f"The nearest that works is {nearest}, with {length} sites."
        )
    if N is not None and N % length:
        raise InputError(
            f"{asked} does not fit N = {N}. Use a multiple of {length}, or leave N out."
        )
    return N or length, tuple(total * (N or length) // length for total in totals)
