"""Arithmetic on named numbers or arrays: for drives, and the `derive` and `twist` of a study."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.syntax import MAX_DEPTH, PI, free_names, parse, reading

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "cos", "sin", "tanh")
}


def names_in(text: str) -> list[str]:
    with reading(text) as plain:
        return sorted(free_names(parse(plain)) - {*PI})


def is_arithmetic(node: ast.expr) -> bool:
    """Whether `value_of` can read it."""
    match node:
        case ast.BinOp(left, op, right):
            # The right side first: a long sum of operators is a deep tree on its left.
            return type(op) in _OPERATORS and is_arithmetic(right) and is_arithmetic(left)
        case ast.UnaryOp(ast.UAdd() | ast.USub(), inner):
            return is_arithmetic(inner)
        case ast.Call(ast.Name(id=name), [inner], []):
            return name in _FUNCTIONS and is_arithmetic(inner)
    return isinstance(node, ast.Constant | ast.Name)


def value_of(node: ast.expr, values: Mapping[str, Any], depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise RecursionError
    match node:
        case ast.Constant(value=int() | float() as x) if not isinstance(x, bool):
            return np.float64(x)
        case ast.Constant(value=complex() as x):
            return np.complex128(x)
        case ast.Name(id=name):
            return np.float64(np.pi) if name in PI else values[name]
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, inner):
            return (-1 if isinstance(sign, ast.USub) else 1) * value_of(inner, values, depth + 1)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*(value_of(x, values, depth + 1) for x in (left, right)))
        case ast.Call(ast.Name(id=name), [inner], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](value_of(inner, values, depth + 1))
    raise InputError(
        f"Cannot read {brief(ast.unparse(node))}. Use names, real numbers, pi, + - * / // % **, "
        f"and the functions {', '.join(_FUNCTIONS)}."
    )


def evaluated(text: str, values: Mapping[str, Any]) -> Any:
    """`values` has NumPy numbers or arrays for the `names_in` the text. Undefined gives NaN."""
    with reading(text) as plain, np.errstate(all="ignore"):
        result = value_of(parse(plain), values)
    if np.iscomplexobj(result):
        raise InputError(f"Cannot read {brief(text)}. Use real numbers only.")
    return result
