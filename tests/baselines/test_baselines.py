import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import aoptools as aop
from aoptools.algorithms.run import History, Settings
from aoptools.baselines import itebd, ncd, ncd_mps
from aoptools.baselines.diagonalisation import diagonalise
from aoptools.models import exact
from aoptools.models.networks import ising, ising_plaquette
from aoptools.operators.asked import asked_supercell
from aoptools.operators.cluster import Cluster
from aoptools.paper import tables
from aoptools.paper.analysis import CRITICAL_NETWORK, OTHER_NCD
from aoptools.solve.chains import solve_chain
from aoptools.solve.networks import solve_network
from aoptools.study.kinds import built_in, kind_of, tensor_model

T = 2.9
LOG_Z = 2 * exact.ising_log_z(1 / T, 1 / T)
CRITICAL = aop.Chain.named("transverse-ising")
each_method = pytest.mark.parametrize("method", itebd.METHODS, ids=lambda method: method.name)


def test_diagonalisation_against_free_fermions():
    N = 12
    ring, chain = (diagonalise(CRITICAL._line, N, periodic) for periodic in (True, False))
    np.testing.assert_allclose(ring.bond_energies, -0.5 / math.sin(math.pi / 2 / N) / N, rtol=1e-12)
    assert N * chain.energy == pytest.approx((1 - 1 / math.sin(math.pi / (4 * N + 2))) / 4, 1e-12)
    assert math.isnan(chain.bond_energies[0])


@each_method
def test_layer_schemes_reach_onsager(method):
    cluster = Cluster.checked(ising_plaquette(T), method, 6, (1, 1))
    ring = solve_network(cluster, method, Settings(6, grow=False), History())
    assert ring.converged
    assert ring.log_z == pytest.approx(LOG_Z, rel=1e-9)


@each_method
def test_layer_schemes_share_the_fixed_point_of_als(method):
    model = aop.Chain.named("transverse-ising", h=0.8)
    supercell = asked_supercell(model._line, 2, epsilon=0.05, mirror=method)
    state = solve_chain(supercell, method, Settings(2, grow=False), History())
    reference = aop.ground_state(model, 2, N=2, epsilon=0.05, method="als")
    assert state.converged
    assert state.energy == pytest.approx(reference.energy, abs=1e-6)


def test_ncd_starts_at_rank_one_and_reaches_onsager():
    estimates = list(itertools.islice(ncd.log_z_estimates(ising_plaquette(T), 12), 45))
    assert estimates[0] == pytest.approx(aop.trd(ising_plaquette(T), 1, method="als").log_z, 1e-11)
    assert estimates[-1] == pytest.approx(LOG_Z, rel=2e-7)


def plaquette_point(T, **settings):
    model = built_in("ising-plaquette")
    return kind_of(model).point(replace(model, parameters={"T": T}), settings)


def solved(point):
    return kind_of(point.model).solve(point, History())


def by_ncd_mps(tensor, chi, **settings):
    return ncd_mps.contract(Cluster.checked(tensor, True, chi, (1, 1)), Settings(chi, **settings))


@pytest.mark.parametrize("T", [1.8, 2.9])
def test_ncd_mps_reaches_onsager_in_both_phases(T):
    found = solved(plaquette_point(T, method="ncd-mps", chi=8)).arrays
    assert found["converged"]
    assert found["free_energy"] == pytest.approx(found["exact"], rel=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_ncd_mps_ends_at_the_fixed_point_of_als_at_the_critical_point(seed):
    T = exact.ISING_CRITICAL_TEMPERATURE
    found = by_ncd_mps(ising_plaquette(T), 4, seed=seed)
    assert not found.problem
    assert found.log_z == pytest.approx(aop.trd(ising_plaquette(T), 4, method="als").log_z, 1e-12)
    assert 1 - found.log_z / (2 * exact.ising_log_z(1 / T, 1 / T)) == pytest.approx(9.29e-6, 1e-3)


def test_ncd_mps_takes_an_anisotropic_tensor_with_unequal_legs_in_any_orthogonal_gauge():
    rng = np.random.default_rng(0)
    up, left = (np.linalg.qr(rng.standard_normal((size, 2)))[0] for size in (2, 3))
    tensor = np.einsum("uldr,Uu,Ll,Dd,Rr->ULDR", ising(2.0, 0, 1, 0.4), up, left, up, left)
    found = by_ncd_mps(1e100 * tensor, 8)
    assert not found.problem
    assert found.log_z - math.log(1e100) == pytest.approx(exact.ising_log_z(0.5, 0.2), rel=1e-11)


@pytest.mark.parametrize("h", [-0.01, 0.01])
def test_ncd_mps_orders_along_a_weak_field(h):
    tensor = ising(1.8, h, 1, 1)
    assert by_ncd_mps(tensor, 6).log_z == pytest.approx(aop.trd(tensor, 6).log_z, rel=1e-10)


def test_ncd_mps_flags_its_cap_and_a_negative_eigenvalue():
    critical = exact.ISING_CRITICAL_TEMPERATURE
    record = solved(plaquette_point(critical, method="ncd-mps", chi=8, max_iterations=50))
    assert not record.arrays["converged"]
    assert record.arrays["iterations"] == 50
    assert "max_iterations" in record.attributes["problem"]
    assert "not positive" in by_ncd_mps(-ising_plaquette(T), 4).problem


@pytest.mark.parametrize(
    ("tensor", "settings", "message"),
    [
        (np.random.default_rng(0).random((2, 2, 2, 2)), {}, "ncd-mps needs a real tensor"),
        (ising_plaquette(T) * np.exp(0.1j), {}, "ncd-mps needs a real tensor"),
        (ising_plaquette(T), {"Lx": 2}, "Lx = Ly = 1"),
    ],
)
def test_ncd_mps_refuses_before_it_runs(tensor, settings, message, tmp_path):
    np.save(tmp_path / "tensor.npy", tensor)
    model = tensor_model("mine", str(tmp_path / "tensor.npy"))
    point = kind_of(model).point(model, {"method": "ncd-mps", "chi": 4} | settings)
    with pytest.raises(aop.InputError, match=message):
        kind_of(model).check(point, {})


def test_the_cost_of_ncd_mps_grows_with_chi():
    points = [plaquette_point(T, method="ncd-mps", chi=chi) for chi in (8, 128)]
    small, large = (kind_of(point.model).cost(point) for point in points)
    assert 0 < small.seconds < large.seconds
    assert 0 < small.bytes < large.bytes


@pytest.mark.parametrize(
    ("methods", "labels", "computed"),
    [
        (["ncd-mps"], ["NCD"], "1.000e-08"),
        (["ncd"], [OTHER_NCD], f"{OTHER_NCD}: 1.000e-08"),
        (["ncd", "ncd-mps"], ["NCD", OTHER_NCD], "2.000e-08"),
    ],
)
def test_the_papers_table_tells_the_variants_of_ncd_apart(methods, labels, computed):
    shared = CRITICAL_NETWORK | {"chi": 16, "Lx": 1, "Ly": 1, "iterations": 9, "converged": True}
    frame = pd.DataFrame(
        [shared | {"method": name, "error": 1e-8 * i} for i, name in enumerate(methods, 1)]
    )
    frame.attrs["axes"] = ["method"]
    frames = {"ising2d_methods": frame}
    assert list(tables.ising2d(frames).method) == labels
    assert tables.claims(frames).set_index("id").computed["table-ncd"].startswith(computed)


@pytest.mark.parametrize(("method", "size"), [("als", 2), ("itebd", 1)])
def test_the_trace_of_a_network_is_that_of_its_snapshots(method, size):
    settings = {"chi": 4, "Lx": size, "Ly": size, "max_iterations": 25, "trace": True}
    point, expected = plaquette_point(2.3, method=method, **settings), []
    kind = kind_of(point.model)
    log = History(lambda _, iterate: expected.append(kind.snapshot(point, iterate, log).log_z))
    trace = kind.solve(point, log).arrays["trace_free_energy"]
    np.testing.assert_allclose(trace, -2.3 * np.array(expected) / 2, rtol=1e-13)
