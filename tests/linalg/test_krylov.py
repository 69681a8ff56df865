"""The Krylov solvers against full matrices."""

import numpy as np
import pytest
from scipy.linalg import expm

from aoptools.linalg.arnoldi import geometric_sum, leading_eigenpair
from aoptools.linalg.arrays import gaussian, norm
from aoptools.linalg.davidson import lowest_eigenpairs
from aoptools.linalg.lanczos import exponential, lowest_eigenpair

pytestmark = pytest.mark.parametrize("dtype", [float, complex])


def hermitian(levels, dtype):
    """A matrix with these levels, its eigenvectors, and a random vector."""
    rng, size = np.random.default_rng(0), len(levels)
    basis = np.linalg.qr(gaussian(rng, (size, size), dtype))[0]
    return basis * levels @ basis.conj().T, basis, gaussian(rng, (size,), dtype)


def skewed(levels, dtype):
    """The same with eigenvectors that are not orthogonal."""
    rng, size = np.random.default_rng(1), len(levels)
    basis = np.eye(size) + 0.5 * gaussian(rng, (size, size), dtype) / size**0.5
    return basis * levels @ np.linalg.inv(basis), basis, gaussian(rng, (size,), dtype)


class Counted:
    def __init__(self, matrix):
        self.matrix, self.calls = matrix, 0

    def __call__(self, vector):
        self.calls += 1
        return self.matrix @ vector


@pytest.mark.parametrize("size", [1, 2, 7, 300])
@pytest.mark.parametrize("sign", [1, -1])
def test_lanczos_finds_either_end_of_the_spectrum(size, sign, dtype):
    H, _, start = hermitian(sign * np.linspace(-1.3, 2, size), dtype)
    value, vector, converged = lowest_eigenpair(H.dot, start, 1e-11, sign=sign)
    assert converged
    assert value == pytest.approx(-1.3 * sign, abs=1e-13)
    assert norm(H @ vector - value * vector) < 2e-11
    assert (norm(vector), np.angle(np.vdot(start, vector))) == pytest.approx((1, 0), abs=1e-6)


def test_a_warm_start_takes_fewer_images(dtype):
    H, basis, noise = hermitian(np.linspace(-1, 2, 200), dtype)
    cold, warm, exact = Counted(H), Counted(H), Counted(H)
    lowest_eigenpair(cold, noise, 1e-8)
    lowest_eigenpair(warm, basis[:, 0] + 1e-8 * noise, 1e-8)
    lowest_eigenpair(exact, basis[:, 0], 1e-8)
    assert exact.calls == 1
    assert warm.calls < cold.calls / 3


def test_corrections_in_single_precision_reach_double(dtype):
    rng, levels = np.random.default_rng(0), np.r_[-0.3, np.linspace(0, 1, 1999)]
    exact = Counted(np.diag(levels))
    start = gaussian(rng, levels.shape, dtype)
    found = lowest_eigenpair(exact, start, 1e-12, rough=lambda x: levels.astype(x).__mul__)
    assert found.converged
    assert norm(found.vector[1:]) < 1e-11
    assert exact.calls <= 5


def test_lanczos_says_when_it_has_not_converged(dtype):
    levels = np.linspace(0, 1, 900) ** 3
    start = gaussian(np.random.default_rng(0), levels.shape, dtype)
    found = lowest_eigenpair(levels.__mul__, start, 1e-12, restarts=0)
    assert not found.converged
    assert found.value > 0


@pytest.mark.parametrize("factor", [-0.01j, -3j, -150j, -2.5, 0.3 - 1j])
def test_the_exponential(factor, dtype):
    """The longest time needs more vectors than one basis holds."""
    H, _, start = hermitian(np.linspace(-1.3, 2, 250), dtype)
    exact = expm(factor * H) @ start
    assert norm(exponential(H.dot, start, factor, 1e-11) - exact) < 1e-10 * norm(exact)


def test_the_exponential_of_an_eigenvector(dtype):
    H, basis, _ = hermitian(np.array([0.7, -1, 2]), dtype)
    found = exponential(H.dot, basis[:, 0], -2j)
    np.testing.assert_allclose(found, np.exp(-1.4j) * basis[:, 0], atol=1e-14)


@pytest.mark.parametrize(("which", "index"), [("real part", 0), ("magnitude", 1)])
def test_arnoldi_finds_the_leading_eigenvalue(which, index, dtype):
    levels = np.r_[0.9, -1.1, np.linspace(-0.85, 0.85, 200)]
    M, basis, start = skewed(levels, dtype)
    value, vector, converged = leading_eigenpair(M.dot, start, 1e-12, which=which)
    assert converged
    assert value == pytest.approx(levels[index], abs=1e-11)
    assert abs(np.vdot(basis[:, index], vector)) == pytest.approx(norm(basis[:, index]), abs=1e-10)
    assert vector.dtype == dtype


@pytest.mark.parametrize("largest", [0.5, 0.999])
def test_the_geometric_sum(largest, dtype):
    M, _, source = skewed(np.linspace(-0.5, largest, 150), dtype)
    total = geometric_sum(M.dot, source, np.zeros_like(source), 1e-10)
    assert norm(source + M @ total - total) < 1e-10


def test_a_slow_sum_takes_its_shortcut(dtype):
    ratios = 1 - np.geomspace(1e-5, 1, 500)
    source = gaussian(np.random.default_rng(0), ratios.shape, dtype)
    step, nearly = Counted(np.diag(ratios)), 1 / (1 - ratios + 1e-6)
    total = geometric_sum(step, source, source, 1e-8, shortcut=lambda _: nearly.__mul__)
    assert norm((1 - ratios) * total - source) < 1e-8
    assert step.calls < 80


def test_davidson_finds_levels_with_their_multiplicity(dtype):
    levels = np.r_[-1, -1, -1, -0.8, np.linspace(-0.5, 2, 200)]
    H, *_ = hermitian(levels, dtype)
    starts = gaussian(np.random.default_rng(2), (4, len(levels)), dtype)
    values, vectors, converged = lowest_eigenpairs(H.dot, starts, lambda x: x, 1e-8, 200)
    assert converged.all()
    np.testing.assert_allclose(values, levels[:4], atol=1e-13)
    np.testing.assert_allclose(vectors.conj() @ vectors.T, np.eye(4), atol=1e-12)
