"""The entanglement on one bond, from its Schmidt values."""

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Values, concatenated, falling
from aoptools.models.charges import Symmetry


def entropy(values: Values) -> float:
    """Eq. (23), with the natural logarithm."""
    weights = falling(values) ** 2
    weights = weights[weights > 0] / weights.sum()
    return abs(float(weights @ np.log(weights)))


def falling_order(values: Values) -> Array:
    """The states of the bond, from the largest value to the smallest."""
    return np.argsort(-concatenated(values), kind="stable")


def left_charges(values: Values, symmetry: Symmetry) -> dict[str, Array]:
    """What the left half holds of each charge in each Schmidt state, in falling order.

    A U(1) charge is counted from its mean, and a Z_n charge from that of the leading state.
    """
    order, found = falling_order(values), {}
    labels = np.repeat(list(values), [len(x) for x in values.values()])[order]
    weights = concatenated(values)[order] ** 2
    for charge, counts in zip(symmetry.charges, symmetry.group.counts(labels).T, strict=True):
        if charge.modulus:
            found[charge.name] = charge.step * ((counts - counts[0]) % charge.modulus)
        else:
            found[charge.name] = charge.step * (counts - np.average(counts, weights=weights))
    return found
