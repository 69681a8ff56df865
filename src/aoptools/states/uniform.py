"""What a state of a chain or a cylinder is: its cell, its tensors and its energy."""

import math
import warnings
from functools import cached_property

import numpy as np

from aoptools.algorithms.vumps.accuracy import estimated_error
from aoptools.errors import InputError
from aoptools.linalg.arrays import Array
from aoptools.measure.energy import bond_energies, energy_variance
from aoptools.measure.entanglement import falling_order
from aoptools.measure.expectation import Means
from aoptools.memory import check_room
from aoptools.models.public import Chain, Cylinder, model_of_line
from aoptools.mps.environments import environments
from aoptools.mps.regroup import fused_tensor, rotated
from aoptools.mps.site_form import SiteForm
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.limits import MAX_ENTRIES
from aoptools.operators.mpo import MPO
from aoptools.operators.supercell import Supercell
from aoptools.states.result import Run, TensorRing

_ERROR_TOL = 1e-10  # of the environments from which the error is estimated


class UniformState(TensorRing):
    def __init__(self, supercell: Supercell, mps: CanonicalMPS, run: Run) -> None:
        self._supercell, self._mps, self._run = supercell, mps, run
        self._line, self._means = supercell.line, Means(supercell, mps)

    @property
    def _mpo(self) -> MPO:
        return self._supercell.mpo

    @cached_property
    def model(self) -> Chain | Cylinder:
        return model_of_line(self._line)

    @property
    def N(self) -> int:
        """The sites after which the state repeats, but for the rotation of a `spiral`."""
        return self._supercell.N

    @property
    def charges(self) -> dict[str, float]:
        """What the state conserves: the mean per site, or for "... mod n" the value per cell."""
        return self._supercell.fillings

    @property
    def spiral(self) -> dict[str, float]:
        """The angle by which the state rotates about each charge, per site or per ring."""
        spiral = self._supercell.spiral
        return spiral.per_step(self._line) if spiral else {}

    @property
    def A(self) -> Array:
        """A[S, m, m'] in the model's own basis; S fuses the N sites, the first site slowest."""
        supercell, order = self._supercell, falling_order(self._mps.schmidt_values[0])
        entries = math.prod(self._line.dimensions(self.N)) * self.chi**2
        if entries > MAX_ENTRIES:
            raise InputError(
                f"A would have more than 2^{math.log2(MAX_ENTRIES):.0f} entries, for {self.N} "
                f"sites at chi = {self.chi}. Use `expect`, which does not need it."
            )
        dtype = np.result_type(self._mps.dtype, supercell.frame(1))
        copies = 3  # as it is fused, and as each of its bonds is sorted
        check_room("A", copies * entries * dtype.itemsize, "Use `expect`, which does not need it")
        self._warn_of_spiral("A is")
        tensors = [A.dense() for A in self._mps.symmetric]
        tensors = rotated(supercell, tensors, [supercell.frame(site) for site in range(self.N)])
        return fused_tensor(tensors).transpose(1, 0, 2)[:, order][:, :, order]

    @cached_property
    def _site_form(self) -> SiteForm:
        return SiteForm.of(self._supercell, self._mps)

    @property
    def tensors(self) -> list[Array]:
        """A dense left isometry [m, s, m'] for each site of a cell, in the model's own basis."""
        self._warn_of_spiral("These are the tensors of")
        form = self._site_form.straightened()
        return [form.in_model_basis(site) for site in range(form.N)]

    def _warn_of_spiral(self, subject: str) -> None:
        if self._supercell.spiral:
            warnings.warn(
                f"{subject} the first cell of a spiral, which rotates by {self.spiral} a site. "
                "Use `expect`, which knows that; or give N for a state that repeats.",
                stacklevel=3,
            )

    # The energy.

    @cached_property
    def _bond_energies(self) -> Array:
        return bond_energies(self._means)

    @property
    def bond_energies(self) -> Array:
        """Entry i is the bond that ends on site i, so entry 0 joins two cells."""
        return self._bond_energies.copy()

    @property
    def energy(self) -> float:
        """<H> per site, measured on this state with its own fixed points."""
        return float(np.mean(self._bond_energies))

    @cached_property
    def variance(self) -> float:
        """(<H^2> - <H>^2) per site: zero for an eigenstate, and a gauge of the energy's error."""
        return float(energy_variance(self._supercell, self._mps))

    @cached_property
    def error(self) -> float:
        """An estimate of how far the energy lies above the exact one, relative to its size."""
        if not math.isnan(self._run.error):
            return self._run.error
        return estimated_error(environments(self._supercell.hamiltonian, self._mps, _ERROR_TOL))
