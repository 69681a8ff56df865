"""Error bars cover the exact value, and a number that is missing has a reason."""

import contextlib
import math

import numpy as np
import pytest
import xarray as xr

from aoptools.algorithms.run import History
from aoptools.pipeline.jobs import dataset
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.extrapolate import extrapolations, limit
from aoptools.study.present.frames import open_study
from aoptools.study.present.tables import extrapolation_table

pytestmark = pytest.mark.slow


def stored_study(folder, **given):
    study = load_config([], {"studies": {"sweep": given}}).studies["sweep"]
    with contextlib.chdir(folder):
        for point in study.points():
            study.kind.solve(point, History()).write(layout.point(point.name))
        dataset.run({"name": "sweep", "study": study.to_json(), "solvers": [], "snakemake": "9"})
        return open_study("sweep")


@pytest.fixture(scope="module")
def xxz(tmp_path_factory):
    folder = tmp_path_factory.mktemp("xxz")
    return stored_study(folder, model="xxz", parameters={"delta": [1, 1.5]}, chi=[8, 16, 32])


@pytest.fixture
def heisenberg(xxz):
    return xxz.sel(delta=1).copy(deep=True)


def refitted(dataset):
    return xr.Dataset(extrapolations(dataset, "energy"))


def assert_covers(dataset, name, exact, widest):
    assert abs(dataset[name] - exact) <= 2 * dataset[f"{name}_error"] <= 2 * widest
    assert dataset[f"{name}_reason"] == ""


def assert_withheld(dataset, name, cause):
    assert np.isnan(dataset[name])
    assert np.isnan(dataset[f"{name}_error"])
    assert cause in dataset[f"{name}_reason"].item()


def test_the_heisenberg_chain_has_central_charge_one(heisenberg):
    """Von Neumann's entropy gives 0.65 on this grid."""
    assert_covers(heisenberg, "central_charge", 1, widest=0.1)


@pytest.mark.parametrize("delta", [1, 1.5])
def test_extrapolation_beats_the_largest_chi(xxz, delta):
    last = xxz.sel(delta=delta, chi=32)
    assert_covers(last, "energy_extrapolated", last.exact, widest=(last.energy - last.exact) / 2)


def test_a_gap_gives_a_reason_in_the_table(xxz):
    assert_withheld(xxz.sel(delta=1.5), "central_charge", "gap")
    critical, gapped = extrapolation_table(xxz).central_charge_reason
    assert not critical
    assert "gap" in gapped


def test_a_dataset_without_reasons_still_has_a_table(xxz):
    earlier = xxz.drop_vars(["central_charge_reason", "energy_extrapolated_reason"])
    assert extrapolation_table(earlier).central_charge[0] == xxz.central_charge[0]


@pytest.mark.parametrize("parameters", [{}, {"T": 2.3}], ids=["critical", "weakly gapped"])
def test_a_network(tmp_path, parameters):
    data = stored_study(tmp_path, model="classical-ising", parameters=parameters, chi=[4, 8, 12])
    assert_covers(data, "free_energy_extrapolated", data.exact[0], widest=3e-7)
    if parameters:
        assert_withheld(data, "central_charge", "gap")
    else:
        assert_covers(data, "central_charge", 1 / 2, widest=0.03)


def test_exact_states_need_no_extrapolation(tmp_path):
    data = stored_study(tmp_path, model=["aklt", "majumdar-ghosh"], chi=[4, 6, 8])
    for model in data.model:
        sweep = data.sel(model=model)
        assert_covers(sweep, "energy_extrapolated", sweep.exact[0], widest=1e-12)
        assert_withheld(sweep, "central_charge", "gap")


def test_a_short_range_of_chi_decides_nothing(tmp_path):
    data = stored_study(tmp_path, model="potts", chi=[8, 9, 10])
    assert_withheld(data, "energy_extrapolated", "Widen")
    assert_withheld(data, "central_charge", "larger chi")


def test_a_residual_counts_only_where_a_tol_has_stopped_the_run(heisenberg):
    heisenberg["residual"] = xr.full_like(heisenberg.residual, 3e-4)
    assert_covers(refitted(heisenberg), "central_charge", 1, widest=0.25)
    assert_withheld(refitted(heisenberg.assign_coords(tol=3e-4)), "central_charge", "tol")


def test_a_loose_tol_widens_the_bar(tmp_path):
    data = stored_study(tmp_path, model="potts", chi=[8, 16, 32], tol=1e-3)
    assert_covers(data, "energy_extrapolated", data.exact[0], widest=1e-4)
    assert_withheld(data, "central_charge", "tol")


def test_flagged_points_do_not_count(heisenberg):
    heisenberg.converged[1] = False
    for name in ("energy_extrapolated", "central_charge"):
        assert_withheld(refitted(heisenberg), name, "Fewer than three")


def test_a_state_with_other_charges_is_not_joined_to_the_line(heisenberg):
    """Keeping a charge, as the solver does at large chi, shifts the entropy and the length."""
    heisenberg["charges"] = ("chi", ["", "", "Sz = 0"])
    before = refitted(heisenberg).central_charge
    heisenberg.correlation_length[-1] *= 1.5
    assert float(refitted(heisenberg).central_charge) == pytest.approx(float(before))


def test_a_sweep_that_stops_at_its_error_keeps_that_as_its_bar(heisenberg):
    stopped = heisenberg.sel(chi=[8, 16, 16]).assign_coords(chi=[8, 16, 32])
    assert_covers(refitted(stopped), "energy_extrapolated", stopped.exact[0], widest=1e-4)


def test_points_on_a_line_still_get_a_bar():
    gauges = np.array([16e-4, 4e-4, 1e-4])
    value, error, _ = limit(3 * gauges - 1, gauges)
    assert value == pytest.approx(-1, abs=1e-14)
    assert 3e-5 < error < 3e-4


def test_a_gauge_that_is_lost_in_rounding():
    value, error, _ = limit(np.array([1 + 1e-6, 1 + 1e-9, 1]), np.array([1e-6, 1e-9, 0]))
    assert math.isclose(value, 1, abs_tol=error)
    assert error < 1e-12
