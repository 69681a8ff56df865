"""A whole run: relax at one chi until the state is ready for a larger one, or has room to shed."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from aoptools.algorithms.run import CHEAP_CHI, MEASURABLE, STEADY, Iterate, Method, Settings, Start
from aoptools.algorithms.vumps.accuracy import Goal, stage_of
from aoptools.algorithms.vumps.growth import grown
from aoptools.algorithms.vumps.iteration import COARSEST, is_lowest
from aoptools.algorithms.vumps.motion import Motion
from aoptools.algorithms.vumps.relaxation import PATIENCE, relaxation
from aoptools.linalg.legs import plain_space
from aoptools.mps.environments import Environments, environments
from aoptools.mps.products import of_tensors, random_tensors
from aoptools.mps.truncation import truncated
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.mpo import MPO

# By default chi doubles once its energy is measurable. A given `tol` asks for speed, at the risk
# of a slightly worse local minimum. Then chi grows at this share of the two-site residual,
_HASTY = 1.0
_BRISK = range(4, 17)  # and fourfold from these, where calls cost more than flops,
_BRISK_LIMIT = 64  # up to this
_LEAST_STEP = 1 / 0.7  # of chi, unless it is the last
_GROWTH_TOL = 0.1  # of its inner problems, over the residual that the new states are to remove
_LEAN_SURPLUS = 0.1  # towards an `error`, where a larger chi makes up for poorer sectors
_FILLED = 1e-3  # below this residual, a direction without weight will gain none
_FIRST_RESIDUAL = 1e-2  # the most that the first environments take a start's to be
_OVERDUE = 4  # times `stage_iterations`: the longest that a frustrated or drifting stage lasts
_BLIND = 3  # times the cutoff: a smaller two-site residual shows no way to grow
# The two-site residual is dear. It is measured every so many iterations, and in each one once the
# residual is within this factor of what is awaited.
_INTERVAL, _NEAR = 8, 4


def _next_chi(chi: int, target: int, stride: int) -> int:
    """On a way that ends with a whole step, and has no small one."""
    larger = target
    while larger > stride * chi:
        larger = math.ceil(larger / (stride if larger <= _BRISK_LIMIT else 2))
    return min(target, max(larger, math.ceil(_LEAST_STEP * chi)))


def _towards(chi: int, needed: int) -> int:
    """In equal steps of at most two, because each one corrects the forecast of what is needed."""
    steps = math.ceil(math.log2(needed / chi))
    return min(needed, math.ceil(chi * (needed / chi) ** (1 / steps)))


def _states(env: Environments) -> int:
    return sum(bond.dimension for bond in env.mps.bonds)


def _is_astray(env: Environments, energy: float, two_site: float) -> bool:
    """Whether it has jumped away from a state with this energy and two-site residual.

    Its own two-site residual then tells nothing of the state that the run will return to.
    """
    return env.mpo.is_hermitian and env.energy > energy and env.residual > two_site


def start_of(env: Environments) -> Start:
    return Start(env.mps, env.residual, env.guess)


class _Run:
    def __init__(self, mpo: MPO, settings: Settings, start: Start | None) -> None:
        self._mpo, self._settings, self._start = mpo, settings, start
        self._rng = np.random.default_rng(settings.seed)
        self._tol, self._cutoff = settings.target(mpo), settings.cutoff(mpo)
        self._goal = None
        if settings.error:
            past = (start.stages, start.may_suffice) if start else ((), False)
            self._goal = Goal(settings.error, *past)
        self._is_hasty = bool(settings.tol) and not settings.error
        self._ready = settings.ready or (_HASTY if self._is_hasty else MEASURABLE)
        self._states_before = 0  # on all bonds, when they last grew
        self._is_brief = bool(settings.ready) or settings.enough >= self._ready
        self._is_new = bool(start and start.is_resumed and not self._goal)  # its chi has just grown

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
        """Only where it may end the run. A cheap one goes on, to digits that any seed repeats."""
        has_own_end = self._goal or self._settings.tol or not isinstance(self._mpo, Hamiltonian)
        if has_own_end or chi <= CHEAP_CHI:
            return None
        start = self._start
        return Motion(bool(start and start.is_steady and start.mps.chi == chi))

    def at_one_chi(self, first: Environments) -> Generator[Iterate, None, Environments]:
        """Yield the iterates, and return the state to go on with."""
        settings, goal, chi = self._settings, self._goal, first.mps.chi
        # A state that has shed all that the last stage added needs no more.
        may_grow = self._states_before < _states(first) and chi < settings.chi
        # A growth chooses sectors before they have filled. So the last chi chooses them again.
        chooses_again = self._is_new and chi == settings.chi and not self._is_brief
        chooses_again &= first.mps.bonds[0].has_charges
        motion = None if may_grow else self._motion(chi)
        awaited = self._ready if may_grow or goal or chooses_again else settings.enough
        patience = PATIENCE // 2 if may_grow else PATIENCE
        energy, two_site = math.inf, 0.0  # where the two-site residual was last measured
        for count, (env, is_frustrated) in enumerate(relaxation(first, patience)):
            if shed := self._shed(env, count):
                return shed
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

            is_blind = two_site < _BLIND * self._cutoff
            is_ready = env.residual < max(self._ready * two_site, self._tol)
            longest = settings.stage_iterations * (_OVERDUE if is_frustrated else 1)
            is_due = is_ready or count >= longest
            if may_grow and is_blind and self._mpo.reach == 1 and is_lowest(env, self._rng):
                iterate = iterate._replace(final=True)

            needed = settings.chi
            if goal and (found := goal.judged(env, is_due, is_last=not may_grow)):
                allowed = goal.left_by(found)
                needed = found.chi_for(allowed)
                is_met = is_ready and not is_blind and goal.is_met(found)
                is_over = env.residual < self._tol or count > _OVERDUE * settings.stage_iterations
                is_due &= (is_over or found.is_limited(allowed)) and not goal.is_early
                is_due &= count > 0 or is_blind  # new states have yet to show their variance
                iterate = iterate._replace(
                    state=iterate.state._replace(stages=goal.stages),
                    final=iterate.final or is_met,
                    error=found.error,
                    needed_chi=needed,
                    fit_error=found.fit,
                )
            yield iterate

            if (is_due and not iterate.final) or (chooses_again and is_ready and not is_blind):
                self._states_before = _states(first)
                return self._grown(env, min(needed, settings.chi), two_site, is_blind)
        raise AssertionError("a relaxation has no end")

    def _grown(self, env: Environments, chi: int, two_site: float, is_blind: bool) -> Environments:
        now, tol = env.mps.chi, _GROWTH_TOL * max(env.residual, two_site)
        if self._goal:
            self._goal.stages += (stage_of(env),)
            return grown(env, _towards(now, chi), tol, self._rng, is_blind, _LEAN_SURPLUS)
        larger = _next_chi(now, chi, 4 if self._is_hasty and now in _BRISK else 2)
        self._is_new = larger > now
        return grown(env, larger, tol, self._rng, is_blind)


def iterates(mpo: MPO, settings: Settings, start: Start | None) -> Iterator[Iterate]:
    run = _Run(mpo, settings, start)
    env = run.first()
    while True:
        env = yield from run.at_one_chi(env)


VUMPS = Method("canonical", iterates)
