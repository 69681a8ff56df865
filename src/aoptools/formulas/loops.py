"""Read `sum(... for r in range(...))` and `prod(...)`. Several clauses are loops within loops."""

import ast
import cmath
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from aoptools.errors import InputError
from aoptools.formulas.expressions import MAX_INDEX, Expressions
from aoptools.formulas.polynomials import (
    INFINITE,
    ROW,
    Factor,
    Polynomial,
    add_to,
    as_one_factor,
    conjugate,
    coordinates,
    is_number,
    multiply_all,
)
from aoptools.formulas.sites import Site
from aoptools.formulas.syntax import MAX_DEPTH, free_names, infinity_in, only_moves_sites

MAX_STRING = 100_000  # sites
MAX_WORK = 100_000  # terms that are formed within loops: it takes well under a second
_EXPONENTIAL = 30  # the work that its matrix will take


class InfiniteSum(NamedTuple):
    """A sum over an infinite range."""

    start: int
    step: int
    text: str
    at: Callable[[int], list[Polynomial]]  # one term of it, or the three components of one


def with_tail_at(factors: Sequence[Factor], parts: Sequence[Polynomial]) -> Polynomial:
    """The product, with one term of an infinite sum in place of the factor that stands for it."""

    def meaning(factor: Factor) -> Polynomial:
        if factor.name != INFINITE:
            return {(factor,): 1}
        part = parts[coordinates(factor.site)[1]]
        return conjugate(part) if factor.conjugated else part

    return multiply_all([*map(meaning, factors)])


class _Loop(NamedTuple):
    """One clause of a sum or product, with all the clauses behind it."""

    call: ast.Call
    whole: ast.GeneratorExp
    place: int
    depth: int
    is_vector: bool = False

    @property
    def clause(self) -> ast.comprehension:
        return self.whole.generators[self.place]

    @property
    def components(self) -> int:
        return 3 if self.is_vector else 1

    @property
    def is_sum(self) -> bool:
        return getattr(self.call.func, "id", "") == "sum"


class Reader(Expressions):
    """One that `is_far` reads a term of an infinite sum, where 2**r may pass all floats."""

    def __init__(
        self,
        text: str,
        sites: Sequence[Site],
        names: Mapping[str, complex],
        dimensions: int,
        is_far: bool = False,
    ) -> None:
        super().__init__(text, sites, names, dimensions)
        self.tails: list[InfiniteSum] = []
        self._parameters, self._work = names, 0
        self._is_far = is_far
        if is_far:
            self.largest_index = 2**53

    def right_side(self, node: ast.BinOp, depth: int) -> Polynomial:
        if not (self._is_far and isinstance(node.op, ast.Div)):
            return super().right_side(node, depth)
        names = self.names
        try:
            divisor = super().right_side(node, depth)
        except OverflowError:
            self.names, divisor = names, {(): math.inf}
        return divisor if cmath.isfinite(divisor.get((), 0)) else {(): math.inf}

    def operand(self, node: ast.expr, depth: int) -> Polynomial:
        match node:
            case ast.Call(ast.Name("sum" | "prod"), [ast.GeneratorExp() as whole], []):
                return self._read_loop(_Loop(node, whole, 0, depth))[0]
        return self._counted(super().operand(node, depth))

    def vector(self, node: ast.expr, depth: int) -> list[Polynomial]:
        match node:
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp() as whole], []):
                return self._read_loop(_Loop(node, whole, 0, depth, is_vector=True))
        return [*map(self._counted, super().vector(node, depth))]

    def combine(self, node: ast.BinOp, left: Polynomial, right: Polynomial) -> Polynomial:
        return self._counted(super().combine(node, left, right))

    def exponential(self, argument: Polynomial, node: ast.expr) -> Factor:
        self.spend(_EXPONENTIAL * (self.names is not self._parameters))
        return super().exponential(argument, node)

    def _counted(self, polynomial: Polynomial) -> Polynomial:
        if self.names is not self._parameters:
            self.spend(1 + len(polynomial) // 2 + sum(map(len, polynomial)) // 8)
        return polynomial

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise InputError(
                f"The sums and products of the formula take more than {MAX_WORK} steps to write "
                "out. Shorten their ranges."
            )

    def _read_loop(self, loop: _Loop) -> list[Polynomial]:
        if loop.depth > MAX_DEPTH:
            raise RecursionError
        start, stop, step = self._bounds(loop)
        if stop is None:
            return self._stand_ins(loop, start, step)
        values = range(start, stop, step)
        if not loop.is_sum and (string := self._string(loop, values)):
            return [string]
        self.spend(len(values))
        if not loop.is_sum:
            return [self._counted(multiply_all([self._pass(loop, x)[0] for x in values]))]
        totals = [Polynomial() for _ in range(loop.components)]
        for value in values:
            for total, part in zip(totals, self._pass(loop, value), strict=True):
                add_to(total, self._counted(part))
        return totals

    def _bounds(self, loop: _Loop) -> tuple[int, int | None, int]:
        """The stop is None if it is infinite."""
        match loop.clause:
            case ast.comprehension(
                target=ast.Name(), iter=ast.Call(ast.Name("range"), args, []) as call, is_async=0
            ) if 1 <= len(args) <= 3:
                infinity = infinity_in(call)
            case _:
                raise InputError(
                    f"Cannot read the loop in {self.quote(loop.call)}. Each `for` takes one name "
                    "and one range, as in `for r in range(1, 4)`."
                )
        found = [0 if x is infinity else self.index(x, loop.depth) for x in args]
        bounds = [x for x in found if x is not None]
        if len(bounds) < len(args):
            raise InputError(
                f"{self.quote(call)} takes whole numbers, at most {MAX_INDEX:.0e} in size, "
                "or inf as its end, with a step above 0."
                + ("" if "inf" in free_names(call) else self.unknown(call))
            )
        start, stop, step = [0, *bounds, 1] if len(bounds) == 1 else [*bounds, 1][:3]
        if step == 0 or (infinity and step < 0):
            wanted = "above 0" if infinity else "other than 0"
            raise InputError(f"{self.quote(call)} needs a step {wanted}.")
        return start, None if infinity else stop, step

    def _pass(self, loop: _Loop, value: int) -> list[Polynomial]:
        """What lies inside the clause, at one value of its variable."""
        outside, depth = self.names, loop.depth + 1
        self.names = {**outside, getattr(loop.clause.target, "id", ""): value}
        if not all(self.holds(condition, depth) for condition in loop.clause.ifs):
            nothing: Polynomial = {} if loop.is_sum else {(): 1}
            parts = [nothing] * loop.components
        elif loop.place + 1 < len(loop.whole.generators):
            parts = self._read_loop(loop._replace(place=loop.place + 1, depth=depth))
        elif loop.is_vector:
            parts = self.vector(loop.whole.elt, depth)
        elif loop.is_sum:
            parts = [self.read(loop.whole.elt, depth)]
        else:
            parts = [self._absorbed(self._unexpanded(loop.whole.elt, depth))]
        self.names = outside
        return parts

    def _unexpanded(self, node: ast.expr, depth: int) -> Polynomial:
        """A bracket on one site stays one factor: r of (1 - 2*n[j]) would make 2^r terms."""
        if depth > MAX_DEPTH:
            raise RecursionError
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            left, right = (self._unexpanded(x, depth + 1) for x in (node.left, node.right))
            return self.combine(node, left, right)
        polynomial = self.read(node, depth)
        factor = as_one_factor(polynomial, self.fermionic) if len(polynomial) > 1 else None
        return {(factor,): 1} if factor else polynomial

    def _absorbed(self, polynomial: Polynomial) -> Polynomial:
        """With its number inside a factor: r of 2*Sz[j] are of size one, while 2^r overflows."""
        if len(polynomial) != 1 or is_number(polynomial):
            return polynomial
        ((factors, coefficient),) = polynomial.items()
        first = coefficient != 1 and as_one_factor({factors[:1]: coefficient}, self.fermionic)
        return {(first, *factors[1:]): 1} if first else polynomial

    def _string(self, loop: _Loop, values: range) -> Polynomial | None:
        """A product whose factors only move along x. The time does not grow with its length."""
        if len(values) < 2 or not only_moves_sites(loop.whole, loop.place):
            return None
        # These values meet every kind of site, and the largest index.
        probes = dict.fromkeys([*values[: max(2, len(self.sites))], values[-1]])
        passes = [self._pass(loop, value)[0] for value in probes]
        if any([*x.values()] != [1] for x in passes):
            return None
        (first,), (second,), *_ = passes
        if not first or len(first) != len(second):
            return None
        step = second[0].site - first[0].site
        is_steady = second == tuple(f.at(f.site + step) for f in first)
        if not (is_steady and 0 < abs(step) < ROW // 2) or any(
            f.is_odd(self.fermionic) or f.name == INFINITE for f in first
        ):
            return None
        if abs(step) * (len(values) - 1) > MAX_STRING:
            raise InputError(
                f"{self.quote(loop.call)} spans more than {MAX_STRING} sites. Shorten its range."
            )
        # Where two factors meet on a site, the one that runs ahead was there first.
        ordered = sorted(first, key=lambda f: -step * ((f.site + ROW // 2) % ROW))
        return {tuple(f._replace(length=len(values), step=step) for f in ordered): 1}

    def _stand_ins(self, loop: _Loop, start: int, step: int) -> list[Polynomial]:
        """For each component of an infinite sum, a factor with the site [which sum, component]."""
        if not loop.is_sum:
            raise InputError(f"{self.quote(loop.call)} is an infinite product. Give it an end.")
        self.spend(len(self.text) // 10 + 50)
        far = functools.partial(type(self), self.text, self.sites, self.names, self.dimensions)
        text = ast.get_source_segment(self.text, loop.call) or self.text
        self.tails.append(InfiniteSum(start, step, text, lambda r: far(is_far=True)._pass(loop, r)))
        sites = [len(self.tails) - 1 + axis * ROW for axis in range(loop.components)]
        return [{(Factor(site, INFINITE),): 1} for site in sites]
