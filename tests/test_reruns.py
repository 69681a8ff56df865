"""What runs after each kind of change, on the real workflow."""

import shutil

import numpy as np
from conftest import with_own_checkout

import aoptools as aop

BASE = """
models:
  mine: {hamiltonian: "-X[0]*X[1] - g*Z[0]"}
studies:
  first: {model: mine, parameters: {g: [1.5, 2]}, chi: 4, tol: 1e-4}
  second: {model: mine, parameters: {g: 3}, chi: 4, tol: 1e-4}
"""
OUTPUTS = {"dataset": 1, "figure": 1, "table": 1, "page": 1}


def test_values_added_removed_and_respelled(workspace):
    workspace.write(BASE)
    workspace.run()
    workspace.write(BASE.replace("1.5, 2", "1.5, 2, 2.5"))
    assert workspace.jobs() == OUTPUTS | {"point": 1}

    workspace.write(BASE)
    assert workspace.jobs() == OUTPUTS
    assert workspace.dataset("first").g.values.tolist() == [1.5, 2]
    workspace.write(BASE.replace("1.5, 2", "1.5, 2, 2.5"))
    assert workspace.jobs() == OUTPUTS

    respelled = BASE.replace("1.5, 2", "2.50, 2.0, 15e-1").replace("1e-4", "0.0001")
    workspace.write("# a comment\n" + respelled.replace("- g*Z", "\u2212 g * Z"))
    assert workspace.jobs() == {}


def test_settings_rerun_exactly_their_points_without_snakemakes_records(workspace):
    tensors = "  own: {tensor: own.npy}\nstudies:\n  third: {model: own, chi: 2}\n"
    config = BASE.replace("studies:\n", tensors)
    np.save(workspace.folder / "own.npy", aop.named_tensor("classical-ising", T=3.0))
    workspace.write(config)
    workspace.run()

    def solved(text):
        shutil.rmtree(workspace.folder / ".snakemake")
        workspace.write(text)
        return workspace.jobs()

    config = config.replace("g: 3}, chi: 4, tol: 1e-4", "g: 3}, chi: 4, tol: 1e-5")
    assert solved(config) == OUTPUTS | {"point": 1}
    config = config.replace("2]}, chi: 4", "2]}, seed: 1, chi: 4")
    assert solved(config) == OUTPUTS | {"point": 2}
    config = config.replace("-X[0]", "-1.1*X[0]")
    assert solved(config)["point"] == 3
    np.save(workspace.folder / "own.npy", aop.named_tensor("classical-ising", T=3.1))
    assert solved(config) == OUTPUTS | {"point": 1}


def test_code_changes(workspace):
    workspace = with_own_checkout(workspace)
    workspace.write(BASE.replace("[1.5, 2]", "1.5"))
    workspace.run()

    def append(name, text):
        with (workspace.root / "src/aoptools" / name).open("a") as file:
            file.write(text)

    append("ring/solvers/canonical.py", "# a comment\n")
    for path in workspace.folder.rglob("*"):
        if ".snakemake" not in path.parts:
            path.touch()
    assert workspace.jobs()["point"] == 0
    append("study/present/drawing.py", "GREY = '0.5'\n")
    assert workspace.jobs() == {"figure": 2, "page": 1}
    append("ring/solvers/canonical.py", "_PATIENCE = 9\n")
    shutil.rmtree(workspace.folder / ".snakemake")
    assert workspace.jobs()["point"] == 2


def test_shared_points_and_new_measurements(workspace):
    shared = BASE.replace("{g: 3}", "{g: 2}, method: canonical, epsilon: 0")
    workspace.write(shared)
    assert workspace.jobs()["point"] == 2
    workspace.write(shared.replace("second: {", "second: {measure: {field: 'Z[0]'}, "))
    assert workspace.jobs() == OUTPUTS
    assert 0.9 < workspace.dataset("second").field < 1
