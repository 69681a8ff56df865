"""What a plan makes of the files that it finds. These tests start no Snakemake."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from conftest import run_in_process

from aoptools.pipeline import receipts
from aoptools.pipeline.jobs import figure, page, table
from aoptools.pipeline.plan import Plan
from aoptools.study import layout
from aoptools.study.config.loading import load_config

STUDY = """
models:
  my_model: {hamiltonian: "-X[0]*X[1] - g_x*Z[0]"}
studies:
  first:
    model: my_model
    parameters: {g_x: [2, 3]}
    chi: 2
    measure: {a: {expect: "X[0]*X[r]", r: [1, 2]}, b: {expect: "Z[0]*Z[r]", r: 1}}
"""


def plan_of(text, file="mine.yaml", **overrides):
    Path(file).write_text(text)
    return Plan(load_config([Path(file)], overrides))


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = plan_of(STUDY)
    run_in_process(plan)
    return plan


def with_outputs(plan):
    """Empty files stand for what a run would draw."""
    plan.remove_left_overs()
    for path in map(Path, plan.inputs("page", "report")):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    return {
        str(path.relative_to("results").with_suffix(""))
        for path in Path("results").glob("[dft]*/*")
    }


@pytest.mark.parametrize("tasks", ["points", "measurements"])
def test_a_file_under_another_name_is_refused(plan, tasks):
    name, other, *_ = map(layout.result, getattr(plan, tasks))
    shutil.copy2(other, name)
    (fault,) = plan_of(STUDY).damaged.values()
    assert f"{name} holds another result" in fault


def test_damage_that_keeps_the_date_is_noticed(plan):
    path = Path(layout.point(plan.tasks[0]))
    shutil.copy2(path, "whole.nc")
    with netCDF4.Dataset(path, "a") as file:
        file["energy"][...] = np.nextafter(file["energy"][...], 0)
    shutil.copystat("whole.nc", path)
    (fault,) = plan_of(STUDY).damaged.values()
    assert f"{path}: it is damaged, as `energy` is not what was written" in fault


def test_damaged_notes_cost_no_solve(plan):
    point = plan.tasks[0]
    receipt = Path(layout.receipt(point))
    receipt.write_text("x" + receipt.read_text()[1:])  # as if other code had solved it
    Path(layout.time_outs(point)).parent.mkdir()
    Path(layout.time_outs(point)).write_bytes(b"\xff")
    assert not plan_of(STUDY).pending
    assert receipts.time_outs(point) == 0


def test_a_renamed_model_keeps_its_results_until_they_are_deleted(plan):
    renamed = STUDY.replace("my_model", "my")
    plan = plan_of(renamed)
    assert not plan.pending
    Path(layout.point(point := plan.tasks[0])).unlink()
    assert plan_of(renamed).pending == [x for x in plan.tasks if x.startswith(point)]
    other = plan_of(STUDY.replace("my_model", "other").replace("-X", "-2*X"))
    assert other.pending == other.tasks


def test_a_point_is_found_by_its_digest_under_the_name_of_an_earlier_format(plan):
    point = plan.tasks[0]
    for task in (x for x in plan.tasks if x.startswith(point)):
        Path(layout.result(task)).rename(layout.result(task.replace("g_x=2_", "")))
    shutil.rmtree(layout.PLAN)
    assert not plan_of(STUDY).pending


def test_the_report_warns_of_a_term_that_was_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = "models: {m: {hamiltonian: '-Z[0,0] + X[0,0]*X[0,1]'}}"
    with pytest.warns(UserWarning, match="fit nowhere"):
        run_in_process(
            plan_of(f"{model}\nstudies: {{s: {{model: m, width: 1, wrap: no, chi: 1}}}}")
        )
        for job, step, name in (
            (figure, "figure", "s"),
            (table, "table", "s"),
            (page, "page", "report"),
        ):
            job.run(receipts.read_order(step, name))
    assert "fit nowhere: X[0,0]*X[0,1]" in Path(layout.REPORT).read_text("utf-8")


def test_only_what_a_file_stops_asking_for_is_removed(plan):
    first = {"data/first", "figures/first", "figures/first.a", "tables/first"}
    assert with_outputs(plan) == first
    second = {x.replace("first", "second") for x in first}
    assert with_outputs(plan_of(STUDY.replace("first", "second"))) == second

    other = "studies: {other: {model: aklt, chi: 2}}"
    everything = second | {"data/other", "figures/other", "tables/other"}
    assert with_outputs(plan_of(other, "other.yaml")) == everything
    both = STUDY.replace("first", "second") + "  other: {model: aklt, chi: 2}"
    assert (
        with_outputs(plan_of(both.replace("chi: 2\n", "chi: 2\n    enabled: false\n")))
        == everything
    )
    assert with_outputs(plan_of(both, studies={"second": None})) == everything

    assert with_outputs(plan_of(both.replace("{a:", "{c:"))) == {
        x.replace(".a", ".c") for x in everything
    }
    assert with_outputs(plan_of(other)) == everything - second | {"data/second"}
