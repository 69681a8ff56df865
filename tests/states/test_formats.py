"""Files of every released format still open. Never regenerate a sample; add a new folder."""

import json
import math
import shutil
from pathlib import Path

import netCDF4
import pytest
from conftest import ROOT, run_in_process

import aoptools as aop
from aoptools.files import Record
from aoptools.pipeline.jobs.point import solve
from aoptools.pipeline.plan import Plan
from aoptools.pipeline.receipts import read_order
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.points import Point
from aoptools.study.present.frames import as_frame, open_study
from aoptools.version import FORMAT_VERSION

SAMPLES = [ROOT / f"tests/samples/format{n}" for n in range(1, FORMAT_VERSION + 1)]
each_format = pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)


@each_format
def test_chain_states(folder):
    rotated, point = aop.load(folder / "als_state.nc"), aop.load(folder / "point.nc")
    assert 1 + math.pi * rotated.energy == pytest.approx(4.187e-6, rel=1e-3)
    assert rotated.expect("Sx[0]*Sx[1]") < 0
    assert point.energy == pytest.approx(-2 / 3, abs=1e-12)
    assert aop.ground_state(point.model, 2, initial=point).iterations <= 2
    assert aop.load(folder / "complex_state.nc").expect("Y[0]") == pytest.approx(-1)


@pytest.mark.parametrize("folder", SAMPLES[1:], ids=lambda folder: folder.name)
def test_states_with_charges(folder):
    """They measure what they did when they were saved."""
    ladder, tube = aop.load(folder / "ladder_state.nc"), aop.load(folder / "tube_state.nc")
    assert (ladder.charges, tube.charges) == ({"n": 0.75, "Sz": 0}, {"Sz": 0})
    assert (ladder.energy, tube.energy) == pytest.approx((-2.3882328427, -0.6690306732), abs=1e-10)
    assert ladder.expect("cupdag[0,0]*cup[1,1]") == pytest.approx(0.150057096562, abs=1e-11)
    assert tube.expect("Sz[0,0]*Sz[1,2]") == pytest.approx(-0.120440619137, abs=1e-11)


@pytest.mark.parametrize("folder", SAMPLES[2:], ids=lambda folder: folder.name)
def test_spirals(folder):
    state = aop.load(folder / "spiral_state.nc")
    assert state.spiral == {"Sz": pytest.approx(-math.atan(0.4))}
    assert state.energy == pytest.approx(-math.hypot(1, 0.4) / math.pi, rel=1e-3)
    assert state.expect("Sx[0]*Sx[5]") == pytest.approx(-0.024272703551, abs=1e-11)


@pytest.mark.parametrize("folder", SAMPLES[7:], ids=lambda folder: folder.name)
def test_a_twisted_cylinder_with_its_truncations(folder):
    state = aop.load(folder / "twisted_state.nc")
    assert state.energy == pytest.approx(-0.8529203780852, abs=1e-10)
    assert state.polarisation == {"n": pytest.approx(0.960084418045, abs=1e-10)}
    assert "_truncations" in vars(state) and 1e-5 < state.uncertainty("n[0,0]*n[1,1]") < 1e-2


@pytest.mark.parametrize("folder", SAMPLES[8:], ids=lambda folder: folder.name)
def test_a_driven_state(folder):
    state = aop.load(folder / "driven_state.nc")
    assert (state.time, state.expect("time"), state.converged) == (0.4, 0.4, True)
    assert state.energy == pytest.approx(-0.4203785372088, abs=1e-10)
    assert state.expect("Sz[0,0]") == pytest.approx(0.3921644503973, abs=1e-10)
    assert state.uncertainty(lambda x: x.entropy) == pytest.approx(6.7585e-5, rel=1e-3)


@pytest.mark.parametrize("folder", SAMPLES[8:], ids=lambda folder: folder.name)
def test_a_stored_quench_stands_and_goes_on(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stored = Record.read(folder / "quench_point.nc").attributes
    monkeypatch.setattr("aoptools.pipeline.plan.code_of", lambda point: stored["code"])
    (tmp_path / "results/points").mkdir(parents=True)
    shutil.copy(folder / "quench_point.nc", layout.point(Point.from_json(stored["point"]).name))
    study = {
        "model": "heisenberg",
        "initial": {"product": ["up", "down"]},
        "measure": {"m": "Z[0]"},
    }
    for times in ([0, 0.5, 1], [1, 2]):
        plan = Plan(load_config([], {"studies": {"mine": study | {"time": times}}}))
        assert len(plan.pending) == (2 in times)
        assert run_in_process(plan)["mine"].m.sel(time=1) == pytest.approx(0.27925125472, abs=1e-10)
    assert "Going on from time 1." in capsys.readouterr().out


@pytest.mark.parametrize("folder", SAMPLES[9:], ids=lambda folder: folder.name)
def test_a_thermal_point_opens_and_goes_on(folder, tmp_path, monkeypatch, capsys):
    hot = aop.load(folder / "thermal_point.nc")
    assert (hot.temperature, hot.expect("Sz[0]")) == (1, pytest.approx(0.1, abs=1e-6))
    assert (hot.free_energy, hot.specific_heat) == pytest.approx(
        (-0.75878685, 0.17204621), abs=1e-7
    )
    monkeypatch.chdir(tmp_path)
    stored = Record.read(folder / "thermal_point.nc").attributes
    monkeypatch.setattr("aoptools.pipeline.plan.code_of", lambda point: stored["code"])
    (tmp_path / "results/points").mkdir(parents=True)
    shutil.copy(folder / "thermal_point.nc", layout.point(Point.from_json(stored["point"]).name))
    for temperatures in ([1, 2], [0.8, 1]):
        study = {"model": "heisenberg", "fixed": {"Sz": 0.1}, "temperature": temperatures}
        plan = Plan(load_config([], {"studies": {"mine": study}}))
        assert len(plan.pending) == (0.8 in temperatures)
        assert run_in_process(plan)["mine"].entropy.sel(temperature=1) == hot.entropy
    assert "Going on from temperature 1." in capsys.readouterr().out


@each_format
def test_networks_and_lattices(folder):
    assert aop.load(folder / "ring.nc").log_z == pytest.approx(0.407495101260688, abs=1e-9)
    assert aop.load(folder / "peps.nc").energy == pytest.approx(-0.66023109, abs=1e-7)
    assert aop.load(folder / "slab.nc").log_z == pytest.approx(0.93443108, abs=1e-7)


@pytest.mark.parametrize("folder", SAMPLES[5:], ids=lambda folder: folder.name)
def test_a_lattice_with_two_sublattices(folder):
    state = aop.load(folder / "canted_peps.nc")
    assert state.energy == pytest.approx(-0.8462855092, abs=1e-9)
    assert state.expect("Sy[1,0]") == pytest.approx(0.1964533, abs=1e-5)


@each_format
def test_datasets(folder, tmp_path, monkeypatch):
    (tmp_path / "results/data").mkdir(parents=True)
    (tmp_path / "results/data/sample.nc").write_bytes((folder / "dataset.nc").read_bytes())
    monkeypatch.chdir(tmp_path)
    frame = as_frame(open_study("sample"))
    assert frame.chi.tolist() == [2, 3]
    assert frame.energy.tolist() == pytest.approx([-2 / 3] * 2, abs=1e-12)


@each_format
def test_a_stored_point_is_kept_or_restarted(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aoptools.pipeline.plan.code_of", lambda point: "newer")
    point = Point.from_json(Record.read(folder / "point.nc").attributes["point"])
    (tmp_path / "results/points").mkdir(parents=True)
    shutil.copy(folder / "point.nc", layout.point(point.name))
    Path("mine.yaml").write_text(
        f"studies: {{mine: {{model: aklt, chi: {point.settings['chi']}}}}}"
    )
    for keeps in (True, False):
        plan = Plan(load_config([Path("mine.yaml")], {"keep_outdated": keeps}))
        assert (plan.outdated, plan.pending) == ([point.name], [] if keeps else [point.name])
    solve(read_order("point", point.name))
    assert aop.load(layout.point(point.name)).iterations <= 2
    assert not Plan(load_config([Path("mine.yaml")])).outdated


@each_format
def test_a_stored_point_is_measured_without_a_solve(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point = Point.from_json(Record.read(folder / "point.nc").attributes["point"])
    (tmp_path / "results/points").mkdir(parents=True)
    shutil.copy(folder / "point.nc", layout.point(point.name))
    measure = {"peak": {"structure_factor": "Sz[0]", "k": "pi"}}
    study = {"model": "aklt", "chi": point.settings["chi"], "measure": measure}
    plan = Plan(load_config([], {"studies": {"mine": study}, "keep_outdated": True}))
    assert plan.pending == list(plan.measurements)
    assert float(run_in_process(plan)["mine"].peak) == pytest.approx(2)


@pytest.mark.parametrize("folder", SAMPLES[4:], ids=lambda folder: folder.name)
def test_a_stored_measurement_stands(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = Record.read(folder / "measurement.nc").attributes
    monkeypatch.setattr("aoptools.pipeline.plan.measuring_code", lambda key: stored["code"])
    study = {"model": "aklt", "chi": 2, "measure": {"S": json.loads(stored["measurement"])}}
    config = load_config([], {"studies": {"mine": study}, "keep_outdated": True})
    for task, name in zip(Plan(config).tasks, ("point.nc", "measurement.nc"), strict=True):
        Path(layout.result(task)).parent.mkdir()
        shutil.copy(folder / name, layout.result(task))
    assert not (plan := Plan(config)).pending
    assert run_in_process(plan)["mine"].S.values == pytest.approx([0, 0.4, 2])


def test_an_older_state_belongs_to_the_formula_that_was_solved(tmp_path):
    """Up to format 6, the lines after a comment were left out."""
    shutil.copy(SAMPLES[5] / "complex_state.nc", path := tmp_path / "state.nc")
    solved = aop.load(path)
    with netCDF4.Dataset(path, "a") as file:
        model = json.loads(file.model)
        file.model = json.dumps(model | {"hamiltonian": model["hamiltonian"] + " # one\n + 5"})
    with pytest.warns(UserWarning, match="left out all lines"):
        assert aop.load(path).energy == solved.energy


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    aop.ground_state(aop.Chain("-X[0]"), 1).save(tmp_path / "later.nc")
    with netCDF4.Dataset(tmp_path / "later.nc", "a") as file:
        file.format_version = FORMAT_VERSION + 1
    with pytest.raises(aop.InputError, match="Upgrade"):
        aop.load(tmp_path / "later.nc")
