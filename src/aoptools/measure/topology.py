"""What a symmetry does to the left half of a state: the projective index and the polarisation."""

import cmath
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arnoldi import geometric_sum
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.factor import function_of
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.entanglement import left_charges
from aoptools.measure.overlap import periodic_overlap
from aoptools.models.charges import Symmetry, conserved
from aoptools.models.operations import is_symmetry, rotation_about, unitaries_of
from aoptools.mps.site_form import SiteForm, carried

_NOT_OF_H = "H is not either. A symmetry needs a factor for each site of a period that it acts on."
_TOL = 1e-12
_DIGITS = 12  # of a polarisation
_BELOW_ZERO = 1e-6  # a count that convergence leaves so far below 0 is 0, and not almost 1
_ROUNDING = 1e-6  # of a product of the user's unitaries
_FAINT = 0.15  # an asymmetry, times the correlation length, that is less than any order has
_CLEAR = 0.3  # the most by which a measured index may miss its root of unity
_LARGEST_ORDER = 32  # of a discrete symmetry: the most states that a site has


def _on_bond(form: SiteForm, unitaries: Sequence[Array]) -> Array:
    """The unitary that a symmetry of all sites on the left of cut 0 amounts to, but for a phase."""
    V = periodic_overlap(form, form.rotated(unitaries))[1]
    return V / norm(V * form.schmidt_values[0])


def _commutator(form: SiteForm, first: Sequence[Array], second: Sequence[Array]) -> complex:
    """The number c in V1 V2 = c V2 V1, as a mean over the Schmidt states. The state keeps both."""
    V1, V2, values = _on_bond(form, first), _on_bond(form, second), form.schmidt_values[0]
    return complex(np.vdot(V2 @ V1 * values, V1 @ V2 * values))


def _order(unitaries: Sequence[Array]) -> int:
    """The least power that is a mere phase on every site; 0 if there is none."""

    def is_phase(power: int) -> bool:
        traces = (np.trace(np.linalg.matrix_power(U, power)) / len(U) for U in unitaries)
        return all(abs(x) > 1 - _ROUNDING for x in traces)

    return next(filter(is_phase, range(1, _LARGEST_ORDER + 1)), 0)


def _nearest_root(phase: complex, order: int) -> float | complex:
    """Of unity. The real ones are exact."""
    turn = Fraction(round(order * cmath.phase(phase) / (2 * math.pi)), order)
    root = cmath.exp(2j * math.pi * turn)
    return root.real if turn.denominator <= 2 else root


def projective_index(state: Asymmetries, first: str, second: str) -> float | complex:
    form = state.form
    both = [unitaries_of(form.line, formula) for formula in (first, second)]
    pairs = list(zip(*both, strict=True)) * (form.N // len(both[0]))
    if abs(math.prod(np.vdot(V @ U, U @ V) / len(U) for U, V in pairs) - 1) > _ROUNDING:
        raise InputError(
            f"{brief(first)} and {brief(second)} do not commute on a cell of {form.N} sites, so "
            "they have no projective index. Name two that do."
        )
    for formula, unitaries in zip((first, second), both, strict=True):
        asymmetry = state.under(unitaries)
        keeps_h = is_symmetry(form.line, unitaries)
        is_truncation = keeps_h and state.is_negligible(asymmetry, _FAINT)
        if not (is_truncation or state.is_negligible(asymmetry)):
            mend = "If `broken` blames truncation, raise chi." if keeps_h else _NOT_OF_H
            raise InputError(
                f"The state is not symmetric under {brief(formula)}, so it has no projective "
                f"index. {mend}"
            )
    phase = _commutator(form, *both)
    root = _nearest_root(phase, math.gcd(*map(_order, both)) or 1)
    if abs(phase - root) > _CLEAR:
        raise InputError("This state is too close to a transition to show its index. Raise chi.")
    return root


def _left_count(form: SiteForm, counters: Sequence[Array]) -> float:
    """The mean count of a charge on the left of cut 0, modulo 1, if the state keeps the charge.

    The sum of the counters, less their means, is a matrix on the bond. Its eigenvalues are the
    whole numbers that the Schmidt states hold, less the mean that is sought.
    """
    tensors = [form.in_model_basis(site) for site in range(form.N)]
    unit, weights = np.eye(len(tensors[0])), form.schmidt_values[0] ** 2

    def centred(X: Array) -> Array:
        return (X - weights @ X.diagonal() * unit).ravel()

    def across_cell(flat: Array) -> Array:
        X = flat.reshape(unit.shape)
        for A in tensors:
            X = carried(X, A, A)
        return centred(X)

    in_cell = np.zeros_like(unit)
    for site, A in enumerate(tensors):
        counted = counters[site % len(counters)] @ A
        in_cell = carried(in_cell, A, A) + carried(np.eye(len(A)), counted, A)
    source = centred(in_cell)
    total = geometric_sum(across_cell, source, source, _TOL).reshape(unit.shape)
    phases = function_of((total + dagger(total)) / 2, lambda x: np.exp(-2j * np.pi * x))
    return cmath.phase(weights @ phases.diagonal()) / (2 * math.pi)


def polarisations(
    state: Asymmetries, every: Symmetry | None = None, near: Asymmetries | None = None
) -> dict[str, float]:
    """Of these U(1) charges, or of all. NaN where the state breaks one.

    They lie from 0 up to one step, or within half a step of those of the state `near`.
    """
    cell, found = state.supercell, {}
    own = cell.symmetry.only(x for x in cell.symmetry.charges if not x.modulus)
    labels = left_charges(state.mps.schmidt_values[0], cell.symmetry)
    every = every or conserved(cell.line, own, discrete=False)
    others = polarisations(near, every) if near else {}
    for charge in every.charges:
        rotation = rotation_about(cell.line, every.axis, charge)
        if charge.name in labels:
            count = -labels[charge.name][0] / charge.step
        elif state.nearly_keeps(rotation):
            count = _left_count(SiteForm.of(cell, state.mps), rotation.counters)
        else:
            count = math.nan
        fraction = (float(count) + _BELOW_ZERO) % 1 - _BELOW_ZERO
        value = charge.step * float(np.maximum(round(fraction, _DIGITS), 0.0))
        if not math.isnan(other := others.get(charge.name, math.nan)):
            value = other + math.remainder(value - other, charge.step)
        found[charge.name] = value
    return found
