"""The ground state of a chain, and its observables (Appendix C)."""

from functools import cached_property

import numpy as np

from aoptools.files import Record
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.chain import Chain
from aoptools.models.products import Product
from aoptools.ring.cells import Cell
from aoptools.ring.hamiltonian import HamiltonianCell
from aoptools.ring.mps import UniformState, on_site
from aoptools.ring.result import Result, Run, stored_uniform
from aoptools.ring.supercell import Supercell

KIND = "chain state"


class State(Result):
    """What `ground_state` returns for a chain: a uniform matrix product state."""

    def __init__(self, supercell: Supercell, uniform: UniformState, run: Run) -> None:
        self._supercell, self._uniform, self._run = supercell, uniform, run

    @property
    def _cell(self) -> Cell:
        return self._supercell.cell

    @property
    def model(self) -> Chain:
        return self._supercell.model

    @property
    def N(self) -> int:
        """The sites in a supercell."""
        return self._supercell.N

    @property
    def A(self) -> Array:
        """A[S, m, m'] in the model's own basis; S fuses the sites, the first site slowest."""
        A = self._uniform.balanced
        for site in range(self.N):
            A = on_site(self._supercell.rotation_of(site), A, site)
        return A.transpose(1, 0, 2)

    @property
    def energy(self) -> float:
        """<H> per site, measured on this state with its own fixed points."""
        return float(np.mean(self._bond_energies))

    @property
    def bond_energies(self) -> Array:
        """Entry i is the bond that ends on site i, so entry 0 joins two supercells."""
        return self._bond_energies.copy()

    @cached_property
    def _bond_energies(self) -> Array:
        return self.model._bond_energies(self.N, self._expect_product)

    @cached_property
    def variance(self) -> float:
        """(<H^2> - <H>^2) per site: zero for an eigenstate, and a gauge of the energy's error."""
        terms = self._supercell.terms
        return HamiltonianCell.of(terms, self.N).variance(self._uniform) * terms.scale**2 / self.N

    def expect(self, formula: str) -> float | complex:
        """The mean of a formula, its sites counted from the start of a supercell.

        It is a float unless it has an imaginary part.
        """
        products = self.model._read(formula)
        value = complex(sum(map(self._expect_product, products)))
        rounding = 1e-12 * sum(abs(product.coefficient) for product in products)
        return value if abs(value.imag) > rounding else value.real

    def _expect_product(self, product: Product) -> complex:
        matrices = {}
        for site, matrix in product.matrices.items():
            rotation = self._supercell.rotation_of(site)
            matrices[site] = dagger(rotation) @ matrix @ rotation
        return product.coefficient * self._uniform.expect(matrices, self.N)

    def _record(self) -> Record:
        record = self._common_record(KIND)
        supercell = self._supercell
        record.attributes |= {"model": self.model._to_json(), "epsilon": supercell.epsilon}
        record.add("rotation", supercell.rotation, "site_out", "site_in")
        record.add("energy", self.energy)
        record.add("bond_energies", self.bond_energies, "bond")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "State":
        model = Chain._from_json(record.attributes["model"])
        N, epsilon = len(record.arrays["bond_energies"]), float(record.attributes["epsilon"])
        supercell = Supercell(model, N, epsilon, record.arrays["rotation"])
        return cls(supercell, stored_uniform(record), Run.stored(record))

    def __repr__(self) -> str:
        return (
            f"<State energy={self.energy:.12g} N={self.N} chi={self.chi} "
            f"converged={self.converged}>"
        )
