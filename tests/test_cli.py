import json
import math
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import aoptools as aop
from aoptools.cli import main
from aoptools.study.config.loading import load_config

pytestmark = pytest.mark.slow

STUDY = """
models:
  mine: {hamiltonian: "-X[0]*X[1] - g*Z[0]"}
  band: {hamiltonian: "-cdag[0]*c[1] - cdag[1]*c[0]", site: fermion}
  own_tensor: {tensor: weights.npy}
studies:
  sweep:
    model: mine
    parameters: {g: [1.0, 1.5]}
    chi: [6, 12, 24]
    measure: {field: "Z[0]", current: "Sp[0]*Y[1]"}
  tube:
    model: square-ising
    parameters: {h: 6}
    width: [2, 3]
    wrap: false
    error: 1e-7
    measure: {edge: "X[0,0]"}
  filled:
    model: band
    fixed: {n: [1/3, 1/2]}
    chi: 16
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


def test_solve_takes_strips_fillings_and_errors(capsys):
    hopping = "-cdag[0,0]*(c[1,0] + 3*c[0,1])"
    words = ["solve", f"{hopping} + hc({hopping})", "--site", "fermion", "--width", "2"]
    assert main([*words, "--no-wrap", "--fixed", "n=1/4", "--error", "1e-4", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["charges"] == {"n": 0.25}
    assert 0 < 1 - result["energy"] / (-3 / 4 - 1 / math.pi) < 2e-4
    assert result["error_estimate"] <= 1e-4
    main(["solve", "S[0]@S[1] + S[1]@S[2]", "--site", "spin-1/2,spin-1", "--conserve", "--chi=8"])
    assert re.search(r"charges +Sz = -?0.25\n", capsys.readouterr().out)


def test_solve_reads_input_as_people_type_it(capsys):
    formula = "-lambda*Z[0,0]  # up\n - \u00b5*(Sp[0,0] + h.c.) + Z[0,0]*Z[0,1]"
    words = ["solve", formula, "-p", "lambda=2/3", "-p", "\u00b5=pi/2", "-p", "\u03bc=\u03c0/2"]
    mean = "abs(Z[0,0]  # twice\n + Z[1,0])"
    words += ["--width=1", "--no-wrap", "--chi=1", "--chi", "1", "--measure", mean, "--json"]
    assert main(words) == 0
    printed, field = capsys.readouterr(), math.hypot(2 / 3, math.pi / 2)
    assert json.loads(printed.out)["energy"] == pytest.approx(-field)
    assert json.loads(printed.out)["measure"][mean] == pytest.approx(4 / 3 / field)
    assert re.fullmatch(r"Warning: .*fit nowhere: Z\[0,0\]\*Z\[0,1\].*\n", printed.err)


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
        (["solve", "xxz", "-p", "delta=0,5"], "h=0.5"),
        (["solve", "xxz", "-p", "delta=1/0"], "divides by zero"),
        (["solve", "xxz", "-p", "delta=1", "-p", "delta=2"], "'delta' is given twice"),
        (["solve", "\u03bc*Z[0]", "-p", "\u00b5=1", "-p", "\u03bc=2"], "given twice"),
        (["solve", "Sz[0]", "--site", "spin-1", "--site=spin-2"], "--site is given twice"),
        (["solve", "xxz", "-N", "2", "--N", "4"], "--N is given twice"),
        (["solve", "xxz", "--conserve", "--no-conserve"], "--no-conserve is given twice"),
        (["solve", "xxz", "--period", "0"], "go with a formula"),
        (["solve", "dimers", "-N", "2"], "does not apply"),
        (["solve", "hubbard", "--fixed", "0.75"], "n=3/4"),
        (["solve", "hubbard", "--fixed", "n=1,Sz=0", "--fixed", "n=1/2"], "'n' twice"),
        (["solve", "xxz", "--width", "4"], "--width does not apply"),
        (["solve", "triangular-heisenberg", "-D", "2"], "Give --width"),
        (["solve", "square-ising", "-D", "2", "--error", "1e-3"], "--error does not apply"),
        (["solve", "Q[0]"], "Unknown operator"),
        (["solve", "missing.npy"], "Cannot read"),
        (["solve", "square-ising", "-D", "1", "--measure", "Z[0]*Z[1]"], "two whole numbers"),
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

    names = {path.stem for path in (workspace.results / "data").iterdir()}
    assert names == {"filled", "lattice", "sweep", "tube"}
    filled, tube = workspace.dataset("filled"), workspace.dataset("tube")
    assert abs(filled.energy + 2 * np.sin(np.pi * filled.n) / np.pi).max() < 3e-4
    assert filled.charges.values.tolist() == ["n = 0.333333", "n = 0.5"]
    # To second order, each of the 2 - 1/width bonds of a site gains 1/(4 h).
    assert abs(tube.energy + 6 + (2 - 1 / tube.width) / 24).max() < 2e-3
    assert (tube.error_estimate <= tube.error_asked).all()

    sweep = workspace.dataset("sweep")
    critical = sweep.sel(g=1.0)
    two_bars = 2 * critical.energy_extrapolated_error
    assert abs(critical.energy_extrapolated + 4 / math.pi) < two_bars < 1e-7
    assert float(critical.central_charge) == pytest.approx(0.5, abs=0.02)
    assert np.isnan(sweep.central_charge.sel(g=1.5))
    assert float(critical.field.sel(chi=24)) == pytest.approx(2 / math.pi, abs=3e-4)
    assert (abs(sweep.current_imag) > 1e-3).all()
    assert abs(float(workspace.dataset("lattice").spin)) == pytest.approx(0.91131938, abs=1e-6)

    table = pd.read_csv(workspace.results / "tables/sweep.csv")
    assert table.energy.tolist() == pytest.approx(sweep.energy.values.ravel(), rel=1e-15)
    assert (workspace.results / "figures/sweep.pdf").exists()
    report = (workspace.results / "report.html").read_text(encoding="utf-8")
    assert "central charge" in report
    assert sweep.central_charge_reason.sel(g=1.5).item() in report
    point = aop.load(workspace.results / f"points/{sweep.point.values[0, 0]}.nc")
    assert point.energy == sweep.energy.values[0, 0]
