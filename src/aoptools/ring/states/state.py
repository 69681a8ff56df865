"""The ground state of a chain or a cylinder, and its observables."""

import json
import math
import operator
import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from aoptools.errors import InputError, real_number, whole_number
from aoptools.files import Record
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array
from aoptools.memory import check_room
from aoptools.models.charges import stored_symmetry
from aoptools.models.line import Line
from aoptools.models.public import Chain, Cylinder, model_of_line, stored_line
from aoptools.models.spiral import Spiral, conserving
from aoptools.ring.cells.cell import Cell
from aoptools.ring.cells.limits import MAX_ENTRIES, check_size
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.starts import fused_tensor, turned
from aoptools.ring.solvers.accuracy import estimated_error
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.solvers.variance import variance
from aoptools.ring.states.distant import shared_tails
from aoptools.ring.states.entanglement import Entanglement
from aoptools.ring.states.expectation import Means
from aoptools.ring.states.result import Run
from aoptools.ring.states.spectroscopy import Spectroscopy
from aoptools.ring.states.storage import (
    check_enough_entries,
    store_uniform,
    stored_uniform,
    stored_unitaries,
)

KIND = "chain state"


def stored_details(record: Record) -> dict[str, dict[str, float]]:
    """`State.charges` and `State.spiral`, without reading the tensors."""
    keys = {"charges": "means", "spiral": "per_site"}
    return {x: json.loads(record.attributes.get(x, "{}")).get(key, {}) for x, key in keys.items()}


def details_as_text(record: Record) -> dict[str, str]:
    """Those that the state has."""
    return {
        detail: ", ".join(f"{name} = {x:g}" for name, x in values.items())
        for detail, values in stored_details(record).items()
        if values
    }


def _stored_spiral(record: Record, model: Line) -> Spiral | None:
    if not (turn := json.loads(record.attributes.get("spiral", "{}"))):
        return None
    symmetry = stored_symmetry(model, turn["axis"], dict.fromkeys(turn["angles"], 0))
    return Spiral(symmetry, tuple(real_number("An angle", x) for x in turn["angles"].values()))


def _stored_sizes(record: Record, model: Line) -> tuple[int, ...]:
    """The sites of each tensor. Format 1 has one tensor."""
    N = len(record.arrays["bond_energies"])
    stored = record.arrays.get("tensor_sites", np.array([N])).tolist()
    sizes = tuple(whole_number("tensor_sites", size) for size in stored)
    if sum(sizes) != N or N % model.terms.period:
        raise InputError("it is damaged, as its tensors do not fill its cell")
    check_size(model.terms.dimensions, max(sizes), 1)
    check_enough_entries(record, math.prod(model.dimensions(sizes[0])))
    return sizes


class State(Spectroscopy, Entanglement):
    """What `ground_state` returns for a chain or a cylinder: a uniform matrix product state."""

    def __init__(self, supercell: Supercell, uniform: UniformState, run: Run) -> None:
        self._supercell, self._uniform, self._run = supercell, uniform, run
        self._means = Means(supercell, uniform)

    @property
    def _cell(self) -> Cell:
        return self._supercell.cell

    @cached_property
    def model(self) -> Chain | Cylinder:
        return model_of_line(self._supercell.model)

    @property
    def N(self) -> int:
        """The sites after which the state repeats, but for the turn of a `spiral`."""
        return self._supercell.N

    @property
    def charges(self) -> dict[str, float]:
        """What the state conserves: the mean per site, or for "... mod n" the rest per cell."""
        return self._supercell.means

    @property
    def spiral(self) -> dict[str, float]:
        """The angle by which the state turns about each charge, per site of a chain or per ring."""
        spiral, model = self._supercell.spiral, self._supercell.model
        if spiral is None:
            return {}
        pairs = zip(spiral.symmetry.charges, spiral.angles, strict=True)
        periods = model.sites_per_step / model.terms.period
        return {x.name: math.remainder(angle, 2 * math.pi) * periods / x.step for x, angle in pairs}

    @property
    def A(self) -> Array:
        """A[S, m, m'] in the model's own basis; S fuses the N sites, the first site slowest."""
        supercell, order = self._supercell, self._falling
        entries = math.prod(self._supercell.model.dimensions(self.N)) * self.chi**2
        if entries > MAX_ENTRIES:
            raise InputError(
                f"A would have more than 2^{math.log2(MAX_ENTRIES):.0f} entries, for {self.N} "
                f"sites at chi = {self.chi}. Use `expect`, which does not need it."
            )
        dtype = np.result_type(self._uniform.lefts[0].dtype, supercell.frame(1))
        copies = 3  # as it is fused, and as each of its bonds is sorted
        check_room("A", copies * entries * dtype.itemsize, "Use `expect`, which does not need it")
        if supercell.spiral:
            warnings.warn(
                f"A is the first cell of a spiral, which turns by {self.spiral} a site. "
                "Use `expect`, which knows that; or give N for a state that repeats.",
                stacklevel=2,
            )
        tensors = [A.dense() for A in self._uniform.weighed(0.5)]
        tensors = turned(supercell, tensors, [supercell.frame(site) for site in range(self.N)])
        return fused_tensor(tensors).transpose(1, 0, 2)[:, order][:, :, order]

    @property
    def energy(self) -> float:
        """<H> per site, measured on this state with its own fixed points."""
        return (
            self._with_tails if self._supercell.model.tails else float(np.mean(self._bond_energies))
        )

    @cached_property
    def _with_tails(self) -> float:
        """The baths sum them to infinity, and a finer fit stands for the couplings as written."""
        supercell = self._refitted(RULES.fine_fit)
        value, terms = self._ring(0.0, supercell).value, supercell.terms
        return supercell.model.terms.constant - value * terms.scale / self.N

    @property
    def bond_energies(self) -> Array:
        """Entry i is the bond that ends on site i, so entry 0 joins two cells."""
        return self._bond_energies.copy()

    @cached_property
    def _bond_energies(self) -> Array:
        energies = self._supercell.model.bond_energies(self.N, self._energy_of)
        if self._supercell.model.tails:
            energies += shared_tails(self._means)
            energies += self.energy - energies.mean()
        return energies

    def _energy_of(self, term: Product) -> complex:
        """Parts that change a spiral's charges cancel along the line, but not within one cell."""
        if not (spiral := self._supercell.spiral):
            return self._means.of(term)
        parts = conserving(self._supercell.model, spiral.symmetry, term)
        return sum(self._means.of(part) for _, part in parts)

    def _refitted(self, accuracy: float) -> Supercell:
        return replace(self._supercell, model=self._supercell.model.refitted(accuracy))

    def _ring(self, tol: float, supercell: Supercell | None = None) -> MixedRing:
        start = Start(self._uniform.lefts, self._uniform.centres)
        return MixedRing.of((supercell or self._supercell).hamiltonian, start, tol)

    @cached_property
    def variance(self) -> float:
        """(<H^2> - <H>^2) per site: zero for an eigenstate, and a gauge of the energy's error."""
        coarse = (
            self._ring(0.0, self._refitted(RULES.coarse_fit))
            if self._supercell.model.tails
            else None
        )
        return variance(self._ring(0.0), coarse) * self._supercell.terms.scale**2 / self.N

    @cached_property
    def error(self) -> float:
        """An estimate of how far the energy lies above the exact one, relative to its size."""
        return (
            estimated_error(self._ring(1e-10)) if math.isnan(self._run.error) else self._run.error
        )

    @cached_property
    def correlation_length(self) -> float:
        """In sites of a chain, or in rings of a cylinder."""
        return self.N / self._supercell.model.sites_per_step * self._uniform.correlation_length()

    def _record(self) -> Record:
        record, supercell = self._common_record(KIND), self._supercell
        axis, moduli = supercell.symmetry.description
        sector = {
            "axis": axis,
            "moduli": moduli,
            "totals": supercell.totals,
            "fixed": supercell.fixed,
            "means": self.charges,
        }
        record.attributes |= {
            "model": self._supercell.model.to_json(),
            "epsilon": supercell.epsilon,
        }
        record.attributes["charges"] = json.dumps(sector)
        if spiral := supercell.spiral:
            axis, moduli = spiral.symmetry.description
            angles = dict(zip(moduli, spiral.angles, strict=True))
            record.attributes["spiral"] = json.dumps(
                {"axis": axis, "angles": angles, "per_site": self.spiral}
            )
        record.add("tensor_sites", supercell.sizes, "cell_tensor")
        store_uniform(record, self._uniform)
        if supercell.rotation is not None:
            record.add("rotation", supercell.rotation, "site_out", "site_in")
        if not math.isnan(error := self.__dict__.get("error", self._run.error)):
            record.add("error_estimate", error)
        record.add("energy", self.energy)
        record.add("bond_energies", self.bond_energies, "bond")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "State":
        model = stored_line(record.attributes["model"])
        d = model.terms.dimensions[0]
        sector = json.loads(record.attributes.get("charges", "{}"))
        moduli = {
            name: whole_number("A modulus", n, 0) for name, n in sector.get("moduli", {}).items()
        }
        totals = tuple(map(operator.index, sector.get("totals", ())))
        if len(totals) != len(moduli):
            raise InputError("it is damaged, as its charges and their totals do not pair up")
        supercell = Supercell(
            model,
            _stored_sizes(record, model),
            real_number("epsilon", record.attributes["epsilon"]),
            stored_unitaries(record, "rotation", (d, d)) if "rotation" in record.arrays else None,
            stored_symmetry(model, sector.get("axis", "z"), moduli),
            totals,
            whole_number("fixed", sector.get("fixed", 0), 0),
            spiral=_stored_spiral(record, model),
        )
        return cls(supercell, stored_uniform(record, supercell.physical), Run.stored(record))

    def __repr__(self) -> str:
        named = {"charges": self.charges, "spiral": self.spiral}
        extras = "".join(f" {name}={x}" for name, x in named.items() if x)
        return (
            f"<State energy={self.energy:.12g} N={self.N} chi={self.chi}{extras} "
            f"converged={self.converged}>"
        )
