"""Configuration files as people write and save them."""

import math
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
    "fractions": edit("[0.0, 0.5, 1.0]", "[0/3, 1/2, 2 / 2]"),
    "linear": edit("[0.0, 0.5, 1.0]", "{from: 0, to: 2/2, steps: 3, Spacing: Linear}"),
    "log": edit("[4, 8]", "{from: 4, to: 8, steps: 2, spacing: log}"),
    "two merge keys": edit("    model: mine", "    <<: {model: mine, chi: 9}\n    <<: {chi: 7}"),
    **{
        f"comment in {start}{end}": edit(
            "Sx[0]*Sx[1] - h*Sz[0]", f"{start}Sx[0]*Sx[1]# bond\n      - h*Sz[0]# field{end}"
        )
        for start, end in [
            ("|\n      ", ""),
            (">\n      ", ""),
            ("&a >2- # folded\n      ", ""),
            ('"', '"'),
            ("'", "'"),
            ("", ""),
        ]
    },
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
    r"line 10.*'To' is repeated": edit("[0.0, 0.5, 1.0]", "{from: 0, to: 1, To: 2, steps: 3}"),
    r"line 13: the key 'sz' is repeated": edit("epsilon: 0.0001", "fixed: {Sz: 0, sz: 1/2}"),
    r"line 7.*'h'": edit("    N:", "      H: 2\n    N:"),
    r"line 15: the key 'tol' is repeated": CLEAN + "    <<: {tol: 1e-3}\n    <<: {tol: 1e-4}\n",
    "line 10: the key '\u03d5' is repeated": edit("h: [0.0, 0.5, 1.0]", "{\u03c6: 1, \u03d5: 2}"),
    r"line 6.*formulas in quotes or below a \|": edit(" - h", "  # bond\n      - h"),
    r"line 10.*may divide by pi": edit("[0.0, 0.5, 1.0]", "1/2pi"),
    r"line 10.*neither may be 0": edit(
        "[0.0, 0.5, 1.0]", "{from: 0, to: 1, steps: 3, spacing: log}"
    ),
    r"line 12.*linear or log": edit("[4, 8]", "{from: 4, to: 8, steps: 3, spacing: cubic}"),
    r"line 12.*no whole number": edit("[4, 8]", "8/4"),
    r"line 7.*home folder": CLEAN + "    measure: {m: ~nobody0/m.npy}\n",
    r"an escape or a directive": CLEAN + '    compare: "\\UFFFFFFFF"\n',
    r"line 10.*too far apart": edit("[0.0, 0.5, 1.0]", "{from: -1e308, to: 1e308, steps: 3}"),
    r"line \d.*Cannot read": edit("h*Sz[0]", "h*Sz[0]*f'{\"\u200b\"}'"),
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


@pytest.fixture
def study(tmp_path):
    def read(text):
        (tmp_path / "study.yaml").write_text(text, "utf-8")
        return load_config([tmp_path / "study.yaml"]).studies["sweep"]

    return read


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("[2/3, -pi/2, 2*\u03c0/3, 0.3pi]", [-math.pi / 2, 2 / 3, 0.3 * math.pi, 2 * math.pi / 3]),
        ("{from: -pi, to: pi, steps: 7}", [n * math.pi / 3 for n in range(-3, 4)]),
        ("{from: 1/3, to: 1, steps: 5}", [1 / 3, 0.5, 2 / 3, 5 / 6, 1]),
        ("{from: 1e-9, to: 1, steps: 4, spacing: log}", [1e-9, 1e-6, 1e-3, 1]),
        ("{from: -8, to: -0.5, steps: 5, spacing: LOG}", [-8, -4, -2, -1, -0.5]),
        # Stored points are named after these floats.
        (
            "[1e-12, 0.33333333333333, 3.14159265358979]",
            [1e-12, 0.33333333333333, 3.14159265358979],
        ),
        ("{from: 0, to: 1, steps: 4}", [0, 0.3333333333333, 0.6666666666667, 1]),
    ],
)
def test_the_exact_values_of_a_parameter(study, text, values):
    assert study(edit("[0.0, 0.5, 1.0]", text)).grid["h"] == values


def test_bond_dimensions_on_a_logarithmic_scale(study):
    text = edit("[4, 8]", "{from: 8, to: 32, steps: 5, spacing: log}")
    assert study(text).grid["chi"] == [8, 11, 16, 23, 32]


def test_names_and_numbers_in_defaults_and_references(study):
    text = edit("h*Sz[0]", "lambda*\u03d5*\u00b5*Sz[0]\n    parameters: {lambda: 2/3, \u03d5: pi}")
    text = text.replace(" h: [", " \u00b5: [") + "    references: {\u00b5: {critical: pi/4}}\n"
    found = study(text)
    assert next(found.points()).model.values == {"lambda": 2 / 3, "\u03c6": math.pi, "\u03bc": 0}
    assert found.references == {"\u03bc": {"critical": math.pi / 4}}


def test_hc_and_pi_are_parameters_only_if_they_are_given_values(study, points):
    for name in ("hc", "\u03c0"):
        found = study(edit("h*Sz", f"(1 + {name})*Sz").replace(" h: [", f" {name}: ["))
        assert found.models["mine"].definition["hamiltonian"].endswith(f"(1 + {name}) * Sz[0]")
        assert [x.model.values[name] for x in found.points()] == [0, 0, 0.5, 0.5, 1, 1]
    spellings = ("h*pi*(Sp[0] + h.c.)", "h*\u03c0*(Sp[0] + hc)")
    assert points(edit("h*Sz[0]", spellings[0])) == points(edit("h*Sz[0]", spellings[1]))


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


@pytest.mark.slow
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
