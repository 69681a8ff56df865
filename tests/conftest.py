"""Helpers that run the real workflow in a scratch folder."""

import functools
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import settings

from aoptools.algorithms.excitations.coordinates import Coordinates
from aoptools.algorithms.excitations.single import lowest_excitation
from aoptools.measure.densities import site_densities
from aoptools.mps.environments import environments
from aoptools.mps.tangent import tangent_space
from aoptools.pipeline import receipts
from aoptools.pipeline.jobs import dataset
from aoptools.pipeline.jobs.measure import measure
from aoptools.pipeline.jobs.point import solve
from aoptools.search.stability.sectors import free_sectors
from aoptools.study.kinds import as_asked, built_in, kind_of
from aoptools.study.present.frames import open_study

ROOT = Path(__file__).parents[1]

settings.register_profile("quick", max_examples=8, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


class Workspace:
    def __init__(self, folder, root=ROOT):
        self.folder, self.root = folder, root
        self.results = folder / "results"
        self.environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def write(self, text, name="config.yaml"):
        (self.folder / name).write_text(text, encoding="utf-8")

    def command(self, *options, cores=2):
        snakemake = [sys.executable, "-m", "snakemake", "--snakefile", self.root / "Snakefile"]
        return [*snakemake, *(["--cores", str(cores)] if cores else []), *options]

    def start(self, command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
        # Tests that run in the background would pass on that they ignore Ctrl-C.
        heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        session = {"start_new_session": True, "preexec_fn": heed_ctrl_c}
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, **session, **pipes)

    def call(self, command, succeeds=True, seconds=300):
        with self.start(command) as process:
            try:
                printed = process.communicate(timeout=seconds)[0]
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                raise
        assert (process.returncode == 0) == succeeds, printed
        assert "Traceback" not in printed
        return printed

    def run(self, *options, cores=2, succeeds=True):
        return self.call(self.command(*options, cores=cores), succeeds)

    def full_log(self):
        return max((self.folder / ".snakemake/log").glob("*.snakemake.log")).read_text()

    def jobs(self, *options):
        """Run, and count the jobs of each rule that ran."""
        self.printed = self.run(*options)
        return Counter(re.findall(r"Finished jobid: \d+ \(Rule: (?!all)(\w+)\)", self.full_log()))

    def points(self):
        return {path.name: path.read_bytes() for path in self.results.glob("points/*.nc")}

    def dataset(self, name):
        return xr.load_dataset(self.results / "data" / f"{name}.nc")

    def edit(self, module, old, new):
        """Of a checkout of its own."""
        path = self.root / "src/aoptools" / module
        assert self.root != ROOT
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))


def with_own_checkout(workspace):
    """The same folder, run by a copy of the project that a test may edit."""
    root = workspace.folder / "checkout"
    for name in ("src", "workflow", "profiles", "envs"):
        shutil.copytree(ROOT / name, root / name)
    shutil.copy(ROOT / "Snakefile", root)
    return Workspace(workspace.folder, root)


def with_faulty_solver(workspace, condition, fault="raise MemoryError('test')"):
    """Points that meet the condition fail, while there is no file `mended`."""
    workspace = with_own_checkout(workspace)
    call = "    record = _solved("
    line = f"    if {condition} and not Path('mended').exists(): {fault}\n"
    workspace.edit("pipeline/jobs/point.py", call, f"    import os, signal, time\n{line}{call}")
    return workspace


def run_in_process(plan):
    """The datasets of a plan, at a fraction of the cost of Snakemake."""
    jobs = dict.fromkeys(Path(plan.receipt(task)).name for task in plan.pending)
    for task in (task for job in jobs for task in receipts.members(job)):
        try:
            (solve if task in plan.points else measure)(receipts.task_order(task))
        except MemoryError as error:
            receipts.settle(task, str(error))
    for name in plan.studies:
        dataset.run(receipts.read_order("dataset", name))
    return {name: open_study(name) for name in plan.studies}


def point_of(name, settings):
    model = as_asked(built_in(name), settings)
    return kind_of(model).point(model, settings)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)


def tangents(supercell, mps):
    """The tangent spaces that a check of stability looks at."""
    env = environments(supercell.hamiltonian, mps, 1e-12)
    sectors = free_sectors(supercell, site_densities(mps, supercell.shape))
    return [x for sector in sectors if (x := tangent_space(env, sector, 1e-11)).size]


def lowest_level(tangent, k, tol):
    start = tangent.random(np.random.default_rng(0))
    return lowest_excitation(Coordinates.of(tangent), k, start, tol, 1e-11).energy * tangent.H.unit


def assert_right(state, exact, errors=5):
    """Above the exact energy, by no more than so many times its own estimate."""
    assert -1e-9 < state.energy - exact < errors * state.error * abs(state.energy) + 1e-9
