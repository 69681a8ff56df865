"""How far a state is from its image under a symmetry of its Hamiltonian."""

import math
from collections.abc import Sequence
from functools import cached_property

from aoptools.linalg.arrays import Array
from aoptools.measure.correlation_length import correlation_length
from aoptools.measure.images import image_of
from aoptools.measure.overlap import Overlap, overlap_of_states, overlap_of_tensors
from aoptools.models.operations import Operation
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import environments
from aoptools.mps.site_form import SiteForm
from aoptools.mps.truncation import leading_part
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

# Any order, true or false, has an asymmetry of about one over the correlation length. A state that
# has only lost part of a multiplet, or has not quite converged, has far less.
_KEPT, _NEARLY_KEPT = 1e-4, 1e-2  # as shares of that
_DENSE_CHI = 128  # a larger state is judged by its leading part, for overlaps keep no charges
_TOL = 1e-7  # of environments and overlaps
_ORTHOGONAL = 1e-6  # a smaller overlap is as good as none


def asymmetry_of(overlap: Overlap) -> float:
    """An inverse length, in sites."""
    return -math.log(max(overlap.per_site, _ORTHOGONAL))


class Asymmetries:
    def __init__(self, supercell: Supercell, mps: CanonicalMPS) -> None:
        self.supercell, self.mps = supercell, mps
        self._known: dict[str, float] = {}

    @cached_property
    def _part(self) -> CanonicalMPS:
        if self.mps.chi <= _DENSE_CHI:
            return self.mps
        return exact_form(leading_part(self.mps, _DENSE_CHI).gauged())

    @cached_property
    def form(self) -> SiteForm:
        return SiteForm.of(self.supercell, self._part)

    @cached_property
    def variance(self) -> float:
        """Per site, as far as two tensors show it, and in the unit of the MPO."""
        env = environments(self.supercell.hamiltonian, self._part, _TOL)
        return (env.two_site_variance + env.residual**2) / self.supercell.N

    def of(self, operation: Operation) -> float:
        """Minus the logarithm of the overlap per site with the image."""
        if operation.name not in self._known:
            self._known[operation.name] = self._measured(operation)
        return self._known[operation.name]

    def _measured(self, operation: Operation) -> float:
        if operation.name in self.supercell.fillings:
            return 0.0
        if operation.is_fermion_parity:
            return 0.0 if self.supercell.counts_fermions else self.under(operation.unitaries())
        return asymmetry_of(overlap_of_states(self.form, image_of(self.form, operation), _TOL))

    def length_of(self, operation: Operation) -> float:
        """In sites, over which the overlap with the image decays."""
        asymmetry = self.of(operation)
        return 1 / asymmetry if asymmetry < asymmetry_of(Overlap(0)) else 0.0

    @cached_property
    def _reach(self) -> float:
        return 1 + self.supercell.N * correlation_length(self._part)

    def is_negligible(self, asymmetry: float, share: float = _KEPT) -> bool:
        return asymmetry < _TOL or (asymmetry < share and asymmetry * self._reach < share)

    def keeps(self, operation: Operation) -> bool:
        return self.is_negligible(self.of(operation))

    def nearly_keeps(self, operation: Operation) -> bool:
        """Well enough for the Schmidt states to show it."""
        return self.is_negligible(self.of(operation), _NEARLY_KEPT)

    def under(self, unitaries: Sequence[Array]) -> float:
        """`of` any rotation of the sites."""
        return asymmetry_of(overlap_of_tensors(self.form, self.form.rotated(unitaries), _TOL))
