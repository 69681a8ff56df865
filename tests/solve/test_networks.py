"""Classical networks, against closed forms and the transfer matrix of a cylinder."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matrices import closed_row

import aoptools as aop
from aoptools.models import exact

tensor_of = aop.named_tensor


def cylinder_log_z(tensor, width):
    row = closed_row(tensor.transpose(1, 3, 2, 0), width)
    return math.log(max(np.linalg.eigvals(row).real)) / width


@pytest.mark.parametrize(
    ("name", "log_z", "tolerance"),
    [
        ("classical-ising", 0.929695398341610, 1e-5),
        ("classical-potts", 2.070187162576697, 1e-5),
        ("hard-squares", 0.407495101260688, 1e-12),
        ("square-ice", 1.5 * math.log(4 / 3), 1e-4),
        ("dimers", 0.291560904030819, 1e-4),
        ("triangular-antiferromagnet", 0.323065947219451, 1e-4),
    ],
)
@pytest.mark.slow
def test_reference_values(name, log_z, tolerance):
    assert aop.trd(tensor_of(name), 32).log_z == pytest.approx(log_z, rel=tolerance)


@pytest.mark.parametrize(("Jx", "Jy"), [(1.1, 0.8), (-1.1, 0.8), (1.1, -0.8), (-1.1, -0.8)])
def test_ordered_ising_with_any_signs(Jx, Jy):
    T, couplings = 1.8, {"T": 1.8, "Jx": Jx, "Jy": Jy}
    ring = aop.trd(tensor_of("classical-ising", **couplings), 16)
    assert ring.log_z == pytest.approx(exact.ising_log_z(Jx / T, Jy / T), rel=1e-11)
    yang = (1 - (math.sinh(2 * Jx / T) * math.sinh(2 * Jy / T)) ** -2) ** 0.125
    spin = ring.expect(tensor_of("classical-ising", "magnetisation", **couplings))
    assert abs(spin) == pytest.approx(yang, abs=1e-7)


@pytest.mark.parametrize("h", [1e-3, -1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_a_weak_field_picks_the_stable_phase(h, seed):
    ring = aop.trd(tensor_of("classical-ising", T=1.5, h=h), 8, seed=seed)
    assert ring.expect(tensor_of("classical-ising", "magnetisation", T=1.5, h=h)) * np.sign(h) > 0.9


@pytest.mark.parametrize("z", [0.7, 6.0])
def test_the_density_is_the_derivative_of_log_z(z):
    ring = aop.trd(tensor_of("hard-squares", z=z), 16)
    above, below = (
        aop.trd(tensor_of("hard-squares", z=z * math.exp(x)), 16).log_z for x in (1e-4, -1e-4)
    )
    counted = tensor_of("hard-squares", "density", z=z)
    density = np.mean([ring.expect(counted, at) for at in np.ndindex(ring.cluster)])
    assert density == pytest.approx((above - below) / 2e-4, abs=1e-7)


@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_a_tensor_without_symmetry(seed):
    tensor = 0.3 + np.random.default_rng(seed).random((2, 3, 2, 3))
    ring = aop.trd(tensor, 12)
    assert ring.log_z == pytest.approx(cylinder_log_z(tensor, 8), abs=1e-6)
    assert ring.expect(tensor) == pytest.approx(1, abs=1e-12)
    image = np.einsum("amn,Smp,SaTb,Tnq->bpq", ring.R, ring.A.mT, tensor.swapaxes(1, 3), ring.A.mT)
    assert np.vdot(image, ring.R) > 0.9 * np.linalg.norm(image)


@given(st.integers(0, 10**6), st.sampled_from([1e-150, 1.0, 1e150]), st.sampled_from([0, 1j]))
def test_gauge_and_scale(seed, scale, imaginary):
    rng = np.random.default_rng(seed)
    v, h = rng.standard_normal((2, 2, 2)) + imaginary * rng.standard_normal((2, 2, 2))

    def changed(tensor):
        return scale * skewed(tensor, v, h)

    ring = aop.trd(changed(tensor_of("classical-ising", T=2.0)), 12)
    assert ring.log_z - math.log(scale) == pytest.approx(exact.ising_log_z(0.5, 0.5), abs=1e-10)
    spin = ring.expect(changed(tensor_of("classical-ising", "magnetisation", T=2.0)))
    assert abs(spin) == pytest.approx((1 - math.sinh(1) ** -4) ** 0.125, abs=1e-7)


def skewed(tensor, vertical, horizontal):
    inverses = np.linalg.inv(vertical), np.linalg.inv(horizontal)
    return np.einsum("uldr,Uu,Ll,dD,rR->ULDR", tensor, vertical, horizontal, *inverses)


ROTATION = np.array([[0.8, 0.6], [-0.6, 0.8]])


@pytest.mark.parametrize(
    ("vertical", "horizontal"),
    [
        (np.array([[1, 1e3], [0, 1]]), np.eye(2)),
        (np.diag([1, 1e9]) @ ROTATION, np.diag([1, 1e-7]) @ ROTATION),
        (np.diag([1, 1e-20]), np.diag([1, 1e20])),
    ],
)
def test_a_gauge_of_any_condition_is_undone(vertical, horizontal):
    ring = aop.trd(skewed(tensor_of("classical-ising", T=2.0), vertical, horizontal), 12)
    assert ring.log_z == pytest.approx(exact.ising_log_z(0.5, 0.5), abs=1e-9)


def test_a_gauge_that_has_cost_digits_is_flagged():
    gauge = ROTATION @ np.diag([1, 1e3]) @ ROTATION
    with pytest.warns(aop.ConvergenceWarning, match="skewed"):
        ring = aop.trd(skewed(tensor_of("classical-ising", T=2.0), gauge, gauge), 4)
    assert not ring.converged


def test_a_negative_eigenvalue_is_flagged():
    with pytest.warns(aop.ConvergenceWarning):
        ring = aop.trd(-tensor_of("classical-ising", T=3.0), 4, cluster=(1, 1), max_iterations=50)
    assert not ring.converged


def test_save_load_and_restart(tmp_path):
    tensor, counted = (tensor_of("hard-squares", x, z=2.0) for x in (None, "density"))
    ring = aop.trd(tensor, 6)
    ring.save(tmp_path / "ring.nc")
    loaded = aop.load(tmp_path / "ring.nc")
    assert (loaded.log_z, loaded.expect(counted)) == (ring.log_z, ring.expect(counted))
    assert aop.trd(tensor, 12, initial=loaded).log_z == pytest.approx(
        aop.trd(tensor, 12).log_z, 1e-11
    )


def test_a_warm_start_does_not_stay_in_the_wrong_phase():
    up, down = (tensor_of("classical-ising", T=1.5, h=h) for h in (0.1, -0.1))
    ring = aop.trd(up, 4)
    assert aop.trd(down, 4, initial=ring).log_z == pytest.approx(ring.log_z, abs=1e-10)
