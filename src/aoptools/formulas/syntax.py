"""The text of a formula as a tree, and what the tree tells without any values."""

import ast
import functools
import re
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager

from aoptools.errors import InputError, brief
from aoptools.formulas.spelling import plain_name, plain_text, warn_of_joined_lines

MAX_LENGTH = 20_000
MAX_DEPTH = 100
PI = ("pi", "\u03c0")


def parse(text: str) -> ast.expr:
    """`lambda` is a name like any other."""
    if "lambda" not in text:
        return _parse(text, text)
    # Its stand-in is as long, so that the columns of the tree are those of the text.
    taken = set(re.findall(r"\w+", plain_name(text)))
    stand_in = next(name for n in range(MAX_LENGTH) if (name := f"_{n:05}") not in taken)
    tree = _parse(re.sub(r"\blambda\b", stand_in, text), text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id == stand_in:
            node.id = "lambda"
    return tree


def _parse(python: str, text: str) -> ast.expr:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the compiler's remarks on Python style
            return ast.parse(python, mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", str(error))
        if "too many nested" in reason:
            raise RecursionError from None
        if "leading zeros" in reason:
            reason = "a number begins with 0, so perhaps it has a comma in place of a point"
        raise InputError(
            f"Cannot read the formula {brief(text)}: {reason}. "
            "The syntax is Python's, as in 'Sx[0]*Sx[1] - h*Sz[0]'."
        ) from None


@contextmanager
def reading(formula: str) -> Iterator[str]:
    """Yield the formula as one plain line, and word what goes wrong while it is read."""
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(f"A formula is text such as 'Sx[0]*Sx[1]', not {brief(formula)}.")
    if len(formula) > MAX_LENGTH:
        raise InputError(
            f"The formula is too long or too deeply nested: it has {len(formula)} characters, "
            f"and the limit is {MAX_LENGTH}. Write one period only; the sum over sites is implied."
        )
    if not (text := plain_text(formula)):
        raise InputError(
            f"The formula {brief(formula)} is all comment. End the comment with a line break."
        )
    warn_of_joined_lines(formula)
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


def is_conjugate(node: ast.AST, given: Container[str] = ("hc",)) -> bool:
    """Whether it is h.c., or a bare hc that is not among the names that are given a value."""
    match node:
        case ast.Attribute(value=ast.Name(id="h"), attr="c"):
            return True
        case ast.Name(id="hc"):
            return "hc" not in given
    return False


def is_sum(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _has_operator(node: ast.AST) -> bool:
    return any(isinstance(x, ast.Subscript) for x in ast.walk(node))


def _has_sum_of_operators(node: ast.AST) -> bool:
    sums = (x for x in ast.walk(node) if is_sum(x) or isinstance(x, ast.GeneratorExp))
    return any(map(_has_operator, sums))


def multiplies_sums(tree: ast.expr) -> bool:
    """Whether a sum of operators is multiplied out with operators, and not only with numbers."""
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(left, ast.Mult(), right) if _has_operator(left) and _has_operator(right):
                factors = [left, right]
            case ast.BinOp(left, ast.Pow()):
                factors = [left]
            case ast.Call(ast.Name("prod"), [ast.GeneratorExp(elt=inner)]):
                factors = [inner]
            case _:
                factors = []
        if any(map(_has_sum_of_operators, factors)):
            return True
    return False


def is_vector(node: ast.expr) -> bool:
    match node:
        case ast.Subscript(value=ast.Name(id="S")):
            return True
        case ast.UnaryOp(operand=inner):
            return is_vector(inner)
        case ast.BinOp(left, op, right) if not isinstance(op, ast.MatMult):
            return is_vector(left) or is_vector(right)
        case ast.Call(func=ast.Name(id="sum"), args=[ast.GeneratorExp(elt=inner)]):
            return is_vector(inner)
    return False


def infinity_in(node: ast.AST) -> ast.Name | None:
    """The `inf` that ends this range. Anywhere else, that is a name like any other."""
    match node:
        case ast.Call(func=ast.Name(id="range"), args=[stop] | [_, stop] | [_, stop, _]):
            return stop if isinstance(stop, ast.Name) and stop.id == "inf" else None
    return None


def free_names(tree: ast.expr) -> set[str]:
    """Those that need a value: no operators, functions or loop variables."""
    names, pending = set[str](), list[tuple[ast.AST, set[str]]]([(tree, set())])
    while pending:
        node, bound = pending.pop()
        inner = list(ast.iter_child_nodes(node))
        match node:
            case ast.Name(id=name) if name not in bound:
                names.add(name)
            case ast.Attribute() if is_conjugate(node):
                inner = []
            case ast.Subscript(value=ast.Name() as head) | ast.Call(func=ast.Name() as head):
                inner = [x for x in inner if x not in (head, infinity_in(node))]
            case ast.GeneratorExp(elt=body, generators=clauses):
                for clause in clauses:
                    pending.append((clause.iter, bound))
                    bound = bound | {getattr(clause.target, "id", "")}
                    pending += [(condition, bound) for condition in clause.ifs]
                inner = [body]
        pending += [(x, bound) for x in inner]
    return names


def _mentions(node: ast.AST, name: str) -> bool:
    return any(isinstance(x, ast.Name) and x.id == name for x in ast.walk(node))


def _is_linear(node: ast.expr, name: str) -> bool:
    match node:
        case ast.Name():
            return True
        case ast.Tuple(elts=parts):
            return all(_is_linear(x, name) for x in parts)
        case ast.UnaryOp(ast.UAdd() | ast.USub(), inner):
            return _is_linear(inner, name)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return _is_linear(left, name) and _is_linear(right, name)
        case ast.BinOp(left, ast.Mult(), right) if _mentions(left, name) != _mentions(right, name):
            return _is_linear(left, name) and _is_linear(right, name)
    return not _mentions(node, name)


@functools.lru_cache(256)
def only_moves_sites(loop: ast.GeneratorExp, clause: int) -> bool:
    """Whether the variable of this clause does nothing but shift sites, at a steady pace."""
    own, *later = loop.generators[clause:]
    name, pending = getattr(own.target, "id", ""), list[ast.AST]([loop.elt, *own.ifs, *later])
    while pending:
        match node := pending.pop():
            case ast.Subscript(slice=index):
                if not _is_linear(index, name):
                    return False
            case ast.Name() if node.id == name:
                return False
            case _:
                pending += ast.iter_child_nodes(node)
    return True
