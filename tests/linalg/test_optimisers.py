"""L-BFGS, Anderson's mixing and the gauge of least norm, on problems with known answers."""

import itertools

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from aoptools.linalg.anderson import Anderson
from aoptools.linalg.arrays import gaussian, norm
from aoptools.linalg.gauge import gauged, least_norm_gauge
from aoptools.linalg.lbfgs import ascend


class Point:
    """Of minus a function, in a flat space."""

    noise, jump = 1e-15, 0.0

    def __init__(self, function, gradient, x, inverse=1.0):
        self.parts, self.x, self.inverse = (function, gradient), x, inverse
        self.value, self.gradient = -function(x), -gradient(x)

    def preconditioned(self, vector):
        return self.inverse * vector

    def reach(self, direction):
        return 10 / (norm(direction) or 1)

    def moved(self, step):
        return Point(*self.parts, self.x + step, self.inverse)


def steps_to_rest(start, tol, memory=None):
    points = itertools.islice(ascend(start, memory), 2000)
    return list(itertools.takewhile(lambda x: norm(x.gradient) > tol, points))


def bowl(curvatures, inverse=1.0):
    x = gaussian(np.random.default_rng(0), curvatures.shape, complex)
    return Point(lambda x: curvatures @ abs(x) ** 2 / 2, curvatures.__mul__, x, inverse)


def test_lbfgs_follows_a_curved_valley_and_never_loses():
    points = steps_to_rest(Point(rosen, rosen_der, np.array([-1.2, 1, 0.3])), 1e-9)
    assert len(points) < 100
    assert np.diff([x.value for x in points]).min() > -1e-14
    np.testing.assert_allclose(points[-1].x, 1, atol=1e-6)


def test_a_preconditioner_and_a_memory_save_steps():
    curvatures, memory = np.geomspace(1e-2, 1, 12), []
    plain = len(steps_to_rest(bowl(curvatures), 1e-7, memory))
    assert len(steps_to_rest(bowl(curvatures, 0.8 / curvatures), 1e-7)) <= 3
    assert len(steps_to_rest(bowl(curvatures), 1e-7, memory)) < 0.7 * plain


def test_lbfgs_stays_where_no_step_gains():
    liar = Point(lambda x: x @ x, lambda x: -x, np.ones(2))
    assert next(ascend(liar)) is liar


def mixed(cost, step, x, iterations):
    """As VUMPS uses it."""
    anderson = Anderson()
    for _ in range(iterations):
        back = anderson.retreat(cost(x))
        x = anderson.mixed(x, step(x), cost(x) + 1e-15) if back is None else back
    return x


def test_anderson_speeds_up_a_slow_iteration():
    """Unmixed, the slowest part would keep 97% of its size."""
    rates = np.array([1e-3, 1e-2, 0.1, 0.5, 0.9])
    x = mixed(lambda x: rates @ x**2, lambda x: (1 - rates) * x, np.ones(5), 30)
    assert norm(x) < 1e-6


def test_anderson_damps_an_unstable_iteration():
    rates = np.array([0.3, 3.1])
    assert norm(mixed(lambda x: rates @ x**2, lambda x: (1 - rates) * x, np.ones(2), 30)) < 1e-6


def test_anderson_does_not_converge_to_a_maximum():
    """Plain extrapolation would jump to x = 0, where the step vanishes too."""
    x = mixed(lambda x: (x @ x - 1) ** 2, lambda x: x - 0.05 * x * (x @ x - 1), np.r_[1e-3], 60)
    assert x == pytest.approx([1], abs=1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "bonds",
    [
        [((0, 0), (0, 2)), ((0, 1), (0, 3))],
        [((0, leg), (1, (leg + 2) % 4)) for leg in range(4)],
    ],
    ids=["uniform", "checkerboard"],
)
def test_the_least_norm_does_not_depend_on_the_first_gauge(bonds, dtype):
    rng = np.random.default_rng(0)
    tensors = list(gaussian(rng, (len(bonds) // 2, 3, 3, 3, 3), dtype))
    skewed = gauged(tensors, bonds, gaussian(rng, (len(bonds), 3, 3), dtype))

    def least(tensors):
        return np.prod([norm(x) for x in gauged(tensors, bonds, least_norm_gauge(tensors, bonds))])

    assert least(skewed) == pytest.approx(least(tensors), rel=1e-10)
    assert least(tensors) < np.prod([norm(x) for x in tensors])


def test_a_gauge_stays_regular_where_the_least_norm_needs_a_singular_one():
    tensor = np.zeros((2,) * 4)
    tensor[0, 0, 0, 0], tensor[1, 1, 1, 1], tensor[1, 0, 0, 0] = 1, 0.3, 0.5
    vertical, _ = least_norm_gauge([tensor], [((0, 0), (0, 2)), ((0, 1), (0, 3))])
    assert np.linalg.cond(vertical) < 300
