"""How a correlator falls off, which decides the scales of its panel."""

from typing import Literal

import numpy as np

from aoptools.linalg.arrays import Array

Decay = Literal["exponential", "power law", "none"]
ROUNDING = 1e-13  # of the largest value
_LEAST_POINTS = 4
_LEVEL = 0.03  # a smaller fall of ln |C| in an octave of r is no decay


def decay_of(distances: Array, sizes: Array) -> Decay:
    """`sizes` are absolute values. Only their envelope counts, as a correlator may have nodes."""
    r, sizes = distances[distances > 0].astype(float), np.nan_to_num(sizes[distances > 0])
    if len(r) < _LEAST_POINTS or sizes.max() < ROUNDING:
        return "none"
    envelope = np.maximum.accumulate(sizes[::-1])[::-1]
    floor = ROUNDING * sizes.max()
    if envelope[-2] > floor:
        quarter, half, end = np.log(np.interp(r[-2] * np.array([0.25, 0.5, 1]), r, envelope))
        # A power law falls as much in each octave, and an exponential ever more.
        if half - end < max(_LEVEL, (quarter - half) / 2):
            return "none"
    peaks = (sizes == envelope) & (sizes > floor)
    r, sizes = r[peaks], sizes[peaks]
    if len(r) < _LEAST_POINTS:
        return "exponential" if envelope[-2] <= floor else "none"
    # Ornstein and Zernike's form has both. At a finite chi, so has a critical state.
    causes = np.stack([np.log(r), r], axis=1)
    slopes = np.linalg.lstsq(np.c_[causes, np.ones(len(r))], -np.log(sizes))[0][:2]
    by_power, by_length = slopes * np.ptp(causes, axis=0)
    return "power law" if by_power > by_length else "exponential"
