"""Digests of the code behind each step, so that an edit reruns that step and no earlier one."""

import ast
from pathlib import Path

from aoptools.study.points import digest

PACKAGE = Path(__file__).parents[1]

# Every step reruns after the one before it, so it lists only the code that it adds.
_SOURCES = {
    "solver": (
        "linalg/*.py",
        "linalg/*.c",
        "models/*.py",
        "ring/**/*.py",
        "baselines/*.py",
        "peps/*.py",
        "api.py",
        "files.py",
        "study/kinds/*.py",
    ),
    "dataset": (
        "study/aggregate.py",
        "study/variables.py",
        "study/extrapolate.py",
        "study/fits.py",
    ),
    "figure": (
        "study/present/drawing.py",
        "study/present/frames.py",
        "study/present/style.mplstyle",
        "study/present/overview.py",
        "paper/analysis.py",
        "paper/figures.py",
        "paper/published.py",
    ),
    "table": (
        "study/present/tables.py",
        "study/present/frames.py",
        "paper/analysis.py",
        "paper/claims.py",
        "paper/evidence.py",
        "paper/findings.py",
        "paper/published.py",
        "paper/tables.py",
    ),
    "report": ("pipeline/report.*", "paper/outputs.py"),
}


def _meaning(path: Path) -> str:
    """The text of a file; of Python, without its comments, docstrings and layout."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return text
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:]
    return ast.unparse(tree)


def code_digest(step: str) -> str:
    paths = sorted(path for pattern in _SOURCES[step] for path in PACKAGE.glob(pattern))
    return digest([_meaning(path) for path in paths])
