"""The real workflow, end to end, on the paper's configuration with small grids."""

import re

import pandas as pd
import pytest
from conftest import Workspace
from legibility import checked

from aoptools.paper.figures import BUILDERS
from aoptools.study.present.frames import solved_frames

pytestmark = pytest.mark.slow

SMALL = """
studies:
  bond_profile: {N: [2, 4, 6]}
  bond_convergence: {N: 4, chi: [2, 3, 4], epsilon: 1e-4}
  entanglement: {N: [2, 4], chi: [2, 3, 4]}
  epsilon_scan: null
  off_critical: {parameters: {h: [0.5, 1.0]}, chi: 4}
  ising2d: {Lx: [1, 2], Ly: 1, chi: [2, 4, 16]}
  ising2d_methods: {method: [als, itebd], max_iterations: 30}
  convergence: {max_iterations: 100}
"""


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("paper"))
    workspace.write(SMALL, "small.yaml")
    workspace.printed = workspace.run("--configfile", "small.yaml")
    return workspace


def test_the_paper_workflow(paper, monkeypatch):
    """One test, so that parallel workers do not each run the workflow."""
    for name in ("bond_energy", "energy_error", "entanglement", "ising2d", "convergence"):
        assert (paper.results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (paper.results / f"figures/{name}.png").stat().st_size > 20_000
    for name in ("ising2d", "fits", "claims"):
        assert (paper.results / f"tables/{name}.tex").read_text().startswith(r"\begin{tabular}")

    monkeypatch.chdir(paper.results.parent)
    frames = solved_frames([path.stem for path in paper.results.glob("data/*.nc")])
    for draw in BUILDERS.values():
        checked(draw, frames)

    profile = paper.dataset("bond_profile")
    assert profile.error.sel(N=[2, 4, 6]).values == pytest.approx(
        [4.187e-6, 3.249e-6, 2.752e-6], 1e-3
    )
    assert profile.bond_energies.mean("bond").values == pytest.approx(profile.energy.values, 1e-14)
    assert all("long_name" in variable.attrs for variable in profile.variables.values())
    assert {"format_version", "commit", "seed", "settings", "numpy_version"} <= set(profile.attrs)
    assert not paper.dataset("convergence").converged.sel({"method": "contraction-truncation"})

    claims = pd.read_csv(paper.results / "tables/claims.csv", index_col="id")
    assert list(claims.columns) == ["claim", "published", "computed", "criterion", "verdict"]
    assert claims.verdict["table-aop11"] == "reproduced"
    assert claims.verdict["table-itebd"] == "differs"
    assert "not converged" in claims.computed["table-itebd"]

    page = (paper.results / "report.html").read_text(encoding="utf-8")
    assert page.index("Verdicts") < page.index("<img")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert re.search("Not evaluated.*trotter-energy", page)

    lines = paper.printed.splitlines()
    assert len(lines) <= 20
    assert lines[-1] == "Report: results/report.html"
    assert "Warning" not in paper.printed  # its unconverged points are capped on purpose
    assert re.search(r"Of \d+ statements", paper.printed)
    assert len(paper.full_log().splitlines()) > 300
    again = paper.run("--configfile", "small.yaml")
    assert "Nothing to be done" in again
    assert again.splitlines()[-3:] == lines[-3:]
