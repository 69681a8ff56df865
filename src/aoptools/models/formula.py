"""Read a formula into a polynomial of named site operators.

The text is parsed with `ast` and walked against a whitelist; it is never run as code.
"""

import ast
import cmath
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from aoptools.errors import InputError, brief, choices
from aoptools.models.sites import Site

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_TERMS = 2_000
MAX_POWER = 64
MAX_FACTORS = 200_000  # in all the terms together
MAX_INDEX = 10**9
_ROW = 2**32  # the site [x, y, u] has the number x + y * _ROW + u * _ROW**2

_FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "cos": cmath.cos,
    "sin": cmath.sin,
    "exp": cmath.exp,
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\n\r\t\u00a0", "--*    ")


class Factor(NamedTuple):
    site: int
    name: str
    conjugated: bool = False


# The coefficient of each ordered product of factors; () is the identity.
Polynomial = dict[tuple[Factor, ...], complex]


def _check_size(terms: int, factors: int = 0) -> None:
    if terms > MAX_TERMS or factors > MAX_FACTORS:
        raise InputError(
            f"The formula expands into more than {MAX_TERMS} terms or {MAX_FACTORS} factors. "
            "Lower its powers, or give the bond as a matrix to Chain.from_bond."
        )


def _add(left: Polynomial, right: Polynomial, sign: int = 1) -> Polynomial:
    total = dict(left)
    for factors, coefficient in right.items():
        total[factors] = total.get(factors, 0) + sign * coefficient
    _check_size(len(total))
    return total


def _multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    factors = len(right) * sum(map(len, left)) + len(left) * sum(map(len, right))
    _check_size(len(left) * len(right), factors)
    product: Polynomial = {}
    for first, x in left.items():
        for second, y in right.items():
            product[first + second] = product.get(first + second, 0) + x * y
    return product


def _conjugate(polynomial: Polynomial) -> Polynomial:
    return {
        tuple(f._replace(conjugated=not f.conjugated) for f in reversed(factors)): c.conjugate()
        for factors, c in polynomial.items()
    }


def _number(polynomial: Polynomial, role: str) -> complex:
    if set(polynomial) != {()}:
        raise InputError(f"{role} must be a number, not an operator.")
    value = polynomial[()]
    return complex(value.real, value.imag + 0.0)  # -0.0 would pick the wrong side of a branch cut


def _power(base: Polynomial, exponent: complex) -> Polynomial:
    if set(base) == {()}:
        return {(): _number(base, "A base") ** exponent}
    if exponent not in range(MAX_POWER + 1):
        raise InputError(f"The power of an operator must be a whole number from 0 to {MAX_POWER}.")
    result: Polynomial = {(): 1}
    for _ in range(int(exponent.real)):
        result = _multiply(result, base)
    return result


class _Reader:
    def __init__(
        self, text: str, sites: Sequence[Site], parameters: Mapping[str, complex], dimensions: int
    ) -> None:
        self.dimensions = dimensions
        self.text = text
        self.sites = sites
        self.parameters = parameters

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
        for step in reversed(pending):
            value = self.combine(step, value, self.read(step.right, depth + 1))
        return value

    def combine(self, node: ast.BinOp, left: Polynomial, right: Polynomial) -> Polynomial:
        match node.op:
            case ast.Add():
                return _add(left, right)
            case ast.Sub():
                return _add(left, right, -1)
            case ast.Mult():
                return _multiply(left, right)
            case ast.Div():
                return _multiply(left, {(): 1 / _number(right, "A divisor")})
            case ast.Pow():
                return _power(left, _number(right, "An exponent"))
        raise InputError(f"Cannot read {self.quote(node)}. Use + - * / @, and ** for powers.")

    def operand(self, node: ast.expr, depth: int) -> Polynomial:
        match node:
            case ast.Constant(value=int() | float() | complex() as x) if not isinstance(x, bool):
                return {(): complex(x)}
            case ast.Name(id=name):
                return {(): self.parameter(name)}
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=inner):
                return _add({}, self.read(inner, depth), -1 if isinstance(sign, ast.USub) else 1)
            case ast.Subscript(value=ast.Name(id=name)):
                return {(self.factor(name, node),): 1}
            case ast.BinOp(op=ast.MatMult()):
                return self.scalar_product(node, depth)
            case ast.Call(func=ast.Name(id="hc"), args=[inner], keywords=[]):
                return _conjugate(self.read(inner, depth))
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
                argument = _number(self.read(inner, depth), f"The argument of {name}")
                return {(): _FUNCTIONS[name](argument)}
        raise InputError(
            f"Cannot read {self.quote(node)}. A formula holds numbers, parameters, operators "
            f"such as {next(iter(self.sites[0].operators))}[0], and the functions "
            f"hc, {', '.join(_FUNCTIONS)} of one argument."
        )

    def parameter(self, name: str) -> complex:
        if name in self.parameters:
            return complex(self.parameters[name])
        if name == "pi":
            return cmath.pi
        if name == "S" or any(name in site.operators for site in self.sites):
            raise InputError(f"The operator {name} needs a site: write {name}[0].")
        raise InputError(f"The parameter {name!r} has no value. Give it one under `parameters`.")

    def factor(self, name: str, node: ast.Subscript) -> Factor:
        parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        indices = [index for index in map(_index, parts) if index is not None]
        if not len(indices) == len(parts) == self.dimensions:
            numbers = ("one whole number", "two whole numbers", "three whole numbers")
            raise InputError(
                f"The site in {self.quote(node)} must be {numbers[self.dimensions - 1]}, at most "
                f"{MAX_INDEX:.0e} in size, as in {name}[{','.join('0' * self.dimensions)}]. "
                "The sum over sites is implied."
                + " Sites [x, y] need a Cylinder or a Square."
                * (len(parts) > self.dimensions == 1)
            )
        site = self.sites[indices[-1] % len(self.sites)]
        if name == "S" and "Sz" in site.operators:
            raise InputError(f"{self.quote(node)} is a vector: write S[0]@S[1], or Sx, Sy or Sz.")
        if name not in site.operators:
            where = f", as in {self.quote(node)}" * (len(self.sites) > 1)
            raise InputError(
                f"Unknown operator {name!r} on a {site.name} site{where}. "
                + choices(name, site.operators)
            )
        return Factor(sum(index * _ROW**axis for axis, index in enumerate(indices)), name)

    def scalar_product(self, node: ast.BinOp, depth: int) -> Polynomial:
        """Read each side once for each axis, so that J*S[0]@(S[1] + S[2]) works."""
        if not any("Sz" in site.operators for site in self.sites):
            raise InputError(f"@ joins two spins, and {self.sites[0].name} is no spin. Use *.")
        total: Polynomial = {}
        for left, right in zip(
            self.vector(node.left, depth), self.vector(node.right, depth), strict=True
        ):
            total = _add(total, _multiply(left, right))
        return total

    def vector(self, node: ast.expr, depth: int) -> list[Polynomial]:
        """The three components of an expression that is linear in the spin vectors S[i]."""
        if depth > MAX_DEPTH:
            raise RecursionError
        depth += 1
        match node:
            case ast.Subscript(value=ast.Name(id="S")):
                return [{(self.factor(f"S{axis}", node),): 1} for axis in "xyz"]
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as op, operand=inner):
                sign = -1 if isinstance(op, ast.USub) else 1
                return [_add({}, x, sign) for x in self.vector(inner, depth)]
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                pairs = zip(self.vector(left, depth), self.vector(right, depth), strict=True)
                return [self.combine(node, x, y) for x, y in pairs]
            case ast.BinOp(left, ast.Mult(), right) if _is_vector(right):
                scalar = self.read(left, depth)
                return [_multiply(scalar, x) for x in self.vector(right, depth)]
            case ast.BinOp(left, ast.Mult() | ast.Div(), right):
                scalar = self.read(right, depth)
                return [self.combine(node, x, scalar) for x in self.vector(left, depth)]
        raise InputError(f"@ joins two spin vectors, as in S[0]@S[1]; {self.quote(node)} is none.")


def _index(node: ast.expr) -> int | None:
    match node:
        case ast.Constant(value=int(index)) if index <= MAX_INDEX:
            return index
        case ast.UnaryOp(ast.USub(), ast.Constant(value=int(index))) if index <= MAX_INDEX:
            return -index
    return None


def coordinates(site: int, dimensions: int = 2) -> tuple[int, ...]:
    """The indices that the number of a site stands for."""
    if dimensions == 1:
        return (site,)
    rest, first = divmod(site + _ROW // 2, _ROW)
    return first - _ROW // 2, *coordinates(rest, dimensions - 1)


def spelled(factors: Sequence[Factor], dimensions: int) -> str:
    """A product of operators, as a formula would have it."""
    plain = (f"{f.name}[{','.join(map(str, coordinates(f.site, dimensions)))}]" for f in factors)
    return "*".join(f"hc({x})" if f.conjugated else x for f, x in zip(factors, plain, strict=True))


def _is_vector(node: ast.expr) -> bool:
    match node:
        case ast.Subscript(value=ast.Name(id="S")):
            return True
        case ast.UnaryOp(operand=inner):
            return _is_vector(inner)
        case ast.BinOp(left, op, right) if not isinstance(op, ast.MatMult):
            return _is_vector(left) or _is_vector(right)
    return False


def _parse(text: str) -> ast.expr:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the compiler's remarks on Python style
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", str(error))
        if "too many nested" in reason:
            raise RecursionError from None
        raise InputError(
            f"Cannot read the formula {brief(text)}: {reason}. "
            "The syntax is Python's, as in 'Sx[0]*Sx[1] - h*Sz[0]'."
        ) from None


@contextmanager
def _reading(formula: str) -> Iterator[str]:
    """Yield the formula in plain characters, and word what goes wrong while it is read."""
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(f"A formula is text such as 'Sx[0]*Sx[1]', not {brief(formula)}.")
    if len(formula) > MAX_LENGTH:
        raise InputError(
            f"The formula is too long or too deeply nested: it has {len(formula)} characters, "
            f"and the limit is {MAX_LENGTH}. Write one period only; the sum over sites is implied."
        )
    text = formula.translate(_TYPOGRAPHY).strip()
    try:
        yield text
    except (RecursionError, MemoryError):
        raise InputError(
            f"The formula is too deeply nested (the limit is {MAX_DEPTH} levels). Simplify it."
        ) from None
    except ZeroDivisionError:
        raise InputError(f"The formula {brief(text)} divides by zero. Check its numbers.") from None
    except OverflowError:
        raise InputError(
            f"The formula {brief(text)} has a coefficient that is not finite, or above 1e100. "
            "Check its numbers."
        ) from None


def read_formula(
    formula: str, sites: Sequence[Site], parameters: Mapping[str, complex], dimensions: int = 1
) -> Polynomial:
    """A site has `dimensions` indices, and the last of them counts through `sites`."""
    with _reading(formula) as text:
        polynomial = _Reader(text, sites, parameters, dimensions).read(_parse(text))
        if not all(abs(coefficient) < 1e100 for coefficient in polynomial.values()):
            raise OverflowError
    return polynomial


def outline(formula: str) -> tuple[str, list[str], int]:
    """The formula in one standard spelling, its parameters, and the indices that a site has."""
    with _reading(formula) as text:
        nodes = list(ast.walk(_parse(text)))
        named = [node.value for node in nodes if isinstance(node, ast.Subscript)]
        named += [node.func for node in nodes if isinstance(node, ast.Call)]
        names = {node.id for node in set(nodes) - set(named) if isinstance(node, ast.Name)}
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, float):
                whole = node.value.is_integer() and node.value < 1e15
                node.value = int(node.value) if whole else node.value
        with suppress(RecursionError):  # a very long sum keeps its own spelling
            text = ast.unparse(nodes[0])
    indices = max((len(node.elts) for node in nodes if isinstance(node, ast.Tuple)), default=1)
    return text, sorted(names - {"pi"}), min(max(indices, 1), 3)


def checked_parameters(parameters: Mapping[str, complex] | None) -> dict[str, complex]:
    """A copy of the parameters as plain finite numbers, real where they can be."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must map names to numbers, not be {brief(parameters)}.")
    checked: dict[str, complex] = {}
    for name, value in (parameters or {}).items():
        if not isinstance(value, numbers.Complex) or not abs(value) < 1e100:
            raise InputError(f"The parameter {name!r} must be a finite number, not {brief(value)}.")
        number = complex(value)
        checked[str(name)] = number if number.imag else number.real
    return checked


def parameters_as_pairs(parameters: Mapping[str, complex]) -> dict[str, list[float]]:
    """For JSON, which has no complex numbers."""
    return {name: [x.real, x.imag] for name, x in sorted(parameters.items())}


def parameters_of_pairs(pairs: Mapping[str, list[float]]) -> dict[str, complex]:
    return {name: complex(*pair) for name, pair in pairs.items()}
