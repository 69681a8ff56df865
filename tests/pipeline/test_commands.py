"""Plain Snakemake commands, wrong dates and damaged outputs, on the real workflow."""

import os
import shutil
import time

import pytest
from conftest import Workspace
from snakemake.persistence.file import FilePersistence

import aoptools as aop

pytestmark = pytest.mark.slow

STUDY = """
models:
  mine: {hamiltonian: "-X[0]*X[1] - g*Z[0]"}
studies:
  first:
    model: mine
    parameters: {g: 2}
    chi: 4
    tol: 1e-4
    measure: {pair: {expect: "X[0]*X[r]", r: 1}}
"""
OUTPUTS = {"dataset": 1, "figure": 1, "table": 1, "page": 1}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("original"))
    workspace.write(STUDY)
    workspace.run()
    return workspace


@pytest.fixture
def solved(original, workspace):
    """A copy without Snakemake's own records, as an archive of the results has it."""
    shutil.copytree(original.results, workspace.results)
    workspace.write(STUDY)
    return workspace


def only(workspace, pattern):
    (path,) = workspace.results.glob(pattern)
    return path.relative_to(workspace.folder)


def date_in_the_future(workspace):
    """Against the flow of the data, so that each input is newer than what is made from it."""
    folders = ["report.html", "tables", "figures", "data", "plan", "measurements", "points"]
    for minutes, folder in enumerate(folders, 10):
        date = time.time() + 60 * minutes
        for path in (workspace.results / folder, *(workspace.results / folder).rglob("*")):
            os.utime(path, (date, date))


def test_contents_decide_when_the_files_are_dated_in_the_future(solved):
    date_in_the_future(solved)
    assert solved.jobs() == {}

    date_in_the_future(solved)
    solved.write(STUDY.replace("measure: {", "measure: {field: 'Z[0]', "))
    assert solved.jobs("results/data/first.nc") == {"dataset": 1}
    assert 0.9 < solved.dataset("first").field < 1

    date_in_the_future(solved)
    solved.write(STUDY.replace("- g*Z", "- 2*g*Z"))
    assert solved.jobs() == OUTPUTS | {"point": 1, "measure": 1}
    assert solved.dataset("first").energy < -4


def test_damaged_outputs_and_notes_are_rebuilt(solved):
    table = (solved.results / "tables/first.csv").read_text()
    (solved.results / "tables/first.csv").write_text("")
    for path in (*solved.results.glob("plan/receipts/*"), *solved.results.glob("plan/orders/*/*")):
        path.write_bytes(b"\xff\0")
    (solved.results / "plan/studies.json").write_text("[")
    assert solved.jobs() == {"table": 1, "page": 1}
    assert (solved.results / "tables/first.csv").read_text() == table


def test_forcing_a_file_computes_it_again(solved):
    point, measurement = only(solved, "points/*"), only(solved, "measurements/*")
    assert solved.jobs("--force", measurement) == {"measure": 1}
    (solved.folder / point).write_bytes(b"")
    assert solved.jobs("--force", point)["point"] == 1
    assert aop.load(solved.folder / point).converged
    assert "no study has results/points/old.nc" in solved.run(
        "results/points/old.nc", succeeds=False
    )


def test_touch_changes_nothing_and_says_so(solved):
    checkpoint = solved.results / "checkpoints" / only(solved, "points/*").name
    checkpoint.parent.mkdir()
    checkpoint.touch()
    assert "--touch does nothing here" in solved.run("--touch", "--forceall")
    assert checkpoint.exists()


def test_only_files_that_no_study_uses_are_untracked(solved):
    shutil.copy(solved.folder / only(solved, "points/*"), solved.results / "points/old.nc")
    printed = solved.run("--list-untracked").splitlines()
    assert [x for x in printed if x.startswith(("results", "config"))] == ["results/points/old.nc"]


def test_commands_work_after_a_kill(solved):
    """A kill leaves Snakemake's marks on the outputs of the jobs that were running."""
    persistence = FilePersistence(path=solved.folder / ".snakemake")
    for path in (only(solved, "plan/receipts/*+*"), only(solved, "data/*")):
        persistence._mark_incomplete(str(path), None)
    solved.write(STUDY.replace("measure: {", "measure: {field: 'Z[0]', "))
    note = solved.run("--report", "snakemake.html").partition("out of date or damaged:")[2]
    assert "results/data/first.nc" in note.splitlines()[0]
    assert (solved.folder / "snakemake.html").exists()
    assert "keeps results/points" in solved.run("--delete-all-output")
    assert not list(solved.results.glob("[dft]*/*"))
    assert len(solved.points()) == 1


def test_renaming_solves_nothing_and_leaves_nothing(solved):
    energy = float(solved.dataset("first").energy)
    solved.write(STUDY.replace("mine", "my_model").replace("first", "second"))
    assert solved.jobs() == OUTPUTS
    assert solved.dataset("second").energy == energy
    assert solved.dataset("second").model == "my_model"
    assert {path.stem for path in solved.results.glob("[ft]*/*")} == {"second"}
