"""The product states from which the search starts."""

import numpy as np
import pytest

import aoptools as aop
from aoptools.operators.asked import asked_supercell
from aoptools.search.chains.meanfield import product_states

MIXED = "S[0]@S[1] + 0.7*S[1]@S[2] + 0.3*S[0]@S[2] + 0.2*Sz[1]*Sy[6] - 2*Sx[0] - 3*Sz[1]"
TUBE = "0.4*S[0,0]@S[1,0] + 0.3*Sx[0,0]*Sy[0,1] - (2 + y/5)*Sz[0,0] - Sx[0,0]"


@pytest.mark.parametrize("model", [aop.Chain(MIXED, ["spin-1/2", "spin-1"]), aop.Cylinder(TUBE, 3)])
def test_no_change_of_one_site_lowers_the_best_one(model):
    """Terms reach further than its cell, and no mirror maps H to itself."""
    cell, rng = asked_supercell(model._line, model._line.terms.period), np.random.default_rng(0)
    vectors = product_states(*cell.finite_row, [cell.N, 2 * cell.N], rng, every=True)[0]

    def energy(vectors):
        tensors = [(cell.frame(i) @ x).reshape(1, -1, 1) for i, x in enumerate(vectors)]
        return aop.from_tensors(model, tensors).energy

    for site, vector in enumerate(vectors):
        step = 0.1 * (rng.standard_normal(len(vector)) + 1j * rng.standard_normal(len(vector)))
        for moved in (vector + step, vector - step):
            assert energy([*vectors[:site], moved, *vectors[site + 1 :]]) > energy(vectors)
