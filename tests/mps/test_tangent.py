"""Excitations in the tangent space, against closed forms and against each other."""

import math

import numpy as np
import pytest
from conftest import lowest_level, tangents

import aoptools as aop
from aoptools.algorithms.excitations.dense import DenseBand
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.moves import after
from aoptools.models.exact import spinon_gap
from aoptools.mps.environments import environments
from aoptools.mps.tangent import Sector, tangent_space
from aoptools.search.chains.crystals import best_crystals
from aoptools.search.stability.copies import padded
from aoptools.search.stability.walls import Order


def level(tangent, k):
    return lowest_level(tangent, k, 1e-7)


@pytest.mark.parametrize(
    ("formula", "site", "g", "sector"),
    [
        ("-X[0]*X[1] - g*Z[0]", "spin-1/2", 1.9, 0),
        pytest.param("-X[0]*X[1] - g*Z[0]", "spin-1/2", 0.55, 1, id="a wall"),
        pytest.param("-Z[0]*Z[1] - g*Y[0]", "spin-1/2", 0.55, 1, id="a wall about y"),
        pytest.param(
            "-(cdag[0] - c[0])*(cdag[1] + c[1]) + 2*g*n[0]", "fermion", 1.9, 1, id="a fermion"
        ),
    ],
)
def test_the_dispersion_of_the_ising_chain(formula, site, g, sector):
    state = aop.ground_state(aop.Chain(formula, site, {"g": g}), 12)
    tangent = tangents(state._supercell, state._mps)[sector]
    for k in (0.4, 1.3):
        exact = [2 * math.sqrt(1 + g**2 + x * g * math.cos(k)) for x in (-2, 2)]
        found = sorted(level(tangent, k + x) for x in (0, math.pi))  # a string has a sign
        assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (aop.Chain("S[0]@S[1] + 0.2*S[0]@S[3] + 0.3*Sx[0]*Sy[1] - 0.1*Sz[0]"), {"N": 2}),
        (aop.Chain("S[0]@S[1] + 0.4*Sz[0]*Sz[1]", "spin-1"), {"conserve": True}),
        (aop.Cylinder.named("square-heisenberg", 4), {"conserve": True}),
    ],
)
def test_full_matrices_have_the_same_levels(model, options):
    state = aop.ground_state(model, 6, tol=1e-3, **options)
    for tangent in tangents(state._supercell, state._mps):
        dense = DenseBand.of(tangent).lowest(np.array([0.9]))[0] * state._supercell.terms.scale
        assert level(tangent, 0.9) == pytest.approx(dense, abs=1e-6)


def test_a_padded_product_state_has_bound_states():
    """The magnon of polarised electrons hops through doubly filled sites."""
    hop = "cupdag[0]*cup[1] + cdndag[0]*cdn[1]"
    formula = f"-({hop} + hc({hop})) + 12*nup[0]*ndn[0] - 6*n[0] - Sz[0]"
    state = aop.ground_state(aop.Chain(formula, "electron"), 4)
    bare, wide = (tangents(state._supercell, x)[0] for x in (state._mps, padded(state._mps)))
    assert level(bare, 3.1) == pytest.approx(1, abs=1e-6)
    exact = 1 + 12 - math.hypot(12, 4 * math.sin(3.1 / 2))
    assert 0 < level(wide, 3.1) - exact < 1e-3


def test_the_best_crystals_are_those_of_a_full_search():
    couplings = np.random.default_rng(3).standard_normal(4)
    bonds = " + ".join(f"{J}*Z[0]*Z[{r}]" for r, J in enumerate(couplings[1:], 1))
    supercell = aop.ground_state(aop.Chain(f"{bonds} + {couplings[0]}*Z[0]"), 1)._supercell

    def energy(spins):
        pairs = (spins * np.roll(spins, r, -1) for r in range(1, 4))
        return sum(J * x.sum(-1) for J, x in zip(couplings, (spins, *pairs), strict=True))

    for ring in best_crystals(supercell.row[0].W[None], np.eye(2)[None], 4, 9):
        every = 1 - 2 * (np.arange(2 ** len(ring))[:, None] >> np.arange(len(ring)) & 1)
        assert energy(ring @ [1, -1]) == pytest.approx(energy(every).min())


@pytest.mark.parametrize("conserve", [False, True])
def test_a_wall_between_translates_is_the_spinon(conserve):
    """The field leaves the Neel state as it is, and lowers the spinon by h / 2."""
    delta, h = 3.7, 0.9
    formula = f"Sx[0]*Sx[1] + Sy[0]*Sy[1] + {delta}*Sz[0]*Sz[1] - {h}*Sz[0]"
    state = aop.ground_state(aop.Chain(formula), 14, conserve=conserve)
    supercell, uniform = Order(state._supercell, state._mps).by_periods
    ring = environments(supercell.hamiltonian, uniform, 1e-12)
    exact = spinon_gap(delta) - h / 2
    found = level(tangent_space(ring, Sector(shift=1), 1e-11), math.pi)
    assert found == pytest.approx(exact, abs=1e-6)


def test_a_wave_is_the_same_in_any_gauge():
    state = aop.ground_state(aop.Chain.named("haldane", d=0.3), 8, N=2)
    (tangent, *_), rng = tangents(state._supercell, state._mps), np.random.default_rng(0)
    (AL,), (AR,), (B,) = tangent.AL, tangent.AR, tangent.random(rng)
    Y, phase = Blocks.random(AL.columns, AL.columns, rng, complex), np.exp(0.7j)
    (found,) = tangent.gauged([B + phase * AL @ Y - after(Y, AR)], phase, 1e-12)
    assert (found - B).norm() < 1e-9
