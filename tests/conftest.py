"""Helpers that run the real workflow in a scratch folder."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("quick", max_examples=8, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


class Workspace:
    def __init__(self, folder, root=ROOT):
        self.folder, self.root = folder, root
        self.results = folder / "results"

    def write(self, text, name="config.yaml"):
        (self.folder / name).write_text(text, encoding="utf-8")

    def command(self, *options, cores=2):
        snakemake = [sys.executable, "-m", "snakemake", "--snakefile", self.root / "Snakefile"]
        return [*snakemake, *(["--cores", str(cores)] if cores else []), *options]

    def run(self, *options, cores=2, succeeds=True):
        done = subprocess.run(
            self.command(*options, cores=cores),
            cwd=self.folder,
            env={key: value for key, value in os.environ.items() if key != "PYTHONPATH"},
            capture_output=True,
            text=True,
        )
        assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
        return done.stdout + done.stderr

    def jobs(self, *options):
        """Run, and count the jobs of each rule that ran."""
        return Counter(
            re.findall(r"Finished jobid: \d+ \(Rule: (?!all)(\w+)\)", self.run(*options))
        )

    def dataset(self, name):
        return xr.load_dataset(self.results / "data" / f"{name}.nc")


def with_own_checkout(workspace):
    """The same folder, run by a copy of the project that a test may edit."""
    root = workspace.folder / "checkout"
    for name in ("src", "workflow", "profiles", "envs"):
        shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "Snakefile", root)
    return Workspace(workspace.folder, root)


def with_faulty_solver(workspace, condition):
    """Points that meet the condition raise an error, while there is no file `mended`."""
    workspace = with_own_checkout(workspace)
    job = workspace.root / "src/aoptools/pipeline/point_job.py"
    call = "    record = kind_of("
    fault = f"    if {condition} and not Path('mended').exists(): raise MemoryError('test')\n"
    job.write_text(job.read_text().replace(call, fault + call))
    return workspace


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)


def assert_right(state, exact, errors=5):
    """Above the exact energy, by no more than so many times its own estimate."""
    assert -1e-9 < state.energy - exact < errors * state.error * abs(state.energy) + 1e-9
