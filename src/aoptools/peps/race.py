"""Let several starts compete while D grows one at a time, at a small chi."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import History, Settings
from aoptools.linalg.arrays import Array, Map, gaussian, norm
from aoptools.peps.climb import FLAT, Trial, climb, recorded
from aoptools.peps.layers import bond_of, on_plaquette, widened
from aoptools.peps.meanfield import GAIN, count_of_starts
from aoptools.peps.objectives import Objective
from aoptools.peps.tiling import View

_NO_GAIN = 1e-9  # a wider bond that brings less is left empty
_ROUGH = 1e-4  # the gradient at which a heat ends
_LOOK = 30  # iterations of a heat, for each state of a bond
_COMEBACK = 0.2  # of the leader's gain by the last D: what a rival may make up with the next
_MELTED = 0.1  # the share of its order that is left
_NOISE = 0.1  # on the new states of a bond
_SYMMETRIC = 1e-2  # the share of a gradient that may break a symmetry, through the truncation


class Start(NamedTuple):
    objective: Objective
    tensors: Array
    levels: Array | None = None  # [x, y, S, n]: the state of a site with n excitations
    twin: Objective | None = None  # the same for complex tensors, if those may be lower

    @property
    def is_striped(self) -> bool:
        return View(1, 1) not in self.objective.tiling.motions


class Runner(NamedTuple):
    start: Start
    trial: Trial  # in a fresh environment of twice the chi, which its heat cannot have exploited
    change: float = 0.0  # of the value, by that doubling
    gain: float = 0.0  # by the last D

    @property
    def value(self) -> float:
        """The more modest of the values at both chi."""
        return self.trial.value - max(self.change, 0)


def heat_chi(D: int) -> int:
    return 2 * D * D


def _relaxed(objective: Objective, product: Array) -> Trial:
    *_, (end, _) = itertools.islice(climb(Trial(objective, product, 1), _ROUGH, FLAT), _LOOK)
    return end


def best_product(objective: Objective, rng: np.random.Generator) -> Start:
    count = count_of_starts(objective.states)
    ends = (
        _relaxed(objective, x) for x in gaussian(rng, (count, 1, 1, objective.states, *[1] * 4))
    )
    return Start(objective, max(ends, key=lambda trial: trial.value).tensors)


def _masked(levels: Array, legs: Sequence[int], allows: Callable[[Array, Array], Array]) -> Map:
    """The projector onto entries that it allows, by the site's level and the sum of the legs."""
    counts = np.indices((levels.shape[2], *legs))
    allowed = allows(counts[0], counts[1:].sum(axis=0)).reshape(len(counts[0]), -1)

    def projected(x: Array) -> Array:
        by_level = levels.conj().mT @ x.reshape(*x.shape[:3], -1)
        return (levels @ (allowed * by_level)).reshape(x.shape)

    return projected


def _graded(levels: Array, legs: Sequence[int], modulus: int) -> Map:
    """The legs count the excitations of the site, modulo that."""
    return _masked(levels, legs, lambda level, total: (total - level) % modulus == 0)


def _pinned(levels: Array, legs: Sequence[int]) -> Map:
    """With empty legs the site stays in its first level, so that the order cannot slide."""
    return _masked(levels, legs, lambda level, total: (total > 0) | (level == 0))


def _stripes(trial: Trial) -> float:
    return norm(trial.densities - np.roll(trial.densities, (1, 1), (0, 1)))


def _simplest_best(runners: Sequence[Runner]) -> Runner:
    """The first that no other is sure to beat."""
    best = max(x.value for x in runners)
    return next(x for x in runners if x.value + abs(x.change) >= best - FLAT)


class Race:
    """The starts come simplest first."""

    def __init__(
        self, starts: Sequence[Start], settings: Settings, log: History, rng: np.random.Generator
    ) -> None:
        self._starts, self._settings, self._log, self._rng = starts, settings, log, rng
        self._best: Trial | None = None  # of the finished heats, for a checkpoint to keep

    def _trial(self, objective: Objective, tensors: Array, near: Trial | None = None) -> Trial:
        return Trial(objective, tensors, min(self._settings.chi, heat_chi(bond_of(tensors))), near)

    def _least_stripes(self, start: Start) -> float:
        """With less, stripes have turned into the checkerboard of a rival, which costs far less."""
        if not start.is_striped or start.levels is None or all(x.is_striped for x in self._starts):
            return 0.0
        return _MELTED * _stripes(self._trial(start.objective, start.tensors))

    def _heat(self, start: Start, trial: Trial) -> Runner | None:
        limit, least = _LOOK * bond_of(trial.tensors), self._least_stripes(start)
        budget = self._settings.max_iterations
        steps = recorded(climb(trial, _ROUGH, FLAT), self._log, budget, self._best)
        for trial, _ in itertools.islice(steps, limit):
            if least and _stripes(trial) < least:
                return None
        judged = Trial(start.objective, trial.tensors, min(self._settings.chi, 2 * trial.chi))
        runner = Runner(start, judged, judged.value - trial.value)
        if not self._best or judged.value > self._best.value:
            self._best = judged
        return runner if np.isfinite(runner.change) else None

    def _noisy(self, tensors: Array, legs: Sequence[int]) -> Array:
        wider = widened(tensors, legs)
        if len(tensors) == 1:  # noise of one sign finds the deepest valley more often
            noise = self._rng.random(wider.shape) - 0.3 * (max(legs) > 2)
        else:  # two sublattices may need a bond of either sign
            noise = gaussian(self._rng, wider.shape, wider.dtype) / 2
        return wider + _NOISE / max(legs) * noise

    def _openings(self, runner: Runner, D: int, leads: bool) -> Iterator[Trial]:
        """The last state with noise; and for the leader, states with each symmetry that H allows.

        A symmetric state can have a valley of its own, which noise all but never finds.
        """
        objective, levels = runner.start.objective, runner.start.levels
        legs = objective.legs(D)
        if leads and levels is not None:
            product = widened(levels[..., 0, None, None, None, None], legs)
            for modulus in range(D, 1, -1):
                graded = objective.within(_graded(levels, legs, modulus))
                noise = _NOISE / D * gaussian(self._rng, product.shape)
                free = self._trial(objective, graded.symmetrised(product + noise))
                breaking = free.gradient - graded.symmetrised(free.gradient)
                if norm(breaking) < _SYMMETRIC * norm(free.gradient):
                    yield self._trial(graded, free.tensors, free)
        if bond_of(runner.trial.tensors) > 1 or levels is None or len(self._starts) == 1:
            yield self._trial(objective, self._noisy(runner.trial.tensors, legs))
            return
        # The fluctuations that may hold this order up must grow before it is let go.
        pinned = objective.within(_pinned(levels, legs))
        trial = self._trial(pinned, self._noisy(levels[..., 0, None, None, None, None], legs))
        *_, (trial, _) = itertools.islice(climb(trial, _ROUGH, FLAT), _LOOK // 2)
        yield self._trial(objective, trial.tensors, trial)

    def _entered(self, start: Start) -> Runner:
        if bond_of(start.tensors) == 1:
            return Runner(start, _relaxed(start.objective, start.tensors))
        if len(self._starts) == 1:  # a given state, which a heat would only set back
            chi = min(self._settings.chi, 2 * heat_chi(bond_of(start.tensors)))
            return Runner(start, Trial(start.objective, start.tensors, chi))
        trial = self._trial(start.objective, start.tensors)
        return self._heat(start, trial) or Runner(start, trial)

    def _grown(self, runner: Runner, D: int, leads: bool) -> Runner:
        best = runner._replace(gain=0.0)
        for trial in self._openings(runner, D, leads) if bond_of(runner.trial.tensors) < D else ():
            new = self._heat(runner.start, trial)
            if new and new.value > best.value + _NO_GAIN:
                best = new._replace(gain=new.value - runner.value)
        return best

    def _turned_complex(self, runner: Runner) -> list[Runner]:
        """Fluctuations can turn the order to an axis that mean field disfavours, such as Sy."""
        (_, product, _, twin), tensors = runner.start, on_plaquette(runner.trial.tensors)
        if twin is None or bond_of(tensors) != 2:
            return []
        noise = widened(gaussian(self._rng, (*tensors.shape[:3], 1, 1, 1, 1)), tensors.shape[3:])
        start = Start(twin, on_plaquette(product).astype(complex))
        new = self._heat(start, self._trial(twin, tensors + 1j * _NOISE * noise))
        return [new._replace(gain=runner.gain)] if new and new.value > runner.value + GAIN else []

    def winner(self, D: int) -> Runner:
        runners = [self._entered(start) for start in self._starts]
        for bond in range(2, D + 1):
            leader = _simplest_best(runners)
            grown = [self._grown(runner, bond, runner is leader) for runner in runners]
            if bond == 2:
                grown += self._turned_complex(_simplest_best(grown))
            top = max(grown, key=lambda runner: runner.value)
            least = top.value - _COMEBACK * top.gain - FLAT
            runners = [x for x in grown if x.value + abs(x.change) >= least]
        return _simplest_best(runners)
