"""The environment of a PEPS: gradients against finite differences, means against exact ones."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

import aoptools as aop
from aoptools.formulas.sites import spin
from aoptools.linalg.arrays import gaussian
from aoptools.peps.corners import converged, seen
from aoptools.peps.energy import Energy, norm_network, open_boundary
from aoptools.peps.layers import symmetrised
from aoptools.peps.objectives import Layer
from aoptools.peps.tiling import MIRRORS, POINT_GROUP, SHIFTS, Tiling, View

NEAREST = "S[0,0]@S[1,0] + S[0,0]@S[0,1]"
DIAGONAL = NEAREST + " + 0.43*(S[0,0]@S[1,1] + S[0,0]@S[1,-1]) + 0.3*Z[0,0]"
SKEWED = NEAREST + " + 0.3*X[0,0]*Z[1,1] - 0.2*Z[0,0]*X[0,1] + 0.1*Y[0,0]*Y[1,-1] + 0.4*X[0,0]"
PAULI = spin(2).operators


def energy(formula, motions, size=(1, 1), is_complex=False):
    return Energy(aop.Square(formula)._lattice.plain, Tiling(motions), size, is_complex)


ENERGIES = {
    "one tensor": energy(DIAGONAL, POINT_GROUP + SHIFTS),
    "two mirrors": energy(NEAREST + " + 0.6*Z[0,0]*Z[0,1]", MIRRORS + SHIFTS),
    "supercell": energy(DIAGONAL + " + 0.6*Z[0,0]*Z[0,1]", MIRRORS + SHIFTS, (2, 1)),
    "checkerboard": energy(DIAGONAL, [*POINT_GROUP, View(1, 1)]),
    "complex": energy(DIAGONAL + " + 0.7*Y[0,0]", [*POINT_GROUP, View(1, 1)], is_complex=True),
    "stripes": energy(DIAGONAL, MIRRORS),
    "no mirror": energy(SKEWED, [View(1, 1)]),
}


def slopes(objective, chi):
    """Along a random direction: by the gradient, and by finite differences."""
    rng, cells = np.random.default_rng(0), 2 - objective.tiling.is_uniform
    shape = (cells, cells, objective.states, 2, 2, 2, 2)
    dtype = complex if getattr(objective, "is_complex", False) else float
    A = objective.symmetrised(0.2 + 0.25 * gaussian(rng, shape, dtype))
    direction = objective.symmetrised(gaussian(rng, shape, dtype))
    here = objective(A, chi, 1e-12, objective(A, chi, 1e-12))  # the lightest states come late
    above, below = (objective(A + x * direction, chi, 1e-12, here).value for x in (1e-5, -1e-5))
    return np.vdot(here.gradient, direction).real, (above - below) / 2e-5


@pytest.mark.parametrize("name", [*ENERGIES, "cubic"])
def test_the_gradient_against_finite_differences(name):
    objective = ENERGIES.get(name) or Layer(aop.named_tensor("cubic-ising", beta=0.19))
    slope, expected = slopes(objective, 16)
    assert slope == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["one tensor", "two mirrors", "checkerboard", "stripes"])
def test_the_gradient_follows_a_harsh_truncation_but_for_its_broadening(name, monkeypatch):
    slope, expected = slopes(ENERGIES[name], 3)
    assert slope == pytest.approx(expected, rel=1e-2)
    monkeypatch.setattr("aoptools.peps.projectors._BROAD", 0)
    assert slopes(ENERGIES[name], 3)[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["one tensor", "two mirrors", "checkerboard"])
def test_a_settled_environment_stays_put_in_any_gauge(name):
    """The gradient is that of a fixed point, so a gauge that turns would make it wrong."""
    rng, tiling = np.random.default_rng(0), ENERGIES[name].tiling
    a = norm_network(symmetrised(rng.random((2,) * 7) - 0.3, tiling.motions))
    settled = converged(open_boundary(tiling, a), seen(a), 6, 1e-13)
    g = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    turned = settled.with_parts([np.einsum("ai,i...j,bj->a...b", g, x, g) for x in settled.parts])
    turned.projectors = {
        label: np.einsum("ai,irj,bj->arb", g, x, g) for label, x in settled.projectors.items()
    }
    for before, after in zip(turned.parts, converged(turned, seen(a), 6, 0, 3).parts, strict=True):
        np.testing.assert_allclose(after * np.sign(np.vdot(before, after)), before, atol=1e-8)


def in_patch(tensors, operators, size=8):
    """The mean in an open patch around [0, 0] and [1, 1], contracted exactly."""

    def network(operators):
        closure, row = np.eye(2).ravel(), np.ones(())
        for _ in range(size):
            row = np.multiply.outer(row, closure)
        for y in range(1 - size // 2, 1 + size // 2):
            row = np.multiply.outer(closure, row)
            for x in range(1 - size // 2, 1 + size // 2):
                A = tensors[x % len(tensors), y % len(tensors)]
                a = np.einsum(
                    "ts,suldr,tULDR->uUlLdDrR", operators.get((x, y), np.eye(2)), A, A.conj()
                )
                row = np.moveaxis(np.tensordot(row, a.reshape((4,) * 4), ((0, 1), (1, 0))), -1, 0)
            row = np.tensordot(closure, row, 1)
        for _ in range(size):
            row = row @ closure
        return row

    return network(operators) / network({})


@pytest.mark.parametrize(("cells", "dtype"), [(1, float), (1, complex), (2, complex)])
def test_any_product_in_a_state_without_symmetry(cells, dtype):
    tensors = gaussian(np.random.default_rng(cells), (cells, cells, 2, 2, 2, 2, 2), dtype)
    tensors *= 0.13 ** np.indices((2,) * 4).sum(axis=0) ** 0.7
    tensors[..., 0, 0, 0, 0] += 2
    state = aop.PEPS(tensors, aop.Square(SKEWED), chi=12)
    for factors in (
        {(1, 0): "Y"},
        {(0, 0): "X", (0, 1): "Sp"},
        {(0, 1): "Z", (1, 0): "Y"},
        {(0, 0): "X", (1, 0): "Z", (0, 1): "Sm", (1, 1): "Y"},
        {(-1, 0): "Z", (1, 1): "X"},
        {(0, -1): "Z", (1, 1): "Y", (0, 1): "X"},
    ):
        formula = "*".join(f"{name}[{x},{y}]" for (x, y), name in factors.items())
        expected = in_patch(tensors, {place: PAULI[name] for place, name in factors.items()})
        assert state.expect(formula) == pytest.approx(expected, abs=2e-6)
    shifted = "".join(
        f" + {c}*{a}[{x},{y}]*{b}[{x + dx},{y + dy}]"
        for x, y in np.ndindex(2, 2)
        for c, a, b, dx, dy in ((0.3, "X", "Z", 1, 1), (-0.2, "Z", "X", 0, 1), (1, "Y", "Y", 1, -1))
    )
    other = aop.Square("0.3*X[0,0]*Z[1,1] - 0.2*Z[0,0]*X[0,1] + Y[0,0]*Y[1,-1]")
    assert aop.PEPS(tensors, other, 12).energy == pytest.approx(state.expect(shifted) / 4, abs=1e-7)


@pytest.mark.parametrize("vertical", [0.2, 0.7])
def test_diagonal_correlations_of_the_ising_model(vertical):
    """The root of a Boltzmann weight has them, and they are Toeplitz determinants."""
    v, h = ([[1, 1], [1, -1]] * np.sqrt([np.cosh(K / 2), np.sinh(K / 2)]) for K in (vertical, 0.45))
    state = aop.PEPS(np.einsum("su,sl,sd,sr->suldr", v, h, v, h), aop.Square(NEAREST), chi=24)
    symbol = np.sinh(2 * vertical) * np.sinh(0.9) - np.exp(-2j * np.pi * np.arange(512) / 512)
    a = np.fft.fft(symbol / abs(symbol)).real / 512
    for n in (1, 2, 5, 40):
        expected = np.linalg.det(toeplitz(a[:n], a[-np.arange(n)]))
        for formula in (f"Z[0,0]*Z[{n},{n}]", f"Z[3,{n}]*Z[{n + 3},0]"):
            assert state.expect(formula) == pytest.approx(expected, abs=1e-6)


def test_the_phase_of_greater_weight_wins_in_a_superposition():
    root = [[1, 1], [1, -1]] * np.sqrt([np.cosh(0.4), np.sinh(0.4)])
    for sign in (1, -1):
        field = np.exp(sign * np.array([1e-3, -1e-3]))
        A = np.einsum("s,su,sl,sd,sr->suldr", field, *[root] * 4)
        assert sign * aop.PEPS(A, aop.Square(NEAREST), chi=8).expect("Z[0,0]") > 0.99


def test_a_superposition_of_the_two_neel_states():
    A = np.zeros((2,) * 5)
    A[0, 0, 0, 1, 1] = A[1, 1, 1, 0, 0] = 1
    state = aop.PEPS(A, aop.Square(NEAREST), chi=4)
    assert (state.energy, state.expect("Z[0,0]*Z[7,3]")) == pytest.approx((-0.5, 1), abs=1e-9)


def test_the_correlation_length_of_uncoupled_chains():
    root = [[1, 1], [1, -1]] * np.sqrt([np.cosh(0.4), np.sinh(0.4)])
    A = np.einsum("sl,sr->slr", root, root)[:, None, :, None, :]
    state = aop.PEPS(A, aop.Square(NEAREST), chi=8)
    assert state.expect("Z[0,0]*Z[3,0]") == pytest.approx(np.tanh(0.8) ** 3, abs=1e-9)
    assert state.correlation_length == pytest.approx(-1 / np.log(np.tanh(0.8)), rel=1e-6)
