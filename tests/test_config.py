"""Configuration files as people write and save them."""

import re
import shutil
import subprocess

import pandas as pd
import pytest
from conftest import ROOT, Workspace

import aoptools as aop
from aoptools.study.config import schema
from aoptools.study.config.loading import load_config
from aoptools.study.measures import MEASUREMENTS
from aoptools.study.present.tables import write_table

CLEAN = """\
# Néel order
models:
  mine:
    site: spin-1/2
    hamiltonian: Sx[0]*Sx[1] - h*Sz[0]
studies:
  sweep:
    model: mine
    parameters:
      h: [0.0, 0.5, 1.0]
    N: [2]
    chi: [4, 8]
    epsilon: 0.0001
"""


@pytest.fixture
def points(tmp_path):
    def read(content, *overlays, **overrides):
        files = []
        for i, text in enumerate([content, *overlays]):
            files.append(tmp_path / f"file{i}.yaml")
            files[-1].write_bytes(text if isinstance(text, bytes) else text.encode())
        studies = load_config(files, overrides).studies.values()
        return [point.name for study in studies for point in study.points()]

    return read


def edit(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Western code page": edit("- h", "\u2013 h").encode("cp1252"),
    "Greek code page": edit("é", "e").replace("chi", "χ").encode("cp1253"),
    "CRLF": edit("\n", "\r\n"),
    "exponent": edit("0.0001", "1e-4"),
    "quoted": edit("[4, 8]", "['4', \"8.0\"]"),
    "scalar": edit("[2]", "2"),
    "repeats": edit("[4, 8]", "[8,4,8]"),
    "case": edit("chi", "CHI")
    .replace("N:", "n:")
    .replace("h: [", "H: [")
    .replace("l: mine", "l: Mine"),
    "Greek keys": edit("chi", "χ").replace("epsilon", "ε"),
    "minus": edit("- h", "\u2212 h"),
    "range": edit("[0.0, 0.5, 1.0]", "{from: 0, to: 1, steps: 3}"),
    "merge key": edit("    model: mine", "    <<: {model: mine, chi: 99}"),
    "switched off": CLEAN + "  other: {model: xxz, chi: 2, enabled: no}\n",
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_points_as_the_clean_file(points, name):
    assert points(SAME[name]) == points(CLEAN)


REFUSED = {
    r"line 12: unknown key 'chii'. Did you mean 'chi'": edit("chi:", "chii:"),
    r"line 14: the key 'chi' is repeated": CLEAN + "    chi: 3\n",
    r"line 14: the key 'χ' is repeated": CLEAN + "    χ: 3\n",
    r"line 11: YAML takes no tab. Use spaces": edit("    N:", "\tN:"),
    r"line 10.*0,5 could be one number or two. Write 0.5 or \[0, 5\]": edit(
        "[0.0, 0.5, 1.0]", "0,5"
    ),
    r"line 10.*0,5 could be one number or two": edit("[0.0, 0.5, 1.0]", "[0,5]"),
    r"line 10.*decimal comma": edit("[0.0, 0.5, 1.0]", "{from: 0,5, to: 1, steps: 3}"),
    r"line 12.*grid is empty": edit("[4, 8]", "[]"),
    r"line 12.*The grid is empty": edit(" [4, 8]", ""),
    r"line 13.*not finite": edit("0.0001", "nan"),
    r"line 7.*no parameter 'g'": edit("h: [", "g: ["),
    r"line 7.*Did you mean 'mine'": edit("model: mine", "model: mien"),
    r"line 7.*not Hermitian": edit("h*Sz", "h*Sp"),
    r"line 7.*too large": edit("[2]", "[2, 40]"),
    r"line 7.*cannot name a variable": CLEAN + "    measure: {energy: 'Sz[0]'}\n",
    r"line 7.*Unknown operator": CLEAN + "    measure: {m: 'Q[0]'}\n",
    r"line 7.*name becomes a file name": edit("sweep:", "'a $(b) <c>':"),
    r"line 3.*name becomes a file name": edit("  mine:", "  ../mine:"),
    r"line 7.*limit is 100000": edit("[0.0, 0.5, 1.0]", "{from: 0, to: 1, steps: 99999}"),
    r"line 7.*width does not apply to a chain": CLEAN + "    width: 4\n",
    r"line 7.*the term Sx\[0\]\*Sx\[1\] changes it": edit("epsilon: 0.0001", "fixed: {Sz: 0}"),
    r"line 13.*divides by zero": edit("epsilon: 0.0001", "fixed: {Sz: 1/0}"),
    r"line 7.*Give chi instead": CLEAN + "    error: 1e-4\n",
    r"width is missing": "studies: {a: {model: kagome-heisenberg, chi: 8}}",
    r"refers to itself": "studies: &a {b: *a}",
    r"no study to run": "",
}


@pytest.mark.parametrize("message", REFUSED)
def test_one_message_with_the_file_the_line_and_the_mend(points, message):
    with pytest.raises(aop.InputError, match=f"file0.yaml.*{message}") as error:
        points(REFUSED[message])
    assert "\n" not in str(error.value)


def test_fillings_however_they_are_written(points):
    study = "studies: {a: {model: hubbard, chi: 8, fixed: {FIXED}}}"
    spellings = (
        "n: [1/3, 2/3, 1], Sz: 0",
        "sz: -0.0, N: ['2/3', 1.0, 2/6]",
        "n: {from: 1/3, to: 1, steps: 3}, Sz: 0/1",
    )
    first, *others = (points(study.replace("FIXED", text)) for text in spellings)
    assert len(set(first)) == 3
    assert others == [first, first]


def test_a_parameter_may_have_the_name_of_a_setting_that_is_not_used(points):
    for name in ("width", "wrap", "conserve", "charges", "n"):
        assert len(points(edit("h*Sz", f"{name}*Sz").replace(" h: [", f" {name}: ["))) == 6


def test_overlays_merge_and_switch_off(points):
    wanted = points(edit("[4, 8]", "6"))
    more = CLEAN + "  other: {model: xxz, chi: 2}\n"
    assert points(more, "studies: {other: null, Sweep: {χ: 6}}") == wanted
    assert points(more, studies={"sweep": {"chi": "6"}, "other": {"enabled": "false"}}) == wanted


def test_a_bad_file_stops_the_workflow_before_any_job(workspace):
    workspace.write(edit("chi:", "chii:"))
    printed = workspace.run(succeeds=False)
    assert "config.yaml, line 12" in printed
    assert "Traceback" not in printed
    assert not workspace.results.exists()


def test_an_odd_folder_overrides_and_snakemakes_own_report(tmp_path):
    folder = tmp_path / 'it\'s a "folder" $HOME <x>'
    folder.mkdir()
    workspace = Workspace(folder)
    workspace.write(edit("[0.0, 0.5, 1.0]", "1"))
    override = ("--config", "studies={sweep: {chi: [2], epsilon: 1e-3}}")
    workspace.run(*override)
    assert workspace.dataset("sweep").chi.values.tolist() == [2]
    workspace.run("--report", "snakemake.html", *override)
    assert "did not converge are marked" in (folder / "snakemake.html").read_text("utf-8")


def test_text_stays_text_in_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(
        "t", pd.DataFrame({"a_b": ["=1+1", r"[\input{x}] <b> | 50% & χ 日"], "x": [-1.5, 2]})
    )
    folder = tmp_path / "results/tables"
    assert pd.read_csv(folder / "t.csv").to_numpy()[0].tolist() == ["'=1+1", -1.5]
    assert r"\<b\> \|" in (folder / "t.md").read_text("utf-8")
    assert r"\input{" not in (folder / "t.tex").read_text("utf-8")
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\begin{document}\input{t}\end{document}"
        subprocess.run(["pdflatex", "-halt-on-error", document], cwd=folder, check=True)


def test_the_docs_name_every_key():
    page = (ROOT / "docs/configuration.md").read_text("utf-8")
    for section in (schema.ConfigSchema, schema.ModelSchema, schema.StudySchema):
        assert set(section.model_fields) <= set(re.findall(r"`(\w+)`", page))
    for kind in MEASUREMENTS.values():
        assert {kind.key, *kind.grids, *kind.options} <= set(re.findall(r"`(\w+)`", page))
