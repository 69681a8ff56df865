"""A point depends on all the code that it runs, and on no other kind's or method's."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import point_of

from aoptools.algorithms.run import History
from aoptools.pipeline import fingerprints
from aoptools.pipeline.codes import solver_sources
from aoptools.pipeline.fingerprints import PACKAGE, code_digest, sources
from aoptools.study.kinds import kind_of

pytestmark = pytest.mark.slow

SYNTAX = """
class Point(Base):
    "Words."
    size: int = 0

    def name(self, *, digits=None):
        return f"{self.size!r:>{digits}.{digits}f} \\u03c7 {1 = }" "{" f"{-0.0, b'x', ..., 2j}"
"""


NO_SOLVER = (
    "pipeline",
    "paper",
    "study/measures",
    "algorithms/excitations/levels",
    "algorithms/excitations/band",
    "measure/structure",
)


def names(paths):
    return {str(path.relative_to(PACKAGE)) for path in paths}


@pytest.mark.parametrize(
    ("model", "settings", "strangers"),
    [
        (
            "xxz",
            {},
            ("peps", "baselines", "algorithms/als", "solve/networks", "search/networks/search"),
        ),
        ("square-ising", {"width": 2, "conserve": True}, ("peps", "baselines", "solve/networks")),
        ("transverse-ising", {"method": "als"}, ("peps", "baselines", "search/chains/search")),
        (
            "transverse-ising",
            {"method": "ed-open", "N": 4},
            ("baselines/itebd", "search/chains/search"),
        ),
        ("hard-squares", {}, ("peps", "baselines", "solve/chains", "search/chains/search")),
        ("ising-plaquette", {"method": "itebd"}, ("baselines/ncd", "search/networks/search")),
        ("ising-plaquette", {"method": "ncd"}, ("baselines/itebd", "algorithms/als")),
        ("ising-plaquette", {"method": "ncd-mps"}, ("baselines/ncd.", "search/networks/search")),
        ("square-ising", {"D": 2}, ("baselines", "solve/chains", "search/chains/search")),
        ("cubic-ising", {"D": 1}, ("baselines", "solve/chains", "search/chains/search")),
    ],
)
def test_the_sources_of_a_point(model, settings, strangers):
    point, ran = point_of(model, settings | {"chi": 2, "max_iterations": 6}), set()
    kind = kind_of(point.model)
    sys.setprofile(lambda frame, *_: ran.add(frame.f_code.co_filename))
    try:
        kind.solve(point, History())
    finally:
        sys.setprofile(None)
    found = names(solver_sources(point.model.kind, point.settings.get("method")))
    used = names(path for path in map(Path, ran) if path.is_relative_to(PACKAGE))
    assert len(used) > 5
    assert used - found <= {"errors.py", "files.py", "memory.py"}
    assert not [name for name in found if name.startswith((*strangers, *NO_SOLVER))]


def test_files_that_are_not_python_count_too():
    assert "linalg/patches.c" in names(solver_sources("chain", "canonical"))
    assert "study/present/style.mplstyle" in names(sources(["aoptools.pipeline.jobs.figure"]))
    assert "pipeline/report.html.j2" in names(sources(["aoptools.pipeline.jobs.page"]))


def test_a_digest_follows_the_meaning(tmp_path):
    def digest(text):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.py"
        path.write_text(text)
        return code_digest([path])

    # Stored points hold such digests: if this one changes, all of them count as outdated.
    assert digest(SYNTAX) == "e6bc8d896af8"
    assert digest(SYNTAX.replace("Words.", "Others.").replace("= 0", "= (0)  # c")) == digest(
        SYNTAX
    )
    edits = (("= 0", "= 0.0"), ("= 0", "= False"), ("=None", ""), ("!r", ""), ("u03c7", "u03b5"))
    assert len({digest(SYNTAX.replace(*edit)) for edit in (("", ""), *edits)}) == 6


def test_the_cache_changes_no_digest(tmp_path, monkeypatch):
    (sample := tmp_path / "sample.py").write_text(SYNTAX)

    def digest(cache):
        monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
        fingerprints._read.cache_clear()
        return code_digest([sample])

    uncached = digest(sample)  # a file, so nothing can be written below it
    assert digest(tmp_path) == digest(tmp_path) == uncached
    (entry,) = tmp_path.glob("aoptools/*")
    whole = entry.read_bytes()
    for damaged in (b"", b"\xff", whole[:-1], whole + b"0"):
        entry.write_bytes(damaged)
        assert digest(tmp_path) == uncached
        assert entry.read_bytes() == whole


def other_pythons():
    named = [shutil.which(f"python3.{minor}") for minor in range(11, 16)]
    found = [*filter(None, named), *Path.home().glob(".pyenv/versions/3.1[1-9]*/bin/python")]
    return [x for x in found if not subprocess.run([x, "-V"], capture_output=True).returncode]


def test_every_python_gives_the_same_digest(tmp_path):
    (sample := tmp_path / "sample.py").write_text(SYNTAX)
    paths = [sample, *PACKAGE.rglob("*.py")]
    code = (
        "import pathlib, runpy, sys; digest = runpy.run_path(sys.argv[1])['code_digest'];"
        "print(digest(map(pathlib.Path, sys.argv[2:])))"
    )
    versions = {subprocess.check_output([x, "-V"]).rpartition(b".")[0]: x for x in other_pythons()}
    versions.pop(b"Python 3.%d" % sys.version_info.minor, None)
    if not versions:
        pytest.skip("This machine has one version of Python.")
    for python in versions.values():
        printed = subprocess.check_output([python, "-Ic", code, fingerprints.__file__, *paths])
        assert printed.decode().strip() == code_digest(paths)
