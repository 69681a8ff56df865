"""Walk the tree of a formula against a whitelist: numbers, operators, sites and spin vectors."""

import ast
import cmath
import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

from aoptools.errors import InputError, brief, choices
from aoptools.formulas.polynomials import (
    ROW,
    Factor,
    Polynomial,
    add_to,
    as_one_factor,
    conjugate,
    is_number,
    multiply,
    number,
    power,
)
from aoptools.formulas.sites import Site
from aoptools.formulas.syntax import MAX_DEPTH, PI, free_names, is_conjugate, is_sum, is_vector

MAX_INDEX = 10**9

_FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "cos": cmath.cos,
    "sin": cmath.sin,
    "exp": cmath.exp,
    "tanh": cmath.tanh,
}
_COMPARISONS: dict[type, Callable[[float, float], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_free_names = functools.lru_cache(256)(free_names)


def _function(name: str, argument: complex) -> complex:
    try:
        return _FUNCTIONS[name](argument)
    except ValueError:  # the cosine of infinity
        raise OverflowError from None


def _real(polynomial: Polynomial, role: str) -> float:
    if (value := number(polynomial, role)).imag:
        raise InputError(f"{role} must be real, not {value:g}.")
    return value.real


class Expressions(ABC):
    largest_index = MAX_INDEX

    def __init__(
        self, text: str, sites: Sequence[Site], names: Mapping[str, complex], dimensions: int
    ) -> None:
        self.text, self.sites, self.dimensions = text, sites, dimensions
        self.names = names  # the parameters, and the indices that have a value just now

    @functools.cached_property
    def fermionic(self) -> set[str]:
        return {name for site in self.sites for name in site.fermionic}

    def quote(self, node: ast.expr) -> str:
        return brief(ast.get_source_segment(self.text, node))

    def read(self, node: ast.expr, depth: int = 0) -> Polynomial:
        if depth > MAX_DEPTH:
            raise RecursionError
        # A long sum or product is a deep tree, but not a nested one: walk it in a loop.
        pending = []
        while isinstance(node, ast.BinOp) and not isinstance(node.op, ast.MatMult):
            pending.append(node)
            node = node.left
        value = self.operand(node, depth + 1)
        terms = [(node, value)]  # of this bracket, since its last h.c.
        for step in reversed(pending):
            if not is_sum(step):
                value = self.combine(step, value, self.right_side(step, depth + 1))
                terms = [(step, value)]
            elif is_conjugate(step.right, self.names):
                value = self.combine(step, value, self.conjugate_of(terms))
                terms = []
            else:
                term = self.right_side(step, depth + 1)
                value = self.combine(step, value, term)
                sign = -1 if isinstance(step.op, ast.Sub) else 1
                terms.append((step.right, add_to({}, term, sign)))
        return value

    def conjugate_of(self, terms: Sequence[tuple[ast.expr, Polynomial]]) -> Polynomial:
        if not terms:
            raise InputError(f"In {brief(self.text)}, one h.c. follows another. Remove it.")
        self.check_before_conjugate(terms)
        total: Polynomial = {}
        for _, term in terms:
            add_to(total, term)
        return conjugate(total)

    @abstractmethod
    def check_before_conjugate(self, terms: Sequence[tuple[ast.expr, Polynomial]]) -> None:
        """Raise if an h.c. may not follow these terms."""

    def right_side(self, node: ast.BinOp, depth: int) -> Polynomial:
        return self.read(node.right, depth)

    def combine(self, node: ast.BinOp, left: Polynomial, right: Polynomial) -> Polynomial:
        match node.op:
            case ast.Add():
                return add_to(dict(left), right)
            case ast.Sub():
                return add_to(dict(left), right, -1)
            case ast.Mult():
                return multiply(left, right)
            case ast.Div():
                return multiply(left, {(): 1 / number(right, "A divisor")})
            case ast.Pow():
                return power(left, number(right, "An exponent"))
            case ast.FloorDiv() | ast.Mod():
                x, y = (_real(side, "Each side of // and %") for side in (left, right))
                return {(): x % y if isinstance(node.op, ast.Mod) else x // y}
        raise InputError(f"Cannot read {self.quote(node)}. Use + - * / // % @, and ** for powers.")

    def operand(self, node: ast.expr, depth: int) -> Polynomial:
        match node:
            case ast.Constant(value=int() | float() | complex() as x) if not isinstance(x, bool):
                return {(): complex(x)}
            case ast.Attribute() if is_conjugate(node):
                raise InputError(
                    f"In {brief(self.text)}, h.c. must be a term of its own after others, "
                    "as in t*(cdag[0]*c[1] + h.c.)."
                )
            case ast.Name(id=name):
                return {(): self.parameter(name)}
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=inner):
                return add_to({}, self.read(inner, depth), -1 if isinstance(sign, ast.USub) else 1)
            case ast.Subscript(value=ast.Name(id=name)):
                return {(factor,): 1 for factor in self.factors([name], node, depth)}
            case ast.BinOp(op=ast.MatMult()):
                return self.scalar_product(node, depth)
            case ast.IfExp(condition, first, second):
                return self.read(first if self.holds(condition, depth) else second, depth)
            case ast.Call(func=ast.Name(id="hc"), args=[inner], keywords=[]):
                return conjugate(self.read(inner, depth))
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
                argument = self.read(inner, depth)
                if name == "exp" and not is_number(argument):
                    return {(self.exponential(argument, node),): 1}
                return {(): _function(name, number(argument, f"The argument of {name}"))}
        raise InputError(
            f"Cannot read {self.quote(node)}. A formula holds numbers, parameters, operators "
            f"such as {next(iter(self.sites[0].operators))}[0], the functions "
            f"hc, {', '.join(_FUNCTIONS)} of one argument, "
            "and sum or prod as in sum(... for r in range(1, 4))."
        )

    def parameter(self, name: str) -> complex:
        if name in self.names:
            return complex(self.names[name])
        if name in PI:
            return cmath.pi
        if name == "S" or any(name in site.operators for site in self.sites):
            raise InputError(f"The operator {name} needs a site: write {name}[0].")
        raise InputError(f"The parameter {name!r} has no value. Give it one under `parameters`.")

    def exponential(self, argument: Polynomial, node: ast.expr) -> Factor:
        factor = as_one_factor(argument, self.fermionic, is_exponent=True)
        if factor is None or factor.is_odd(self.fermionic):
            raise InputError(
                f"In {self.quote(node)}, exp takes a number, or an operator on one site with an "
                "even number of fermion operators in each term. For several sites, multiply "
                "one exp for each."
            )
        return factor

    def index(self, node: ast.expr, depth: int) -> int | None:
        """None unless it is a whole number within the limit."""
        if not all(name in self.names or name in PI for name in _free_names(node)):
            return None
        polynomial = self.read(node, depth)
        value = complex(polynomial.get((), 0))
        is_whole = is_number(polynomial) and not value.imag and value.real.is_integer()
        return int(value.real) if is_whole and abs(value) <= self.largest_index else None

    def unknown(self, node: ast.expr) -> str:
        """A remark on the names in an index that have no value."""
        missing = sorted(free_names(node) - {*self.names, *PI})
        return "".join(f" {name!r} has no value." for name in missing)

    def holds(self, node: ast.expr, depth: int) -> bool:
        if depth > MAX_DEPTH:
            raise RecursionError
        match node:
            case ast.BoolOp(op, values):
                each = (self.holds(x, depth + 1) for x in values)
                return all(each) if isinstance(op, ast.And) else any(each)
            case ast.UnaryOp(ast.Not(), inner):
                return not self.holds(inner, depth + 1)
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                x = [_real(self.read(y, depth), "Each side of a test") for y in (left, *others)]
                return all(_COMPARISONS[type(op)](x[i], x[i + 1]) for i, op in enumerate(ops))
        return bool(number(self.read(node, depth), "A condition"))

    def factors(self, names: Sequence[str], node: ast.Subscript, depth: int) -> list[Factor]:
        """These operators, on the site of the node."""
        parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        indices = [index for x in parts if (index := self.index(x, depth)) is not None]
        if not len(indices) == len(parts) == self.dimensions:
            numbers = ("one whole number", "two whole numbers", "three whole numbers")
            raise InputError(
                f"The site in {self.quote(node)} must be {numbers[self.dimensions - 1]}, at most "
                f"{MAX_INDEX:.0e} in size, as in {names[0]}[{','.join('0' * self.dimensions)}]."
                f"{self.unknown(node.slice)} The sum over sites is implied."
                + " Sites [x, y] need a Cylinder or a Square."
                * (len(parts) > self.dimensions == 1)
            )
        site = self.sites[indices[-1] % len(self.sites)]
        if "S" in names and "Sz" in site.operators:
            raise InputError(f"{self.quote(node)} is a vector: write S[0]@S[1], or Sx, Sy or Sz.")
        for name in names:
            if name not in site.operators:
                where = f", as in {self.quote(node)}" * (len(self.sites) > 1)
                raise InputError(
                    f"Unknown operator {name!r} on a {site.name} site{where}. "
                    + choices(name, site.operators)
                )
        place = sum(index * ROW**axis for axis, index in enumerate(indices))
        return [Factor(place, name) for name in names]

    def scalar_product(self, node: ast.BinOp, depth: int) -> Polynomial:
        """Read each side once for each axis, so that J*S[0]@(S[1] + S[2]) works."""
        if not any("Sz" in site.operators for site in self.sites):
            raise InputError(f"@ joins two spins, and {self.sites[0].name} is no spin. Use *.")
        total: Polynomial = {}
        for left, right in zip(
            self.vector(node.left, depth), self.vector(node.right, depth), strict=True
        ):
            add_to(total, multiply(left, right))
        return total

    def vector(self, node: ast.expr, depth: int) -> list[Polynomial]:
        """The three components of an expression that is linear in the spin vectors S[i]."""
        if depth > MAX_DEPTH:
            raise RecursionError
        depth += 1
        match node:
            case ast.Subscript(value=ast.Name(id="S")):
                return [{(x,): 1} for x in self.factors(["Sx", "Sy", "Sz"], node, depth)]
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as op, operand=inner):
                sign = -1 if isinstance(op, ast.USub) else 1
                return [add_to({}, x, sign) for x in self.vector(inner, depth)]
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                pairs = zip(self.vector(left, depth), self.vector(right, depth), strict=True)
                return [self.combine(node, x, y) for x, y in pairs]
            case ast.BinOp(left, ast.Mult(), right) if is_vector(right):
                scalar = self.read(left, depth)
                return [multiply(scalar, x) for x in self.vector(right, depth)]
            case ast.BinOp(left, ast.Mult() | ast.Div()):
                scalar = self.right_side(node, depth)
                return [self.combine(node, x, scalar) for x in self.vector(left, depth)]
        raise InputError(f"@ joins two spin vectors, as in S[0]@S[1]; {self.quote(node)} is none.")
