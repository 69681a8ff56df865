"""Read a formula into a polynomial of named site operators.

The text is parsed with `ast` and walked against a whitelist; it is never run as code.
"""

import ast
import json
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from aoptools.errors import InputError, brief
from aoptools.formulas.conjugates import FormulaReader
from aoptools.formulas.loops import InfiniteSum, with_tail_at
from aoptools.formulas.numerals import read_number
from aoptools.formulas.polynomials import (
    INFINITE,
    Polynomial,
    add_to,
    coordinates,
    has_infinite_sum,
    written_out,
)
from aoptools.formulas.sites import Site
from aoptools.formulas.spelling import (
    before_comments,
    by_plain_name,
    goes_on_after_comment,
    on_one_line,
)
from aoptools.formulas.syntax import free_names, is_conjugate, is_sum, parse, reading

_LONG = 1000  # sites of a string that no Hamiltonian may have, and that is slow to write out
_COMPARED = 3  # terms of an infinite sum


def _finite(polynomial: Polynomial) -> Polynomial:
    if not all(abs(coefficient) < 1e100 for coefficient in polynomial.values()):
        raise OverflowError
    return polynomial


class Series:
    """One `sum(... for r in range(start, inf, step))`, with all that multiplies it."""

    def __init__(self, tail: InfiniteSum) -> None:
        self.start, self.step, self.text = tail.start, tail.step, tail.text
        self._tail = tail
        self.uses: Polynomial = {}  # the terms of the formula in which a factor stands in for it

    def term(self, r: int) -> Polynomial:
        """What the formula gets from this value of the loop variable."""
        with reading(self.text):
            parts, total = self._tail.at(r), Polynomial()
            if any(map(has_infinite_sum, parts)):
                raise InputError(f"{brief(self.text)} has two infinite ranges. Make one finite.")
            for factors, coefficient in self.uses.items():
                add_to(total, with_tail_at(factors, parts), coefficient)
            return written_out(_finite(total))


def first_terms(series: Sequence[Series]) -> list[Polynomial]:
    """Enough of them to tell two readings of one formula apart."""
    return [x.term(x.start + n * x.step) for x in series for n in range(_COMPARED)]


def read_hamiltonian(
    formula: str, sites: Sequence[Site], parameters: Mapping[str, complex], dimensions: int = 1
) -> tuple[Polynomial, list[Series]]:
    """Its terms of finite range, and its infinite sums."""
    with reading(formula) as text:
        reader = FormulaReader(text, sites, parameters, dimensions)
        polynomial = _finite(reader.read(parse(text)))
    finite, series = Polynomial(), [Series(tail) for tail in reader.tails]
    for factors, coefficient in polynomial.items():
        match [coordinates(f.site)[0] for f in factors if f.name == INFINITE]:
            case []:
                finite[factors] = coefficient
            case [which]:
                series[which].uses[factors] = coefficient
            case _:
                raise InputError(f"{brief(text)} multiplies two infinite sums. Make one finite.")
    if (longest := max((f.length for factors in finite for f in factors), default=1)) > _LONG:
        raise InputError(f"A term spans {longest} sites or more. Shorten its range.")
    for x in series:
        x.term(x.start)  # so that a fault in it shows now
    return written_out(finite), [x for x in series if any(x.uses.values())]


def read_for_each(
    formula: str, sites: Sequence[Site], values: Iterable[Mapping[str, complex]], dimensions: int
) -> Iterator[Polynomial]:
    """The formula at each set of values for its names. A string stays one factor."""
    with reading(formula) as text:
        tree = parse(text)
        for names in values:
            reader = FormulaReader(text, sites, names, dimensions)
            polynomial = reader.read(tree)
            if reader.tails:
                raise InputError(
                    f"{brief(reader.tails[0].text)} has an infinite range, which only the "
                    "Hamiltonian of a Chain or a Cylinder may have. Give the range an end."
                )
            yield _finite(polynomial)


def read_formula(
    formula: str, sites: Sequence[Site], parameters: Mapping[str, complex], dimensions: int = 1
) -> Polynomial:
    """A site has `dimensions` indices, and the last of them counts through `sites`."""
    (polynomial,) = read_for_each(formula, sites, [parameters], dimensions)
    return written_out(polynomial)


def _respell(nodes: Sequence[ast.AST], given: Collection[str]) -> None:
    """In place: 2.0 as 2, and unless they have values, the letter pi as pi and hc as h.c."""
    counters = (x.target for x in nodes if isinstance(x, ast.comprehension))
    bound = {getattr(x, "id", "") for x in counters}
    valued = {*given, *bound}
    for node in nodes:
        match node:
            case ast.Constant(value=float(x)) if x.is_integer() and x < 1e15:
                node.value = int(x)
            case ast.Name(id="\u03c0") if node.id not in valued and "pi" not in bound:
                node.id = "pi"
            case ast.BinOp(right=last) if is_sum(node) and is_conjugate(last, valued):
                node.right = ast.Attribute(ast.Name("h"), "c")


def outline(formula: str, given: Collection[str] = ("hc", "\u03c0")) -> tuple[str, list[str], int]:
    """The formula in one standard spelling, its parameters, and the indices that a site has.

    Stored points are named after that spelling. hc and the letter pi count as parameters if they
    are among the `given` names.
    """
    with reading(formula) as text:
        nodes = list(ast.walk(tree := parse(text)))
        _respell(nodes, given)
        names = free_names(tree)
        try:
            text = ast.unparse(tree)
        except ValueError:  # thousands of digits, or odd text in quotes
            raise InputError(f"Cannot read the formula {brief(text)}. Check its numbers.") from None
        except RecursionError:  # a very long sum keeps its own spelling, even a final comment
            is_as_typed = text == on_one_line(before_comments(formula))
            text = on_one_line(formula) if is_as_typed else text
    sites = [node.slice for node in nodes if isinstance(node, ast.Subscript)]
    indices = max((len(site.elts) for site in sites if isinstance(site, ast.Tuple)), default=1)
    return text, sorted(names - {"pi"}), min(max(indices, 1), 3)


def model_as_solved(stored: str) -> str:
    """The JSON of a model in a file of formats 1 to 6, whose formulas end at their first #."""
    model = json.loads(stored)
    formula = model.get("hamiltonian", "")
    if not goes_on_after_comment(formula):
        return stored
    solved = before_comments(formula).strip()
    warnings.warn(
        f"This state is that of {brief(solved)} alone: the version that solved it left out all "
        "lines of its formula after the first comment. Solve the whole formula again.",
        stacklevel=1,
    )
    return json.dumps(model | {"hamiltonian": solved})


def checked_parameters(parameters: Mapping[str, complex] | None) -> dict[str, complex]:
    """A copy of the parameters as plain finite numbers, real where they can be."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must map names to numbers, not be {brief(parameters)}.")
    checked: list[tuple[str, complex]] = []
    for name, value in (parameters or {}).items():
        if isinstance(value, str):
            with suppress(InputError):  # the message below names the parameter
                value = read_number(value)
        if not isinstance(value, numbers.Complex) or not abs(value) < 1e100:
            raise InputError(f"The parameter {name!r} must be a finite number, not {brief(value)}.")
        number = complex(value)
        checked.append((name, number if number.imag else number.real))
    return by_plain_name(checked)


def parameters_as_pairs(parameters: Mapping[str, complex]) -> dict[str, list[float]]:
    """For JSON, which has no complex numbers."""
    return {name: [x.real, x.imag] for name, x in sorted(parameters.items())}


def parameters_of_pairs(pairs: Mapping[str, list[float]]) -> dict[str, complex]:
    return {name: complex(*pair) for name, pair in pairs.items()}
