"""What runs after each kind of change, on the real workflow."""

import shutil

import numpy as np
import pytest
from conftest import Workspace, with_faulty_solver, with_own_checkout

import aoptools as aop

pytestmark = pytest.mark.slow

BASE = """
models:
  mine: {hamiltonian: "-X[0]*X[1] - g*Z[0]"}
studies:
  first: {model: mine, parameters: {g: [1.5, 2]}, chi: 4, tol: 1e-4}
  second: {model: mine, parameters: {g: 3}, chi: 4, tol: 1e-4}
"""
OUTPUTS = {"dataset": 1, "figure": 1, "table": 1, "page": 1}
# As targets, they spare a run its figures, which take longer than all the rest.
DATASETS = ("results/data/first.nc", "results/data/second.nc")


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


def test_a_copied_folder_needs_no_solve(tmp_path_factory):
    first, second = (Workspace(tmp_path_factory.mktemp(name)) for name in ("first", "second"))
    first.write(BASE)
    first.run()
    # A change that only a dry run has seen must outlive the loss of all dates.
    first.write(BASE.replace("second: {", "second: {measure: {field: 'Z[0]'}, "))
    first.run("--dry-run")
    # As cp -r may leave it: all is new, and the points are older than the plan.
    for part in ("results/points", "."):
        paths = (workspace.folder / part for workspace in (first, second))
        shutil.copytree(*paths, copy_function=shutil.copy, dirs_exist_ok=True)
    for path in (*second.results.glob("plan/orders/*/*"), *second.results.glob("[dft]*/*")):
        path.touch()
    assert second.jobs()["point"] == 0
    assert "field" in second.dataset("second")
    shutil.rmtree(second.results / "plan")
    assert second.jobs()["point"] == 0
    assert second.points() == first.points()

    name = min(first.points())
    (second.results / "points" / name).unlink()
    assert second.jobs(f"results/points/{name}") == {"point": 1, "point_file": 1}
    assert second.jobs("--forcerun", "point", "--", *DATASETS)["point"] == 3


def append(workspace, name, text):
    with (workspace.root / "src/aoptools" / name).open("a") as file:
        file.write(text)


def test_edits_that_cause_no_solve(workspace):
    workspace = with_own_checkout(workspace)
    workspace.write(BASE.replace("[1.5, 2]", "1.5"))
    workspace.run()
    append(workspace, "study/present/drawing.py", "GREY = '0.5'\n")
    assert workspace.jobs() == {"figure": 2, "page": 1}

    append(workspace, "algorithms/vumps/schedule.py", "# a comment\n")
    append(workspace, "version.py", "__version__ = '9.0'\n")
    for name in ("peps/corners.py", "algorithms/als.py", "search/networks/search.py"):
        append(workspace, name, "_PATIENCE = 9\n")
    for path in workspace.folder.rglob("*"):
        path.touch()
    assert workspace.jobs().keys() <= OUTPUTS.keys()


def test_points_of_older_code_are_kept_or_restarted(workspace):
    workspace = with_faulty_solver(workspace, "order['restart']")
    config = BASE.replace("[1.5, 2]", "1.05").replace("1e-4", "1e-8")
    workspace.write(config.replace("second: {", "second: {trace: true, "))
    workspace.run(*DATASETS)
    old, first, traced = workspace.points(), *map(workspace.dataset, ("first", "second"))
    assert not first.outdated
    append(workspace, "algorithms/vumps/schedule.py", "_PATIENCE = 9\n")
    append(workspace, "version.py", "__version__ = '9.0'\n")

    assert workspace.jobs("--config", "keep_outdated=true")["point"] == 0
    kept = workspace.dataset("first")
    assert (kept.outdated.item(), kept.solved_by.item()) == (True, aop.__version__)
    assert "older code" in (workspace.results / "report.html").read_text("utf-8")

    assert "has changed for 2 points" in workspace.run(*DATASETS, succeeds=False)
    name = f"{first.point.item()}.nc"
    assert workspace.points()[name] == old[name]
    assert workspace.dataset("first").failed
    assert workspace.dataset("second").iterations == traced.iterations

    (workspace.folder / "mended").touch()
    assert workspace.jobs(*DATASETS)["point"] == 1
    new = workspace.dataset("first")
    assert (new.outdated.item(), new.solved_by.item()) == (False, "9.0")
    assert new.iterations < first.iterations / 2
    assert float(new.energy) == pytest.approx(float(first.energy), abs=1e-8)


def test_studies_share_their_work_and_measurements_follow_their_code_and_points(workspace):
    workspace = with_own_checkout(workspace)
    shared = BASE.replace("{g: 3}", "{g: 2}, method: canonical, epsilon: 0")
    shared = shared.replace("first: {", "first: {measure: {c: {expect: 'X[0]*X[r]', r: 1}}, ")
    entries = "gap: {gap: true}, pair: {expect: 'X[0] * X[r]', r: 1}"
    shared = shared.replace("second: {", f"second: {{measure: {{{entries}}}, ")
    workspace.write(shared)
    assert workspace.jobs(*DATASETS) == {"point": 2, "measure": 3, "dataset": 2}

    workspace.write(shared.replace("gap: {", "field: 'Z[0]', gap: {"))
    append(workspace, "algorithms/excitations/levels.py", "_PATIENCE = 9\n")
    assert workspace.jobs(DATASETS[1]) == {"measure": 1, "dataset": 1}
    assert "Solving 0 of 2 points, and taking 1 of 3 measurements." in workspace.printed
    assert 0.9 < workspace.dataset("second").field < 1

    checkpoint = (
        workspace.results / "checkpoints" / f"{workspace.dataset('second').point.item()}.nc"
    )
    checkpoint.parent.mkdir()
    checkpoint.touch()
    tidying = "Path(layout.checkpoint(point.name)).unlink(missing_ok=True)"
    workspace.edit("pipeline/jobs/point.py", tidying, "pass")
    jobs = workspace.jobs("--forcerun", "point", "--", DATASETS[1])
    assert jobs == {"point": 1, "measure": 2, "dataset": 1}
    assert not checkpoint.exists()  # or a job on a cluster would resume from it
