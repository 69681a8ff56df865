"""The formula of a cylinder, whose coefficients may depend on the row y."""

import ast
from collections.abc import Mapping, Sequence

from aoptools.errors import InputError, brief
from aoptools.formulas.formula import Series, first_terms, read_hamiltonian
from aoptools.formulas.polynomials import Polynomial
from aoptools.formulas.sites import Site
from aoptools.formulas.syntax import free_names, parse, reading


def _depends_on_row(formula: str) -> bool:
    with reading(formula) as text:
        tree = parse(text)
    if "y" not in free_names(tree):
        return False
    nodes = list(ast.walk(tree))
    has_loop = any(
        getattr(x.target, "id", "") == "y" for x in nodes if isinstance(x, ast.comprehension)
    )
    for node in nodes:
        if isinstance(node, ast.Subscript) and "y" in free_names(node.slice) and not has_loop:
            raise InputError(
                f"In {brief(ast.get_source_segment(text, node))}, y stands in a site. The sum "
                "over y is implied, so write 0 there. Only coefficients may hold y."
            )
    return True


class Rows:
    """A parameter named y is a parameter like any other."""

    def __init__(
        self, formula: str, sites: Sequence[Site], names: Mapping[str, complex], dimensions: int
    ) -> None:
        self._formula, self._sites, self._names = formula, sites, names
        self._dimensions = dimensions
        self.differ = "y" not in names and _depends_on_row(formula)
        self._first = self._read(0)[0]

    def names(self, y: int) -> dict[str, complex]:
        return {**self._names, "y": y} if self.differ else {**self._names}

    def _read(self, y: int) -> tuple[Polynomial, list[Series]]:
        return read_hamiltonian(self._formula, self._sites, self.names(y), self._dimensions)

    @property
    def series(self) -> list[Series]:
        """Its infinite sums. They are read anew, for a pickle cannot hold them."""
        return self._read(0)[1]

    def at(self, y: int) -> Polynomial:
        """The terms of finite range."""
        if not (self.differ and y):
            return self._first
        finite, series = self._read(y)
        if series and first_terms(series) != first_terms(self.series):
            raise InputError("An infinite sum cannot depend on y. Give its range an end.")
        return finite
