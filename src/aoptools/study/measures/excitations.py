"""Bands, gaps and spectral functions."""

import math
import warnings
from typing import Any, ClassVar

import numpy as np

from aoptools.algorithms.excitations.levels import Levels
from aoptools.algorithms.excitations.sectors import checked_change
from aoptools.errors import ConvergenceWarning, InputError
from aoptools.files import Record
from aoptools.models.line import Line
from aoptools.states.correlated import supercell_of
from aoptools.states.state import State, spectroscopy_of
from aoptools.study.measures.base import MOMENTA, VALUE, Measurement, check_operator

_LIBRARY = (
    "aoptools.algorithms.excitations.spectroscopy",
    "aoptools.algorithms.excitations.levels",
    "aoptools.measure.structure",
)
_SURVEY = 0.5  # of a point's time: to find the sectors and the continuum


class _InSector(Measurement):
    options: ClassVar = {"change": None, "wall": False}
    parts: ClassVar = {
        "edge": "lower edge of the continuum",
        "in_continuum": "whether it lies in the continuum, and so is no single particle",
    }
    always = (VALUE, *parts)
    needs_ground_state = True
    library = _LIBRARY

    @property
    def _sector(self) -> str:
        change = (self.given["change"] or {}).items()
        changes = ", ".join(f"{name} by {amount:g}" for name, amount in change)
        return " of a domain wall" * self.given["wall"] + f", changing {changes}" * bool(changes)

    def check(self, model: Line) -> None:
        checked_change(model, self.given["change"], self.given["wall"])

    def _add_levels(self, record: Record, levels: Levels) -> None:
        record.add(VALUE, np.reshape(levels.energies, self.shape), *self.dimensions)
        record.add("in_continuum", np.reshape(levels.in_continuum, self.shape), *self.dimensions)
        record.add("edge", levels.edge, *self.dimensions_of("edge"))
        if levels.problem:
            warnings.warn(levels.problem, ConvergenceWarning, stacklevel=1)

    def dimensions_of(self, part: str) -> tuple[str, ...]:
        return tuple(x for x in self.dimensions if (part, x) != ("edge", "level"))


class Excitations(_InSector):
    key, grids = "excitations", MOMENTA

    @property
    def axes(self) -> dict[str, list[Any]]:
        return super().axes | ({"level": list(range(self.subject))} if self.subject > 1 else {})

    @property
    def long_name(self) -> str:
        return f"excitation energy{self._sector}"

    def check(self, model: Line) -> None:
        self._momenta(model, may_omit_ky=True)
        super().check(model)

    def _solves(self) -> float:
        return _SURVEY + 0.3 * self.size

    def _measure(self, state: State, record: Record) -> None:
        k, given = self._momenta(supercell_of(state).line, may_omit_ky=True), self.given
        self._add_levels(
            record, spectroscopy_of(state).levels(k, self.subject, given["change"], given["wall"])
        )


class Gap(_InSector):
    key = "gap"

    @property
    def long_name(self) -> str:
        return f"gap{self._sector}"

    def _solves(self) -> float:
        return _SURVEY

    def _measure(self, state: State, record: Record) -> None:
        self._add_levels(
            record, spectroscopy_of(state).gap(self.given["change"], self.given["wall"])
        )


class SpectralFunction(Measurement):
    needs_ground_state = True
    key, grids = "spectral_function", (*MOMENTA, "omega")
    options: ClassVar = {"broadening": 0.05}
    library = _LIBRARY

    @property
    def long_name(self) -> str:
        return f"spectral function of {self.subject}, broadened by {self.given['broadening']:g}"

    def check(self, model: Line) -> None:
        self._momenta(model)
        check_operator(model, self.subject)
        if "omega" not in self.given:
            raise InputError("omega is missing. Add it, as in omega: {from: 0, to: 4, steps: 201}.")

    def _solves(self) -> float:
        return 0.15 * math.prod(len(x) for key, x in self.axes.items() if key != "omega")

    def _measure(self, state: State, record: Record) -> None:
        k, omega, width = (
            self._momenta(supercell_of(state).line),
            self.given["omega"],
            self.given["broadening"],
        )
        values = state.spectral_function(self.subject, k, np.atleast_1d(omega), width)
        record.add(VALUE, values.reshape(self.shape), *self.dimensions)
