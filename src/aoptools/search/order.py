"""Tell the symmetries that a ground state breaks from those that only truncation has broken.

A finite chi cuts correlations off, and a state then gains energy by ordering. Such order fades as
chi grows, while true order stays as it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from aoptools.algorithms.truncations import Truncation
from aoptools.measure.asymmetry import Asymmetries, asymmetry_of
from aoptools.measure.densities import site_densities, uniform_moment
from aoptools.measure.images import aligned, image_of
from aoptools.measure.overlap import overlap_of_states
from aoptools.models.charges import is_isotropic
from aoptools.models.operations import Operation, operations_of

ORDER, TRUNCATION = "order", "truncation"

_BEYOND_DOUBT = 1e3  # times the root of the variance: no truncation makes such an asymmetry
_EXACT = 1e-12  # the variance of an eigenstate
# The asymmetry of true order is the mass of a domain wall, and correlations decay with at most
# twice that. So its product with the correlation length tends to 1/2 or more. That of the false
# order in critical chains stays below this:
_CRITICAL_ASYMMETRY = 0.27
_FADING = 0.4  # false order falls as the root of the variance, and true order with a lower power
_MAGNETISED = 1e-3  # a uniform moment, per site


class Order:
    """Of one state. Without `truncations` it is no ground state, and all its order is true."""

    def __init__(
        self, asymmetries: Asymmetries, truncations: Callable[[], Sequence[Truncation]] | None
    ) -> None:
        self._asymmetries, self._truncations = asymmetries, truncations
        self._verdicts: dict[str, str] = {}

    @cached_property
    def operations(self) -> list[Operation]:
        """No physical state breaks the fermion parity, whatever its tensors do."""
        every = operations_of(self._asymmetries.supercell.line)
        return [x for x in every if not x.is_fermion_parity]

    def verdict(self, operation: Operation) -> str:
        """Empty if the state keeps this symmetry."""
        if operation.name not in self._verdicts:
            is_kept = self._asymmetries.keeps(operation)
            found = "" if is_kept else ORDER if self._is_true(operation) else TRUNCATION
            self._verdicts[operation.name] = found
        return self._verdicts[operation.name]

    def may_be_false(self, operation: Operation) -> bool:
        """As far as is known without any work."""
        is_kept = operation.name in self._asymmetries.supercell.fillings
        verdict = self._verdicts.get(operation.name, TRUNCATION)
        return bool(self._truncations) and not is_kept and verdict == TRUNCATION

    def _is_true(self, operation: Operation) -> bool:
        own = self._asymmetries
        if not self._truncations or own.variance < _EXACT:
            return True
        if operation.is_continuous and not self._may_break_continuous:
            return False
        asymmetry = self._asymmetry(own, operation)
        if asymmetry > _BEYOND_DOUBT * math.sqrt(own.variance):
            return True
        if own.is_negligible(asymmetry, _CRITICAL_ASYMMETRY):
            return False
        best, worst = (Asymmetries(own.supercell, self._truncations()[i].mps) for i in (0, -1))
        growth = (worst.variance / best.variance) ** _FADING
        return self._asymmetry(worst, operation) < growth * self._asymmetry(best, operation)

    @cached_property
    def _may_break_continuous(self) -> bool:
        """In one dimension that takes couplings of long range, or an order that commutes with H."""
        supercell, mps = self._asymmetries.supercell, self._asymmetries.mps
        if supercell.line.tails:
            return True
        moment = uniform_moment(supercell, site_densities(mps, supercell.shape))
        return is_isotropic(supercell.line) and moment > _MAGNETISED

    def _asymmetry(self, state: Asymmetries, operation: Operation) -> float:
        """Of a discrete symmetry, less what comes of false order about a continuous one.

        A shift reverses the staggered moment of a Heisenberg chain, but so does a rotation.
        """
        continuous = [x for x in self.operations if x.is_continuous]
        if operation.is_continuous or TRUNCATION not in map(self.verdict, continuous):
            return state.of(operation)
        image = aligned(image_of(state.form, operation), state.form, continuous)
        return min(state.of(operation), asymmetry_of(overlap_of_states(state.form, image)))
