"""The wheel carries the workflow, and the package works away from the checkout."""

import os
import subprocess
import sys
import zipfile

from conftest import ROOT


def test_the_wheel_runs_a_study_in_an_empty_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    site, folder = tmp_path / "site", tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    folder.mkdir()
    (folder / "mine.yaml").write_text("studies: {mine: {model: aklt, chi: 2}}")
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": "/usr/bin:/bin"}  # not activated

    def run(*words):
        command = [sys.executable, "-m", "aoptools", "run", *words]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert str(site) in run("mine.yaml")  # in the line that names the profile
    assert (folder / "results/report.html").exists()
    assert "results/figures/bond_energy.pdf" in run("--dry-run")
