"""The ground state of a chain or a cylinder, as users hold it."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from operator import methodcaller
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from aoptools.algorithms.excitations.levels import Levels
from aoptools.algorithms.excitations.shortest import one_phase
from aoptools.algorithms.excitations.spectroscopy import Change, Spectroscopy
from aoptools.algorithms.ladder import Rung, rungs_of
from aoptools.algorithms.schmidt_momenta import schmidt_momenta
from aoptools.algorithms.vumps.accuracy import estimated_error
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.errors import ContinuumWarning, ConvergenceWarning, InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Values, falling
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.correlation_length import correlation_length
from aoptools.measure.correlators import correlator
from aoptools.measure.density_matrix import density_matrix
from aoptools.measure.energy import bond_energies, energy_variance
from aoptools.measure.entanglement import entropy, falling_order, left_charges
from aoptools.measure.expectation import Means
from aoptools.measure.fermions import breaks_parity, longest_length, paired
from aoptools.measure.overlap import overlap_per_site
from aoptools.measure.structure import structure_factor
from aoptools.measure.topology import polarisations, projective_index
from aoptools.memory import check_room
from aoptools.models.charges import Symmetry
from aoptools.models.measured import check_same_sites, checked_indices, checked_sites
from aoptools.models.momenta import checked_momenta
from aoptools.models.public import Chain, Cylinder, model_of_line
from aoptools.mps.environments import environments
from aoptools.mps.regroup import by_sites, fused_tensor, rotated
from aoptools.mps.site_form import SiteForm
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.limits import MAX_ENTRIES
from aoptools.operators.mpo import MPO
from aoptools.operators.supercell import Supercell
from aoptools.search.order import Order
from aoptools.states.false_means import false_part, warn_of_false_mean
from aoptools.states.records import store_supercell, stored_supercell
from aoptools.states.result import Run, TensorRing
from aoptools.states.storage import store_mps, store_rungs, stored_mps, stored_rungs
from aoptools.states.uncertainty import Ladder, quietly

KIND = "chain state"
_ERROR_TOL = 1e-10  # of the environments from which the error is estimated


def _warned(levels: Levels) -> Array:
    if levels.problem:
        warnings.warn(levels.problem, ConvergenceWarning, stacklevel=3)
    if levels.in_continuum.any():
        warnings.warn(levels.about_continuum, ContinuumWarning, stacklevel=3)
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

    # Error bars.

    @cached_property
    def _rungs(self) -> list[Rung]:
        return rungs_of(self._supercell, self._mps, self.residual)

    def _solved_rungs(self) -> list[Rung]:
        return self._rungs

    @cached_property
    def _ladder(self) -> "Ladder[State]":
        """Its top is this state, unless more iterations have moved it."""
        top, *lower = self._rungs
        run = replace(self._run, history=(), error=math.nan)
        states = [self if top.mps is self._mps else State(self._supercell, top.mps, run)]
        states += [State(self._supercell, x.mps, replace(run, chi=0)) for x in lower]
        return Ladder(self, states, [rung.variance for rung in self._rungs])

    def uncertainty(self, quantity: str | Callable[["State"], Any], **indices: ArrayLike) -> Any:
        """How far the finite chi may have moved a mean, or any function of the state.

        Expect the true value within two such bars. A formula takes the indices of `expect`.

        >>> state.uncertainty("Sz[0]*Sz[10]")
        >>> state.uncertainty(lambda s: s.gap())
        """
        if not (isinstance(quantity, str) or (callable(quantity) and not indices)):
            raise InputError(
                "uncertainty takes a formula with its indices, or a function of the state alone, "
                f"as in lambda s: s.gap(). It cannot use {brief(quantity)}."
            )
        function = quantity if callable(quantity) else methodcaller("expect", quantity, **indices)
        own = quietly(function, self)
        bars = self._ladder.error_bar(function, own)
        if isinstance(quantity, str):
            arrays = checked_indices(quantity, indices)
            bars = np.maximum(bars, false_part(self._order, self._means, quantity, arrays, own))
        return bars if bars.ndim else float(bars)

    # Correlations.

    @cached_property
    def correlation_length(self) -> float:
        """In sites of a chain, or in rings of a cylinder."""
        is_topological = bool(self._line.parities) and breaks_parity(self._ordered)
        sites = (
            longest_length(self._ordered)
            if is_topological
            else self.N * correlation_length(self._mps)
        )
        return sites / self._line.sites_per_step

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
        arrays = checked_indices(formula, indices)
        values = correlator(self._means, formula, arrays)
        warn_of_false_mean(self._order, self._means, formula, arrays, values)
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
    def _is_paired(self) -> bool:
        return breaks_parity(self._asymmetries)

    @property
    def _first_cut(self) -> Values:
        values = self._mps.schmidt_values[0]
        return paired(values) if self._is_paired else values

    @cached_property
    def _cuts(self) -> Sequence[Values]:
        cuts = by_sites(self._supercell, self._mps)[1].schmidt_values
        return list(map(paired, cuts)) if self._is_paired else cuts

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

    @property
    def spectrum_momenta(self) -> Array:
        """On a cylinder: ky of each value of `spectrum`, counted from that of the first."""
        momenta = schmidt_momenta(self._supercell, self._mps)
        return np.repeat(momenta, 1 + self._is_paired)

    def density_matrix(self, sites: Sequence[Any]) -> Array:
        """Of these sites, as a square matrix. The first site is the slowest index.

        >>> state.density_matrix([0, 1, 5])  # on a cylinder: [(0, 0), (0, 1)]
        """
        return density_matrix(self._site_form, checked_sites(self._line, sites))

    def overlap(self, other: "State") -> float:
        """|<self|other>| per site, from 0 to 1. Their cells and charges may differ."""
        if not isinstance(other, State):
            raise InputError(f"other must be a state of a chain or a cylinder, not {brief(other)}.")
        check_same_sites(self._line, other._line)
        return overlap_per_site(self._site_form, other._site_form)

    # Symmetry and topology.

    @cached_property
    def _asymmetries(self) -> Asymmetries:
        return Asymmetries(self._supercell, self._mps)

    @cached_property
    def _ordered(self) -> Asymmetries:
        """Of one of its parts, if a conserved Z_n charge makes it a sum of ordered states."""
        supercell, mps = one_phase(self._supercell, self._mps)
        return self._asymmetries if mps is self._mps else Asymmetries(supercell, mps)

    @cached_property
    def _order(self) -> Order:
        return Order(self._asymmetries, self._solved_rungs if self.history else None)

    @property
    def broken(self) -> dict[str, str]:
        """The symmetries that H has and the state lacks: by true "order", or by "truncation"."""
        verdicts = {x.name: self._order.verdict(x) for x in self._order.operations}
        return {name: verdict for name, verdict in verdicts.items() if verdict}

    def projective_index(self, first: str, second: str) -> float | complex:
        """The phase by which two commuting symmetries fail to commute on one half of the state.

        Each is a product of unitaries on single sites, which repeats with the model's period.

        >>> state.projective_index("exp(1j*pi*Sx[0])", "exp(1j*pi*Sz[0])")  # -1: Haldane phase
        """
        return projective_index(self._ordered, first, second)

    @property
    def polarisation(self) -> dict[str, float]:
        """For each U(1) charge of H, its mean on the left of cut 0, modulo one step."""
        found = polarisations(self._asymmetries)
        if lost := [name for name, x in found.items() if math.isnan(x)]:
            warnings.warn(
                f"The state breaks {' and '.join(lost)}, so that polarisation is NaN. It takes an "
                "insulator. If this is one, solve with `fixed` or conserve=True.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return found

    # Excitations.

    @cached_property
    def _spectroscopy(self) -> Spectroscopy:
        return Spectroscopy(self._supercell, self._mps, self._run.chi)

    def excitations(
        self, k: ArrayLike, count: int = 1, *, change: Change = None, wall: bool = False
    ) -> Array:
        """The lowest energies above the ground state, as an array [..., count].

        Args:
            k: momenta per site; on a cylinder (kx, ky), where ky may be None for any.
            change: what they add to conserved charges, as in {"Sz": 1}. By default anything,
                but nothing to those that are `fixed`.
            wall: whether they are a single wall between this ground state and another.

        A level within a `continuum` is no single particle, and gives a `ContinuumWarning`.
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
        record.add("spectrum", self.spectrum, "schmidt")  # that of fermions may be paired
        if "_rungs" in vars(self):
            store_rungs(record, self._rungs, self._mps)
        if not math.isnan(error := vars(self).get("error", self._run.error)):
            record.add("error_estimate", error)
        record.add("energy", self.energy)
        record.add("bond_energies", self.bond_energies, "bond")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "State":
        supercell = stored_supercell(record)
        state = cls(supercell, stored_mps(record, supercell.physical), Run.stored(record))
        if rungs := stored_rungs(record, supercell.physical, state._mps):
            state._rungs = rungs
        return state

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


def ladder_of(state: State) -> Ladder[State]:
    return state._ladder


def has_error_bars(state: State) -> bool:
    """In a study. The paper's methods have cells that are too large to solve again."""
    return state._run.method == VUMPS.name


def polarisation_of(state: State, charge: Symmetry) -> float:
    (value,) = polarisations(state._asymmetries, charge).values()
    return value


def supercell_of(state: State) -> Supercell:
    return state._supercell


def spectroscopy_of(state: State) -> Spectroscopy:
    """Its answers come with their flags, in place of warnings."""
    return state._spectroscopy
