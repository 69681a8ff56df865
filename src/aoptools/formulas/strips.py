"""Warn of a product of brackets that an open strip does not hold as it was typed."""

import ast
import warnings
from collections.abc import Mapping, Sequence

from aoptools.formulas.conjugates import FormulaReader
from aoptools.formulas.polynomials import Factor, Polynomial, coordinates, is_number
from aoptools.formulas.sites import Site
from aoptools.formulas.syntax import is_sum, parse, reading


def _height(factors: Sequence[Factor]) -> int:
    rows = [coordinates(factor.site, 3)[1] for factor in factors] or [0]
    return max(rows) - min(rows)


def _falls_apart(product: Polynomial) -> bool:
    """Whether it has parts on fewer sites, which also fit into more rows."""
    parts = [factors for factors, coefficient in product.items() if coefficient]
    counts = {len({factor.site for factor in factors}) for factors in parts}
    return len(counts) > 1 and len(set(map(_height, parts))) > 1


class _ProductReader(FormulaReader):
    culprit: ast.expr | None = None

    def _noted(self, node: ast.expr, product: Polynomial) -> Polynomial:
        if self.culprit is None and _falls_apart(product):
            self.culprit = node
        return product

    def combine(self, node: ast.BinOp, left: Polynomial, right: Polynomial) -> Polynomial:
        value = super().combine(node, left, right)
        is_scaled = is_number(left) or (is_number(right) and not isinstance(node.op, ast.Pow))
        return value if is_sum(node) or is_scaled else self._noted(node, value)

    def operand(self, node: ast.expr, depth: int) -> Polynomial:
        value = super().operand(node, depth)
        match node:
            case ast.BinOp(op=ast.MatMult()) | ast.Call(func=ast.Name("prod")):
                return self._noted(node, value)
        return value


def warn_of_split_products(
    formula: str, sites: Sequence[Site], parameters: Mapping[str, complex], dimensions: int
) -> None:
    """Brackets are multiplied out, and each part is placed wherever it fits."""
    with reading(formula) as text:
        reader = _ProductReader(text, sites, parameters, dimensions)
        reader.read(parse(text))
    if reader.culprit:
        warnings.warn(
            f"On an open strip, {reader.quote(reader.culprit)} is multiplied out, and its shorter "
            "parts are also placed at the edges, where the whole does not fit. If that is meant, "
            "write the parts as a sum. If not, use prod(... for y in range(2)), which keeps a "
            "bracket on one site whole, or write a Chain with one rung a period.",
            stacklevel=4,
        )
