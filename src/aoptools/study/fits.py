"""Straight-line fits with standard errors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoptools.linalg.arrays import Array


class StraightLine(NamedTuple):
    slope: float
    intercept: float
    slope_error: float
    intercept_error: float
    r_squared: float
    points: int

    def at(self, x: ArrayLike) -> Array:
        return self.slope * np.asarray(x, float) + self.intercept


def fit_line(x: ArrayLike, y: ArrayLike) -> StraightLine | None:
    """Least squares over the finite points; None if they are too few for an error bar."""
    xs, ys = np.asarray(x, float), np.asarray(y, float)
    finite = np.isfinite(xs) & np.isfinite(ys)
    xs, ys = xs[finite], ys[finite]
    if len(set(xs)) < 3:
        return None
    (slope, intercept), covariance = np.polyfit(xs, ys, 1, cov=True)
    unexplained = np.var(ys - slope * xs) / np.var(ys) if np.ptp(ys) else 0.0
    errors = map(math.sqrt, covariance.diagonal())
    return StraightLine(
        slope, intercept, next(errors), next(errors), float(1 - unexplained), len(xs)
    )
