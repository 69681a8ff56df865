"""A parameter may have any name, beside any setting, charge or variable of a dataset."""

from pathlib import Path

import pytest
from conftest import run_in_process

from aoptools.pipeline import receipts
from aoptools.pipeline.jobs import figure, page, table
from aoptools.pipeline.plan import Plan
from aoptools.study.config.loading import load_config
from aoptools.study.points import OPTIONAL, SETTINGS
from aoptools.study.variables import RESERVED, YIELDING

NAMES = sorted({*RESERVED, *YIELDING, *OPTIONAL, "frame", "name", "values", "m", "m_imag", "Sz"})


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(formula, defaults, **study):
        model = {"hamiltonian": formula, "parameters": defaults}
        config = {"models": {"mine": model}, "studies": {"sweep": {"model": "mine", **study}}}
        return run_in_process(Plan(load_config([], config)))["sweep"]

    return run


def column_of(data, name):
    (column,) = (x for x in data.coords if data[x].attrs["long_name"] == f"parameter {name}")
    return column


def test_every_name_is_recorded_with_its_value(run):
    defaults = {name: 1 + i / 64 for i, name in enumerate(NAMES)}
    settings = {"chi": 1, "tol": 1e-9, "fixed": {"Sz": 0.5}, "measure": {"m": "Z[0]"}}
    data = run(f"-({' + '.join(NAMES)})*Z[0]", defaults, **settings)
    assert {name: data[column_of(data, name)].item() for name in NAMES} == defaults
    assert data.energy == pytest.approx(-sum(defaults.values()))
    assert (data.chi, data.tol, data.Sz, data.m) == (1, 1e-9, 0.5, 1)
    assert (data.epsilon_, data.method_, data.seed_) == (0, "canonical", 0)
    kept = {name for name in NAMES if column_of(data, name) == name}
    assert kept >= {*SETTINGS, *YIELDING} - {"chi", "tol"}


@pytest.mark.parametrize(
    ("name", "settings", "column"),
    [
        ("D", {}, "D"),
        ("epsilon", {}, "epsilon"),
        ("max_iterations", {}, "max_iterations"),
        ("frame", {}, "frame"),
        ("chi", {}, "chi_"),
        ("N", {"N": [1, 2]}, "N_"),
        ("energy", {}, "energy_"),
    ],
)
@pytest.mark.slow
def test_a_sweep_is_solved_drawn_and_described(run, name, settings, column):
    values = [0.5, 1.5, 2.5]
    data = run(f"-{name}*Z[0]", {}, parameters={name: values}, chi=1, **settings)
    assert data[column].values.tolist() == values
    assert str(data.point.values.flat[0]).startswith(f"mine_{name}=0.5_")
    assert abs(data.energy + data[column]).max() < 1e-12
    for job, step, title in (
        (figure, "figure", "sweep"),
        (table, "table", "sweep"),
        (page, "page", "report"),
    ):
        job.run(receipts.read_order(step, title))
    assert Path("results/tables/sweep.csv").read_text().startswith(f"{column},")
    heading = {"max_iterations": "max iterations"}.get(column, column)
    assert f"<tr><th>{heading}</th>" in Path("results/report.html").read_text("utf-8")
    assert (
        "0.5, 1.5, 2.5" in Path("results/report.html").read_text("utf-8").partition(f">{name}<")[2]
    )


def test_a_default_of_one_model_is_no_coordinate_of_the_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models = {
        "first": {"hamiltonian": "-D*Z[0] - h*X[0]", "parameters": {"D": 2, "h": 1}},
        "second": {"hamiltonian": "-h*Z[0]", "parameters": {"h": 1}},
    }
    config = {"models": models, "studies": {"both": {"model": list(models), "chi": 1}}}
    data = run_in_process(Plan(load_config([], config)))["both"]
    assert data.h == 1
    assert "D" not in data.coords
