"""Studies with `time` and `initial`, and `aoptools evolve`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from conftest import run_in_process, wait_until
from legibility import checked
from scipy.special import j0
from test_figures import legend

import aoptools as aop
from aoptools.cli import main
from aoptools.pipeline import receipts
from aoptools.pipeline.jobs import figure, page, table
from aoptools.pipeline.jobs.point import solve
from aoptools.pipeline.jobs.tasks import OUT_OF_TIME
from aoptools.pipeline.plan import Plan
from aoptools.pipeline.walk_bar import WalkBar
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.present.measured import draw_measurement
from aoptools.study.present.overview import draw_overview

MODELS = {
    "xx": {"hamiltonian": "J*(Sx[0]*Sx[1] + Sy[0]*Sy[1])", "parameters": {"J": 1}},
    "ramp": {"hamiltonian": "-X[0]*X[1] - (g - time)*Z[0]"},
}
NEEL = {
    "model": "xx",
    "initial": {"product": ["up", "down"]},
    "time": [0, 1, 2],
    "measure": {"m": "Z[0]"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(study):
    return Plan(load_config([], {"studies": {"mine": study}, "models": MODELS}))


def dataset(study):
    return run_in_process(planned(study))["mine"]


@pytest.mark.slow
def test_a_quench_from_its_file_to_the_report():
    r = {"from": 1, "to": 8}
    measure = {"m": "Z[0]", "flip": "Sp[0]*Sm[1]", "cuts": {"entanglement": True}}
    measure |= {"zz": {"expect": "Z[0]*Z[r]", "r": r}, "z": {"expect": "Z[r]", "r": r}}
    study = {"parameters": {"J": [0.2, 1]}, "time": {"from": 0, "to": 5, "steps": 11}, "chi": 12}
    plan = planned(NEEL | study | {"measure": measure, "derive": {"connected": "zz - m*z"}})
    assert not plan.measurements
    data = run_in_process(plan)["mine"]

    assert data.zz.dims == ("J", "time", "r") and data.point.dims == ("J",)
    assert data.converged[0].all() and data.converged[1, 2] and not data.converged[1, -1]
    assert abs(data.m - j0(2 * data.J * data.time)).where(data.converged).max() < 1e-4
    assert ((data.error_estimate <= 1e-4) == data.converged).all()
    assert (data.zz_converged == data.converged).all() and "up to time" in data.problem[
        1, -1
    ].item()
    assert data.flip_imag[0, 0] == 0 and abs(data.flip_imag[0, 3]) > 0.1
    assert data.cuts_entropy.sel(cut=0).values == pytest.approx(data.entropy.values)
    last = aop.load(layout.point(data.point[0].item()))
    assert (last.time, last.expect("Z[0]")) == (5, pytest.approx(data.m[0, -1].item()))

    overview = checked(draw_overview, data)
    assert "end of trust" in legend(overview) and "connected" in str(
        [x.get_ylabel() for x in overview.axes]
    )
    cones = [ax for ax in checked(draw_measurement, data, "zz").axes if ax.get_ylabel() == "time"]
    assert [len(ax.patches) for ax in cones] == [0, 1]
    for step, job, names in (("figure", figure, plan.figures), ("table", table, plan.tables)):
        for name in names:
            job.run(receipts.read_order(step, name))
    page.run(receipts.read_order("page", "report"))
    assert Path(layout.SUMMARY).read_text().startswith("1 of 2 points converged.")
    assert len(Path(layout.table("mine")[0]).read_text().splitlines()) == 1 + 2 * 11


def test_the_start_may_be_swept_and_the_model_driven():
    initial = {"ground_state": {"g": "g + kick"}}
    study = {"model": "ramp", "parameters": {"g": 3, "kick": [0, 2]}, "error": 1e-3}
    data = dataset(NEEL | study | {"initial": initial, "time": [0, 0.5]})
    before = aop.ground_state(aop.Chain("-X[0]*X[1] - 5*Z[0]"), 4)
    (now,) = aop.evolve(before, [0.5], aop.Chain("-X[0]*X[1] - (3 - time)*Z[0]"))
    assert data.m[1].values == pytest.approx([before.expect("Z[0]"), now.expect("Z[0]")], abs=1e-3)
    assert data.loschmidt_rate[1, 1] == pytest.approx(-2 * math.log(now.overlap(before)), abs=1e-3)
    assert data.m[0, 0] < data.m[1, 0] - 0.01


def test_a_poor_ground_state_is_flagged():
    study = {"model": "xx", "initial": "ground_state", "time": [0, 0.01], "chi": 3}
    data = dataset(study)
    assert not data.converged.any() and "initial ground state" in data.problem[0].item()


def test_later_times_go_on_from_the_stored_state(capsys):
    first = dataset(NEEL)
    longer = dataset(NEEL | {"time": [0, 2, 3, 4], "measure": {"renamed": "Z[0]"}})
    assert "Going on from time 2." in capsys.readouterr().out
    assert longer.renamed[1] == first.m[2] and longer.cpu_time[2] > first.cpu_time[2]
    assert longer.renamed.values == pytest.approx(j0(2 * longer.time.values), abs=1e-4)
    for change in ({"time": [0, 1.5, 5]}, {"measure": {"m": "Z[1]"}}, {"error": 1e-3}):
        assert dataset(NEEL | change).m.notnull().all()
        assert "Going on" not in capsys.readouterr().out
    assert not planned(NEEL | {"measure": {"other": "Z[ 0 ]"}}).pending


def test_checkpoints_change_nothing():
    study = NEEL | {"model": "ramp", "parameters": {"g": 2}, "initial": {"product": ["+x"]}}
    (name,) = planned(study).pending
    codes = []
    while not Path(layout.point(name)).exists() and len(codes) < 20:
        try:
            solve(receipts.read_order("point", name), deadline=0)
        except SystemExit as stop:
            codes.append(stop.code)
    assert (
        set(codes) == {OUT_OF_TIME}
        and len(codes) > 1
        and not Path(layout.checkpoint(name)).exists()
    )
    resumed = dataset(study)
    Path(layout.point(name)).unlink()
    whole = dataset(study)
    for key in ("m", "loschmidt_rate", "energy"):
        assert resumed[key].values == pytest.approx(whole[key].values, abs=1e-6)


def test_a_failed_quench_keeps_its_place(monkeypatch):
    def walked(*_):
        raise MemoryError("test")

    monkeypatch.setattr("aoptools.pipeline.jobs.point.walked", walked)
    data = dataset(NEEL | {"measure": {"m": "Z[0]", "c": {"expect": "Z[r]", "r": [1, 2]}}})
    assert data.failed and data.c.shape == (3, 2) and data.m.isnull().all()
    assert not data.converged.any() and data.c_failed.all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": None}, "time is missing"),
        ({"initial": None}, "initial is missing"),
        ({"initial": ["up", "down"]}, "Give a product"),
        ({"initial": {"product": ["upp"]}}, "Did you mean 'up'"),
        ({"initial": {"ground_state": {"K": 2}}}, "no parameter 'K'"),
        ({"initial": {"ground_state": {"J": "K"}}}, "K has no value"),
        ({"time": [-1, 1]}, "count from 0"),
        ({"fixed": {"Sz": 0}}, "applies to a ground state"),
        ({"tol": 1e-3}, "tol does not apply to a quench"),
        ({"measure": {"g": {"gap": True}}}, "needs ground states"),
        ({"measure": {"loschmidt_rate": "Z[0]"}}, "cannot name a variable"),
        ({"model": "hard-squares"}, "Only chains and cylinders"),
        (
            {"model": "ramp", "parameters": {"g": 1}, "time": None, "initial": None, "chi": 2},
            "no ground state",
        ),
    ],
)
def test_bad_quenches(change, cause):
    with pytest.raises(aop.InputError, match=cause):
        planned({key: x for key, x in (NEEL | change).items() if x is not None})


def test_the_command(capsys):
    words = ["evolve", "Sx[0]*Sx[1] + Sy[0]*Sy[1]", "--product", "up,down", "--measure", "Z[0]"]
    assert main([*words, "--time", "2", "--steps", "3", "--json", "--save", "last.nc"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["Z[0]"] == pytest.approx(j0(2 * np.array(printed["time"])), abs=1e-4)
    assert aop.load("last.nc").time == 2
    assert main([*words, "--time", "4", "--chi", "4"]) == 0
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 12 and "only up to time" in printed.err
    assert main([*words, "--time", "-1"]) == 2


def test_the_bar_shows_the_slowest_quench(capsys, monkeypatch):
    monkeypatch.setattr("aoptools.pipeline.walk_bar._PAUSE", 0.01)
    Path(layout.progress("")).mkdir(parents=True)
    for name, text in {
        "a": "0.3 time 3 of 10",
        "b": "0.15 time 1.5 of 10, chi 20",
        "other": "0 no",
    }.items():
        Path(layout.progress(name)).write_text(text)
    (bar := WalkBar(["a", "b"])).start()
    wait_until(lambda: "time 1.5 of 10, chi 20, the slowest of 2" in capsys.readouterr().err, 20)
    bar.end()
