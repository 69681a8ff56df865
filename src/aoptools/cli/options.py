"""The subcommands and their options."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from aoptools.errors import InputError
from aoptools.study.points import SETTINGS
from aoptools.version import __version__

_SOLVE_EXAMPLES = """examples:
  aoptools solve heisenberg --chi 64
  aoptools solve 'Sx[0]*Sx[1] - h*Sz[0]' -p h=0.4 --chi 16 --measure 'Sz[0]'
  aoptools solve 'S[0]@S[1]' --site spin-1 --chi 32 --json
  aoptools solve hubbard --fixed n=3/4 --error 1e-4
  aoptools solve triangular-heisenberg --width 3 --chi 128
  aoptools solve classical-ising -p T=2.2 --chi 16 --measure magnetisation"""

_EVOLVE_EXAMPLES = """examples:
  aoptools evolve heisenberg --product up,down --time 5 --measure 'Sz[0]'
  aoptools evolve '-X[0]*X[1] - g*Z[0]' -p g=0.5 --ground-state g=3 --time 3 --steps 31
  aoptools evolve '-X[0]*X[1] - (2 - time/5)*Z[0]' --ground-state --time 10 --measure 'Z[0]'"""

_RUN_EXAMPLES = """examples:
  aoptools run                          reproduce the paper
  aoptools run xxz.yaml                 run the studies of this file
  aoptools run xxz.yaml --dry-run       list what would run
  aoptools run xxz.yaml --verbose       print Snakemake's full log
  aoptools run xxz.yaml --profile profiles/slurm"""


class _Once(argparse.Action):
    """Store a value. argparse would let a second one replace it without a word."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            names = " or ".join(self.option_strings)
            raise InputError(f"{names} is given twice, with different values. Keep one.")
        setattr(namespace, self.dest, value)


class _Toggle(_Once, argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        super().__call__(parser, namespace, not str(option).startswith("--no-"))


def _add_shared_options(add: Callable[..., Any]) -> None:
    add(
        "-p",
        "--parameter",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="as in h=0.5, t=2/3 or phi=pi/2; may be repeated",
    )
    add(
        "--site",
        help="of a formula: spin-1/2 (default), spin-1, boson-3, clock-3, fermion, electron, t-J; "
        "or a list, as in spin-1/2,spin-1",
    )
    add("--period", type=int, help="sum a formula over shifts by this many sites (default: 1)")
    add("--width", type=int, help="lattice cells around a cylinder")
    add("--wrap", action=_Toggle, help="--no-wrap leaves the edges open, as in a ladder")
    add("--fixed", action="append", metavar="NAME=MEAN", help="as in n=3/4 or n=3/4,Sz=0")
    add("--measure", action="append", default=[], metavar="FORMULA", help="may be repeated")
    add("--save", metavar="FILE.nc", help="write the state, for aoptools.load")
    add("--json", action="store_true", help="print JSON")


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    add = partial(parser.add_argument, action=_Once)
    add("model", help="a formula, a built-in model's name, or a tensor in a .npy file")
    add("--chi", type=int, help="largest bond dimension (default: 32, or 6 to 12 D^2 with -D)")
    add("--error", type=float, help="relative error of the energy to reach, in place of --chi")
    _add_shared_options(add)
    add("--conserve", action=_Toggle, help="all charges, or none (default: those that pay)")
    add("-D", "--D", type=int, help="bond dimension of the PEPS, for square and cubic lattices")
    add("-N", "--N", type=int, help="sites in a supercell (default: as the state needs)")
    add("--Lx", type=int, help="width of a network's cluster (default: as the state needs)")
    add("--Ly", type=int, help="height of that cluster")
    add("--method", help="canonical (default), als, or a baseline")
    add("--epsilon", type=float, help="imaginary time step (default: 0, and 1e-4 for als)")
    add("--tol", type=float, help="residual to reach (default: what chi can resolve)")
    add("--seed", type=int, help="of the random starts (default: 0)")
    add("--max-iterations", type=int, help=f"default: {SETTINGS['max_iterations']}")


def _add_evolve_options(parser: argparse.ArgumentParser) -> None:
    add = partial(parser.add_argument, action=_Once)
    add("model", help="a formula, which may hold `time`, or a built-in model's name")
    add("--time", required=True, help="the last time")
    add("--steps", type=int, help="how many times, from 0 to the last (default: 11)")
    start = partial(parser.add_mutually_exclusive_group(required=True).add_argument, action=_Once)
    start("--product", metavar="STATES", help="as in up,down; on a cylinder 'up,down;down,up'")
    start("--ground-state", nargs="*", metavar="NAME=VALUE", help="with these parameters changed")
    add("--error", type=float, help="of a one-site mean of norm 1 (default: 1e-4)")
    add("--chi", type=int, help="ceiling of the bond dimension (default: what memory allows)")
    _add_shared_options(add)


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aoptools", description="Ground states and dynamics of infinite lattice models."
    )
    parser.add_argument("--version", action="version", version=f"aoptools {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, **options: Any) -> argparse.ArgumentParser:
        layout = argparse.RawDescriptionHelpFormatter
        return commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=layout,
            allow_abbrev=False,
            **options,
        )

    _add_solve_options(command("solve", "Solve one point and print it.", epilog=_SOLVE_EXAMPLES))
    summary = "Evolve a state in time, and print a row for each time."
    _add_evolve_options(command("evolve", summary, epilog=_EVOLVE_EXAMPLES))
    command("models", "List the built-in models.")
    command(
        "run",
        "Run studies in the current folder, into results/. Other options go to Snakemake.",
        usage="aoptools run [STUDY.yaml] [snakemake options]",
        epilog=_RUN_EXAMPLES,
    )
    return parser
