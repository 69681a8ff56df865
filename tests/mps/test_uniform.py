"""An MPS on its own and between environments, with no ground state in sight."""

import numpy as np
import pytest
from scipy.special import j0

import aoptools as aop
from aoptools.linalg.arrays import gaussian
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.lanczos import exponential
from aoptools.linalg.moves import after
from aoptools.measure.correlators import correlator
from aoptools.measure.expectation import Means
from aoptools.models.charges import NO_SYMMETRY, conserved
from aoptools.models.public import line_of
from aoptools.mps.canonical import canonical, exact_form
from aoptools.mps.environments import environments
from aoptools.mps.expansion import complete, expanded
from aoptools.mps.products import configuration, product_state, random_state
from aoptools.mps.regroup import moved
from aoptools.mps.transfer import overlap
from aoptools.mps.truncation import from_new_centres, leading_part
from aoptools.mps.uniform import MPS, following
from aoptools.operators.asked import asked_supercell

XXZ = "Sx[0]*Sx[1] + Sy[0]*Sy[1] + 0.7*Sz[0]*Sz[1]"
HOP = "exp(0.4j)*cdag[0]*c[1] + 0.6*cdag[0]*c[3]"
CASES = {
    "neighbours": (aop.Chain(f"{XXZ} - 0.3*Sx[0]"), 1, None),
    "several tensors": (aop.Chain(f"{XXZ} + 0.2*Sy[0] + 0.3*Sx[0]*Sz[1]", "spin-1"), 4, None),
    "a charge": (aop.Chain(XXZ), 4, {"Sz": 0}),
    "far fermions": (aop.Chain(f"{HOP} + hc({HOP}) + n[0]*n[1]", "fermion"), 4, {"n": 0.5}),
    "a cylinder": (aop.Cylinder("S[0,0]@S[1,0] + 0.8*S[0,0]@S[0,1]", 3), 6, {"Sz": 0}),
    "a tail": (aop.Chain(f"{XXZ} + sum(0.6**r*Sx[0]*Sz[r] for r in range(2, inf))"), 2, None),
}


@pytest.fixture(params=CASES, scope="module")
def case(request):
    """A cell, and a random state in it."""
    model, N, fixed = CASES[request.param]
    cell = asked_supercell(line_of(model), fixed=fixed).with_length(N)
    product = configuration(cell, [site % 2 for site in range(N)])
    return cell, random_state(cell, product, 4, np.random.default_rng(0))


def fidelity(first, second):
    return abs(overlap(first.AL, second.AL)[0])


def assert_mixed_form(mps):
    for AL, AR, AC, C, behind in zip(mps.AL, mps.AR, mps.AC, mps.C, following(mps.C), strict=True):
        assert (AL @ behind - AC).norm() < 1e-11
        assert (after(C, AR) - AC).norm() < 1e-11
    for A in (*mps.AL, *mps.mirrored_AR):
        assert (A.H @ A - Blocks.identity(A.columns)).norm() < 1e-11


def test_tensors_in_any_gauge_give_one_canonical_form():
    rng = np.random.default_rng(0)
    A, B = gaussian(rng, (3, 2, 5), complex), gaussian(rng, (5, 3, 3), complex)
    G = gaussian(rng, (5, 5), complex)
    first = canonical([Blocks.plain(A), Blocks.plain(B)])
    second = canonical(
        [Blocks.plain(7 * A @ G), Blocks.plain(np.tensordot(np.linalg.inv(G), B, 1))]
    )
    assert_mixed_form(first)
    assert fidelity(first, second) == pytest.approx(1, abs=1e-11)
    for x, y in zip(first.schmidt_values, second.schmidt_values, strict=True):
        np.testing.assert_allclose(x[0], y[0], atol=1e-11)


def test_the_environments_give_the_mean_of_the_terms(case):
    cell, mps = case
    H, mean = cell.hamiltonian, Means(cell, mps).of
    energy = sum(mean(term).real for term in cell.line.placed_products(cell.N, 60))
    assert (environments(H, mps, 1e-12).energy + H.constant) * H.unit == pytest.approx(
        energy, abs=1e-10
    )


def test_an_mpo_tensor_and_its_mirror_image_contract_the_same_network(case):
    cell, mps = case
    env = environments(cell.hamiltonian, mps, 1e-12)
    mirror = environments(cell.hamiltonian.mirrored, canonical(mps.mirrored_AR[::-1]), 1e-12)
    assert mirror.energy == pytest.approx(env.energy, abs=1e-10)
    assert mirror.two_site_variance == pytest.approx(env.two_site_variance, abs=1e-10)


@pytest.mark.parametrize("chi", [5, 12])
def test_expansion_leaves_the_state_unchanged(case, chi):
    cell, mps = case
    wide = expanded(environments(cell.hamiltonian, mps, 1e-12), chi, np.random.default_rng(0))
    assert mps.chi < wide.mps.chi <= chi
    assert_mixed_form(wide.mps)
    assert fidelity(wide.mps, mps) == pytest.approx(1, abs=1e-10)


def test_expansion_makes_room_for_what_two_sites_want():
    cell = asked_supercell(line_of(CASES["neighbours"][0])).with_length(1)
    rng = np.random.default_rng(0)
    env = environments(
        cell.hamiltonian, random_state(cell, configuration(cell, [0]), 3, rng), 1e-12
    )
    wide = expanded(env, 6, rng)
    image = wide.mps.C[0].applied(wide.H_C(0)).dense()
    assert np.linalg.norm(image[3:, 3:]) == pytest.approx(env.two_site_residual, rel=1e-8)


def test_complete_bonds_leave_the_state_unchanged(case):
    _, mps = case
    wide = complete(mps)
    assert wide.chi > mps.chi
    assert_mixed_form(wide)
    assert fidelity(wide, mps) == pytest.approx(1, abs=1e-10)


def test_truncation_loses_the_weight_that_it_drops():
    rng, scales = np.random.default_rng(0), np.array([1, 1, 1, 0.02])
    mps = canonical([Blocks.plain(gaussian(rng, (4, 3, 4)) * scales)])
    dropped = mps.schmidt_values[0][0][-1] ** 2
    assert dropped / 3 < 1 - fidelity(leading_part(mps, 3).gauged(), mps) < dropped


UP, DOWN = np.eye(2)


@pytest.mark.parametrize(
    ("vectors", "message"),
    [([UP], "sizes"), ([UP, UP], "do not have"), ([UP + 0.9 * DOWN, DOWN], "no definite")],
)
def test_a_product_state_must_fit_its_cell(vectors, message):
    with pytest.raises(ValueError, match=message):
        product_state(asked_supercell(line_of(aop.Chain(XXZ)), fixed={"Sz": 0}), vectors)


def test_the_core_serves_a_quench():
    """TDVP for the XX chain from up, up, down. Its first expansion leaves C not square."""
    line = line_of(aop.Chain("3*(Sx[0]*Sx[1] + Sy[0]*Sy[1]) + 0.7"))
    cell = asked_supercell(line, fixed={"Sz": "1/6"})
    H, rng, dt, steps = cell.hamiltonian, np.random.default_rng(0), 0.01, 20
    env = environments(H, product_state(cell, [UP, UP, DOWN]), 1e-10)

    def evolved(effective, tensors):
        flats = (
            exponential(effective(i), x.flat, -1j * dt * H.unit) for i, x in enumerate(tensors)
        )
        return list(map(Blocks.like, tensors, flats))

    for step in range(steps):
        env = expanded(env, 8, rng)
        AC, C = evolved(env.H_AC, env.mps.AC), evolved(env.H_C, env.mps.C)
        if step == 0:
            with pytest.raises(ValueError, match="not square"):
                MPS.from_centres(AC, C)
        env = from_new_centres(H, AC, C, 1e-10, env.guess)
    exact = 1 / 6 - 2 / 3 * j0(3**0.5 * 3 * dt * steps)
    found = correlator(Means(cell, exact_form(env.mps)), "Sz[2]", {})
    assert found == pytest.approx(exact, abs=1e-4)


def test_a_cell_refuses_what_would_change_its_charges():
    cell = asked_supercell(line_of(aop.Chain(XXZ)), fixed={"Sz": 0})
    assert cell.on_line(line_of(aop.Chain("S[0]@S[2]"))).fillings == {"Sz": 0}
    with pytest.raises(ValueError, match="breaks a charge"):
        cell.on_line(line_of(aop.Chain(f"{XXZ} + 0.3*Sx[0]")))
    with pytest.raises(ValueError, match="cannot hold"):
        cell.with_length(3)
    with pytest.raises(ValueError, match="different supercells"):
        environments(cell.without_charges().hamiltonian, product_state(cell, [UP, DOWN]), 1e-8)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("total", range(3))
def test_a_state_with_a_z_n_charge_stays_the_same_in_a_longer_cell(total, whole):
    line = line_of(aop.Chain("Z[0]*Zdag[1] + (0.7 + 0.2j)*X[0] + h.c.", "clock-3"))
    cell = asked_supercell(line).with_cell(1, conserved(line, NO_SYMMETRY, True), [total])
    mps = random_state(cell, configuration(cell, [total]), 4, np.random.default_rng(0))
    longer = cell.repeated(2, whole)
    doubled = environments(longer.hamiltonian, moved(mps, cell, longer), 1e-12).energy
    assert doubled == pytest.approx(
        2 * environments(cell.hamiltonian, mps, 1e-12).energy, abs=1e-10
    )
