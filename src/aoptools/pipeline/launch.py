"""Start Snakemake on the workflow that ships with the package."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from aoptools.errors import InputError
from aoptools.pipeline.fingerprints import PACKAGE

STUDY_VARIABLE = "AOPTOOLS_STUDY"
_SETS_CORES = ("--cores", "-c", "--jobs", "-j", "--profile", "--executor")
_PROGRESS = re.compile(r"(\d+) of (\d+) steps")
_CHATTER = re.compile(r"\s*$|\[.*\]$|Finished job|Select jobs|Execute \d+ jobs")


def workflow_root() -> Path:
    """The folder with the Snakefile: inside a wheel, or the checkout."""
    shipped = PACKAGE / "_workflow"
    return shipped if shipped.is_dir() else PACKAGE.parents[1]


def _with_progress_bar(command: list[str]) -> int:
    from tqdm import tqdm

    quiet = [*command, "--quiet", "rules", "host"]
    with (
        subprocess.Popen(quiet, stderr=subprocess.PIPE, text=True) as process,
        tqdm(unit="job", delay=1) as bar,
    ):
        for line in process.stderr or ():
            if match := _PROGRESS.match(line):
                bar.total = int(match[2])
                bar.update(int(match[1]) - bar.n)
            elif not _CHATTER.match(line):
                bar.write(line.rstrip(), file=sys.stderr)
    return process.returncode


def run_workflow(study: str | None, options: Sequence[str]) -> int:
    root = workflow_root()
    if study is not None and not Path(study).is_file():
        raise InputError(f"There is no study file {study}. Check the path.")
    os.environ[STUDY_VARIABLE] = str(Path(study or root / "config.yaml").absolute())
    shipped_profile = "profiles/slurm"
    if not Path(shipped_profile).exists():
        options = [str(root / x) if x == shipped_profile else x for x in options]
    command = [sys.executable, "-m", "snakemake", *options, "--snakefile", str(root / "Snakefile")]
    if not any(option.startswith(_SETS_CORES) for option in options):
        command += ["--cores", "all"]
    if sys.stderr.isatty() and not {"-n", "--dry-run", "--quiet", "-q"} & set(options):
        return _with_progress_bar(command)
    os.execv(sys.executable, command)
