"""Evolve a state to a given error.

A coarse state runs beside the fine one, with twice the step and a higher cutoff. Its error is
larger by a known factor, so the distance of the two measures the error that has built up. If that
exceeds what is allowed, both start again with a shorter step and a lower cutoff.

    coarse   o-----------o-----------o
    fine     o-----o-----o-----o-----o
                   '--x                  a time between two steps is reached from the earlier
"""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.evolution.distance import distance
from aoptools.algorithms.evolution.stepper import Evolved, Stepper
from aoptools.linalg.blocks import Cut
from aoptools.mps.canonical import exact_form
from aoptools.mps.uniform import CanonicalMPS

# Steps and times, over 1 / the scale of H. The errors of longer steps follow no power of the step.
_LONGEST_FIRST_STEP, _LONGEST_STEP = 0.75, 1.5
_STRETCH = 1.15  # by which a step may grow, to end on a time that is asked for
_GROWTH, _AMPLE = 1.25, 8  # a step grows by this while the error is so far below its share,
_SETTLED = 1.0  # once errors have had this time to show

# Shares of the error, which the first two steps may take, and one jump of a drive.
_FIRST_SHARE, _JUMP_SHARE = 0.6, 0.02

# The error of truncation is about cutoff^1.2 / step^0.4: short steps lose small values more often.
_CUTOFF_POWER, _CUTOFF_PER_STEP = 1.2, 1 / 3
_CUTOFF = 0.28  # over the error, for a step of 1
_PER_DROPPED = 2  # the least estimate, over the largest Schmidt value that was dropped
_HIGHEST_CUTOFF = 0.03  # any state has a Schmidt value above this
# A weak coupling gives a new state less than the cutoff in each step. If that is dropped each time,
# it never acts. So the fine state keeps some states more, and its cutoff falls in a long run.
_LEAST_CHI, _LONG_RUN = 8, 10

# A step that ends so far past the error is halved, up to this factor, to find the end of trust.
_OVERSHOOT, _SHORTENED = 3, 8

_MARGIN = 2  # a new start aims so far below the error,
_FORESIGHT = 5  # and provides for at most so many times the time that was reached
_MOST_TIGHTENING = 1e4  # by all new starts together


@dataclass(frozen=True)
class Goal:
    times: Sequence[float]  # rising
    error: float
    chi: int  # the ceiling
    unit: float  # the largest scale of H


class Progress(NamedTuple):
    """All that it takes to go on."""

    time: float
    fine: Evolved
    coarse: Evolved
    step: float  # times the scale of H
    cutoff: float
    taken: float = 0.0  # the last step, in that unit. Times and drives may have shortened it.
    error: float = 0.0  # the estimate
    trusted_until: float = math.inf  # the time at which that passed the goal


class Snapshot(NamedTuple):
    time: float
    mps: CanonicalMPS
    error: float = 0.0
    trusted_until: float = math.inf
    coarse: Callable[[], CanonicalMPS] | None = None  # of this time; it is made on demand
    excess: float = 1.0  # the distance of that from the state, over the state's error


def _reached(stepper: Stepper, state: Evolved, start: float, end: float, cut: Cut) -> CanonicalMPS:
    return stepper.finished(stepper.step(state, start, end - start, cut) if end > start else state)


def _stop(times: Sequence[float], start: float, step: float) -> float:
    """The end of a step: a time that is asked for, if one lies well; or an even part of the way."""
    passed = bisect.bisect(times, start + _STRETCH * step)
    if passed == len(times) or (passed and times[passed - 1] > start + step / 2):
        return times[passed - 1]
    way = times[passed] - start
    return start + way / math.ceil(way / (_STRETCH * step))


class Driver:
    def __init__(self, stepper: Stepper, start: CanonicalMPS, goal: Goal) -> None:
        self._stepper, self._goal = stepper, goal
        step = min((goal.error / stepper.constant) ** (1 / stepper.order), _LONGEST_FIRST_STEP)
        cutoff = min(_CUTOFF * goal.error * step**_CUTOFF_PER_STEP, _HIGHEST_CUTOFF / 4)
        self.beginning = Progress(0.0, Evolved(start), Evolved(start), step, cutoff)

    def run(self, now: Progress) -> Iterator[Snapshot | Progress]:
        """A snapshot for each time of the goal, and between them the progress after each step."""
        times, done = self._goal.times, bisect.bisect(self._goal.times, 0)
        yield from [Snapshot(0.0, exact_form(self.beginning.fine.mps))] * done
        shortened = 1  # by this factor, while the end of trust is sought
        while done < len(times):
            middle, then = self._advanced(now, now.step / shortened)
            if again := self._new_start(now, then):
                now, shortened = again, 1
                continue
            if now.error <= self._goal.error < then.error / _OVERSHOOT and shortened < _SHORTENED:
                shortened *= 2
                continue
            shortened = shortened if then.error <= self._goal.error else 1
            then = self._judged(now, then)
            for time in times[done : bisect.bisect(times, then.time)]:
                yield self.snapshot(time, [now, middle, then])
                done += 1
            now = then
            yield now

    # Two fine steps, and one coarse step.

    def _tightening(self, now: Progress) -> float:
        """By how much new starts have lowered the aim."""
        return self.beginning.cutoff / now.cutoff

    def _stops(self, now: Progress, duration: float) -> tuple[float, float]:
        """The ends of the two fine steps. Only steps of like length tell the error."""
        middle = _stop(self._goal.times, now.time, duration)
        end = _stop(self._goal.times, middle, duration)
        roughness = _JUMP_SHARE * self._goal.error / self._tightening(now) / self._goal.unit
        smooth = self._stepper.smooth_duration(now.time, end - now.time, roughness)
        if smooth < end - now.time:
            end = max(now.time + smooth, math.nextafter(now.time, end))
        is_even = 1 / 4 < (middle - now.time) / (end - now.time) < 3 / 4
        return middle if is_even else (now.time + end) / 2, end

    def _fine_cut(self, now: Progress) -> Cut:
        age = max(now.time * self._goal.unit / _LONG_RUN, 1)
        return Cut(now.cutoff / math.sqrt(age), self._goal.chi, _LEAST_CHI)

    def _coarse_cut(self, now: Progress) -> tuple[Cut, float]:
        """With the `excess` that it gives. A ceiling of chi acts as a higher cutoff."""
        cutoff = max(self._fine_cut(now).cutoff, now.fine.dropped) * 2**_CUTOFF_PER_STEP
        ratio = min(2**self._stepper.order, (_HIGHEST_CUTOFF / cutoff) ** _CUTOFF_POWER)
        return Cut(cutoff * ratio ** (1 / _CUTOFF_POWER), self._goal.chi), max(ratio - 1, 1)

    def _advanced(self, now: Progress, step: float) -> tuple[Progress, Progress]:
        """After the first fine step, and after all three."""
        stepper, cut = self._stepper, self._fine_cut(now)
        scale = max(stepper.scale(now.time), step / self._goal.times[-1])
        middle, end = self._stops(now, step / scale)
        if (later := stepper.scale(end)) > _STRETCH * scale:  # under a drive
            scale = later
            middle, end = self._stops(now, step / scale)
        first = stepper.step(now.fine, now.time, middle - now.time, cut)
        second = stepper.step(first, middle, end - middle, cut)
        dropped = max(first.dropped, second.dropped)
        then = now._replace(
            time=end, taken=scale * (end - now.time) / 2, fine=second._replace(dropped=dropped)
        )

        coarse_cut, excess = self._coarse_cut(then)
        coarse = stepper.step(now.coarse, now.time, end - now.time, coarse_cut)
        error = distance(second.mps, coarse.mps, stepper.supercell.shape) / excess
        then = then._replace(coarse=coarse, error=max(now.error, _PER_DROPPED * dropped, error))
        return now._replace(time=middle, fine=first), then

    # What follows from the error.

    def _new_start(self, now: Progress, then: Progress) -> Progress | None:
        """If the error has grown too large, and a shorter step or a lower cutoff can mend that."""
        goal, power, start = self._goal, 1 / self._stepper.order, self.beginning
        is_at_ceiling = (
            then.fine.mps.chi >= goal.chi and then.fine.dropped > self._fine_cut(now).cutoff
        )
        if is_at_ceiling or now.error > goal.error:
            return None
        share, step = then.error / goal.error, min(now.step, then.taken)
        if not now.time and share > _FIRST_SHARE and step > start.step / _MOST_TIGHTENING:
            # Truncation has had no time to show, so the step is at fault.
            return now._replace(step=step / (_MARGIN * share / _FIRST_SHARE) ** power)
        factor = _MARGIN * share * min(goal.times[-1] / then.time, _FORESIGHT)
        factor = min(factor, _MOST_TIGHTENING / self._tightening(now))
        if share <= 1 or factor < _MARGIN:
            return None
        return start._replace(step=now.step / factor**power, cutoff=now.cutoff / factor)

    def _judged(self, now: Progress, then: Progress) -> Progress:
        """With the end of trust, if that has come; or with a longer step, if there is room."""
        goal, duration, gain = self._goal, then.time - now.time, then.error - now.error
        if now.error <= goal.error < then.error:
            return then._replace(
                trusted_until=now.time + duration * (goal.error - now.error) / gain
            )
        rate = goal.error / goal.times[-1] / _AMPLE
        has_room = then.error < rate * then.time and gain < rate * duration
        is_telling = then.time * goal.unit > _SETTLED and then.taken > now.step / 2
        if has_room and is_telling and self._tightening(now) == 1:
            return then._replace(step=min(_GROWTH * now.step, _LONGEST_STEP))
        return then

    def snapshot(self, time: float, steps: Sequence[Progress]) -> Snapshot:
        """At a time within these steps. The first and the last have their coarse state."""
        first, last = steps[0], steps[-1]
        fine = next(x for x in reversed(steps) if x.time <= time)
        mps = _reached(self._stepper, fine.fine, fine.time, time, self._fine_cut(first))
        error = float(np.interp(time, [first.time, last.time], [first.error, last.error]))

        cut, excess = self._coarse_cut(last)
        nearest = last if time == last.time else first
        coarse = partial(_reached, self._stepper, nearest.coarse, nearest.time, time, cut)
        return Snapshot(time, mps, error, last.trusted_until, coarse, excess)
