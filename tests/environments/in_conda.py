"""Run by `make test-conda`, which builds envs/environment.yaml for real."""

import re
import subprocess

from conftest import ROOT

UNRECORDED = ("humanfriendly", "jinja2", "threadpoolctl")  # no result depends on their versions
STUDY = """
studies:
  chain: {model: xxz, parameters: {delta: [0.5, 2]}, conserve: true, chi: [8, 12, 16]}
  network: {model: classical-ising, parameters: {T: 2}, chi: 8}
"""


def test_the_jobs_run_in_the_environment(workspace):
    workspace.write(STUDY)
    workspace.environment["AOPTOOLS_MEMORY_MB"] = "8GB"  # a unit takes one more package
    workspace.call(workspace.command("--software-deployment-method", "conda"), seconds=1800)
    (python,) = workspace.folder.glob(".snakemake/conda/*/bin/python")
    assert subprocess.run([python, "-Ic", "import aoptools"], capture_output=True).returncode

    chain = workspace.dataset("chain")
    assert chain.converged.all()
    assert chain.error.max() < 2e-3
    assert workspace.dataset("network").error < 1e-9
    assert (workspace.results / "report.html").exists()
    pins = re.findall(r"- (\w+)(?:-base)?=(.*)", (ROOT / "envs/environment.yaml").read_text())
    for name, version in (pin for pin in pins if pin[0] not in UNRECORDED):
        assert chain.attrs[f"{name}_version"].startswith(version)
    assert workspace.jobs()["point"] == 0  # without conda, the points stand
