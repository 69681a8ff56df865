"""Of two stable phases of a chain, the lower is returned."""

import math

import numpy as np
import pytest
from conftest import assert_right

import aoptools as aop
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.search.loops import Loop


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
    legs = "S[0]@S[2] + S[1]@S[3] + S[0]@S[3] + S[1]@S[2]"
    state = aop.ground_state(aop.Chain(f"{rung}*S[0]@S[1] + {legs}", period=2), 16)
    assert_right(state, min(rung / 4 - 1.401484038971, -0.75 * rung) / 2)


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
    loop = Loop(Supercell.checked(model, False, 4), length, seed=0)
    energy = sum(map(loop.mean, model._placed_products(1)))
    assert energy == pytest.approx(exact / length, abs=1e-3)
