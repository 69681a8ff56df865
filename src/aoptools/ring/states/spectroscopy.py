"""What a chain's or a cylinder's state tells of the levels above it."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import (
    ContinuumWarning,
    ConvergenceWarning,
    InputError,
    real_number,
    whole_number,
)
from aoptools.linalg.arrays import Array
from aoptools.models.momenta import MAX_VALUES, checked_momenta, real_array
from aoptools.ring.excitations.ground import Ground
from aoptools.ring.excitations.levels import Levels, Question
from aoptools.ring.excitations.sectors import checked_change
from aoptools.ring.excitations.shortest import in_usual_frame
from aoptools.ring.excitations.spectral import spectral_function
from aoptools.ring.excitations.symmetries import Symmetries
from aoptools.ring.states.observables import Observables
from aoptools.ring.states.waves import waves_of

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


class Spectroscopy(Observables):
    @cached_property
    def _symmetries(self) -> Symmetries:
        return Symmetries(Ground.of(self._supercell, self._uniform))

    @cached_property
    def _questions(self) -> dict[object, Question]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """For pickles and copies, without what was prepared for excitations."""
        prepared = "_symmetries", "_questions"
        return {name: x for name, x in vars(self).items() if name not in prepared}

    def _question(self, change: Change, wall: bool) -> Question:
        checked = checked_change(self._supercell.model, change, wall)
        key = (*checked.names, *checked.counts, wall)
        if key not in self._questions:
            symmetries = self._symmetries.plain if wall else self._symmetries
            self._questions[key] = Question(symmetries, checked, wall)
        return self._questions[key]

    def _levels(self, k: ArrayLike, count: int, change: Change, wall: bool) -> Levels:
        momenta, count = checked_momenta(self._supercell.model, k, True), checked_count(count)
        return self._question(change, wall).levels(momenta, count)

    def _gap(self, change: Change, wall: bool) -> Levels:
        return self._question(change, wall).gap()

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
        return _warned(self._levels(k, count, change, wall))

    def gap(self, *, change: Change = None, wall: bool = False) -> float:
        """The least of `excitations`, over all momenta."""
        return float(_warned(self._gap(change, wall)))

    def continuum(self, k: ArrayLike, *, change: Change = None, wall: bool = False) -> Array:
        """Roughly the least energy of two or more excitations that together have these labels."""
        momenta = checked_momenta(self._supercell.model, k, True)
        return self._question(change, wall).edge(momenta)

    def spectral_function(
        self, operator: str, k: ArrayLike, omega: ArrayLike, broadening: float = 0.05
    ) -> Array:
        """S(k, omega), as an array [k, omega]. Its integral over omega is `structure_factor`.

        Each level is a Gaussian, with `broadening` as its standard deviation. Single particles
        come out sharp. A continuum comes out as a few lines, and so only roughly.
        """
        momenta, energies = checked_momenta(self._supercell.model, k), real_array("omega", omega)
        flat, width = momenta.reshape(-1, 2), checked_broadening(broadening)
        if len(flat) * energies.size > 100 * MAX_VALUES:
            raise InputError(f"k and omega span over {100 * MAX_VALUES:.0e} values. Give fewer.")
        # This state itself, neither shortened nor settled, so that the weights are its own.
        supercell, state = in_usual_frame(self._supercell, self._uniform)
        waves, whole = waves_of(supercell, operator), self.structure_factor(operator, k).ravel()
        symmetries = Symmetries(Ground(supercell, state, settle=False))
        curves, held, converged = spectral_function(
            symmetries, waves, flat, energies.ravel(), width
        )
        curves[np.isnan(whole)], whole = np.nan, np.nan_to_num(whole)
        missed = np.max((whole - held) / (whole + _MISSED * whole.max(initial=0) + 1e-9), initial=0)
        problems = {
            "The spectral function did not converge. Raise `broadening`.": not converged,
            f"The spectral function lacks up to {missed:.0%} of the weight, because the operator "
            "spans more sites than an excitation of this state. Raise chi.": missed > _MISSED,
        }
        for problem in filter(problems.get, problems):
            warnings.warn(problem, ConvergenceWarning, stacklevel=2)
        return curves.reshape(momenta.shape[:-1] + energies.shape)
