"""Studies with `temperature`."""

from pathlib import Path

import numpy as np
import pytest
from conftest import run_in_process
from legibility import checked
from solvable_thermal import K, at_filling, free_thermodynamics
from test_figures import legend

import aoptools as aop
from aoptools.pipeline import receipts
from aoptools.pipeline.jobs import figure, page, table
from aoptools.pipeline.jobs.point import solve
from aoptools.pipeline.plan import Plan
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.present.overview import draw_overview

MODELS = {
    "xx": {"hamiltonian": "Sx[0]*Sx[1] + Sy[0]*Sy[1] - h*Sz[0]", "parameters": {"h": 0.3}},
    "free": {"hamiltonian": "-(cdag[0]*c[1] + h.c.)", "site": "fermion"},
}
XX = {"model": "xx", "temperature": [2, 0.5, 1], "measure": {"m": "Sz[0]"}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(study):
    return Plan(load_config([], {"studies": {"mine": study}, "models": MODELS}))


def dataset(study):
    return run_in_process(planned(study))["mine"]


def exact_energies(data, h=0.3):
    return [free_thermodynamics(np.cos(K) - h, 0, T)[1] for T in data.temperature.values]


@pytest.mark.slow
def test_from_its_file_to_the_report():
    Path("heat.csv").write_text("T;C;error\n0,2;0,2;0,01\n1,5;0,05;0,01\n")
    measure = {"m": "Sz[0]", "along": {"susceptibility": "Sz[0]"}}
    measure["zz"] = {"expect": "Sz[0]*Sz[r]", "r": {"from": 1, "to": 4}}
    study = {"parameters": {"h": [0, 0.3, 1.5, 3]}, "chi": 12, "measure": measure}
    study["temperature"] = {"from": 0.05, "to": 3, "steps": 6, "spacing": "log"}
    study["references"] = {"specific_heat": {"Sample $1": "heat.csv", "level": 0.1}}
    plan = planned(XX | study | {"derive": {"curie": "susceptibility * temperature"}})
    data = run_in_process(plan)["mine"]

    assert data.zz.dims == ("h", "temperature", "r") and data.point.dims == ("h",)
    assert data.converged[-1].all() and data.converged[1, -1] and not data.converged[1, 0]
    assert abs(data.energy[1] - exact_energies(data)).where(data.converged[1]).max() < 1e-5
    assert "down to the temperature" in data.problem[1, 0].item()
    assert data.along.values == pytest.approx(data.susceptibility.values)
    assert data.curie[0, -1] == pytest.approx(0.2466, abs=1e-4)
    coldest = aop.load(layout.point(data.point[2].item()))
    assert (coldest.temperature, coldest.expect("Sz[0]")) == (0.05, pytest.approx(data.m[2, 0]))

    overview = checked(draw_overview, data)
    assert {"end of trust", r"Sample \$1", "level"} <= {*legend(overview)}
    assert overview.axes[0].get_xscale() == "log" and "specific" in overview.axes[0].get_ylabel()
    assert sum(ax.get_ylabel() == "temperature" for ax in overview.axes) >= 4
    for step, job, names in (("figure", figure, plan.figures), ("table", table, plan.tables)):
        for name in names:
            job.run(receipts.read_order(step, name))
    page.run(receipts.read_order("page", "report"))
    assert len(Path(layout.table("mine")[0]).read_text().splitlines()) == 1 + 4 * 6


def test_checkpoints_keep_the_chemical_potential():
    study = {"model": "free", "temperature": [0.25, 1], "fixed": {"n": 0.31}}
    (name,), stops = planned(study).pending, 0
    while not Path(layout.point(name)).exists() and stops < 20:
        try:
            solve(receipts.read_order("point", name), deadline=0)
        except SystemExit:
            stops += 1
    data = dataset(study)
    f, _, C, mu = np.transpose([at_filling(-2 * np.cos(K), 0.31, T) for T in (0.25, 1)])
    assert stops > 1 and data.susceptibility.isnull().all()
    assert data.free_energy.values == pytest.approx(f, abs=2e-5)
    assert data.specific_heat.values == pytest.approx(C, abs=2e-4)
    assert data.chemical_potential_n.values == pytest.approx(mu, abs=2e-4)


def test_lower_temperatures_go_on_from_the_stored_state(capsys):
    dataset(XX)
    data = dataset(XX | {"temperature": [0.2, 0.5, 2]})
    assert "Going on from temperature 0.5." in capsys.readouterr().out
    assert data.energy.values == pytest.approx(exact_energies(data), abs=1e-5)


def test_new_measured_points_need_no_solve():
    Path("a.csv").write_text("1,2\n3,4")
    dataset(study := XX | {"references": {"m": "a.csv"}})
    Path("a.csv").write_text("1,2\n3,5")
    assert not planned(study).pending
    assert "[3.0, 5.0]" in dataset(study).attrs["settings"]


def test_a_measurement_may_be_called_susceptibility():
    data = dataset(XX | {"temperature": 1, "measure": {"susceptibility": "Sz[0]"}})
    assert data.susceptibility.item() == pytest.approx(
        np.tanh((0.3 - np.cos(K)) / 2).mean() / 2, 1e-4
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"temperature": [0, 1]}, "use ground_state"),
        ({"time": [1]}, "either `temperature`, or `time`"),
        ({"N": 2}, "N does not apply to a chain at a temperature"),
        ({"fixed": {"Sz": 0.7}}, "out of range"),
        ({"model": "square-heisenberg"}, "Give it a width"),
        ({"measure": {"gap": {"gap": True}}}, "needs pure states"),
        ({"measure": {"x": {"susceptibility": "Sp[0]"}}}, "not Hermitian"),
        ({"measure": {"specific_heat": "Sz[0]"}}, "Choose another"),
        ({"references": {"m": "none.csv"}}, "Cannot read none.csv"),
        ({"references": {"m": "heat.xlsx"}}, "Save it as a .csv"),
        ({"references": {"temperature": "none.csv"}}, "goes beside a curve"),
    ],
)
def test_bad_studies(change, cause):
    with pytest.raises(aop.InputError, match=cause):
        planned(XX | change)


def test_a_susceptibility_needs_a_temperature():
    with pytest.raises(aop.InputError, match="needs a `temperature`"):
        planned({"model": "xx", "chi": 4, "measure": {"x": {"susceptibility": "Sz[0]"}}})
