"""The Schmidt values on every cut of the cell, with their charges."""

import re
from contextlib import suppress
from typing import ClassVar

import numpy as np

from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.linalg.arrays import stacked_with_nan
from aoptools.models.charges import NAMES
from aoptools.models.line import Line
from aoptools.states.state import State
from aoptools.study.measures.base import VALUE, Measurement


class Entanglement(Measurement):
    key = "entanglement"
    parts: ClassVar = {"entropy": "entanglement entropy", "ky": "momentum ky, on cut 0"} | {
        x: f"charge {x}" for x in NAMES
    }
    always = (VALUE, "entropy")

    @property
    def dimensions(self) -> tuple[str, ...]:
        return "cut", "schmidt"

    def dimensions_of(self, part: str) -> tuple[str, ...]:
        return ("cut",) if part == "entropy" else self.dimensions

    @property
    def long_name(self) -> str:
        return "Schmidt values"

    def check(self, model: Line) -> None:
        """Every state has them."""

    def _solves(self) -> float:
        return 0.02

    def _measure(self, state: State, record: Record) -> None:
        record.add(VALUE, stacked_with_nan(state.spectra), *self.dimensions)
        record.add("entropy", state.entropies, *self.dimensions_of("entropy"))
        with suppress(InputError):  # on a chain, and on a state that no shift around a ring keeps
            momenta = np.full_like(record.arrays[VALUE], np.nan)
            momenta[0, : len(state.spectrum)] = state.spectrum_momenta
            record.add("ky", momenta, *self.dimensions)
        cuts = state.spectrum_charges
        for charge in cuts[0]:
            part = re.sub(r"\W", "_", charge)  # as in Sz_mod_2
            record.add(part, stacked_with_nan([cut[charge] for cut in cuts]), *self.dimensions)
