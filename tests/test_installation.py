"""The wheel carries the workflow, and the package works away from the checkout."""

import re
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from conftest import ROOT, Workspace


def test_the_wheel_runs_a_study_in_an_empty_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    site, folder = next(tmp_path.glob("venv/lib/*/site-packages")), tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # Old backports are installed like this, and must stay behind the standard library.
    (site / "dataclasses.py").write_text("raise SystemExit('This is a backport.')")

    needs = re.findall(r"Requires-Dist: (.*)", next(site.glob("*/METADATA")).read_text())
    for profile in (site / "aoptools/_workflow/profiles").glob("*/config.yaml"):
        for executor in re.findall(r"^executor: (.*)", profile.read_text(), re.MULTILINE):
            assert any(re.match(f"snakemake-executor-plugin-{executor}[<>]", x) for x in needs)

    folder.mkdir()
    workspace, run = Workspace(folder), [Path(tmp_path, "venv/bin/python"), "-m", "aoptools", "run"]
    workspace.write("studies: {mine: {model: aklt, chi: 2}}", "mine.yaml")
    workspace.environment["PATH"] = "/usr/bin:/bin"  # not activated
    assert str(site) in workspace.call([*run, "mine.yaml"])  # in the line that names the profile
    assert (folder / "results/report.html").exists()
    assert "results/figures/bond_energy.pdf" in workspace.call([*run, "--dry-run"])
