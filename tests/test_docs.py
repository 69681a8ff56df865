"""The snippets work as written, and the links between pages lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_SNIPPET = (
    "library",
    "measurements",
    "order",
    "topology",
    "time",
    "temperature",
    "tensors",
    "excitations",
    "long-range",
    "square-lattices",
    "phases",
    "architecture",
)


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "src"))
    names = {}
    for language, text in blocks(ROOT / "docs/tutorial.md"):
        if language == "python":
            exec(text, names)
        elif language == "yaml":
            (tmp_path / "ising.yaml").write_text(text, "utf-8")
        else:
            for line in text.splitlines():
                subprocess.run([sys.executable, "-m", *shlex.split(line)], check=True)
    assert "data" in names


@pytest.mark.parametrize("name", ["README.md", *(f"docs/{x}.md" for x in WITH_SNIPPET)])
@pytest.mark.slow
def test_the_other_snippets(name):
    (code,) = (text for language, text in blocks(ROOT / name) if language == "python")
    names = {}
    exec(code, names)
    assert "aop" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
