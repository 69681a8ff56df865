"""Let several seeds compete while D grows one at a time, at a small chi.

`search/race.py` compares two phases by bounds that the variance gives. A PEPS has no such bounds,
and each D is far dearer than the last. So here all seeds go on together until they fall behind.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import History, Settings
from aoptools.linalg.arrays import Array, gaussian, norm
from aoptools.peps.ascent import FLAT, Candidate, ascent, recorded
from aoptools.peps.layers import bond_of, on_plaquette, widened
from aoptools.peps.meanfield import GAIN, count_of_starts
from aoptools.peps.objectives import Objective
from aoptools.peps.tiling import View
from aoptools.peps.widening import NOISE, cyclic, mean_field_tensors, noisy, pinned

_NO_GAIN = 1e-9  # a wider bond that brings less is left empty
_ROUGH = 1e-4  # the gradient at which a brief optimisation ends,
_BRIEF = 30  # and its iterations for each state of a bond
_COMEBACK = 0.2  # of the leader's gain by the last D: what another may make up with the next
_MELTED = 0.1  # the share of its order that is left
_SYMMETRIC = 1e-2  # the share of a gradient that may break a symmetry, through the truncation


class Seed(NamedTuple):
    objective: Objective
    tensors: Array
    levels: Array | None = None  # of its sites in mean field
    complex_objective: Objective | None = None  # if complex tensors may be lower

    @property
    def is_striped(self) -> bool:
        return View(1, 1) not in self.objective.tiling.motions


class Competitor(NamedTuple):
    seed: Seed
    state: Candidate  # in a fresh environment of twice the chi, which it cannot have exploited
    change: float = 0.0  # of the value, by that doubling
    gain: float = 0.0  # by the last D

    @property
    def value(self) -> float:
        """The more modest of the values at both chi."""
        return self.state.value - max(self.change, 0)

    def may_reach(self, value: float) -> bool:
        return self.value + abs(self.change) >= value - FLAT


def race_chi(D: int) -> int:
    return 2 * D * D


def _relaxed(start: Candidate, iterations: int = _BRIEF) -> Candidate:
    *_, (end, _) = itertools.islice(ascent(start, _ROUGH, FLAT), iterations)
    return end


def best_product(objective: Objective, rng: np.random.Generator) -> Seed:
    shape = count_of_starts(objective.states), 1, 1, objective.states, 1, 1, 1, 1
    ends = (_relaxed(Candidate(objective, x, 1)) for x in gaussian(rng, shape))
    return Seed(objective, max(ends, key=lambda x: x.value).tensors)


def _stripes(state: Candidate) -> float:
    return norm(state.densities - np.roll(state.densities, (1, 1), (0, 1)))


def _leader(competitors: Sequence[Competitor]) -> Competitor:
    """The first that no other is sure to beat."""
    best = max(x.value for x in competitors)
    return next(x for x in competitors if x.may_reach(best))


class Race:
    """The seeds come simplest first."""

    def __init__(
        self, seeds: Sequence[Seed], settings: Settings, history: History, rng: np.random.Generator
    ) -> None:
        self._seeds, self._settings, self._history, self._rng = seeds, settings, history, rng
        self._best: Candidate | None = None  # so far, for a checkpoint to keep

    def _state(
        self, objective: Objective, tensors: Array, near: Candidate | None = None
    ) -> Candidate:
        chi = min(self._settings.chi, race_chi(bond_of(tensors)))
        return Candidate(objective, tensors, chi, near)

    def _judged(self, seed: Seed, tensors: Array) -> Candidate:
        chi = min(self._settings.chi, 2 * race_chi(bond_of(tensors)))
        return Candidate(seed.objective, tensors, chi)

    def _least_stripes(self, seed: Seed) -> float:
        """With less, stripes have become the checkerboard of another seed, which costs far less."""
        if not seed.is_striped or seed.levels is None or all(x.is_striped for x in self._seeds):
            return 0.0
        return _MELTED * _stripes(self._state(seed.objective, seed.tensors))

    def _optimised(self, seed: Seed, state: Candidate) -> Competitor | None:
        iterations, least = _BRIEF * bond_of(state.tensors), self._least_stripes(seed)
        steps = ascent(state, _ROUGH, FLAT)
        steps = recorded(steps, self._history, self._settings.max_iterations, self._best)
        for state, _ in itertools.islice(steps, iterations):
            if least and _stripes(state) < least:
                return None
        judged = self._judged(seed, state.tensors)
        if not self._best or judged.value > self._best.value:
            self._best = judged
        change = judged.value - state.value
        return Competitor(seed, judged, change) if np.isfinite(change) else None

    def _symmetric_starts(self, seed: Seed, D: int) -> Iterator[Candidate]:
        """A Z_n symmetry that H allows can have a minimum that noise all but never finds."""
        objective, levels, legs = seed.objective, seed.levels, seed.objective.legs(D)
        if levels is None:
            return
        product = widened(mean_field_tensors(levels), legs)
        for modulus in range(D, 1, -1):
            symmetric = objective.within(cyclic(levels, legs, modulus))
            noise = NOISE / D * gaussian(self._rng, product.shape)
            free = self._state(objective, symmetric.symmetrised(product + noise))
            breaking = free.gradient - symmetric.symmetrised(free.gradient)
            if norm(breaking) < _SYMMETRIC * norm(free.gradient):
                yield self._state(symmetric, free.tensors, free)

    def _noisy_start(self, competitor: Competitor, D: int) -> Candidate:
        objective, levels = competitor.seed.objective, competitor.seed.levels
        tensors, legs = competitor.state.tensors, objective.legs(D)
        if bond_of(tensors) > 1 or levels is None or len(self._seeds) == 1:
            return self._state(objective, noisy(tensors, legs, self._rng))
        # The fluctuations that may hold this order up must grow before it is let go.
        tensors = noisy(mean_field_tensors(levels), legs, self._rng)
        held = _relaxed(self._state(objective.within(pinned(levels, legs)), tensors), _BRIEF // 2)
        return self._state(objective, held.tensors, held)

    def _starts(self, competitor: Competitor, D: int, leads: bool) -> Iterator[Candidate]:
        if bond_of(competitor.state.tensors) < D:
            yield from self._symmetric_starts(competitor.seed, D) if leads else ()
            yield self._noisy_start(competitor, D)

    def _entered(self, seed: Seed) -> Competitor:
        if bond_of(seed.tensors) == 1:
            return Competitor(seed, _relaxed(Candidate(seed.objective, seed.tensors, 1)))
        if len(self._seeds) == 1:  # a given state, which a small chi would only set back
            return Competitor(seed, self._judged(seed, seed.tensors))
        state = self._state(seed.objective, seed.tensors)
        return self._optimised(seed, state) or Competitor(seed, state)

    def _grown(self, competitor: Competitor, D: int, leads: bool) -> Competitor:
        best = competitor._replace(gain=0.0)
        for start in self._starts(competitor, D, leads):
            new = self._optimised(competitor.seed, start)
            if new and new.value > best.value + _NO_GAIN:
                best = new._replace(gain=new.value - competitor.value)
        return best

    def _made_complex(self, competitor: Competitor) -> Iterator[Competitor]:
        """Fluctuations can rotate the order to an axis that mean field disfavours, such as Sy."""
        objective = competitor.seed.complex_objective
        tensors = on_plaquette(competitor.state.tensors)
        if objective is None or bond_of(tensors) != 2:
            return
        noise = widened(gaussian(self._rng, (*tensors.shape[:3], 1, 1, 1, 1)), tensors.shape[3:])
        seed = Seed(objective, on_plaquette(competitor.seed.tensors).astype(complex))
        new = self._optimised(seed, self._state(objective, tensors + 1j * NOISE * noise))
        if new and new.value > competitor.value + GAIN:
            yield new._replace(gain=competitor.gain)

    def winner(self, D: int) -> Competitor:
        competitors = [self._entered(seed) for seed in self._seeds]
        for bond in range(2, D + 1):
            leader = _leader(competitors)
            grown = [self._grown(x, bond, leads=x is leader) for x in competitors]
            if bond == 2:
                grown += self._made_complex(_leader(grown))
            top = max(grown, key=lambda x: x.value)
            competitors = [x for x in grown if x.may_reach(top.value - _COMEBACK * top.gain)]
        return _leader(competitors)
