"""The part of a mean that only truncation has made."""

import warnings
from collections.abc import Mapping

import numpy as np

from aoptools.errors import ConvergenceWarning, brief
from aoptools.linalg.arrays import Array
from aoptools.measure.averages import symmetrised
from aoptools.measure.expectation import Means
from aoptools.models.measured import words_at
from aoptools.search.order import TRUNCATION, Order

_NOISE = 1e-6  # times the coefficients: a smaller mean misleads nobody
_LEFT = 0.1  # the most that a symmetry leaves of a mean which truncation has made


def false_part(
    order: Order, means: Means, formula: str, indices: Mapping[str, Array], values: Array
) -> Array:
    """How far the `values` change, at most, if a falsely broken symmetry is restored."""
    changes = [np.zeros(values.shape)]
    for operation in order.operations:
        if order.may_be_false(operation) and order.verdict(operation) == TRUNCATION:
            changes.append(abs(values - symmetrised(means, [operation], formula, indices)))
    return np.max(changes, axis=0)


def falsely_broken(
    order: Order, means: Means, formula: str, indices: Mapping[str, Array], values: Array
) -> str:
    """The name of a falsely broken symmetry under which the largest value vanishes, or empty.

    It asks for a verdict only where that matters.
    """
    if not (largest := abs(values).max(initial=0)):
        return ""
    entry = {name: np.array(x.flat[np.argmax(abs(values))]) for name, x in indices.items()}
    (words,) = words_at(means.supercell.line, formula, entry)
    if not largest > _NOISE * sum(abs(word.coefficient) for word in words):
        return ""
    for operation in filter(order.may_be_false, order.operations):
        is_order = abs(symmetrised(means, [operation], formula, entry)) < _LEFT * largest
        if is_order and order.verdict(operation) == TRUNCATION:
            return operation.name
    return ""


def warn_of_false_mean(formula: str, symmetry: str) -> None:
    warnings.warn(
        f"The mean of {brief(formula)} is made by truncation. H has the symmetry {symmetry!r}, "
        "under which it vanishes, and the state breaks that only because chi is finite. Measure "
        "its correlator instead; or raise chi, if you expect an order too weak for this one.",
        ConvergenceWarning,
        stacklevel=4,
    )
