"""Of two stable phases of a chain, the lower is returned."""

import math

import numpy as np
import pytest
from conftest import assert_right

import aoptools as aop
from aoptools.algorithms.run import Start
from aoptools.mps.products import product_state
from aoptools.operators.asked import asked_supercell
from aoptools.search.chains import search
from aoptools.search.challengers.closed_chain import ClosedChain
from aoptools.search.leads import Lead

pytestmark = pytest.mark.slow


def potts(q, g):
    bonds = " + ".join(f"Z[0]**{k}*Zdag[1]**{k}" for k in range(1, q))
    fields = " + ".join(f"X[0]**{k}" for k in range(1, q))
    return aop.Chain(f"-({bonds}) - {g}*({fields})", f"clock-{q}")


@pytest.mark.parametrize("q", [6, 9])
def test_the_quantum_potts_chain_orders_below_its_self_dual_point(q):
    ordered, disordered = (aop.ground_state(potts(q, g), 16) for g in (1 / 1.002, 1.002))
    assert abs(ordered.expect("Z[0]")) > 0.6
    assert abs(disordered.expect("Z[0]")) < 0.05
    assert_right(disordered, 1.002 * ordered.energy * (1 + 2 * ordered.error), errors=2)
    scanned = aop.ground_state(potts(q, 1.002), 16, initial=ordered)
    assert abs(scanned.expect("Z[0]")) < 0.05


def test_a_tie_is_flagged():
    with pytest.warns(aop.ConvergenceWarning, match="first-order transition"):
        aop.ground_state(potts(8, 1), 16)


@pytest.mark.parametrize("rung", [1.39, 1.41])
def test_an_entangled_phase_beats_a_product_of_singlets(rung):
    """Each rung's spin is conserved, and triplets form a chain of spins 1 (published energy)."""
    state = aop.ground_state(frustrated_ladder(rung), 16)
    assert_right(state, min(rung / 4 - 1.401484038971, -0.75 * rung) / 2)


def frustrated_ladder(rung):
    return aop.Chain(f"{rung}*S[0]@S[1] + (S[0] + S[1])@(S[2] + S[3])", period=2)


def test_the_spin_of_a_rung_changes_at_a_fixed_magnetisation():
    """The crystal of singlets and triplets is exact, but higher."""
    state = aop.ground_state(frustrated_ladder(1.28), 12, fixed={"Sz": "1/4"})
    triplets = aop.ground_state(aop.Chain("S[0]@S[1]", "spin-1"), 12, fixed={"Sz": "1/2"})
    assert state.energy == pytest.approx((1.28 / 4 + triplets.energy) / 2, abs=1e-3)


def test_a_scan_at_a_fixed_magnetisation_leaves_the_cell_of_its_start():
    singlets = aop.ground_state(frustrated_ladder(1.6), 8, fixed={"Sz": 0})
    state = aop.ground_state(frustrated_ladder(1.3), 8, fixed={"Sz": 0}, initial=singlets)
    assert_right(state, (1.3 / 4 - 1.401484038971) / 2)


def test_a_scan_of_orthogonal_dimers_finds_the_plaquettes():
    """The period is longer than any term. The transition is at 0.819."""
    formula = "S[0]@S[1] + S[2]@S[3] + j*(S[1] + S[4])@(S[2] + S[3])"
    state = None
    for j in (0.7, 0.85):
        model = aop.Chain(formula, parameters={"j": j}, period=4)
        state = aop.ground_state(model, 8, fixed={"Sz": 0}, initial=state)
        assert (state.energy < -0.38) == (j > 0.819)


@pytest.mark.parametrize("seed", range(8))
def test_a_degenerate_state_is_no_rival(seed):
    triangles = aop.Chain("S[0]@S[1] + S[1]@S[2] + S[0]@S[2]", period=3)
    assert aop.ground_state(triangles, 8, conserve=True, seed=seed).energy == pytest.approx(-0.25)


@pytest.mark.parametrize(("J", "mu"), [(6, 3.9), (4, 2.75)])
def test_a_filled_t_J_chain_beats_the_vacuum(J, mu):
    hopping = "cupdag[0]*cup[1] + cdndag[0]*cdn[1]"
    formula = f"-({hopping} + hc({hopping})) + {J}*(S[0]@S[1] - n[0]*n[1]/4) + {mu}*n[0]"
    assert_right(aop.ground_state(aop.Chain(formula, "t-J"), 12), mu - J * math.log(2))


@pytest.mark.parametrize("vertical", [0.915, 1.98])
def test_the_diamond_chain_has_tetramers_and_dimers(vertical):
    formula = f"(S[0] + S[3])@(S[1] + S[2]) + {vertical}*S[1]@S[2]"
    state = aop.ground_state(aop.Chain(formula, period=3), 8)
    assert state.energy == pytest.approx(-(1 + vertical / 4) / 3, abs=1e-10)


@pytest.mark.parametrize("ratio", [0.93, 1.02])
def test_pairs_of_magnons_set_the_saturation_field(ratio):
    """It is (4 j^2 + 2 j - 1) / (2 + 2 j), and that of one magnon is 10% lower."""
    j, h = 0.55, ratio * 1.31 / 3.1
    state = aop.ground_state(aop.Chain(f"-S[0]@S[1] + {j}*S[0]@S[2] - {h}*Sz[0]"), 8)
    assert (state.energy < (j - 1) / 4 - h / 2 - 1e-4) == (ratio < 1)


def test_the_flux_through_a_cylinder_is_that_of_the_lowest_energy():
    """Kitaev's model. Up to chi = 16, the other flux is lower."""
    bonds = "X[0,0,0]*X[0,0,1] + Y[0,0,1]*Y[1,0,0] + Z[0,0,1]*Z[0,1,0]"
    along = np.exp(2j * math.pi * np.arange(400) / 400)[:, None]
    exact = -abs(1 + along + np.exp(2j * math.pi * (np.arange(3) + 0.5) / 3)).mean() / 2
    assert_right(aop.ground_state(aop.Cylinder(f"-({bonds})", 3), 32, tol=1e-3), exact)


@pytest.mark.parametrize(("length", "exact"), [(4, -2), (6, -1 - math.sqrt(13) / 2)])
def test_a_loop_is_a_closed_chain(length, exact):
    model = aop.Chain.named("heisenberg")
    loop = ClosedChain(asked_supercell(model._line), length, seed=0)
    energy = sum(map(loop.mean, model._line.placed_products(1)))
    assert energy == pytest.approx(exact / length, abs=1e-3)


def test_a_lower_guess_wins_although_it_looks_like_the_same_phase(monkeypatch, caplog):
    """The energies of the terms hardly tell the two directions of a ferromagnet apart."""

    def polarised(problem, _result):
        cell = problem.base
        return (Lead(cell, Start(product_state(cell, [x]))) for x in np.eye(2))

    up, down = (aop.Chain(f"-Z[0]*Z[1] - 0.5*X[0] - {h}*Z[0]") for h in (0.02, -0.02))
    wrong = aop.ground_state(down, 8)
    monkeypatch.setattr(search, "CHALLENGERS", [polarised])
    with caplog.at_level("DEBUG", "aoptools.search"):
        assert aop.ground_state(up, 8, initial=wrong).energy == pytest.approx(
            wrong.energy, abs=1e-10
        )
    assert "polarised, cell of 1: WON" in caplog.text
