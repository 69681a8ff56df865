"""The wheel carries the kernel and the workflow, and the package works away from the checkout."""

import os
import re
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT, Workspace

pytestmark = pytest.mark.slow

# A warning then leaves the wheel without its kernel. Users' builds get no such flags.
STRICT = (ROOT / "tests/environments/strict_flags.txt").read_text().strip()
WITH_CHARGES = ["-m", "aoptools", "solve", "xxz", "-p", "delta=2", "--chi", "4", "--fixed", "Sz=0"]


def installed(tmp_path, compiler):
    """Build the wheel, and unpack it into tmp_path/venv. Returns its site-packages."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, env=os.environ | {"CC": compiler})
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    site = next(tmp_path.glob("venv/lib/*/site-packages"))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return site


def printed_by(tmp_path, *arguments):
    return Workspace(tmp_path).call([tmp_path / "venv/bin/python", *arguments])


def test_the_kernel_compiles_without_a_warning_and_loads_from_the_wheel(tmp_path):
    site = installed(tmp_path, f"{os.getenv('CC', 'cc')} {STRICT}")
    where = "from aoptools.linalg import _patches; print(_patches.__file__)"
    assert printed_by(tmp_path, "-c", where).strip() == f"{site}/aoptools/linalg/_patches.abi3.so"


def test_a_run_without_the_kernel_says_so_once(tmp_path):
    site = installed(tmp_path, "false")
    printed = printed_by(tmp_path, "-W", "error::UserWarning", *WITH_CHARGES)
    assert printed.count("Warning: the C kernel was not compiled") == 1
    assert "Install a C compiler" in printed
    assert float(re.search(r"energy +(\S+)", printed)[1]) == pytest.approx(-0.6172, abs=1e-3)

    (site / "aoptools/linalg/_patches.abi3.so").write_text("from another machine")
    session = """import aoptools as aop
aop.ground_state(aop.Chain.named("transverse-ising", h=2), 2)
print("Now with charges.", flush=True)
for delta in (2, 3):
    aop.ground_state(aop.Chain.named("xxz", delta=delta), 2, fixed={"Sz": 0})"""
    first, second = printed_by(tmp_path, "-c", session).splitlines()
    assert first == "Now with charges."
    assert re.match(r"Warning: the C kernel does not load \(.*_patches.abi3.so", second)


def test_the_wheel_runs_a_study_in_an_empty_folder(tmp_path):
    site, folder = installed(tmp_path, os.getenv("CC", "cc")), tmp_path / "empty"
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
