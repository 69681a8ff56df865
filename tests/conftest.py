"""Helpers that run the real workflow in a scratch folder."""

import os
import subprocess
import sys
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
        return [*snakemake, "--cores", str(cores), *options]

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

    def dataset(self, name):
        return xr.load_dataset(self.results / "data" / f"{name}.nc")


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)
