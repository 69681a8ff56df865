"""From the tensors at one D to starts at the next."""

from collections.abc import Callable, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, Map, gaussian
from aoptools.peps.layers import widened

NOISE = 0.1  # on the new states of a bond
_NEGATIVE = 0.3  # the share of that noise on a uniform state, beyond D = 2


def noisy(tensors: Array, legs: Sequence[int], rng: np.random.Generator) -> Array:
    wider = widened(tensors, legs)
    if len(tensors) == 1:  # noise that is mostly of one sign finds the lowest minimum more often
        noise = rng.random(wider.shape) - (_NEGATIVE if max(legs) > 2 else 0)
    else:  # two sublattices may need a bond of either sign
        noise = gaussian(rng, wider.shape, wider.dtype) / 2
    return wider + NOISE / max(legs) * noise


def mean_field_tensors(levels: Array) -> Array:
    """`levels[x, y, S, n]` is the state of a site with n excitations above mean field."""
    return levels[..., 0, None, None, None, None]


def _masked(levels: Array, legs: Sequence[int], allows: Callable[[Array, Array], Array]) -> Map:
    """The projector onto entries that it allows, by the site's level and the sum of the legs."""
    counts = np.indices((levels.shape[2], *legs))
    allowed = allows(counts[0], counts[1:].sum(axis=0)).reshape(len(counts[0]), -1)

    def projected(x: Array) -> Array:
        by_level = levels.conj().mT @ x.reshape(*x.shape[:3], -1)
        return (levels @ (allowed * by_level)).reshape(x.shape)

    return projected


def cyclic(levels: Array, legs: Sequence[int], modulus: int) -> Map:
    """Onto a Z_n symmetry: the legs count the excitations of the site, modulo n."""
    return _masked(levels, legs, lambda level, total: (total - level) % modulus == 0)


def pinned(levels: Array, legs: Sequence[int]) -> Map:
    """With empty legs the site stays in its first level, so that the order cannot slide."""
    return _masked(levels, legs, lambda level, total: (total > 0) | (level == 0))
