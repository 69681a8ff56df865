"""Evolve a state to a given error.

A coarse state runs beside the fine one, with twice the step and a higher cutoff. Its error is
larger by a known factor, so the distance of the two measures the error that has built up. If that
exceeds what is allowed, both start again with a shorter step and a lower cutoff.

    coarse   o-----------o-----------o
    fine     o-----o-----o-----o-----o
                   '--x                  a time between two steps is reached from the earlier
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.evolution.cutoffs import (
    LOWEST,
    PER_DROPPED,
    coarse_cut,
    coarse_cutoff,
    fine_cut,
    fine_cutoff,
)
from aoptools.algorithms.evolution.distance import distance
from aoptools.algorithms.evolution.stepper import Evolved, Stepper
from aoptools.errors import InputError
from aoptools.linalg.blocks import Cut
from aoptools.mps.uniform import CanonicalMPS

# Steps and times are over 1 / the scale of H.
_ENDLESS = 1e12  # a run that would take so long has met a pole of its drive
_STRETCH = 1.15  # by which a step may grow, to end on a time that is asked for
_GROWTH, _AMPLE = 1.25, 8  # a step grows by this while the error is so far below its share,
SETTLED = 1.0  # once errors have had this time to show

# Shares of the error, which the first two steps may take, and one jump of a drive.
_FIRST_SHARE, _JUMP_SHARE = 0.6, 0.02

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
    tightening: float = 1.0  # by which new starts have lowered the aim
    taken: float = 0.0  # the last step. Times and drives may have made it less than `step`.
    cutoff: float = LOWEST  # of that step
    error: float = 0.0  # the estimate
    trusted_until: float = math.inf  # the time at which that passed the goal


class Snapshot(NamedTuple):
    time: float
    mps: CanonicalMPS
    error: float = 0.0
    trusted_until: float = math.inf
    coarse: Callable[[], CanonicalMPS] | None = None  # of this time; it is made on demand
    excess: float = 1.0  # the distance of that from the state, over the state's error


def check_bounded(scale: float, time: float, duration: float) -> None:
    """That H has no pole at this time of a run."""
    if scale * duration > _ENDLESS:
        raise InputError(f"H grows beyond all bounds near time {time:.6g}. Check its formula.")


def _stop(times: Sequence[float], start: float, step: float) -> float:
    """The end of a step: a time that is asked for, if one lies well; or an even part of the way."""
    passed = bisect.bisect(times, start + _STRETCH * step)
    if passed == len(times) or (passed and times[passed - 1] > start + step / 2):
        return times[passed - 1]
    way = times[passed] - start
    return start + way / math.ceil(way / (_STRETCH * step))


def _every_second(ends: list[float]) -> list[float]:
    """With the last, and without the first: a step that both states share would hide its error."""
    return ends[:0:-2][::-1]


class Driver:
    """In real time. `Cooling` overrides what differs in imaginary time."""

    def __init__(self, stepper: Stepper, start: CanonicalMPS, goal: Goal) -> None:
        self._stepper, self._start, self._goal = stepper, start, goal
        step = min((goal.error / stepper.constant) ** (1 / stepper.order), stepper.longest_step / 2)
        self.beginning = Progress(0.0, Evolved(start), Evolved(start), step)

    def run(self, now: Progress) -> Iterator[Snapshot | Progress]:
        """A snapshot for each time of the goal, and between them the progress after each step."""
        times, done = self._goal.times, bisect.bisect(self._goal.times, 0)
        yield from [Snapshot(0.0, self._start)] * done
        shortened = 1  # by this factor, while the end of trust is sought
        while done < len(times):
            middle, then = self._advanced(now, self._step(now) / shortened)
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

    def _stops(self, now: Progress, duration: float) -> tuple[float, float]:
        """The ends of the two fine steps. Only steps of like length tell the error."""
        middle = _stop(self._goal.times, now.time, duration)
        end = _stop(self._goal.times, middle, duration)
        roughness = _JUMP_SHARE * self._goal.error / now.tightening / self._goal.unit
        smooth = self._stepper.smooth_duration(now.time, end - now.time, roughness)
        if smooth < end - now.time:
            end = max(now.time + smooth, math.nextafter(now.time, end))
        is_even = 1 / 4 < (middle - now.time) / (end - now.time) < 3 / 4
        return middle if is_even else (now.time + end) / 2, end

    def _planned(self, now: Progress, step: float) -> tuple[float, Progress]:
        """The ends of the two fine steps. The second comes with their length and cutoff."""
        first = self._stepper.terms(now.time)
        scale = max(self._stepper.scale(first), step / self._goal.times[-1])
        middle, end = self._stops(now, step / scale)
        last = self._stepper.terms(end)
        check_bounded(last.size, end, self._goal.times[-1])
        if (later_scale := self._stepper.scale(last)) > _STRETCH * scale:
            scale = later_scale
            middle, end = self._stops(now, step / scale)
        duration, coupling = (end - now.time) / 2, max(first.coupling_scale, last.coupling_scale)
        then = now._replace(time=end, taken=scale * duration)
        return middle, then._replace(cutoff=self._cutoff(then, coupling, duration))

    def _advanced(self, now: Progress, step: float) -> tuple[Progress, Progress]:
        """After the first fine step, and after all three."""
        middle, then = self._planned(now, step)
        stepper, cut = self._stepper_for(now.fine), fine_cut(then.cutoff, self._goal.chi)
        first, early = stepper.steps(now.fine, now.time, middle, cut)
        second, late = stepper.steps(first, middle, then.time, cut)
        dropped = max(first.dropped, second.dropped)
        fine = self._settled(now.fine, second, then.time)
        then = then._replace(fine=fine._replace(dropped=dropped))

        cut, excess = self._coarse_cut(then)
        stepper, coarse = self._stepper_for(now.coarse), now.coarse
        for start, end in itertools.pairwise([now.time, *_every_second(early + late)]):
            coarse = stepper.step(coarse, start, end - start, cut)
        then = then._replace(coarse=self._settled(now.coarse, coarse, then.time))
        then = then._replace(error=self._estimate(now, then, excess))
        return now._replace(time=middle, fine=first), then

    def _coarse_cut(self, now: Progress) -> tuple[Cut, float]:
        """With its `excess`. A ceiling of chi acts as a higher cutoff."""
        cutoff, ratio = coarse_cutoff(
            max(now.cutoff, self._lost_value(now)), 2**self._stepper.order
        )
        ratio = min(ratio, 2 ** self._stepper.lowest_order(now.fine.mps))
        return coarse_cut(cutoff, self._goal.chi), max(ratio - 1, 1)

    # What follows from the error.

    def _is_at_ceiling(self, now: Progress) -> bool:
        """Whether the step has dropped a state that it would keep without one."""
        cut = fine_cut(now.cutoff, self._goal.chi)
        lightest = cut.floor if cut.chi < cut.least else cut.cutoff
        return now.fine.mps.chi >= cut.chi and now.fine.dropped > lightest

    def _new_start(self, now: Progress, then: Progress) -> Progress | None:
        """If the error has grown too large, and a shorter step or a lower cutoff can mend that."""
        goal, power, start = self._goal, 1 / self._stepper.order, self.beginning
        if self._is_at_ceiling(then) or now.error > goal.error:
            return None
        share, step = then.error / goal.error, min(now.step, then.taken)
        if not now.time and share > _FIRST_SHARE and step > start.step / _MOST_TIGHTENING:
            # Truncation has had no time to show, so the step is at fault.
            return now._replace(step=step / (_MARGIN * share / _FIRST_SHARE) ** power)
        factor = _MARGIN * share * min(self._foreseen_growth(then), _FORESIGHT)
        factor = min(factor, _MOST_TIGHTENING / now.tightening)
        if share <= 1 or factor < _MARGIN:
            return None
        step = now.step / self._shortening(factor)
        return start._replace(step=step, tightening=now.tightening * factor)

    def _judged(self, now: Progress, then: Progress) -> Progress:
        """With the end of trust, if that has come; or else with the next step."""
        goal, duration, gain = self._goal, then.time - now.time, then.error - now.error
        if now.error <= goal.error < then.error:
            end = now.time + duration * (goal.error - now.error) / gain
            return then._replace(trusted_until=end)
        return then._replace(step=self._next_step(now, then))

    def snapshot(self, time: float, steps: Sequence[Progress]) -> Snapshot:
        """At a time within these steps. The first and the last have their coarse state."""
        first, last = steps[0], steps[-1]
        fine = next(x for x in reversed(steps) if x.time <= time)
        cut = fine_cut(last.cutoff, self._goal.chi)
        mps = self._reached(first.fine, fine.fine, fine.time, time, cut)
        error = float(np.interp(time, [first.time, last.time], [first.error, last.error]))

        cut, excess = self._coarse_cut(last)
        nearest = last if time == last.time else first
        coarse = partial(self._reached, nearest.coarse, nearest.coarse, nearest.time, time, cut)
        return Snapshot(time, mps, error, last.trusted_until, coarse, excess)

    def _reached(
        self, before: Evolved, state: Evolved, start: float, end: float, cut: Cut
    ) -> CanonicalMPS:
        """From the `state` of the time `start`. The pair of steps began with the state `before`."""
        if end > start:
            state = self._stepper_for(before).steps(state, start, end, cut)[0]
        return self._finished(self._settled(before, state, end))

    # What depends on the kind of time.

    def _shortening(self, factor: float) -> float:
        """Of the step, at a new start that lowers the error by this factor."""
        return factor ** (1 / self._stepper.order)

    def _step(self, now: Progress) -> float:
        return now.step

    def _stepper_for(self, before: Evolved) -> Stepper:
        return self._stepper

    def _cutoff(self, then: Progress, coupling: float, duration: float) -> float:
        error = self._goal.error / then.tightening
        return fine_cutoff(error, coupling * duration, coupling * then.time)

    def _settled(self, before: Evolved, state: Evolved, time: float) -> Evolved:
        """Ready to be compared, and for the next pair of steps."""
        return state

    def _finished(self, state: Evolved) -> CanonicalMPS:
        return self._stepper.finished(state)

    def _estimate(self, now: Progress, then: Progress, excess: float) -> float:
        seen = distance(then.fine.mps, then.coarse.mps, self._stepper.supercell.shape) / excess
        # A ceiling of chi may hold both states back alike. Then each step adds what it loses.
        lost = PER_DROPPED * then.fine.dropped + (now.error if self._is_at_ceiling(then) else 0)
        return max(now.error, lost, seen)

    def _lost_value(self, now: Progress) -> float:
        """The largest Schmidt value that the fine state lacks."""
        return now.fine.dropped

    def _foreseen_growth(self, then: Progress) -> float:
        """Of the error, until the last time."""
        return self._goal.times[-1] / then.time

    def _next_step(self, now: Progress, then: Progress) -> float:
        """It grows while there is room."""
        rate = self._goal.error / self._goal.times[-1] / _AMPLE
        is_slow = then.error - now.error < rate * (then.time - now.time)
        has_room = is_slow and then.error < rate * then.time and now.tightening == 1
        is_telling = then.time * self._goal.unit > SETTLED and then.taken > now.step / 2
        if has_room and is_telling:
            return min(_GROWTH * now.step, self._stepper.longest_step)
        return now.step
