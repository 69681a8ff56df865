"""The ground state of a chain or a cylinder, as users hold it."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from aoptools.algorithms.excitations.levels import Levels
from aoptools.algorithms.excitations.spectroscopy import Change, Spectroscopy
from aoptools.algorithms.vumps.accuracy import estimated_error
from aoptools.errors import ContinuumWarning, ConvergenceWarning, InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Values, falling
from aoptools.measure.correlation_length import correlation_length
from aoptools.measure.correlators import correlator
from aoptools.measure.energy import bond_energies, energy_variance
from aoptools.measure.entanglement import entropy, falling_order, left_charges
from aoptools.measure.expectation import Means
from aoptools.measure.structure import structure_factor
from aoptools.memory import check_room
from aoptools.models.measured import checked_indices
from aoptools.models.momenta import checked_momenta
from aoptools.models.public import Chain, Cylinder, model_of_line
from aoptools.mps.environments import environments
from aoptools.mps.regroup import by_sites, fused_tensor, rotated
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.limits import MAX_ENTRIES
from aoptools.operators.mpo import MPO
from aoptools.operators.supercell import Supercell
from aoptools.states.records import store_supercell, stored_supercell
from aoptools.states.result import Run, TensorRing
from aoptools.states.storage import store_mps, stored_mps

KIND = "chain state"
_ERROR_TOL = 1e-10  # of the environments from which the error is estimated


def _warned(levels: Levels) -> Array:
    if levels.problem:
        warnings.warn(levels.problem, ConvergenceWarning, stacklevel=3)
    if flagged := int(levels.in_continuum.sum()):
        size = levels.energies.size
        which = "The level lies" if size == 1 else f"{flagged} of {size} levels lie"
        warnings.warn(
            f"{which} in a continuum of several particles, or at its edge. Such a level is only "
            "an upper bound. `continuum` gives the edge.",
            ContinuumWarning,
            stacklevel=3,
        )
    return levels.energies


class State(TensorRing):
    """What `ground_state` returns for a chain or a cylinder: a uniform matrix product state."""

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
        if supercell.spiral:
            warnings.warn(
                f"A is the first cell of a spiral, which rotates by {self.spiral} a site. "
                "Use `expect`, which knows that; or give N for a state that repeats.",
                stacklevel=2,
            )
        tensors = [A.dense() for A in self._mps.symmetric]
        tensors = rotated(supercell, tensors, [supercell.frame(site) for site in range(self.N)])
        return fused_tensor(tensors).transpose(1, 0, 2)[:, order][:, :, order]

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

    # Correlations.

    @cached_property
    def correlation_length(self) -> float:
        """In sites of a chain, or in rings of a cylinder."""
        return self.N / self._line.sites_per_step * correlation_length(self._mps)

    @overload
    def expect(self, formula: str) -> float | complex: ...

    @overload
    def expect(self, formula: str, **indices: ArrayLike) -> Array: ...

    def expect(self, formula: str, **indices: ArrayLike) -> Any:
        """The mean of a formula, its sites counted from the start of a cell.

        It is a float unless it has an imaginary part. Keywords give whole numbers, or arrays of
        them, to indices of the formula. These broadcast, and the result has their shape.

        >>> state.expect("Sz[0]*Sz[r]", r=range(1, 500))
        """
        values = correlator(self._means, formula, checked_indices(formula, indices))
        return values if indices else values.item()

    def structure_factor(self, operator: str, k: Any) -> Array:
        """The sum over all r of exp(ikr) <O_x^+ O_(x+r)>, connected, and averaged over x.

        k is per site of a chain, and a pair (kx, ky) on a cylinder. The result is shaped like k.
        """
        momenta = checked_momenta(self._line, k)
        values = structure_factor(self._means, operator, momenta)
        if (failed := np.isnan(values)).any():
            first = momenta[failed][0, : min(self._line.indices, 2)]
            warnings.warn(
                f"The structure factor of {brief(operator)} did not converge, and is NaN, at "
                f"{failed.sum()} of {failed.size} momenta, first at "
                f"k = {', '.join(f'{x:g}' for x in first)}. Its correlations do not decay, as in "
                "a superposition of ordered states. Solve with a cell that holds the order, and "
                "without the charge that it breaks.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return values

    # Entanglement. Cut i lies on the left of site i.

    @cached_property
    def _cuts(self) -> Sequence[Values]:
        return by_sites(self._supercell, self._mps)[1].schmidt_values

    @property
    def spectra(self) -> list[Array]:
        """The falling Schmidt values of each cut. Cut i lies on the left of site i."""
        return [falling(values).copy() for values in self._cuts]

    @property
    def entropies(self) -> Array:
        """One for each cut, with the natural logarithm."""
        return np.array([entropy(values) for values in self._cuts])

    @property
    def spectrum_charges(self) -> list[dict[str, Array]]:
        """For each cut and each of `charges`, what the left half holds in each Schmidt state.

        A U(1) charge is counted from its mean, and a Z_n charge from that of the leading state.
        """
        return [left_charges(values, self._supercell.symmetry) for values in self._cuts]

    # Excitations.

    @cached_property
    def _spectroscopy(self) -> Spectroscopy:
        return Spectroscopy(self._supercell, self._mps)

    def excitations(
        self, k: ArrayLike, count: int = 1, *, change: Change = None, wall: bool = False
    ) -> Array:
        """The lowest energies above the ground state, as an array [..., count].

        Args:
            k: momenta per site; on a cylinder (kx, ky), where ky may be None for any.
            change: what they add to conserved charges, as in {"Sz": 1}. By default anything,
                but nothing to those that are `fixed`.
            wall: whether they are a single wall between this ground state and another.

        A level within a `continuum` is only an upper bound, and gives a `ContinuumWarning`.
        """
        return _warned(self._spectroscopy.levels(k, count, change, wall))

    def gap(self, *, change: Change = None, wall: bool = False) -> float:
        """The least of `excitations`, over all momenta."""
        return float(_warned(self._spectroscopy.gap(change, wall)))

    def continuum(self, k: ArrayLike, *, change: Change = None, wall: bool = False) -> Array:
        """Roughly the least energy of two or more excitations that together have these labels."""
        return self._spectroscopy.continuum(k, change, wall)

    def spectral_function(
        self, operator: str, k: ArrayLike, omega: ArrayLike, broadening: float = 0.05
    ) -> Array:
        """S(k, omega), as an array [k, omega]. Its integral over omega is `structure_factor`.

        Each level is a Gaussian, with `broadening` as its standard deviation. Single particles
        come out sharp. A continuum comes out as a few lines, and so only roughly.
        """
        spectrum = self._spectroscopy.spectrum(operator, k, omega, broadening)
        curves, problems = spectrum.checked(self.structure_factor(operator, k))
        for problem in problems:
            warnings.warn(problem, ConvergenceWarning, stacklevel=2)
        return curves

    # Files.

    def _record(self) -> Record:
        record = self._common_record(KIND)
        store_supercell(record, self._supercell)
        store_mps(record, self._mps)
        if not math.isnan(error := vars(self).get("error", self._run.error)):
            record.add("error_estimate", error)
        record.add("energy", self.energy)
        record.add("bond_energies", self.bond_energies, "bond")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "State":
        supercell = stored_supercell(record)
        return cls(supercell, stored_mps(record, supercell.physical), Run.stored(record))

    def __getstate__(self) -> dict[str, Any]:
        """For pickles and copies, without what was prepared for excitations."""
        return {name: x for name, x in vars(self).items() if name != "_spectroscopy"}

    def __repr__(self) -> str:
        named = {"charges": self.charges, "spiral": self.spiral}
        extras = "".join(f" {name}={x}" for name, x in named.items() if x)
        return (
            f"<State energy={self.energy:.12g} N={self.N} chi={self.chi}{extras} "
            f"converged={self.converged}>"
        )


def supercell_of(state: State) -> Supercell:
    return state._supercell


def spectroscopy_of(state: State) -> Spectroscopy:
    """Its answers come with their flags, in place of warnings."""
    return state._spectroscopy
