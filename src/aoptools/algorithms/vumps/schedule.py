"""A whole run: relax at one chi until the state is ready for a larger one, or has room to shed."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import (
    MEASURABLE,
    MODERATE_CHI,
    STEADY,
    Iterate,
    Method,
    Origin,
    Settings,
    Start,
)
from aoptools.algorithms.vumps.accuracy import Goal, stage_of
from aoptools.algorithms.vumps.growth import grown
from aoptools.algorithms.vumps.iteration import COARSEST, is_lowest
from aoptools.algorithms.vumps.motion import Motion
from aoptools.algorithms.vumps.relaxation import PATIENCE, relaxation
from aoptools.linalg.legs import plain_space
from aoptools.mps.environments import Environments, environments
from aoptools.mps.products import of_tensors, random_tensors
from aoptools.mps.truncation import truncated
from aoptools.mps.uniform import MPS
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.mpo import MPO

# By default chi doubles once its energy is measurable. A given `tol` asks for speed, at the risk
# of a slightly worse local minimum. Then chi grows at this share of the two-site residual.
_HASTY = 1.0
_GROWTH_TOL = 0.1  # of its inner problems, over the residual that the new states are to remove
_LEAN_SURPLUS = 0.1  # towards an `error`, where a larger chi makes up for poorer sectors
_FILLED = 1e-3  # below this residual, a direction without weight will gain none
_FIRST_RESIDUAL = 1e-2  # the most that the first environments take a start's to be
_OVERDUE = 4  # times `stage_iterations`: the longest that a frustrated or drifting stage lasts
_BLIND = 3  # times the cutoff: a smaller two-site residual shows no way to grow
# The two-site residual is dear. It is measured every so many iterations, and in each one once the
# residual is within this factor of what is awaited.
_INTERVAL, _NEAR = 8, 4


def _next_chi(chi: int, target: int) -> int:
    """On a way of equal steps, each by a factor of at most two."""
    steps = max(1, math.ceil(math.log2(target / chi)))
    return min(target, max(chi + 1, round(chi * (target / chi) ** (1 / steps))))


def _states(env: Environments) -> int:
    return sum(bond.dimension for bond in env.mps.bonds)


def _is_astray(env: Environments, energy: float, two_site: float) -> bool:
    """Whether it has jumped away from a state with this energy and two-site residual.

    Its own two-site residual then tells nothing of the state that the run will return to.
    """
    return env.mpo.is_hermitian and env.energy > energy and env.residual > two_site


def start_of(env: Environments) -> Start:
    return Start(env.mps, env.residual, env.guess)


class _Readiness(NamedTuple):
    """Of an iterate, for a larger chi."""

    iterations: int  # at this chi
    is_blind: bool  # the two-site residual shows no way to grow
    is_ready: bool  # the residual is small beside it
    is_due: bool  # it is ready, or this chi has had all its iterations


class _Run:
    def __init__(self, mpo: MPO, settings: Settings, start: Start | None) -> None:
        self._mpo, self._settings, self._start = mpo, settings, start
        self._rng = np.random.default_rng(settings.seed)
        self._tol, self._cutoff = settings.target(mpo), settings.cutoff(mpo)
        self._origin = start.origin if start else Origin.OWN
        self._goal = None
        if settings.error:
            stages = start.stages if start else ()
            self._goal = Goal(settings.error, stages, is_given=self._origin is not Origin.OWN)
        is_hasty = settings.tol and not settings.error
        self._ready = settings.ready or (_HASTY if is_hasty else MEASURABLE)
        self._states_before = 0  # on all bonds, when they last grew
        self._is_probe = bool(settings.ready) or settings.enough >= self._ready
        # Whether the present chi is the result of a growth, and has not been chosen again since.
        self._has_grown = self._origin is Origin.UNCONVERGED and not self._goal

    def first(self) -> Environments:
        mpo, settings, start = self._mpo, self._settings, self._start
        if start is None:
            bonds = [plain_space(1 if settings.grow else settings.chi)] * len(mpo.tensors)
            physical = [W.physical for W in mpo.tensors]
            start = Start(of_tensors(random_tensors(bonds, physical, self._rng, mpo.dtype)))
        tol = COARSEST * min(max(start.residual, self._tol), _FIRST_RESIDUAL)
        env = environments(mpo, start.mps, tol, start.guess)
        return env if env.mps.chi <= settings.chi else truncated(env, settings.chi, tol) or env

    def _shed(self, env: Environments, count: int) -> Environments | None:
        """Without its empty directions, if it has any. New ones fill slowly."""
        is_settled = env.residual < (_FILLED if count else self._tol)
        if not (is_settled and env.mps.smallest_value < self._cutoff):
            return None
        return truncated(env, env.mps.chi, COARSEST * env.residual, self._cutoff)

    def _motion(self, chi: int) -> Motion | None:
        """Only where it may end the run. One that is cheap goes on to all digits."""
        settings = self._settings
        if self._goal or settings.tol or settings.is_compared or chi < MODERATE_CHI:
            return None
        if not isinstance(self._mpo, Hamiltonian):
            return None
        is_as_given = self._start is not None and self._start.mps.chi == chi
        return Motion(starts_steady=is_as_given and self._origin is Origin.CONVERGED)

    def _regrows(self, mps: MPS) -> bool:
        """A growth chooses sectors before they have filled. So the last chi chooses them again."""
        is_last = self._has_grown and mps.chi == self._settings.chi
        return is_last and mps.bonds[0].has_charges and not self._is_probe

    def _readiness(self, iterate: Iterate, iterations: int, two_site: float) -> _Readiness:
        is_blind = two_site < _BLIND * self._cutoff
        is_ready = iterate.residual < max(self._ready * two_site, self._tol)
        longest = self._settings.stage_iterations * (_OVERDUE if iterate.frustrated else 1)
        return _Readiness(iterations, is_blind, is_ready, is_ready or iterations >= longest)

    def _judged(
        self, goal: Goal, env: Environments, iterate: Iterate, now: _Readiness, is_last: bool
    ) -> tuple[Iterate, bool]:
        """The iterate with its error, and whether that calls for a larger chi now."""
        if not (found := goal.judged(env, now.is_due, is_last)):
            return iterate, now.is_due
        allowed, longest = goal.left_by(found), _OVERDUE * self._settings.stage_iterations
        is_met = now.is_ready and not now.is_blind and goal.is_met(found)
        iterate = iterate._replace(
            state=iterate.state._replace(stages=goal.stages),
            final=iterate.final or is_met,
            error=found.error,
            needed_chi=found.chi_for(allowed),
            fit_error=found.fit,
        )
        is_over = env.residual < self._tol or now.iterations > longest
        shows_variance = now.iterations > 0 or now.is_blind  # new states have yet to
        is_needed = (is_over or found.is_limited(allowed)) and not goal.is_early
        return iterate, now.is_due and shows_variance and is_needed

    def at_one_chi(self, first: Environments) -> Generator[Iterate, None, Environments]:
        """Yield the iterates, and return the state to go on with."""
        settings, goal, chi = self._settings, self._goal, first.mps.chi
        # A state that has shed all that the last stage added needs no more.
        may_grow = self._states_before < _states(first) and chi < settings.chi
        regrows = self._regrows(first.mps)
        motion = None if may_grow else self._motion(chi)
        awaited = self._ready if may_grow or goal or regrows else settings.enough
        patience = PATIENCE // 2 if may_grow else PATIENCE
        energy, two_site = math.inf, 0.0  # where the two-site residual was last measured
        for count, (env, is_frustrated) in enumerate(relaxation(first, patience)):
            if shed := self._shed(env, count):
                return shed

            # 1. Measure what may end this chi.
            iterate = Iterate(
                start_of(env), chi, env.residual, not may_grow, env.mps.smallest_value
            )
            iterate = iterate._replace(energy=env.energy, frustrated=is_frustrated)
            is_routine = count % _INTERVAL == 0 and not _is_astray(env, energy, two_site)
            if motion:
                motion.note(env)
                is_near = is_routine or env.residual < _NEAR * STEADY * two_site
                iterate = iterate._replace(is_steady=is_near and motion.is_steady(env))
            if is_routine or iterate.is_steady or env.residual < _NEAR * awaited * two_site:
                energy, two_site = env.energy, env.two_site_residual
                iterate = iterate._replace(two_site_residual=two_site)

            # 2. Decide whether it is the last.
            now = self._readiness(iterate, count, two_site)
            if may_grow and now.is_blind and self._mpo.reach == 1 and is_lowest(env, self._rng):
                iterate = iterate._replace(final=True)
            is_due = now.is_due
            if goal:
                iterate, is_due = self._judged(goal, env, iterate, now, is_last=not may_grow)
            yield iterate

            # 3. Grow.
            if (is_due and not iterate.final) or (regrows and now.is_ready and not now.is_blind):
                self._states_before = _states(first)
                target = min(iterate.needed_chi or settings.chi, settings.chi)
                return self._grown(env, target, two_site, now.is_blind)
        raise AssertionError("a relaxation has no end")

    def _grown(
        self, env: Environments, target: int, two_site: float, is_blind: bool
    ) -> Environments:
        """By one step. With a goal, each step corrects the forecast of the `target`."""
        chi, tol = env.mps.chi, _GROWTH_TOL * max(env.residual, two_site)
        larger = _next_chi(chi, target)
        if self._goal:
            self._goal.stages += (stage_of(env),)
            return grown(env, larger, tol, self._rng, is_blind, _LEAN_SURPLUS)
        self._has_grown = larger > chi
        return grown(env, larger, tol, self._rng, is_blind)


def iterates(mpo: MPO, settings: Settings, start: Start | None) -> Iterator[Iterate]:
    run = _Run(mpo, settings, start)
    env = run.first()
    while True:
        env = yield from run.at_one_chi(env)


VUMPS = Method("canonical", iterates)
