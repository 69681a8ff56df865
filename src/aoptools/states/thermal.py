"""A chain or a cylinder at a temperature, as users hold it."""

import copy
import json
import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from aoptools.algorithms.evolution.driver import Goal, Snapshot
from aoptools.algorithms.evolution.reservoir import Reservoir
from aoptools.algorithms.evolution.response import Susceptibilities
from aoptools.errors import ConvergenceWarning, InputError, real_number, whole_number
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.measure.averages import symmetrised
from aoptools.measure.energy import FINE_FIT
from aoptools.measure.expectation import Means
from aoptools.measure.fermions import purified_length
from aoptools.measure.mixture import has_chosen_a_phase, is_chosen_order, lost_symmetries
from aoptools.measure.structure import structure_factor
from aoptools.models.fields import commutes, field_of
from aoptools.models.line import Line
from aoptools.models.operations import Operation
from aoptools.models.public import Chain, Cylinder, model_of_line
from aoptools.mps.boundary import cell_energy
from aoptools.mps.purification import Purification
from aoptools.operators.supercell import Supercell
from aoptools.states.correlated import Correlated
from aoptools.states.records import store_supercell, stored_supercell
from aoptools.states.result import Run, Solution
from aoptools.states.storage import store_purification, stored_purification
from aoptools.states.uncertainty import shaped_like

KIND = "thermal state"
_TOL_SHARE = 0.1  # of the error, as the tolerance of environments
_RESOLVED = 0.1  # over the error asked for: the longest correlation length that can be trusted
_TOO_LONG = (
    "At this temperature the correlation length is so long that the error decides it, and also "
    "the susceptibility and the structure factor of its order. Lower error, or raise the "
    "temperature."
)


class ThermalState(Solution, Correlated):
    """What `thermal_state` returns. All its quantities are per site, with k_B = 1."""

    _MEND_OF_NO_DECAY = "Its correlation length is too long. Raise the temperature."

    def __init__(
        self,
        cell: Supercell,
        temperature: float,
        snapshot: Snapshot,
        run: Run,
        reservoir: Reservoir,
        susceptibilities: Susceptibilities,
    ) -> None:
        assert isinstance(snapshot.mps, Purification)
        self._supercell, self._line, self._means = cell, cell.line, Means(cell, snapshot.mps)
        self._temperature, self._run = temperature, run
        self._snapshot, self._mps = snapshot, snapshot.mps
        self._reservoir, self._susceptibilities = reservoir, susceptibilities

    @cached_property
    def model(self) -> Chain | Cylinder:
        return model_of_line(self._line)

    @property
    def temperature(self) -> float:
        return self._temperature

    @property
    def chi(self) -> int:
        """The bond dimension of its purification."""
        return self._mps.chi

    @property
    def error(self) -> float:
        """An estimate of that of the energy and of the free energy, over the scale of H."""
        return self._run.error

    # Thermodynamics.

    @cached_property
    def energy(self) -> float:
        """<H>, without the chemical potentials of `fixed`."""
        if not self._line.tails:
            return float(self._mps.thermodynamics.energy + self._line.terms.constant)
        H = self._supercell.refitted(FINE_FIT).hamiltonian
        return H.unit * (cell_energy(H, self._mps, 0.0) + H.constant) / H.N

    @property
    def entropy(self) -> float:
        """The thermal entropy, with the natural logarithm."""
        return float(self._mps.thermodynamics.entropy)

    @property
    def free_energy(self) -> float:
        """Energy - temperature * entropy."""
        return self.energy - self.temperature * self.entropy

    @cached_property
    def specific_heat(self) -> float:
        """The variance of H over T^2; at constant filling, for those that are `fixed`."""
        _, variance = self._reservoir.fluctuations(self._mps, _TOL_SHARE * self._goal.error)
        return variance / self.temperature / self.temperature

    @property
    def _goal(self) -> Goal:
        """Of the run that made it."""
        return self._susceptibilities.goal

    @property
    def _potentials(self) -> Array:
        return self.temperature * self._mps.thermodynamics.alphas

    @cached_property
    def _gibbs_line(self) -> Line:
        """That of H - mu N, which decides what the state conserves and which symmetries it has."""
        if not self._potentials.size:
            return self._line
        return self._line.with_terms(self._reservoir.terms(self._potentials))

    @cached_property
    def _symmetries(self) -> list[Operation]:
        return lost_symmetries(self._gibbs_line, self._supercell.symmetry.axis)

    @property
    def chemical_potential(self) -> dict[str, float]:
        """Of each `fixed` charge N. The state is that of H - mu N."""
        names = (x.operator for x in self._supercell.fixed_symmetry.charges)
        return dict(zip(names, self._potentials.tolist(), strict=True))

    def susceptibility(self, operator: str) -> float:
        """The slope of <O> over h under H - h O, where O is summed as in `structure_factor`.

        It is taken at constant temperature and chemical potentials. If H does not conserve that
        sum, the model is cooled again in small fields, which takes several times as long.
        """
        fluctuation = float(np.maximum(structure_factor(self._means, operator, np.zeros(2)), 0))
        if not (field := field_of(self._line, operator)).size:
            return 0.0
        value, problem = fluctuation / self.temperature, ""
        if fluctuation > 0 and not commutes(self._gibbs_line, field):
            time, runs = self._snapshot.time, self._susceptibilities
            if self._potentials.size:
                runs = runs.alone(self._gibbs_line, time, self._goal.error)
            value, problem = runs.at(field, time, fluctuation)
        is_resolved = self._resolves(fluctuation / field.size**2)
        if not is_resolved or is_chosen_order(self._means, self._symmetries, field):
            problem = _TOO_LONG
        if problem:
            warnings.warn(problem, ConvergenceWarning, stacklevel=2)
        return value

    # Correlations.

    def _resolves(self, length: float) -> bool:
        return length * self._goal.error < _RESOLVED

    @cached_property
    def _has_chosen_a_phase(self) -> bool:
        return has_chosen_a_phase(self._means, self._symmetries)

    @cached_property
    def _length(self) -> float:
        return purified_length(self._supercell, self._mps) / self._line.sites_per_step

    @property
    def correlation_length(self) -> float:
        """In sites of a chain, or in rings of a cylinder."""
        if not self._resolves(self._length) or self._has_chosen_a_phase:
            warnings.warn(_TOO_LONG, ConvergenceWarning, stacklevel=2)
        return self._length

    def _mean_values(self, formula: str, indices: Mapping[str, Array]) -> Array:
        return symmetrised(self._means, self._symmetries, formula, indices)

    def structure_factor(self, operator: str, k: Any) -> Array:
        """The sum over all r of exp(ikr) <O_x^+ O_(x+r)>, connected, and averaged over x."""
        values = super().structure_factor(operator, k)
        if self._has_chosen_a_phase:
            warnings.warn(_TOO_LONG, ConvergenceWarning, stacklevel=2)
        return values

    # Error bars.

    @cached_property
    def _coarse(self) -> "ThermalState":
        own, rougher = self._snapshot, min(self._goal.error * (1 + self._snapshot.excess), 0.1)
        snapshot = Snapshot(own.time, own.coarse() if own.coarse else own.mps)
        parts = self._reservoir, self._susceptibilities.alone(self._line, own.time, rougher)
        return ThermalState(self._supercell, self.temperature, snapshot, self._run, *parts)

    def _error_bar(self, function: Callable[["ThermalState"], Any], own: Array) -> Array:
        seen = abs(shaped_like(own, function, self._coarse) - own) / self._snapshot.excess
        return np.fmax(seen, self.error * abs(own))

    def _least_bar(self, formula: str, indices: Mapping[str, Array], own: Array) -> Array:
        return self.error * abs(own)

    # Files.

    def _record(self) -> Record:
        record = Record({"kind": KIND})
        self._run.store(record)
        store_supercell(record, self._supercell)
        for name in ("temperature", "energy", "free_energy", "entropy"):
            record.add(name, getattr(self, name))
        record.add("error_estimate", self.error)
        record.add("error_asked", self._goal.error)
        record.add("chi_asked", self._goal.chi)
        record.add("coarse_excess", self._snapshot.excess)
        record.attributes["fillings"] = json.dumps(self._reservoir.fillings.tolist())
        store_purification(record, self._mps)
        store_purification(record, self._coarse._mps, "coarse_")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "ThermalState":
        cell, run = stored_supercell(record, is_purified=True), Run.stored(record)
        temperature, error, excess = (
            float(record.tensor(x, ())) for x in ("temperature", "error_asked", "coarse_excess")
        )
        fine, coarse = (stored_purification(record, cell, x) for x in ("", "coarse_"))
        time = 1 / (2 * temperature)
        if not math.isclose(2 * time, fine.thermodynamics.beta) or min(time, error, excess) <= 0:
            raise InputError("it is damaged, as its temperature or error is not its run's")
        fillings = [real_number("A filling", x) for x in json.loads(record.attributes["fillings"])]
        if not len(fillings) == cell.fixed_count <= len(cell.totals):
            raise InputError("it is damaged, as its charges and their fillings do not pair up")
        snapshot = Snapshot(time, fine, coarse=partial(copy.copy, coarse), excess=excess)
        goal = Goal([time], error, whole_number("chi_asked", run.chi), cell.line.terms.scale)
        parts = Reservoir(cell, fillings), Susceptibilities(cell.line, goal)
        return cls(cell, temperature, snapshot, run, *parts)

    def __repr__(self) -> str:
        return (
            f"<ThermalState temperature={self.temperature:g} energy={self.energy:.9g} "
            f"error={self.error:.1e} chi={self.chi} converged={self.converged}>"
        )


def spin_susceptibility(state: ThermalState) -> float:
    """That of the total Sz, per site. NaN unless H conserves that."""
    line = state._line
    if not any("Sz" in site.operators for site in line.sites):
        return math.nan
    cell = line.sites[: line.sites_per_step // line.width]
    places = [f"0,0,{u}" for u, site in enumerate(cell) if "Sz" in site.operators]
    operator = " + ".join(f"Sz[{x}]" for x in {1: ["0"], 2: ["0,0"], 3: places}[line.indices])
    if not commutes(state._gibbs_line, field := field_of(line, operator)):
        return math.nan
    return state.susceptibility(operator) * field.copies / line.terms.period
