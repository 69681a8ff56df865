"""Whether a state still moves by anything that counts beside its truncation.

A small residual alone does not tell that. Soft modes hardly show in it, and they can still change
the entanglement, and with it every mean that depends on long distances.
"""

from collections import deque

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.measure.entanglement import entropy
from aoptools.mps.environments import Environments

_WINDOW = 2  # iterations, in which a steady state changes by less than these:
_ENTROPY = 3e-3  # a fiftieth of what doubling chi adds to that of a gapless state
_ENERGY = 5e-3  # of the two-site variance


class Motion:
    """Of the last few iterates at one chi."""

    def __init__(self, starts_steady: bool) -> None:
        self._starts_steady = starts_steady
        self._energies = deque[float](maxlen=_WINDOW + 1)
        self._entropies = deque[Array](maxlen=_WINDOW + 1)

    def note(self, env: Environments) -> None:
        self._energies.append(env.energy)
        self._entropies.append(np.array([entropy(x) for x in env.mps.schmidt_values]))

    def is_steady(self, env: Environments) -> bool:
        """Of the state that was noted last."""
        if len(self._energies) <= _WINDOW and not self._starts_steady:
            return False
        if np.ptp(self._entropies, axis=0).max() > _ENTROPY:
            return False
        return max(self._energies) - min(self._energies) <= _ENERGY * env.two_site_variance
