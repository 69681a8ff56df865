"""Networks near a first-order transition end in the stable phase, or are flagged."""

import math

import numpy as np
import pytest
from scipy.stats import ortho_group

import aoptools as aop
from aoptools.models.networks import _site_tensor

pytestmark = pytest.mark.slow

# Reference: disordered, at q = 10, 0.998 of the critical beta and chi = 16. Ordered is 2.894801.
DISORDERED_LOG_Z = 2.896660
ONE = {"cluster": (1, 1)}  # it saves the search for a cluster


def potts(q, ratio, weights=1.0):
    """At this ratio of the critical beta."""
    bond = (1 + math.sqrt(q)) ** (ratio * np.eye(q))
    return _site_tensor(weights * np.ones(q), bond, bond)


def order(ring, q, ratio):
    return abs(ring.expect(potts(q, ratio, np.exp(2j * np.pi * np.arange(q) / q))))


def blume_capel(T, delta, J=1, power=0):
    s = np.array([1.0, 0, -1])
    bond = np.exp(J * np.outer(s, s) / T)
    return _site_tensor(np.exp(-delta * s**2 / T) * s**power, bond, bond)


def turned(tensor, seed=0):
    v, h = ortho_group.rvs(len(tensor), 2, random_state=seed)
    return np.einsum("uldr,Uu,Ll,Dd,Rr->ULDR", tensor, v, h, v, h, optimize=True)


def test_disorder_wins_below_the_transition_in_any_basis():
    for tensor in (potts(10, 0.998), turned(potts(10, 0.998))):
        ring = aop.trd(tensor, 16)
        assert ring.converged
        assert ring.log_z == pytest.approx(DISORDERED_LOG_Z, abs=1e-5)


def test_both_sides_obey_duality():
    q, beta = 7, math.log(1 + math.sqrt(7))
    v = math.expm1(1.001 * beta)
    cold, hot = (aop.trd(potts(q, x), 14) for x in (1.001, math.log1p(q / v) / beta))
    assert cold.log_z - hot.log_z == pytest.approx(math.log(v**2 / q), abs=1.5e-4)


def test_a_given_cluster():
    ring = aop.trd(potts(6, 0.9995), 12, cluster=(2, 1), tol=1e-4)
    assert ring.cluster == (2, 1)
    assert order(ring, 6, 0.9995) < 0.1


def test_a_scan_has_no_hysteresis():
    ring = None
    for ratio in (1.001, 0.999, 1.001):
        ring = aop.trd(potts(8, ratio), 16, initial=ring)
        assert (order(ring, 8, ratio) > 0.5) == (ratio > 1)


def test_a_chi_that_cannot_hold_the_better_phase_is_flagged():
    with pytest.warns(aop.ConvergenceWarning, match="Another phase.*Try chi = 16"):
        assert not aop.trd(potts(8, 0.997), 4).converged


def test_coexistence_is_flagged():
    """A direct sum of two networks has both as phases, here with the same ln Z."""
    ising, tensor = aop.named_tensor("classical-ising", T=3.0), np.zeros((3,) * 4)
    tensor[:2, :2, :2, :2], tensor[2, 2, 2, 2] = ising, math.exp(aop.trd(ising, 12, **ONE).log_z)
    with pytest.warns(aop.ConvergenceWarning, match="Two phases.*first-order"):
        assert not aop.trd(tensor, 8, **ONE).converged


@pytest.mark.parametrize("J", [1, -1])
@pytest.mark.parametrize("delta", [1.9878, 1.9880])
def test_blume_capel(delta, J):
    """Reference: at T = 0.5, the ln Z from an empty and from a full start cross at 1.98789."""
    ring = aop.trd(turned(blume_capel(0.5, delta, J)), 8)
    assert (ring.expect(turned(blume_capel(0.5, delta, J, 2))) > 0.5) == (delta < 1.98789)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_field_picks_one_colour_of_ten(seed):
    favoured = np.eye(10)[3]
    ring = aop.trd(turned(potts(10, 1.1, 1 + 1e-5 * favoured), seed), 4, seed=seed)
    assert ring.expect(turned(potts(10, 1.1, favoured), seed)) > 0.9


def test_a_scan_follows_a_field_weaker_than_the_truncation_error():
    ring = None
    for h in (1e-7, -1e-7):
        tensor, spin = (
            turned(aop.named_tensor("classical-ising", x, T=2.2, h=h))
            for x in (None, "magnetisation")
        )
        ring = aop.trd(tensor, 4, initial=ring, **ONE)
        assert ring.expect(spin) * np.sign(h) > 0.5


@pytest.mark.parametrize(("q", "ratio"), [(2, 1), (3, 1), (4, 1), (3, 1.01), (10, 1.05)])
@pytest.mark.parametrize("chi", [2, 12])
def test_critical_points_and_images_under_a_symmetry_are_no_rivals(q, ratio, chi):
    assert aop.trd(potts(q, ratio), chi, **ONE).converged
