"""`aoptools run`, with the options, paths and environments that people have."""

import os
import shutil
import sys

import pytest
from conftest import ROOT, Workspace

import aoptools as aop
from aoptools.cli import main

pytestmark = pytest.mark.slow

STUDY = "studies: {mine: {model: aklt, chi: 2}}"
LATIN = os.fsdecode("r\u00e9sultats".encode("latin-1"))


@pytest.fixture
def parsed(tmp_path, monkeypatch):
    """What Snakemake makes of the words."""
    seen = []
    monkeypatch.setattr(
        "snakemake.cli.args_to_api", lambda arguments, _: not seen.append(arguments)
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(STUDY)

    def parse(*words):
        assert main(["run", *words]) == 0
        assert seen[-1].snakefile == str(ROOT / "Snakefile")
        assert seen[-1].nolock  # the workflow's own profile holds
        return seen[-1]

    return parse


def test_targets_and_joined_options(parsed):
    for words in (["mine.yaml", "--"], ["--"], [], ["mine.yaml", "--forcerun", "point", "--"]):
        arguments = parsed(*words, "./results/data/mine.nc")
        assert list(arguments.targets) == ["./results/data/mine.nc"]
        assert arguments.cores >= 1
    arguments = parsed("mine.yaml", "-npc1")
    assert (arguments.dryrun, arguments.printshellcmds, arguments.cores) == (True, True, 1)
    assert parsed("mine.yaml", "--jobscript", "x.sh").cores >= 1


def test_profiles(parsed, tmp_path, capsys):
    for words in (["--profile=profiles/slurm"], ["--profile", "./profiles/slurm/"]):
        arguments = parsed("mine.yaml", *words)
        assert (arguments.executor, arguments.cores) == ("slurm", None)
    (tmp_path / "default").mkdir()
    assert parsed("--profile", "generic").executor == "cluster-generic"
    shutil.copytree(ROOT / "profiles/slurm", tmp_path / "profiles/default")
    for words in (
        [],
        ["--profile", "profiles/default"],
        ["--profile", "profiles/default/config.yaml"],
    ):
        assert parsed("mine.yaml", *words).executor == "slurm"
    assert main(["run", "--profile", "profiles/slum"]) == 2
    assert "There is no profile profiles/slum" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["\u72b6" * 80 + ".nc", f"{LATIN}/a.nc", "a\\b/c\\d.nc"], ids=ascii
)
def test_a_state_is_saved_under_any_name(name, tmp_path):
    aop.ground_state(aop.Chain("-X[0]"), 1).save(tmp_path / name)
    assert aop.load(tmp_path / name).energy == pytest.approx(-1)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("\u72b6" * 90 + ".yaml", "too long"), ("examples\\xxz.yaml", "Separate folders by /")],
    ids=["long", "backslash"],
)
def test_a_path_that_cannot_be_is_explained(name, cause, capsys):
    assert main(["run", name]) == 2
    assert cause in capsys.readouterr().err


def test_an_odd_folder_and_an_odd_environment(tmp_path):
    folder = tmp_path / f"{LATIN} \\ $x"
    folder.mkdir()
    workspace, name = Workspace(folder), "\u72b6" * 80 + ".yaml"
    workspace.write(STUDY, name)
    workspace.environment["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    workspace.write("raise SystemExit('This is not the standard library.')", "decimal.py")
    lines = workspace.call([sys.executable, "-Pm", "aoptools", "run", name]).splitlines()
    assert lines[-1] == "Report: results/report.html"
    assert len(lines) < 12
    verbose = [sys.executable, "-Pm", "aoptools", "run", name, "--verbose", "--forcerun", "table"]
    assert "localrule table:" in workspace.call(verbose)
