"""The `aoptools` command."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from aoptools.algorithms.run import History, Iterate, Step
from aoptools.api import from_record
from aoptools.errors import InputError, brief, print_warnings_plainly
from aoptools.files import Record
from aoptools.formulas.numerals import read_number
from aoptools.formulas.spelling import by_plain_name
from aoptools.models.catalogue import FormulaEntry, with_defaults
from aoptools.models.fillings import filling
from aoptools.pipeline.launch import run_workflow
from aoptools.states.records import details_as_text, stored_details
from aoptools.study import kinds
from aoptools.study.kinds.classical import is_tensor_file
from aoptools.study.points import OPTIONAL, SETTINGS, Model, Point
from aoptools.study.variables import FROM_POINTS
from aoptools.version import __version__

_ROUGH = ("variance", "error_estimate", "shift", "residual", "cpu_time")  # shown to three digits

_SOLVE_EXAMPLES = """examples:
  aoptools solve heisenberg --chi 64
  aoptools solve 'Sx[0]*Sx[1] - h*Sz[0]' -p h=0.4 --chi 16 --measure 'Sz[0]'
  aoptools solve 'S[0]@S[1]' --site spin-1 --chi 32 --json
  aoptools solve hubbard --fixed n=3/4 --error 1e-4
  aoptools solve triangular-heisenberg --width 3 --chi 128
  aoptools solve classical-ising -p T=2.2 --chi 16 --measure magnetisation"""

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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aoptools", description="Ground states of infinite lattice models."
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

    solve = command("solve", "Solve one point and print it.", epilog=_SOLVE_EXAMPLES)
    add = partial(solve.add_argument, action=_Once)
    add("model", help="a formula, a built-in model's name, or a tensor in a .npy file")
    add("--chi", type=int, help="largest bond dimension (default: 32, or 6 to 12 D^2 with -D)")
    add("--error", type=float, help="relative error of the energy to reach, in place of --chi")
    add("--width", type=int, help="lattice cells around a cylinder")
    add("--wrap", action=_Toggle, help="--no-wrap leaves the edges open, as in a ladder")
    add("--fixed", action="append", metavar="NAME=MEAN", help="as in n=3/4 or n=3/4,Sz=0")
    add("--conserve", action=_Toggle, help="all charges, or none (default: those that pay)")
    add("-D", "--D", type=int, help="bond dimension of the PEPS, for square and cubic lattices")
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
    add("-N", "--N", type=int, help="sites in a supercell (default: as the state needs)")
    add("--Lx", type=int, help="width of a network's cluster (default: as the state needs)")
    add("--Ly", type=int, help="height of that cluster")
    add("--method", help="canonical (default), als, or a baseline")
    add("--epsilon", type=float, help="imaginary time step (default: 0, and 1e-4 for als)")
    add("--tol", type=float, help="residual to reach (default: what chi can resolve)")
    add("--seed", type=int, help="of the random starts (default: 0)")
    add("--max-iterations", type=int, help=f"default: {SETTINGS['max_iterations']}")
    add("--measure", action="append", default=[], metavar="FORMULA", help="may be repeated")
    add("--save", metavar="FILE.nc", help="write the state, for aoptools.load")
    add("--json", action="store_true", help="print JSON")
    command("models", "List the built-in models.")
    command(
        "run",
        "Run studies in the current folder, into results/. Other options go to Snakemake.",
        usage="aoptools run [STUDY.yaml] [snakemake options]",
        epilog=_RUN_EXAMPLES,
    )
    return parser


def _parameter(text: str) -> tuple[str, float]:
    name, is_pair, value = text.partition("=")
    if not is_pair or "," in value:
        raise InputError(f"Cannot read the parameter {brief(text)}. Write it as h=0.5.")
    try:
        return name.strip(), read_number(value)
    except InputError as error:
        raise InputError(f"Cannot read the parameter {brief(text)}. {error}") from None


def _fixed(texts: Sequence[str]) -> dict[str, float]:
    means: dict[str, float] = {}
    for text in ",".join(texts).split(","):
        name, is_pair, value = (part.strip() for part in text.partition("="))
        if not is_pair:
            raise InputError(f"Cannot read --fixed {brief(text)}. Write it as n=3/4.")
        if name in means:
            raise InputError(f"--fixed names {brief(name)} twice. Keep one.")
        means[name] = filling(name, value)
    return means


def _model(arguments: argparse.Namespace, values: dict[str, float]) -> Model:
    text = arguments.model.strip()
    if "[" in text and not is_tensor_file(text):
        period = 1 if arguments.period is None else arguments.period
        sites = (arguments.site or "spin-1/2").split(",")
        return kinds.formula_model("formula", text, sites, period, values)
    if arguments.site is not None or arguments.period is not None:
        raise InputError("--site and --period go with a formula. Remove them.")
    is_file = is_tensor_file(text)
    model = kinds.tensor_model("tensor", text) if is_file else kinds.built_in(text.lower())
    with_defaults(model.name, model.values, values)
    return model


def _point(arguments: argparse.Namespace) -> Point:
    values, options = by_plain_name(map(_parameter, arguments.parameter)), vars(arguments)
    given = {key: options[key] for key in (*SETTINGS, *OPTIONAL) if options.get(key) is not None}
    if "fixed" in given:
        given["fixed"] = _fixed(given["fixed"])
    model = kinds.as_asked(_model(arguments, values), given)
    kind = kinds.kind_of(model)
    kind.check_keys(given, "--")
    if not given.keys() & {"D", "error"}:
        given.setdefault("chi", 32)
    return kind.point(replace(model, parameters=model.parameters | values), given)


def _solved(point: Point) -> Record:
    from tqdm import tqdm

    layout = "iteration {n}, {elapsed}{postfix}"
    with tqdm(bar_format=layout, delay=1, leave=False, disable=None) as bar:

        def show(step: Step, iterate: Iterate) -> None:
            error = f", error {iterate.error:.1e}" * math.isfinite(iterate.error)
            text = f"chi {step.chi}, residual {step.residual:.1e}{error}"
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        return kinds.kind_of(point.model).solve(point, History(show))


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _solve(arguments: argparse.Namespace) -> None:
    point, measure = _point(arguments), {x.strip(): x.strip() for x in arguments.measure}
    kind = kinds.kind_of(point.model)
    kind.check(point, measure)
    record = _solved(point)
    result = {name: record.arrays[name].tolist() for name in FROM_POINTS if name in record.arrays}
    result = {name.removesuffix("_used"): value for name, value in result.items()}
    result["converged"] = bool(result["converged"])
    state = from_record(record) if measure else None
    measurements = {source: kind.measured(point, state, source) for source in measure}
    if arguments.json:
        result |= stored_details(record)
        print(json.dumps(_as_json(result | {"measure": measurements}), indent=2))
    else:
        for name, value in (result | measurements).items():
            digits = 3 if name in _ROUGH else 12
            if not isinstance(value, list) and value == value:  # leaves out NaN
                print(f"{name:<20}", value if isinstance(value, int) else f"{value:.{digits}g}")
        for name, text in details_as_text(record).items():
            print(f"{name:<20}", text)
    if record.attributes["problem"]:
        print(f"Warning: {record.attributes['problem']}", file=sys.stderr)
    if arguments.save:
        record.write(arguments.save)


def _list_models() -> None:
    for kind in kinds.KINDS.values():
        print(f"{kind.name.capitalize()}s")
        for name, entry in kind.entries.items():
            details = [f"{key} = {value:g}" for key, value in entry.defaults.items()]
            if isinstance(entry, FormulaEntry):
                details += [
                    entry.site,
                    *[f"period {entry.period}"] * (entry.period > 1),
                    entry.hamiltonian,
                ]
            elif entry.observable:
                details.append(f"measures {entry.observable}")
            print(
                f"  {name:<28}{entry.summary}", *[f"\n{'':<31}{'; '.join(details)}"] * bool(details)
            )
        print()


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["run"] and not {"-h", "--help"} & set(words):
        return run_workflow(words[1:])
    # A space keeps a formula such as -X[0] from being taken for an option.
    words = [
        f" {x}" if "[" in x and x.startswith("-") and not x.startswith("--") else x for x in words
    ]
    arguments = _parser().parse_args(words)
    if arguments.command == "solve":
        _solve(arguments)
    else:
        _list_models()
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            print_warnings_plainly()
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
