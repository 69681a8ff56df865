"""The driver in imaginary time: it cools a purification from infinite temperature.

The error is that of the energy and of the free energy, over the scale of H. Unlike one in real
time, it may fall again.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from aoptools.algorithms.evolution.cutoffs import (
    LEAST_CHI,
    last_thermal_cutoff,
    least_thermal_cutoff,
    thermal_cutoff,
    thermal_loss,
)
from aoptools.algorithms.evolution.driver import SETTLED, Driver, Goal, Progress
from aoptools.algorithms.evolution.reservoir import Reservoir
from aoptools.algorithms.evolution.stepper import Evolved, Stepper
from aoptools.linalg.blocks import falling
from aoptools.mps.boundary import cell_energy
from aoptools.mps.canonical import renormalised
from aoptools.mps.purification import Purification, Thermodynamics, infinite_temperature
from aoptools.mps.uniform import CanonicalMPS

_MEASURING_SHARE = 0.01  # of the error, that a filling or the sum of a tail may be off by
_ROUNDING = 1e-12
_NOISE = 1e-14  # of ln Z. At very high temperatures, the two states differ by nothing else.

_CUT_SHARE, _FEEDBACK = 0.35, 3  # above this share of the error, the aim falls with this power
_TO_BLAME = 0.3  # times the last cutoff: a ceiling that loses less is not the cause of an error
_NARROW_CUTOFF = 5e-8  # below it, a narrow bond would keep the rounding of TDVP, which then grows
_FORESEEN_GROWTH = 2  # errors grow while the correlations do, and then level off

# Steps and times are over 1 / the scale of H.
_LEAST_RUN = 2  # before this time, new states grow so fast that no loss counts in second order
_CAUTION = 0.7  # the first step, over that in real time
_LONGEST_STEP = 1.5
_LEAST_ORDER = 3  # at a new start. Much shorter steps would only lose more to truncation.
_OF_TIME, _FIRST = 0.25, 1 / 16  # TDVP: its most over the time so far; its first over the usual,
_SLOWING = 0.5  # and the time from which it grows in proportion
_STEP_SHARE = 0.4  # gates: their share of the error,
_GROWTH, _MOST_SHORTENED = 1.4, 3  # the most that they change at once, and that they fall in all


def _of(state: Evolved) -> Thermodynamics:
    assert isinstance(state.mps, Purification)
    return state.mps.thermodynamics


def _entropy(before: Thermodynamics, now: Thermodynamics) -> float:
    """From the norm, but within what ds = beta de allows. So it stops where the energy stops.

    The norm alone would add beta times the error of the free energy.
    """
    by_norm = now.beta * now.energy + now.free_entropy
    by_norm -= before.beta * before.energy + before.free_entropy
    fall = min(now.energy - before.energy, 0.0)
    return max(before.entropy + float(np.clip(by_norm, now.beta * fall, before.beta * fall)), 0.0)


def _inconsistency(before: Thermodynamics, now: Thermodynamics) -> float:
    """The mean energy between two temperatures by the norm, less that by their energies."""
    by_norm = (before.free_entropy - now.free_entropy) / (now.beta - before.beta)
    return by_norm - (before.energy + now.energy) / 2


class Cooling(Driver):
    """The times of its goal are beta / 2. `fillings` are those of the cell's fixed charges."""

    def __init__(self, stepper: Stepper, goal: Goal, fillings: ArrayLike = ()) -> None:
        self._cell, self._reservoir = stepper.supercell, Reservoir(stepper.supercell, fillings)
        self._tol = max(_MEASURING_SHARE * goal.error, _ROUNDING)
        super().__init__(stepper, self._hottest(), goal)
        self.beginning = self.beginning._replace(step=_CAUTION * self.beginning.step)

    def _energy(self, mps: CanonicalMPS) -> float:
        H = self._cell.hamiltonian
        return H.unit * cell_energy(H, mps, self._tol) / H.N

    def _hottest(self) -> Purification:
        mps, log_norm = infinite_temperature(self._cell)
        mps, alphas, gained = self._reservoir.held(mps, _ROUNDING)
        entropy = 2 * (log_norm + gained) / self._cell.N - alphas @ self._reservoir.fillings
        slopes = self._reservoir.fluctuations(mps, _ROUNDING)[0] if alphas.size else alphas
        values = Thermodynamics(0.0, self._energy(mps), entropy, entropy, alphas, slopes)
        return Purification(mps, values)

    # A pair of steps.

    def _stepper_for(self, before: Evolved) -> Stepper:
        """The chemical potentials go on as they went, so that little is left to correct."""
        if not (slopes := _of(before).slopes).size:
            return self._stepper
        line = self._cell.line.with_terms(self._reservoir.terms(slopes))
        return type(self._stepper)(replace(self._cell, line=line))

    def _settled(self, before: Evolved, state: Evolved, time: float) -> Evolved:
        """In canonical form and at its fillings, with its thermodynamics."""
        if isinstance(state.mps, Purification):
            return state
        mps, restoring = renormalised(state.mps)
        mps, corrections, holding = self._reservoir.held(mps, self._tol)
        old, beta = _of(before), 2 * time
        # The steps have left out the mean of mu N at infinite temperature.
        gained = 2 * (state.log_norm + restoring + holding) / self._cell.N
        gained += (beta - old.beta) * float(old.slopes @ self._reservoir.traces)
        changes = (beta - old.beta) * old.slopes + corrections
        free_entropy = old.free_entropy + gained - changes @ self._reservoir.fillings
        slopes = changes / (beta - old.beta)
        new = Thermodynamics(beta, self._energy(mps), 0, free_entropy, old.alphas + changes, slopes)
        return Evolved(Purification(mps, new._replace(entropy=_entropy(old, new))))

    def _finished(self, state: Evolved) -> CanonicalMPS:
        assert isinstance(state.mps, Purification)
        return state.mps

    # The cutoff.

    def _aim(self, now: Progress) -> float:
        """Of truncation. It falls as the energy's error nears the goal, to spare a new start."""
        goal, distance = self._goal, abs(_of(now.fine).energy - _of(now.coarse).energy)
        share = min(distance / goal.unit / self._coarse_cut(now)[1] / goal.error, 1)
        return goal.error / now.tightening / max(share / _CUT_SHARE, 1) ** _FEEDBACK

    def _last_cutoff(self, now: Progress) -> float:
        duration = self._goal.times[-1] * self._goal.unit
        return last_thermal_cutoff(self._aim(now), now.fine.mps.chi, duration)

    def _cutoff(self, then: Progress, coupling: float, duration: float) -> float:
        whole = max(self._goal.times[-1], _LEAST_RUN / self._goal.unit)
        share = (then.time - duration) / whole  # between the two steps
        error = self._goal.error / then.tightening
        step = (coupling or self._goal.unit) * duration
        cutoff = thermal_cutoff(error, step, self._last_cutoff(then), share)
        cutoff = max(cutoff, least_thermal_cutoff(error, self._goal.unit * duration))
        keeps_rounding = self._stepper.keeps_eigenstates and then.fine.mps.chi < LEAST_CHI
        return max(cutoff, _NARROW_CUTOFF) if keeps_rounding else cutoff

    def _lost_value(self, now: Progress) -> float:
        """A step drops only what it has brought. At a ceiling, that would have grown for long."""
        mps, dropped = now.fine.mps, now.fine.dropped
        if mps.chi < self._goal.chi or dropped <= now.cutoff:
            return dropped
        widest = max(map(falling, mps.schmidt_values), key=len)
        return max(dropped, float(widest[-1]))

    def _is_at_ceiling(self, now: Progress) -> bool:
        is_to_blame = self._lost_value(now) > _TO_BLAME * self._last_cutoff(now)
        return now.fine.mps.chi >= self._goal.chi and is_to_blame

    # The error.

    def _estimate(self, now: Progress, then: Progress, excess: float) -> float:
        fine, coarse = _of(then.fine), _of(then.coarse)
        of_energy = abs(fine.energy - coarse.energy)
        of_free_energy = (abs(fine.free_entropy - coarse.free_entropy) - _NOISE) / fine.beta
        seen = max(of_energy, of_free_energy) / self._goal.unit / excess
        # The errors of steps and of truncation may cancel in the coarse state, and
        # a gap in the spectrum may leave both with the same states.
        lost = thermal_loss(self._lost_value(then), then.fine.mps.chi, 1 - now.time / then.time)
        fading = 1 if now.error > self._goal.error else now.time / then.time
        return max(seen, lost, fading * now.error)

    def _foreseen_growth(self, then: Progress) -> float:
        return min(super()._foreseen_growth(then), _FORESEEN_GROWTH)

    # The step.

    def _shortening(self, factor: float) -> float:
        return factor ** (1 / max(self._stepper.order, _LEAST_ORDER))

    def _step(self, now: Progress) -> float:
        """That of TDVP follows the time over which the state changes."""
        if not self._stepper.keeps_eigenstates:
            return now.step
        time = now.time * self._goal.unit
        while_bonds_fill = max(_OF_TIME * time, _FIRST * now.step)
        return min(while_bonds_fill, now.step * max(time / _SLOWING, 1), _LONGEST_STEP)

    def _next_step(self, now: Progress, then: Progress) -> float:
        """That of gates follows their error. It breaks d(beta f) = e d(beta); truncation hardly."""
        if self._stepper.keeps_eigenstates or now.error > self._goal.error:
            return now.step
        fine = _inconsistency(_of(now.fine), _of(then.fine))
        coarse = _inconsistency(_of(now.coarse), _of(then.coarse))
        order, aim = self._stepper.order, _STEP_SHARE * self._goal.error / now.tightening
        error = abs(fine - coarse) / self._goal.unit / (2**order - 1)
        fitting = then.taken * (aim / max(error, _ROUNDING * aim)) ** (1 / order)

        shortest = self.beginning.step / self._shortening(now.tightening) / _MOST_SHORTENED
        growth = _GROWTH if then.time * self._goal.unit > SETTLED else 1
        least = min(max(then.taken / _GROWTH, shortest), now.step)
        most = max(min(growth * then.taken, _LONGEST_STEP), now.step)
        return float(np.clip(fitting, least, most))
