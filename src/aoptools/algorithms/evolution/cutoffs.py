"""Which Schmidt values a step keeps, for a given error.

A step brings new states with small weights. One that is dropped each time never grows, and so a
weak coupling would never act. Three rules prevent that: the cutoff falls with the length of the
step, and with that of a long run, and a narrow bond keeps some states below it.

In a cooling run, the cutoff rises from about the error at first to about its root at last.
"""

import math

from aoptools.linalg.blocks import Cut

# Steps and times are over 1 / the scale of the couplings.
_SHARE = 0.32  # the cutoff over the error, for a step of 1
_STEP_POWER, _SHORT_STEP = 1 / 3, 0.01  # it falls with this power, and below this in proportion
_LONG_RUN = 10
LEAST_CHI, _LEAST_COARSE_CHI = 8, 6  # if equal, both states could lack the same next one

# Of a cooling run.
_THERMAL_SHARE = 0.1  # the first cutoff over the error, for a step of 1
_LAST_SHARE, _USUAL_CHI = 1.6, 32  # the last times chi, over the root of the error; the least chi
_LONG_COOLING = 4
_FIRST_ORDER, _SECOND_ORDER = 0.015, 2  # its error, over chi and that power of a lost value

_ERROR_POWER = 1.2  # of the cutoff, with which the error of truncation grows
PER_DROPPED = 2  # that error is rarely below this, times the largest value that was dropped
LOWEST, _HIGHEST = 1e-13, 0.03  # cutoffs: rounding is below the one, and any state above the other


def _for_step(cutoff: float, step: float) -> float:
    factor = max(step, _SHORT_STEP) ** _STEP_POWER * min(step / _SHORT_STEP, 1)
    return min(max(cutoff * factor, LOWEST), _HIGHEST / 4)


def fine_cutoff(error: float, step: float, time: float) -> float:
    return _for_step(_SHARE * error / math.sqrt(max(time / _LONG_RUN, 1)), step)


def last_thermal_cutoff(error: float, chi: int, time: float) -> float:
    """What the last step of a cooling run drops costs only its square in energy.

    In a long run it is lower, because the specific heat magnifies that cost by 1/T^2.
    """
    aim = error / max(time / _LONG_COOLING, 1)
    return _LAST_SHARE * math.sqrt(aim) / max(chi, _USUAL_CHI)


def thermal_loss(lost: float, chi: int, share: float) -> float:
    """The error of the energy is rarely below this, after steps that have lost such a value.

    They took this share of the time so far. If that is large, the loss counts in first order.
    """
    return chi * lost * (_SECOND_ORDER * lost + _FIRST_ORDER * share**2)


def thermal_cutoff(error: float, step: float, last: float, share: float) -> float:
    """After this share of the run. A state that is dropped early would have grown since."""
    return _for_step((_THERMAL_SHARE * error) ** (1 - share) * last**share, step)


def least_thermal_cutoff(error: float, step: float) -> float:
    """A coupling that cannot pass it is too weak to matter. This step is over 1 / H's scale."""
    return _THERMAL_SHARE * error * min(step, _SHORT_STEP)


def fine_cut(cutoff: float, chi: int) -> Cut:
    return Cut(cutoff, chi, LEAST_CHI)


def coarse_cut(cutoff: float, chi: int) -> Cut:
    return Cut(cutoff, chi, _LEAST_COARSE_CHI)


def coarse_cutoff(fine: float, ratio: float) -> tuple[float, float]:
    """At which steps twice as long have `ratio` times the error; and the ratio that it gives."""
    alike = fine * 2**_STEP_POWER
    ratio = min(ratio, (_HIGHEST / alike) ** _ERROR_POWER)
    return alike * ratio ** (1 / _ERROR_POWER), ratio
