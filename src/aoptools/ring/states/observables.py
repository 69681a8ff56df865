"""What can be measured on a chain's or a cylinder's state without its Hamiltonian."""

from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.states.expectation import Means
from aoptools.ring.states.result import Result


class Observables(Result):
    _supercell: Supercell
    _means: Means

    def expect(self, formula: str) -> float | complex:
        """The mean of a formula, its sites counted from the start of a cell.

        It is a float unless it has an imaginary part.
        """
        products = self._supercell.model._read(formula)
        value = complex(sum(map(self._means.of, products)))
        rounding = 1e-12 * sum(abs(product.coefficient) for product in products)
        return value if abs(value.imag) > rounding else value.real
