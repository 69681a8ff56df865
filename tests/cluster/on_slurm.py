"""Run by `make test-cluster`, beside a real Slurm."""

import re
import subprocess

import pytest
import xarray as xr
from conftest import ROOT, Workspace, with_faulty_solver

PROFILE = ["--profile", str(ROOT / "profiles/slurm"), "--latency-wait", "5"]
PROFILE += [
    "--slurm-init-seconds-before-status-checks",
    "2",
    "--seconds-between-status-checks",
    "2",
]
SWEEP = """
studies:
  sweep: {model: transverse-ising, parameters: {h: [0.3, 0.4, 0.6]}, chi: [4, 8]}
"""
LARGE = """
studies:
  large: {model: haldane, chi: 128, tol: 1e-7}
"""


def jobs():
    """The CPUs, minutes and memory that each job so far asked for."""
    listing = ["squeue", "--states=all", "--noheader", "--sort=i", "--format=%C %l %m"]
    return [line.split() for line in subprocess.check_output(listing, text=True).splitlines()]


def test_the_cluster_gives_the_local_dataset(tmp_path_factory):
    local, cluster = (Workspace(tmp_path_factory.mktemp(name)) for name in ("local", "cluster"))
    before = len(jobs())
    for workspace in (local, cluster):
        workspace.write(SWEEP)
    local.run()
    cluster.run(*PROFILE, cores=None)
    xr.testing.assert_equal(*(x.dataset("sweep").drop_vars("cpu_time") for x in (local, cluster)))
    assert len(jobs()) - before == 2  # one group of six points, and the dataset


def test_a_failing_point_spares_its_group(workspace):
    workspace = with_faulty_solver(workspace, "point.model.parameters['h'] == 0.4")
    workspace.write(SWEEP)
    assert "2 point(s) failed" in workspace.run(*PROFILE, cores=None, succeeds=False)
    assert workspace.dataset("sweep").converged.sum("chi").values.tolist() == [2, 0, 2]


def test_a_long_point_gets_threads_and_resumes_with_more_time(workspace):
    workspace = with_faulty_solver(workspace, "False")
    # Shorten the usable time of the first attempt to a few seconds.
    job = workspace.root / "src/aoptools/pipeline/point_job.py"
    usable = "(2 / seconds if len(log.steps) == 0 else _USABLE) * seconds"
    job.write_text(job.read_text().replace("_USABLE * seconds", usable))
    workspace.write(LARGE)
    before = len(jobs())
    workspace.run(*PROFILE, cores=None)
    first, second = jobs()[before : before + 2]
    assert first[0] == second[0] == "2"
    assert first[1] != second[1]
    assert int(re.match(r"\d+", second[2])[0]) > 1.9 * int(re.match(r"\d+", first[2])[0])
    (log,) = (workspace.results / "logs/points").iterdir()
    assert "Resuming from iteration" in log.read_text()
    assert float(workspace.dataset("large").energy) == pytest.approx(-1.401484038971, abs=1e-9)
