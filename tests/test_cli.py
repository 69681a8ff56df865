import json
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import aoptools as aop
from aoptools.cli import main
from aoptools.study.config import load_config

STUDY = """
models:
  mine: {hamiltonian: "-X[0]*X[1] - g*Z[0]"}
  own_tensor: {tensor: weights.npy}
studies:
  sweep:
    model: mine
    parameters: {g: [1.0, 1.5]}
    chi: [6, 12, 24]
    measure: {field: "Z[0]", current: "Sp[0]*Y[1]"}
  lattice:
    model: own_tensor
    chi: 8
    measure: {spin: spin.npy}
"""


def test_solve_prints_json_and_saves(capsys, tmp_path):
    path = str(tmp_path / "state.nc")
    words = [
        "solve",
        "-X[0]*X[1]-h*Z[0]",
        "-p",
        "h=0.6",
        "--measure",
        "-X[0]",
        "--json",
        "--save",
        path,
    ]
    assert main(words) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["converged"] is True
    assert abs(result["measure"]["-X[0]"]) == pytest.approx(0.64**0.125, abs=1e-7)
    assert aop.load(path).energy == result["energy"]


def test_solve_warns_of_an_early_stop(capsys):
    main(["solve", "heisenberg", "--max-iterations", "2"])
    printed = capsys.readouterr()
    assert "False" in printed.out
    assert "Not converged" in printed.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["solve", "xxz", "-p", "d=1"], "no parameter 'd'"),
        (["solve", "xxz", "-p", "delta"], "h=0.5"),
        (["solve", "dimers", "-N", "2"], "does not apply"),
        (["solve", "Q[0]"], "Unknown operator"),
        (["solve", "missing.npy"], "Cannot read"),
        (["solve", "square-ising", "-D", "1", "--measure", "Z[0,0]*Z[1,1]"], "one row"),
        (["run", "--dry-run", "xxz.yaml"], "study file first"),
        (["run", "missing.yaml"], "no study file"),
    ],
)
def test_bad_input_gives_one_line(capsys, words, cause):
    assert main(words) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert error.count("\n") == 1


def test_a_measurement_covers_both_sublattices(capsys):
    main(["solve", "hard-squares", "-p", "z=10", "--chi", "4", "--measure", "density", "--json"])
    assert json.loads(capsys.readouterr().out)["measure"]["density"] == pytest.approx(
        0.4533, abs=1e-3
    )


def test_models_lists_formulas(capsys):
    main(["models"])
    assert "Sx[0]*Sx[1] - h*Sz[0]" in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda x: x.name)
def test_the_examples_are_valid(path):
    assert all(study.size > 1 for study in load_config([path]).studies.values())


def test_a_study_gets_its_outputs_with_no_code(workspace, monkeypatch):
    workspace.write(STUDY, "mine.yaml")
    for name, observable in (("weights", None), ("spin", "magnetisation")):
        np.save(workspace.folder / name, aop.named_tensor("classical-ising", observable, T=2.0))
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "src"))
    subprocess.run(
        [sys.executable, "-m", "aoptools", "run", "mine.yaml"], cwd=workspace.folder, check=True
    )

    assert sorted(path.stem for path in (workspace.results / "data").iterdir()) == [
        "lattice",
        "sweep",
    ]
    sweep = workspace.dataset("sweep")
    critical = sweep.sel(g=1.0)
    assert (
        abs(critical.energy_extrapolated + 4 / math.pi) < critical.energy_extrapolated_error < 1e-6
    )
    assert float(critical.central_charge) == pytest.approx(0.5, abs=0.02)
    assert np.isnan(sweep.central_charge.sel(g=1.5))
    assert float(critical.field.sel(chi=24)) == pytest.approx(2 / math.pi, abs=3e-4)
    assert (abs(sweep.current_imag) > 1e-3).all()
    assert abs(float(workspace.dataset("lattice").spin)) == pytest.approx(0.91131938, abs=1e-6)

    table = pd.read_csv(workspace.results / "tables/sweep.csv")
    assert table.energy.tolist() == pytest.approx(sweep.energy.values.ravel(), rel=1e-15)
    assert (workspace.results / "figures/sweep.pdf").exists()
    assert "central charge" in (workspace.results / "report.html").read_text(encoding="utf-8")
    point = aop.load(workspace.results / f"points/{sweep.point.values[0, 0]}.nc")
    assert point.energy == sweep.energy.values[0, 0]
