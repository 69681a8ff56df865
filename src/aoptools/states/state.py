"""The ground state of a chain or a cylinder as users hold it, with all that they can measure."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoptools.algorithms.excitations.levels import Levels
from aoptools.algorithms.excitations.shortest import one_phase
from aoptools.algorithms.excitations.spectroscopy import Change, Spectroscopy
from aoptools.algorithms.schmidt_momenta import schmidt_momenta
from aoptools.algorithms.truncations import Truncation, truncations_of
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.errors import ContinuumWarning, ConvergenceWarning, InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Values, falling
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.correlation_length import correlation_length
from aoptools.measure.correlators import correlator
from aoptools.measure.density_matrix import density_matrix
from aoptools.measure.entanglement import entropy, left_charges
from aoptools.measure.fermions import breaks_parity, longest_length, paired
from aoptools.measure.images import closest_overlap
from aoptools.measure.overlap import Overlap, overlap_of_states
from aoptools.measure.topology import polarisations, projective_index
from aoptools.models.charges import Symmetry
from aoptools.models.measured import check_same_sites, checked_sites
from aoptools.mps.regroup import by_sites
from aoptools.search.order import Order
from aoptools.states.correlated import Correlated
from aoptools.states.false_means import false_part, falsely_broken, warn_of_false_mean
from aoptools.states.records import store_supercell, stored_supercell
from aoptools.states.result import Run
from aoptools.states.storage import store_mps, store_truncations, stored_mps, stored_truncations
from aoptools.states.uncertainty import ChiSeries
from aoptools.states.uniform import UniformState

KIND = "chain state"
_ROUGH_OVERLAP = (
    "The overlap has not converged, and its later digits may be wrong. If a state is a spiral, "
    "solve it with a given N. If it is a superposition, solve it without the charge that it breaks."
)


def _warned(levels: Levels) -> Array:
    if levels.problem:
        warnings.warn(levels.problem, ConvergenceWarning, stacklevel=3)
    if levels.in_continuum.any():
        warnings.warn(levels.about_continuum, ContinuumWarning, stacklevel=3)
    return levels.energies


class State(UniformState, Correlated):
    """What `ground_state` returns for a chain or a cylinder: a uniform matrix product state."""

    _kind = KIND
    # Of a truncation: its polarisation must not wrap around against that of this state.
    _untruncated: Asymmetries | None = None

    @property
    def time(self) -> float:
        """For how long `evolve` has evolved it."""
        return 0.0

    # Error bars.

    @cached_property
    def _truncations(self) -> list[Truncation]:
        return truncations_of(self._supercell, self._mps, self.residual)

    def _solve_truncations(self) -> list[Truncation]:
        return self._truncations

    @cached_property
    def _series(self) -> "ChiSeries[State]":
        """It begins with this state, unless more iterations have moved that."""
        first, *smaller = self._truncations
        run = replace(self._run, history=(), error=math.nan)
        states = [self if first.mps is self._mps else State(self._supercell, first.mps, run)]
        states += [State(self._supercell, x.mps, replace(run, chi=0)) for x in smaller]
        for state in (x for x in states if x is not self):
            state._untruncated = self._asymmetries
        return ChiSeries(self, states, [x.variance for x in self._truncations])

    def _error_bar(self, function: Callable[["State"], Any], own: Array) -> Array:
        return self._series.error_bar(function, own)

    def _least_bar(self, formula: str, indices: Mapping[str, Array], own: Array) -> Array:
        return false_part(self._order, self._means, formula, indices, own)

    # Correlations.

    @cached_property
    def correlation_length(self) -> float:
        """In sites of a chain, or in rings of a cylinder."""
        if self._line.parities and breaks_parity(self._ordered):
            return longest_length(self._ordered) / self._line.sites_per_step
        return self.N * correlation_length(self._mps) / self._line.sites_per_step

    def _mean_values(self, formula: str, indices: Mapping[str, Array]) -> Array:
        values = correlator(self._means, formula, indices)
        if symmetry := falsely_broken(self._order, self._means, formula, indices, values):
            warn_of_false_mean(formula, symmetry)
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
        overlap = overlap_of_states(self._site_form, other._site_form)
        if not overlap.converged:
            warnings.warn(_ROUGH_OVERLAP, ConvergenceWarning, stacklevel=2)
        return overlap.per_site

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
        return Order(self._asymmetries, self._solve_truncations if self.history else None)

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
        found = polarisations(self._asymmetries, near=self._untruncated)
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
        record = self._common_record(self._kind)
        store_supercell(record, self._supercell)
        store_mps(record, self._mps, spectrum=self.spectrum)
        if "_truncations" in vars(self):
            store_truncations(record, self._truncations, self._mps)
        if not math.isnan(error := vars(self).get("error", self._run.error)):
            record.add("error_estimate", error)
        record.add("energy", self.energy)
        record.add("bond_energies", self.bond_energies, "bond")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "State":
        supercell = stored_supercell(record)
        state = cls(supercell, stored_mps(record, supercell.physical), Run.stored(record))
        if truncations := stored_truncations(record, supercell.physical, state._mps):
            state._truncations = truncations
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


def series_of(state: State) -> ChiSeries[State]:
    return state._series


def mean_of(state: State, formula: str) -> tuple[complex, bool]:
    """With whether only truncation has made it, in place of a warning."""
    value = correlator(state._means, formula, {})
    return value.item(), bool(falsely_broken(state._order, state._means, formula, {}, value))


def has_error_bars(state: State) -> bool:
    """In a study. The paper's methods have cells that are too large to solve again."""
    return state._run.method == VUMPS.name


def polarisation_of(state: State, charge: Symmetry) -> float:
    (value,) = polarisations(state._asymmetries, charge, state._untruncated).values()
    return value


def overlap_up_to_symmetry(first: State, second: State) -> Overlap:
    """The largest among the ground states that a broken symmetry makes of the second."""
    check_same_sites(first._line, second._line)
    broken = [x for x in second._order.operations if not second._asymmetries.keeps(x)]
    return closest_overlap(first._site_form, second._site_form, broken)


def spectroscopy_of(state: State) -> Spectroscopy:
    """Its answers come with their flags, in place of warnings."""
    return state._spectroscopy
