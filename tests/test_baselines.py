import itertools
import math

import numpy as np
import pytest

import aoptools as aop
from aoptools.baselines import itebd, ncd
from aoptools.baselines.diagonalisation import diagonalise
from aoptools.models import exact
from aoptools.models.networks import ising_plaquette
from aoptools.ring.cells.cluster import Cluster
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.chains import solve_chain
from aoptools.ring.networks import solve_network
from aoptools.ring.solvers.iteration import Log, Settings

T = 2.9
LOG_Z = 2 * exact.ising_log_z(1 / T, 1 / T)
CRITICAL = aop.Chain.named("transverse-ising")
each_method = pytest.mark.parametrize("method", itebd.METHODS, ids=lambda method: method.name)


def test_diagonalisation_against_free_fermions():
    N = 12
    ring, chain = (diagonalise(CRITICAL, N, periodic) for periodic in (True, False))
    np.testing.assert_allclose(ring.bond_energies, -0.5 / math.sin(math.pi / 2 / N) / N, rtol=1e-12)
    assert N * chain.energy == pytest.approx((1 - 1 / math.sin(math.pi / (4 * N + 2))) / 4, 1e-12)
    assert math.isnan(chain.bond_energies[0])


@each_method
def test_layer_schemes_reach_onsager(method):
    cluster = Cluster.checked(ising_plaquette(T), method, 6, (1, 1))
    ring = solve_network(cluster, method, Settings(6, grow=False), Log())
    assert ring.converged
    assert ring.log_z == pytest.approx(LOG_Z, rel=1e-9)


@each_method
def test_layer_schemes_share_the_fixed_point_of_als(method):
    model = aop.Chain.named("transverse-ising", h=0.8)
    supercell = Supercell.checked(model, method, 2, 2, 0.05)
    state = solve_chain(supercell, method, Settings(2, grow=False), Log())
    reference = aop.ground_state(model, 2, N=2, epsilon=0.05, method="als")
    assert state.converged
    assert state.energy == pytest.approx(reference.energy, abs=1e-6)


def test_ncd_starts_at_rank_one_and_reaches_onsager():
    estimates = list(itertools.islice(ncd.log_z_estimates(ising_plaquette(T), 12), 45))
    assert estimates[0] == pytest.approx(aop.trd(ising_plaquette(T), 1, method="als").log_z, 1e-11)
    assert estimates[-1] == pytest.approx(LOG_Z, rel=2e-7)
