"""Start Snakemake on the workflow that ships with the package."""

import os
from collections.abc import Sequence
from pathlib import Path

from aoptools.errors import InputError
from aoptools.files import check_file
from aoptools.pipeline.fingerprints import PACKAGE

STUDY_VARIABLE = "AOPTOOLS_STUDY"


def workflow_root() -> Path:
    """The folder with the Snakefile: inside a wheel, or the checkout."""
    shipped = PACKAGE / "_workflow"
    return shipped if shipped.is_dir() else PACKAGE.parents[1]


def _profile(name: str) -> str:
    """The user's profile of that name, or else the shipped one."""
    from snakemake.cli import get_profile_dir

    folders = (name, workflow_root() / name, workflow_root() / "profiles" / name)
    for folder in map(str, folders):
        if get_profile_dir(folder):
            return folder
    raise InputError(
        f"There is no profile {name}. Name a folder with a config.yaml, "
        "or one that ships with aoptools: profiles/slurm or profiles/generic."
    )


def _with_profiles(options: Sequence[str]) -> list[str]:
    """Snakemake would let any folder named `default` take the place of the workflow's profile."""
    from snakemake.cli import get_argument_parser, get_profile_dir

    parser = get_argument_parser()
    given = parser.parse_args(list(options))
    for word in (word for word in given.targets if word.endswith((".yaml", ".yml"))):
        raise InputError(f"Put the study file first, as in: aoptools run {word} --dry-run")
    named = {name: _profile(name) for name in given.profile or () if name != "none"}
    own = workflow_root() / "profiles/default"
    local = [x for x in ("default", "profiles/default") if Path(x).is_dir() and get_profile_dir(x)]
    extra = [x for x in local[:1] if not own.samefile(x) and x not in named]
    if given.workflow_profile:
        extra, own = [], given.workflow_profile

    words: list[str] = []
    for word in options:
        if words[-1:] == ["--profile"]:
            words.pop()
        elif not word.startswith("--profile="):
            words.append(word)
    profiles = [*named.values(), *extra] or ["none"]
    return [*words, *(f"--profile={x}" for x in profiles), f"--workflow-profile={own}"]


def run_workflow(words: Sequence[str]) -> int:
    """`words` are the study file, if there is one, and then Snakemake's options and targets."""
    has_study = bool(words) and not os.path.normpath(words[0]).startswith(("-", "results/"))
    study = words[0] if has_study else workflow_root() / "config.yaml"
    check_file(study, "study file")

    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception
    from snakemake.utils import available_cpu_count

    split = words.index("--") if "--" in words else len(words)
    options = _with_profiles(words[has_study:split])
    options += [f"--snakefile={workflow_root() / 'Snakefile'}", *words[split:]]
    os.environ[STUDY_VARIABLE] = str(Path(study).absolute())
    try:
        parser, arguments = parse_args(options)
        if not (arguments.cores or arguments.jobs) and arguments.executor in (None, "local"):
            arguments.cores = available_cpu_count()
        return 0 if args_to_api(arguments, parser) else 1
    except Exception as error:
        print_exception(error)
        return 1
    finally:
        del os.environ[STUDY_VARIABLE]
