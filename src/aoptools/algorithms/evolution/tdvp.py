"""The time-dependent variational principle, on bonds that are expanded before each step.

Between frozen environments, AC <- exp(-i dt H_AC) AC and C <- exp(-i dt H_C) C, or the same without
the i. That is of second order as long as the bonds hold all that the step brings. A driven H is
taken in mid-step.
"""

import math

import numpy as np

from aoptools.algorithms.evolution.cutoffs import LEAST_CHI
from aoptools.algorithms.evolution.stepper import Evolved, Stepper, later
from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Map
from aoptools.linalg.blocks import Blocks, Cut, falling
from aoptools.linalg.lanczos import exponential
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import SINGLE_TOL, environments
from aoptools.mps.expansion import expanded_for_step
from aoptools.mps.truncation import cut_centres
from aoptools.mps.uniform import MPS, CanonicalMPS

# A bond is expanded by this factor, by a state for each channel of H, and by so many more.
_GROWTH, _SPARE = 1.3, 4
# What it misses is a large part of the error of a cooling run, and lowers its order.
_PURIFIED_GROWTH, _PURIFIED_ORDER = 1.5, 1.5
_HEAVY = 8  # times the cutoff
# Also times the cutoff. What AC and C miss turns the lightest states, and those grow fastest.
_KRYLOV = 1e-3


def _evolved(x: Blocks, effective: Map, factor: complex, tol: float) -> Blocks:
    """Less the mean of the effective Hamiltonian, which depends on where its sums are cut off."""
    mean = x.vdot(x.applied(effective)).real if factor.real else 0.0
    return x.like(math.exp(-factor.real * mean) * exponential(effective, x.flat, factor, tol))


class TDVP(Stepper):
    name, order, constant = "tdvp", 2, 5e-2
    longest_step, keeps_eigenstates = 0.25, True

    def _lacks_reach(self, mps: MPS) -> bool:
        """Whether the bonds have too few states to reach along an infinite sum by themselves."""
        return bool(self.supercell.terms.tails) and mps.chi <= LEAST_CHI

    def lowest_order(self, mps: MPS) -> float:
        """What the expansion misses acts a step too late. That rules while bonds are narrow."""
        if self._lacks_reach(mps):
            return 1
        is_narrow_purification = self.supercell.is_purified and mps.chi <= LEAST_CHI**2
        return _PURIFIED_ORDER if is_narrow_purification else self.order

    def _width(self, chi: int) -> int:
        """Of an expanded bond."""
        growth = _PURIFIED_GROWTH if self.supercell.is_purified else _GROWTH
        return math.ceil(growth * chi) + self.supercell.outline.width + _SPARE

    def needed_bytes(self, chi: int) -> float:
        outline = self.supercell.outline._replace(itemsize=self._itemsize)
        return outline.needed_bytes(self._width(chi))

    def scale(self, terms: Terms) -> float:
        """A step has to resolve the field that all other sites exert on one."""
        return terms.aligned_size

    def has_jumped(self, before: MPS, after: MPS, cut: Cut) -> bool:
        """Whether a new state is heavy at once. The bonds lacked those that it leads to.

        On a narrow bond it must begin below the cutoff, to have some steps to find its shape.
        """
        olds, news = (map(falling, mps.schmidt_values) for mps in (before, after))
        for old, new in zip(olds, news, strict=True):
            if np.sum(new > _HEAVY * cut.cutoff) > np.sum(old > cut.cutoff):
                return True
            if np.sum(new > cut.cutoff) > len(old) and len(old) < cut.least:
                return True
        return False

    def step(self, state: Evolved, time: float, duration: float, cut: Cut) -> Evolved:
        H, tol = later(self.supercell, time + duration / 2).hamiltonian, min(cut.cutoff, SINGLE_TOL)
        env = environments(
            H, state.mps.astype(np.result_type(state.mps.dtype, self._factor)), tol, state.guess
        )
        further = H.tail_length if self._lacks_reach(state.mps) else 0
        wide = expanded_for_step(env, self._width(state.mps.chi), np.random.default_rng(0), further)

        factor = self._factor * duration * H.unit
        AC = [_evolved(x, wide.H_AC(i), factor, _KRYLOV * tol) for i, x in enumerate(wide.mps.AC)]
        C = [_evolved(x, wide.H_C(i), factor, _KRYLOV * tol) for i, x in enumerate(wide.mps.C)]
        by_fluctuations = sum(math.log(x.norm() / y.norm()) for x, y in zip(AC, C, strict=True))
        log_norm = state.log_norm + factor.real * env.energy + by_fluctuations
        while not (narrow := cut_centres(AC, C, wide.guess, cut)):
            # The charges of the bonds do not join up yet.
            cut = Cut(cut.cutoff / 2, cut.chi + 1, cut.least)
        return Evolved(narrow.mps, narrow.dropped, narrow.guess, log_norm)

    def finished(self, state: Evolved) -> CanonicalMPS:
        return exact_form(state.mps)
