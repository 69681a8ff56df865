"""The questions that can be put to a state about the levels above it, as users give them."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoptools.algorithms.excitations.ground import given_ground, ground_of
from aoptools.algorithms.excitations.levels import Levels, Question
from aoptools.algorithms.excitations.sectors import checked_change
from aoptools.algorithms.excitations.shortest import in_usual_frame
from aoptools.algorithms.excitations.spectral import spectral_function
from aoptools.algorithms.excitations.symmetries import Symmetries
from aoptools.errors import InputError, real_number, whole_number
from aoptools.linalg.arrays import Array
from aoptools.measure.waves import waves_of
from aoptools.models.momenta import MAX_VALUES, checked_momenta, real_array
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

MAX_COUNT = 64
_MISSED = 1e-2  # the share of S(k) that a spectral function may lack

Change = Mapping[str, float] | None


def checked_count(count: Any) -> int:
    if whole_number("count", count) > MAX_COUNT:
        raise InputError(f"count can be at most {MAX_COUNT}. Use `spectral_function` for more.")
    return int(count)


def checked_broadening(broadening: Any) -> float:
    if not real_number("broadening", broadening) > 0:
        raise InputError(f"broadening must be positive, not {broadening}. Try 0.05.")
    return float(broadening)


class Spectrum(NamedTuple):
    curves: Array  # [k, omega]
    weights: Array  # of each k
    converged: bool

    def checked(self, whole: Array) -> tuple[Array, list[str]]:
        """Against the structure factor: the curves, and why they are not to be trusted."""
        curves = self.curves.copy()
        curves[np.isnan(whole)] = np.nan
        whole = np.nan_to_num(whole).ravel()
        lacking = (whole - self.weights) / (whole + _MISSED * whole.max(initial=0) + 1e-9)
        problems = []
        if not self.converged:
            problems.append("The spectral function did not converge. Raise `broadening`.")
        if (missed := lacking.max(initial=0)) > _MISSED:
            problems.append(
                f"The spectral function lacks up to {missed:.0%} of the weight, because the "
                "operator spans more sites than an excitation of this state. Raise chi."
            )
        return curves, problems


class Spectroscopy:
    """It keeps what one question has prepared for the next."""

    def __init__(self, supercell: Supercell, mps: CanonicalMPS, chi: int) -> None:
        """Excitations may use this `chi`, also if the state needs less."""
        self._supercell, self._mps, self._line, self._chi = supercell, mps, supercell.line, chi
        self._questions: dict[object, Question] = {}

    @cached_property
    def _symmetries(self) -> Symmetries:
        return Symmetries(ground_of(self._supercell, self._mps, self._chi))

    def _question(self, change: Change, wall: bool) -> Question:
        checked = checked_change(self._line, change, wall)
        key = (*checked.names, *checked.counts, wall)
        if key not in self._questions:
            symmetries = self._symmetries.plain if wall else self._symmetries
            self._questions[key] = Question(symmetries, checked, wall)
        return self._questions[key]

    def _with_room(self, change: Change, wall: bool, ask: Callable[[Question], Levels]) -> Levels:
        """A wider tangent space is dear, so an exact state gets it only for levels that need it."""
        levels = ask(question := self._question(change, wall))
        if levels.needs_room and (wider := question.widened(self._chi)):
            return ask(wider)
        return levels

    def levels(self, k: ArrayLike, count: int, change: Change, wall: bool) -> Levels:
        momenta, count = checked_momenta(self._line, k, True), checked_count(count)
        return self._with_room(change, wall, lambda question: question.levels(momenta, count))

    def gap(self, change: Change, wall: bool) -> Levels:
        return self._with_room(change, wall, Question.gap)

    def continuum(self, k: ArrayLike, change: Change, wall: bool) -> Array:
        momenta = checked_momenta(self._line, k, True)
        return self._question(change, wall).edge(momenta)

    def spectrum(self, operator: str, k: ArrayLike, omega: ArrayLike, broadening: Any) -> Spectrum:
        """Of this state itself, neither shortened nor relaxed, so that the weights are its own."""
        momenta, energies = checked_momenta(self._line, k), real_array("omega", omega)
        flat, width = momenta.reshape(-1, 2), checked_broadening(broadening)
        if len(flat) * energies.size > 100 * MAX_VALUES:
            raise InputError(f"k and omega span over {100 * MAX_VALUES:.0e} values. Give fewer.")
        supercell, mps = in_usual_frame(self._supercell, self._mps)
        waves, symmetries = waves_of(supercell, operator), Symmetries(given_ground(supercell, mps))
        curves, weights, converged = spectral_function(
            symmetries, waves, flat, energies.ravel(), width
        )
        return Spectrum(curves.reshape(momenta.shape[:-1] + energies.shape), weights, converged)
