"""A user's text in a LaTeX table."""

import shutil
import subprocess

import pandas as pd
import pytest

from aoptools.study.present.latex import as_latex
from aoptools.study.present.tables import write_table

SIGMA, EPSILON = "\N{GREEK SMALL LETTER SIGMA}", "\N{GREEK SMALL LETTER EPSILON}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{SIGMA}z", r"$\sigma$z"),
        (f"{EPSILON} \u03f5 \u03c6 \u03d5", r"$\varepsilon$ $\epsilon$ $\varphi$ $\phi$"),
        ("\u0394\u0391 \u00b5", r"$\Delta$$\mathrm{A}$ {$\mu$}"),
        ("\u27e8n\u2191\u27e9 \u2264 \u221e", r"$\langle$n$\uparrow$$\rangle$ $\leq$ $\infty$"),
        ("J\u2082 m\u00b2", r"J\textsubscript{2} m\textsuperscript{2}"),
        ("N\u00e9el Ne\u0301el", r"N\'{e}el N\'{e}el"),
        (r"$\alpha$ --x", r"\$\textbackslash{}alpha\$ -{}-x"),
        ("\u65e5a\x00", "{[}U+65E5]a{[}U+0000]"),
    ],
)
def test_what_a_text_becomes(text, expected):
    assert as_latex(text) == expected


def test_every_greek_letter_has_a_command():
    letters = [chr(x) for x in (*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)) if x != 0x3A2]
    assert all(as_latex(letter).startswith("$") for letter in letters)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_character_compiles_without_a_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written = {as_latex(chr(x)): chr(x) for x in range(0x3400)}
    known = [character for latex, character in written.items() if "U+" not in latex]
    write_table("t", pd.DataFrame({f"{SIGMA}z": [*known, "\u65e5"]}))
    document = r"\documentclass{article}\begin{document}\input{results/tables/t}\end{document}"
    subprocess.run(["pdflatex", "-halt-on-error", document], check=True)
    assert "Missing character" not in (tmp_path / "texput.log").read_text("latin-1")
