"""Call the commands of Slurm, PBS, SGE and LSF, and understand their answers."""

import os
import re
import subprocess
from collections.abc import Sequence

PATIENCE = 60  # seconds, for an answer
MOMENT = 0.2  # seconds. Ctrl-C makes a command fail just before Snakemake hears of it.
MEND = "Check the account, the partition and the limits in the profile."
QUEUE_COMMANDS = {"qsub": "qstat", "bsub": "bjobs", "sbatch": "squeue --all --me"}

_DOWN = (
    "unable to contact slurm controller",
    "socket timed out",  # Slurm
    "zero bytes were transmitted",  # Slurm
    "in standby mode",  # Slurm
    "communication (connection )?failure",  # Slurm, PBS
    "cannot connect to (specified )?server",  # PBS
    "unable to (contact|send message to) qmaster",  # SGE
    "lsf is down",
    "daemon not responding",  # LSF
    "failed in an lsf library call",
)
_FULL = (
    "(max|grp)submitjob",  # Slurm, as in QOSMaxSubmitJobPerUserLimit
    "temporarily (unable|unavailable|disabled)",  # Slurm, at its MaxJobCount
    "unable to create job record",  # likewise
    "maximum number of jobs",  # PBS
    "would exceed .*limit(?! on resource)",  # PBS. One job alone may exceed a resource's limit.
    "jobs are allowed per",  # SGE
    "pending job threshold",  # LSF
)
_SENTENCE = re.compile(r"(?:Job <|Your job |Submitted batch job )(\d+)")  # LSF, SGE, Slurm
_NO_JOBS = "No unfinished job found"  # LSF, which counts that as a failure
_FILTERS = ("SQUEUE_", "SCANCEL_")  # a user's defaults, which would hide jobs


class CommandError(Exception):
    """A command of the scheduler has failed. The text is its own."""


class DownError(CommandError):
    """The scheduler does not answer."""


def _says(text: str, phrases: Sequence[str]) -> bool:
    return any(re.search(phrase, text, re.IGNORECASE) for phrase in phrases)


def is_temporary(refusal: str) -> bool:
    """Whether the same job may be accepted later."""
    return _says(refusal, _DOWN + _FULL)


def job_id(printed: str) -> str | None:
    """From what a submit command has printed: a sentence, or the bare id."""
    if sentence := _SENTENCE.search(printed):
        return sentence[1]
    return printed.strip().partition("\n")[0].strip() or None


def one_line(text: str) -> str:
    return " ".join(text.split()).rstrip(".:")


def call(command: Sequence[str]) -> str:
    environment = {key: x for key, x in os.environ.items() if not key.startswith(_FILTERS)}
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, errors="replace", timeout=PATIENCE
        )
    except subprocess.TimeoutExpired:
        raise DownError(f"{command[0]} gives no answer") from None
    except OSError as error:
        raise CommandError(f"{command[0]}: {error.strerror}") from None
    complaint = one_line(done.stderr + done.stdout)
    if done.returncode == 0 or complaint == _NO_JOBS:
        return done.stdout
    kind = DownError if _says(complaint, _DOWN) else CommandError
    raise kind(complaint or f"{command[0]} ends with status {done.returncode}")
