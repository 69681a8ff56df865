"""The `aoptools` command."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from aoptools.algorithms.evolution.driver import Progress
from aoptools.algorithms.run import History, Iterate, Step
from aoptools.api import from_record
from aoptools.errors import InputError, brief, print_warnings_plainly, whole_number
from aoptools.files import Record
from aoptools.formulas.numerals import read_number
from aoptools.formulas.spelling import by_plain_name
from aoptools.models.catalogue import FormulaEntry, with_defaults
from aoptools.models.fillings import filling
from aoptools.models.momenta import MAX_VALUES
from aoptools.pipeline import quench_bar
from aoptools.pipeline.launch import run_workflow
from aoptools.solve.quenches import DEFAULT_ERROR
from aoptools.states.records import details_as_text, stored_details
from aoptools.study import kinds
from aoptools.study.kinds.base import Stationary
from aoptools.study.kinds.classical import is_tensor_file
from aoptools.study.measures import measurement_of
from aoptools.study.measures.base import VALUE
from aoptools.study.points import OPTIONAL, SETTINGS, Model, Point
from aoptools.study.series import OWN, Sample
from aoptools.study.variables import FROM_POINTS
from aoptools.study.walk import Walk
from aoptools.version import __version__

_ROUGH = ("variance", "error_estimate", "shift", "residual", "cpu_time")  # shown to three digits
_COLUMN = 14  # letters for a real number. A mean may be complex.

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


def _parser() -> argparse.ArgumentParser:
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


def _point(arguments: argparse.Namespace, **of_quench: Any) -> Point:
    values, options = by_plain_name(map(_parameter, arguments.parameter)), vars(arguments)
    given = {key: options[key] for key in (*SETTINGS, *OPTIONAL) if options.get(key) is not None}
    if "fixed" in given:
        given["fixed"] = _fixed(given["fixed"])
    given = of_quench | given
    model = kinds.as_asked(_model(arguments, values), given)
    kind = kinds.kind_of(model)
    kind.check_keys(given.keys() - {"measure"}, "--")
    if not given.keys() & {"D", "error"}:
        given.setdefault("chi", 32)
    return kind.point(replace(model, parameters=model.parameters | values), given)


def _solved(kind: Stationary, point: Point) -> Record:
    from tqdm import tqdm

    layout = "iteration {n}, {elapsed}{postfix}"
    with tqdm(bar_format=layout, delay=1, leave=False, disable=None) as bar:

        def show(step: Step, iterate: Iterate) -> None:
            error = f", error {iterate.error:.1e}" * math.isfinite(iterate.error)
            text = f"chi {step.chi}, residual {step.residual:.1e}{error}"
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        return kind.solve(point, History(show))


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
    assert isinstance(kind, Stationary)
    kind.check(point, measure)
    record = _solved(kind, point)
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


def _quench_point(arguments: argparse.Namespace) -> Point:
    steps = whole_number("--steps", 11 if arguments.steps is None else arguments.steps, 2)
    if steps > MAX_VALUES:
        raise InputError(f"--steps may be {MAX_VALUES} at most. Give fewer.")
    last = read_number(arguments.time)
    if arguments.product is None:
        initial: Any = {"ground_state": by_plain_name(map(_parameter, arguments.ground_state))}
    else:
        rings = [ring.split(",") for ring in arguments.product.split(";")]
        initial = {"product": rings if arguments.width or len(rings) > 1 else rings[0]}
    measure = [{"expect": x.strip()} for x in arguments.measure]
    times = [last * i / (steps - 1) for i in range(steps)]
    return _point(arguments, time=times, initial=initial, measure=measure, error=DEFAULT_ERROR)


def _row(sample: Sample, formulas: Sequence[str]) -> dict[str, Any]:
    own, row = sample.records[OWN], dict[str, Any](time=sample.time)
    for formula in formulas:
        arrays = sample.records[measurement_of({"expect": formula}).digest].arrays
        row[formula] = arrays[VALUE].item() + (
            1j * arrays["imag"].item() if "imag" in arrays else 0
        )
    row |= {
        name.removesuffix("_used"): x.item() for name, x in own.arrays.items() if name != "cpu_time"
    }
    return row | {"converged": not own.attributes["problem"]}


def _print_row(row: dict[str, Any], with_header: bool) -> None:
    from tqdm import tqdm

    digits = {name: 2 if name in _ROUGH else 8 for name in row}
    cells = {
        name: str(x) if isinstance(x, int) else f"{x:.{digits[name]}g}" for name, x in row.items()
    }
    for texts in [cells.keys()] * with_header + [cells.values()]:
        columns = (
            text.ljust(max(len(name), _COLUMN * (1 + ("[" in name))))
            for name, text in zip(row, texts, strict=True)
        )
        tqdm.write(" ".join(columns).rstrip())


def _evolve(arguments: argparse.Namespace) -> None:
    from tqdm import tqdm

    point, formulas = _quench_point(arguments), [x.strip() for x in arguments.measure]
    kind, last = kinds.kind_of(point.model), point.settings["time"][-1]
    assert not isinstance(kind, Stationary)
    kind.check(point, dict(zip(formulas, formulas, strict=True)))
    walk, rows = Walk(kind, point), list[dict[str, Any]]()
    with tqdm(total=last, bar_format=quench_bar.FORMAT, delay=1, leave=False, disable=None) as bar:

        def show(now: Progress) -> None:
            bar.set_description_str(quench_bar.description(now.time, last, now.fine.mps.chi), False)
            bar.update(now.time - bar.n)

        for sample in walk.run(show):
            rows.append(_row(sample, formulas))
            if not arguments.json:
                _print_row(rows[-1], with_header=len(rows) == 1)
    if arguments.json:
        print(
            json.dumps(_as_json({name: [row[name] for row in rows] for name in rows[0]}), indent=2)
        )
    if problem := walk.samples[-1].records[OWN].attributes["problem"]:
        print(f"Warning: {problem}", file=sys.stderr)
    if arguments.save:
        walk.record().write(arguments.save)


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
    # A space keeps a formula such as -X[0], or the state -x, from being taken for an option.
    is_value = [
        "[" in x or before == "--product" for before, x in zip(["", *words], words, strict=False)
    ]
    words = [
        f" {x}" if is_own and x.startswith("-") and not x.startswith("--") else x
        for x, is_own in zip(words, is_value, strict=True)
    ]
    arguments = _parser().parse_args(words)
    if arguments.command == "solve":
        _solve(arguments)
    elif arguments.command == "evolve":
        _evolve(arguments)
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
