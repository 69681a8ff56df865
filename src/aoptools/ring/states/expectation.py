"""Means of products of one-site matrices (Appendix C).

A product is a row of operators like any other. With charges, its channels count what the
factors so far have added to them.
"""

import bisect
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array, Map, norm, on_site
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, Space, leg, pipe
from aoptools.linalg.moves import in_turn, mirrored
from aoptools.models.mpo import Link
from aoptools.ring.cells.cell import overlap_transfer
from aoptools.ring.cells.sparse import SparseSegment
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.solvers.uniform import UniformState

_FEW_CHANNELS = 8


def _link(matrix: Array, before: Leg, site: Leg) -> Link:
    out, into = np.nonzero(abs(matrix) > 1e-15 * abs(matrix).max())
    reached = site.group.reduced(before.charges[:, None] + site.charges[into] - site.charges[out])
    charges, channels = np.unique(reached if len(out) else before.charges[:1], return_inverse=True)
    w = np.zeros((before.dimension, len(charges), *matrix.shape), matrix.dtype)
    if len(out):
        rows = np.arange(len(w))[:, None]
        w[rows, channels.reshape(reached.shape), out, into] = matrix[out, into]
    return Link(w, before, leg(site.group, charges), site)


def _pruned(link: Link, bond: Space) -> Link:
    """Without the channels that join no two sectors of the bond, which a string would pile up."""
    if link.after.dimension <= _FEW_CHANNELS:
        return link
    charges = link.after.charges
    is_open = (bond.find(bond.group.reduced(bond.table[0][:, None] + charges)) >= 0).any(axis=0)
    kept = np.flatnonzero(is_open) if is_open.any() else np.arange(1)
    return Link(link.tensor[:, kept], link.before, leg(bond.group, charges[kept]), link.site)


class Crossing:
    """One tensor between ket and bra, with matrices on some of its sites."""

    def __init__(
        self, A: Blocks, legs: Sequence[Leg], matrices: Mapping[int, Array], channels: Leg
    ) -> None:
        """The matrices are keyed by their place within the tensor."""
        self._A, self._legs, self._matrices = A, legs, matrices
        self._segment, self.after = None, channels
        if channels.group.moduli:
            links: list[Link] = []
            for place, site in enumerate(legs):
                matrix = matrices.get(place, np.eye(site.dimension))
                links.append(_link(matrix, links[-1].after if links else channels, site))
            links[-1] = _pruned(links[-1], A.columns)
            self._segment, self.after = SparseSegment.of(links, A.legs[1]), links[-1].after

    def _dense_ket(self) -> Blocks:
        ket = self._A.dense()
        for place, matrix in self._matrices.items():
            ket = on_site(matrix, ket, math.prod(x.dimension for x in self._legs[:place]))
        return Blocks.plain(ket)

    @cached_property
    def rightwards(self) -> Map:
        """From X[(n a), m] on its left bond to that on its right."""
        if self._segment:
            return self._segment.transfer(self._A, self._A)
        return overlap_transfer([self._dense_ket()], [self._A])

    @cached_property
    def leftwards(self) -> Map:
        """The transpose of `rightwards`."""
        image = mirrored(self._A)
        if self._segment:
            return self._segment.mirrored.transfer(image, image)
        return overlap_transfer([mirrored(self._dense_ket())], [image])


def carried(X: Array, steps: Sequence[Map], cells: int, rest: int) -> Array:
    """Move X across empty cells, and `rest` tensors more.

    It stops changing once it has nothing left to forget.
    """
    for _ in range(cells):
        X, before = in_turn(*steps)(X), X
        if norm(X - before) <= 1e-14 * norm(X) + 1e-30:
            break
    return in_turn(*steps[:rest])(X)


class Means:
    """Tensors and bonds are counted along the whole line, from the start of a cell."""

    def __init__(self, supercell: Supercell, uniform: UniformState) -> None:
        self.supercell, self.uniform = supercell, uniform
        self._starts = [sites.start for sites in supercell.sites]
        self.count = len(self._starts)  # of the tensors in a cell

    @cached_property
    def _legs(self) -> list[Leg]:
        return self.supercell.symmetry.legs(self.supercell.model.dimensions(self.supercell.N))

    def tensor_of(self, site: int) -> int:
        cell, site = divmod(site, self.supercell.N)
        return cell * self.count + bisect.bisect(self._starts, site) - 1

    def start_of(self, tensor: int) -> int:
        cell, tensor = divmod(tensor, self.count)
        return cell * self.supercell.N + self._starts[tensor]

    def crossing(self, tensor: int, matrices: Mapping[int, Array], channels: Leg) -> Crossing:
        """The matrices are keyed by site, and in the solver's frame."""
        sites, start = self.supercell.sites[tensor % self.count], self.start_of(tensor)
        A, legs = self.uniform.lefts[tensor % self.count], self._legs[sites.start : sites.stop]
        return Crossing(A, legs, {site - start: x for site, x in matrices.items()}, channels)

    def opening(self, bond: int) -> tuple[Array, Leg]:
        """X and its channels, with no operator on the left."""
        states = self.uniform.lefts[bond % self.count].legs[0]
        return Blocks.identity(states).flat, leg(states.group, [0])

    def ending(self, bond: int, channels: Leg) -> Array:
        """Its product with X is the mean, with no operator on the right."""
        states = self.uniform.lefts[bond % self.count].legs[0]
        ending = Blocks.zeros(pipe(states, channels, True), states)
        if 0 in channels.counts:
            spectrum = self.uniform.spectra[bond % self.count]
            for q, block in ending.sheet(channels.charges.tolist().index(0)).blocks.items():
                np.fill_diagonal(block, spectrum[q] ** 2)
        return ending.flat

    def of(self, term: Product) -> complex:
        """Of a term in the model's own basis."""
        return term.coefficient * self(self.supercell.in_frame(term.matrices))

    def __call__(self, matrices: Mapping[int, Array]) -> complex:
        """The matrices are keyed by site, and in the solver's frame."""
        by_tensor = dict[int, dict[int, Array]]()
        for site, matrix in sorted(matrices.items()):
            by_tensor.setdefault(self.tensor_of(site), {})[site] = matrix
        position = min(by_tensor, default=0)
        X, channels = self.opening(position)
        for tensor, placed in by_tensor.items():
            if empty := range(position, tensor)[: self.count]:
                steps = [self.crossing(i, {}, channels).rightwards for i in empty]
                X = carried(X, steps, *divmod(tensor - position, self.count))
            crossing = self.crossing(tensor, placed, channels)
            X, channels, position = crossing.rightwards(X), crossing.after, tensor + 1
        return complex(self.ending(position, channels) @ X)
