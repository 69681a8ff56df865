"""The `aoptools` command.

options           the subcommands and their options
points            from those to a point
solve, evolve     the two commands that print a point
printing          what they share
"""

import sys
import warnings
from collections.abc import Sequence

from aoptools.cli import evolve, solve
from aoptools.cli.options import argument_parser
from aoptools.errors import InputError, print_warnings_plainly
from aoptools.models.catalogue import FormulaEntry
from aoptools.pipeline.launch import run_workflow
from aoptools.study import kinds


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


def _protected(before: str, word: str) -> str:
    """A space keeps a formula such as -X[0], or the state -x, from being taken for an option."""
    is_value = "[" in word or before == "--product"
    return f" {word}" if is_value and word.startswith("-") and not word.startswith("--") else word


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["run"] and not {"-h", "--help"} & set(words):
        return run_workflow(words[1:])
    arguments = argument_parser().parse_args(list(map(_protected, ["", *words], words)))
    if arguments.command == "solve":
        solve.solve(arguments)
    elif arguments.command == "evolve":
        evolve.evolve(arguments)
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
