"""Measurements of studies, from the plan to the report. The jobs run in this process."""

import os
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import point_of, run_in_process

import aoptools as aop
from aoptools.algorithms.run import History
from aoptools.api import from_record
from aoptools.files import Record
from aoptools.pipeline import codes, receipts, report
from aoptools.pipeline.batches import cost_of
from aoptools.pipeline.fingerprints import PACKAGE
from aoptools.pipeline.jobs import measure
from aoptools.pipeline.plan import Plan
from aoptools.pipeline.resources import SHORT
from aoptools.study import layout
from aoptools.study.aggregate import aggregate
from aoptools.study.config.loading import load_config
from aoptools.study.kinds import kind_of
from aoptools.study.measures import MEASUREMENTS, measurement_of
from aoptools.study.present.tables import points_table, write_table

ISING = {"model": "transverse-ising", "parameters": {"h": [0.25, 1]}, "chi": 8}
CORRELATOR = {"expect": "Sz[0]*Sz[r]", "r": {"from": 1, "to": 6}}
FACTOR = {"structure_factor": "Sz[0]", "k": {"from": 0, "to": "pi", "steps": 5}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(study, **top):
    return Plan(load_config([], {"studies": {"mine": study}, **top}))


def dataset(study, **top):
    return run_in_process(planned(study, **top))["mine"]


def pending(study, **top):
    """The kinds of the tasks that a run does."""
    run_in_process(plan := planned(study, **top))
    kinds = [plan.measurements[x].key if x in plan.measurements else "point" for x in plan.pending]
    return sorted(kinds)


def page(data):
    write_table("mine", points_table(data))
    for name in ("mine", *(layout.figure_name("mine", x) for x in data.data_vars)):
        (png := Path(layout.figure(name)[1])).parent.mkdir(exist_ok=True)
        png.write_bytes(bytes(24))
    report.write_report(["mine"], ["mine"], [], [])
    return Path(layout.REPORT).read_text("utf-8") + Path(layout.SUMMARY).read_text("utf-8")


def test_the_closed_forms_of_the_aklt_chain():
    string = "abs(Sz[0] * prod(exp(1j*pi*Sz[j]) for j in range(1, r)) * Sz[r])"
    entries = {
        "spins": CORRELATOR,
        "string": {"expect": string, "r": [2, 200]},
        "fine": FACTOR,
        "coarse": FACTOR | {"k": ["pi/3", "pi"]},
        "peak": FACTOR | {"k": "pi"},
        "cuts": {"entanglement": True},
        "plain": "Sz[0]*Sz[1]",
    }
    data = dataset({"model": "aklt", "chi": [2], "conserve": True, "measure": entries})
    assert (data.spins.dims, data.coarse.dims) == (("chi", "r"), ("chi", "k"))
    assert {name for name in data.data_vars if "plain" in name or "imag" in name} == {
        "plain",
        "plain_error",
    }
    assert list(points_table(data).filter(regex="peak|fine|spins")) == [
        "peak",
        "peak_error",
        "peak_converged",
    ]
    assert all("long_name" in variable.attrs for variable in data.variables.values())
    data = data.squeeze("chi")
    assert data.spins.dropna("r").values == pytest.approx(4 / 3 * (-1 / 3) ** np.arange(1, 7))
    assert data.string.dropna("r").to_series().to_dict() == pytest.approx({2: 4 / 9, 200: 4 / 9})
    for name, count in (("fine", 5), ("coarse", 2)):
        values = data[name].dropna("k")
        exact = 2 * (1 - np.cos(values.k)) / (5 + 3 * np.cos(values.k))
        assert len(values) == count
        assert values.values == pytest.approx(exact.values, abs=1e-9)
    assert float(data.coarse.sel(k=np.pi)) == pytest.approx(float(data.peak))
    assert data.cuts_entropy.values == pytest.approx(np.log(2))
    assert sorted(data.cuts_Sz.sel(cut=0).dropna("schmidt").values) == pytest.approx(
        [-0.5, 0.5], abs=1e-6
    )


def test_bands_and_a_sector_that_half_of_a_scan_lacks():
    entries = {
        "wall": {"gap": True, "wall": True},
        "band": {"excitations": 2, "k": [0, "pi"]},
        "lines": {"spectral_function": "Sx[0]", "k": "pi", "omega": [0.45, 0.5, 0.55]},
    }
    data = dataset(ISING | {"measure": entries})
    ordered, disordered = data.sel(h=0.25), data.sel(h=1)
    assert float(ordered.wall) == pytest.approx(0.25, abs=1e-5)
    assert np.isnan(disordered.wall)
    assert data.wall_converged.values.tolist() == [True, False]
    assert not data.wall_failed.any()
    assert (data.band.dims, data.band_edge.dims) == (("h", "k", "level"), ("h", "k"))
    assert float(disordered.band.sel(k=np.pi, level=0)) == pytest.approx(0.5, abs=1e-5)
    assert disordered.band_in_continuum.sel(k=np.pi).values.tolist() == [False, True]
    assert float(disordered.lines.idxmax("omega")) == 0.5
    text = page(data)
    assert "1 measurement gave no value" in text
    assert "no walls" in disordered.wall_problem.item()
    assert "no walls" in text
    assert 'class="warning"' not in text


def test_a_cylinder_has_two_indices_and_two_momenta():
    entries = {
        "spins": {"expect": "Z[0,0]*Z[x,y]", "y": [0, 1], "x": [1, 2, 3]},
        "weight": {"structure_factor": "Z[0,0]", "kx": [0, 1, 2], "ky": [0, "pi"]},
        "band": {"excitations": 1, "kx": [0, 1]},
    }
    study = {"model": "square-ising", "parameters": {"h": 6}, "width": 2, "chi": 4}
    data = dataset(study | {"measure": entries})
    state = aop.load(layout.point(data.point.item()))
    assert (data.spins.dims, data.weight.dims) == (("x", "y"), ("kx", "ky"))
    assert float(data.spins.sel(x=2, y=1)) == pytest.approx(state.expect("Z[0,0]*Z[2,1]"))
    weight = state.structure_factor("Z[0,0]", (1, np.pi))
    assert float(data.weight.sel(kx=1, ky=np.pi)) == pytest.approx(weight)
    assert float(data.band.sel(kx=1)) == pytest.approx(state.excitations((1, 0))[0], abs=1e-5)


def test_parameters_keep_the_names_k_and_r_and_a_real_point_has_no_imaginary_part():
    models = {"own": {"hamiltonian": "-k*Y[0] - r*Z[0]"}}
    entries = {"spins": {"expect": "Sp[0]*Z[r]", "r": [1, 2]}, "weight": FACTOR}
    study = {"model": "own", "parameters": {"k": [0, 4], "r": 3}, "chi": 1, "measure": entries}
    data = dataset(study, models=models)
    assert (data.spins.dims, data.weight.dims) == (("k", "r_"), ("k", "k_"))
    assert data.spins_imag.sel(r_=2).values == pytest.approx([0, 0.4 * 0.6], abs=1e-7)
    assert data.weight.sel(k_=np.pi).values == pytest.approx([0, 0.16], abs=1e-7)


def test_a_change_repeats_only_what_it_touches(monkeypatch):
    assert pending(ISING | {"measure": {"c": CORRELATOR}}) == ["expect"] * 2 + ["point"] * 2
    both = ISING | {"measure": {"renamed": CORRELATOR, "s": FACTOR}}
    assert pending(both) == ["structure_factor"] * 2
    assert pending(ISING | {"measure": {"c": CORRELATOR | {"r": 7}}}) == ["expect"] * 2
    assert pending(both) == []

    shutil.rmtree(layout.PLAN)
    for path in Path("results").rglob("*.nc"):
        os.utime(path, (1, 1))
    assert pending(both) == []

    # A point that is solved again, and one that is replaced behind the plan's back.
    first, second = sorted(Path("results/points").iterdir())
    first.unlink()
    assert pending(both) == ["expect", "point", "structure_factor"]
    record = Record.read(second)
    record.add("cpu_time", 1.0)
    record.write(second)
    assert aggregate(planned(both).studies["mine"], ()).s_failed.values.tolist() == [False, True]
    assert pending(both) == ["expect", "structure_factor"]

    def edited(key):
        return "newer" if key == "expect" else codes.measuring_code(key)

    monkeypatch.setattr("aoptools.pipeline.plan.measuring_code", edited)
    assert pending(both) == ["expect"] * 2


def test_what_fails_or_does_not_converge_is_flagged(monkeypatch):
    def doubtful(state, operator, k):
        if state.energy < -0.4:
            raise MemoryError("test")
        warnings.warn("It is rough.", aop.ConvergenceWarning, stacklevel=1)
        return np.ones(len(k))

    study = ISING | {"max_iterations": [1, 500], "measure": {"c": CORRELATOR, "s": FACTOR}}
    with monkeypatch.context() as patch:
        patch.setattr(aop.State, "structure_factor", doubtful)
        data = dataset(study)
    assert not data.converged.sel(max_iterations=1).any()
    xr.testing.assert_equal(data.c_converged, data.converged)
    assert data.c.notnull().all()
    assert not data.s_converged.any()
    last = data.sel(max_iterations=500)
    assert last.s_problem.values.tolist() == ["It is rough.", "Failed. test"]
    assert last.s_failed.values.tolist() == last.s.isnull().all("k").values.tolist() == [0, 1]
    text = page(data)
    assert "Of the measurements, 4 failed or did not converge" in text
    assert "Warning: 2 measurements did not converge" in text
    assert pending(study) == ["structure_factor"] * 2


def test_short_measurements_share_a_job_that_waits_for_their_points():
    band = {"excitations": 1, "k": {"from": 0, "to": "pi", "steps": 21}}
    plan = planned({"model": "haldane", "chi": [4, 256], "measure": {"c": FACTOR, "b": band}})
    plan.form_batches(forced=())
    long = max(plan.measurements, key=cost_of)
    assert cost_of(long).seconds > SHORT
    assert plan.receipt(long) == layout.receipt(long)
    assert plan.states(long) == [layout.receipt(layout.point_of(long))]
    batch = Path(plan.receipt(min(plan.measurements, key=cost_of))).name
    points = {layout.point_of(x) for x in receipts.members(batch)}
    assert len(receipts.members(batch)) > 1
    assert set(plan.states(batch)) == set(map(plan.receipt, points))


def test_a_task_that_was_cut_off_goes_last(monkeypatch):
    plan = planned(ISING | {"measure": {"c": CORRELATOR}})
    plan.form_batches(forced=())
    first, second = sorted(plan.measurements)
    (log := Path(layout.task_log(first))).parent.mkdir(parents=True)
    log.touch()
    seen = []
    monkeypatch.setattr("aoptools.pipeline.jobs.tasks._apart", lambda _, x, __: seen.append(x))
    measure.run(receipts.task_order(Path(plan.receipt(first)).name), "1", "0", "1")
    assert [order["name"] for order in seen] == [second, first]


SMALLEST = {
    "expect": {"expect": "Sz[0]*Sz[r]", "r": [1, 2]},
    "structure_factor": {"structure_factor": "Sz[0]", "k": 1},
    "excitations": {"excitations": 1, "k": 1},
    "gap": {"gap": True},
    "spectral_function": {"spectral_function": "Sz[0]", "k": 1, "omega": 1},
    "entanglement": {"entanglement": True},
    "polarisation": {"polarisation": "Sz"},
    "projective_index": {"projective_index": ["exp(1j*pi*Sx[0])", "exp(1j*pi*Sz[0])"]},
    "susceptibility": {"susceptibility": "Sx[0]"},
}


def state_for(measurement):
    if not measurement.takes_pure_states:  # a field along x needs runs of its own here
        return aop.thermal_state(aop.Chain("Sz[0]*Sz[1]"), 2, error=1e-3)
    point = point_of("aklt", {"chi": 2})
    return from_record(kind_of(point.model).solve(point, History()))


@pytest.mark.parametrize("key", MEASUREMENTS)
def test_a_measurement_depends_on_all_the_code_that_it_runs(key):
    measurement, ran = measurement_of(SMALLEST[key]), set()
    state = state_for(measurement)
    sys.setprofile(lambda frame, *_: ran.add(frame.f_code.co_filename))
    try:
        assert not measurement.record(state).attributes["problem"]
    finally:
        sys.setprofile(None)
    found = codes.measuring_sources(key)
    missed = {path.name for path in {*map(Path, ran)} - found if path.is_relative_to(PACKAGE)}
    assert missed <= {"errors.py", "files.py", "memory.py"}
    has_levels = any(path.name == "levels.py" for path in found)
    assert has_levels == (key in ("excitations", "gap", "spectral_function"))
    assert not [path for path in found if "present" in path.parts]
