"""Means of products of one-site matrices (Appendix C).

A product is an MPO like any other. With charges, its channels count what the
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
from aoptools.linalg.moves import composed, mirrored
from aoptools.models.fields import Field
from aoptools.mps.transfer import transfer_matrix
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.row import SiteTensor
from aoptools.operators.sparse import SparseTensor
from aoptools.operators.supercell import Supercell

_FEW_CHANNELS = 8


def _site_tensor(matrix: Array, before: Leg, site: Leg) -> SiteTensor:
    out, into = np.nonzero(abs(matrix) > 1e-15 * abs(matrix).max())
    reached = site.group.subtract(before.charges[:, None], site.changes[out, into])
    charges, channels = np.unique(reached if len(out) else before.charges[:1], return_inverse=True)
    w = np.zeros((before.dimension, len(charges), *matrix.shape), matrix.dtype)
    if len(out):
        rows = np.arange(len(w))[:, None]
        w[rows, channels.reshape(reached.shape), out, into] = matrix[out, into]
    return SiteTensor(w, before, leg(site.group, charges), site)


def _pruned(x: SiteTensor, bond: Space) -> SiteTensor:
    """Without the channels that join no two sectors of the bond, which a string would pile up."""
    if x.after.dimension <= _FEW_CHANNELS:
        return x
    charges = x.after.charges
    is_open = (bond.find(bond.group.add(np.array([*bond.sizes])[:, None], charges)) >= 0).any(
        axis=0
    )
    kept = np.flatnonzero(is_open) if is_open.any() else np.arange(1)
    return SiteTensor(x.W[:, kept], x.before, leg(bond.group, charges[kept]), x.site)


class Crossing:
    """One tensor between ket and bra, with matrices on some of its sites."""

    def __init__(
        self, A: Blocks, legs: Sequence[Leg], matrices: Mapping[int, Array], channels: Leg
    ) -> None:
        """The matrices are keyed by their place within the tensor."""
        self._A, self._legs, self._matrices = A, legs, matrices
        self._W, self.after = None, channels
        if channels.group.moduli:
            row: list[SiteTensor] = []
            for place, site in enumerate(legs):
                matrix = matrices.get(place, np.eye(site.dimension))
                row.append(_site_tensor(matrix, row[-1].after if row else channels, site))
            row[-1] = _pruned(row[-1], A.columns)
            self._W, self.after = SparseTensor.of(row, A.legs[1]), row[-1].after

    def _dense_ket(self) -> Blocks:
        ket = self._A.dense()
        for place, matrix in self._matrices.items():
            ket = on_site(matrix, ket, math.prod(x.dimension for x in self._legs[:place]))
        return Blocks.plain(ket)

    @cached_property
    def rightwards(self) -> Map:
        """From X[(n a), m] on its left bond to that on its right."""
        if self._W:
            return self._W.transfer(self._A, self._A)
        return transfer_matrix([self._dense_ket()], [self._A])

    @cached_property
    def leftwards(self) -> Map:
        """The transpose of `rightwards`."""
        image = mirrored(self._A)
        if self._W:
            return self._W.mirrored.transfer(image, image)
        return transfer_matrix([mirrored(self._dense_ket())], [image])


def carried(X: Array, steps: Sequence[Map], cells: int, rest: int) -> Array:
    """Move X across empty cells, and `rest` tensors more.

    It stops changing once it has nothing left to forget.
    """
    for _ in range(cells):
        X, before = composed(*steps)(X), X
        if norm(X - before) <= 1e-14 * norm(X) + 1e-30:
            break
    return composed(*steps[:rest])(X)


class Means:
    """Tensors and bonds are counted along the whole line, from the start of a cell."""

    def __init__(self, supercell: Supercell, mps: CanonicalMPS) -> None:
        self.supercell, self.mps = supercell, mps
        self._starts = [sites.start for sites in supercell.sites]
        self.count = len(self._starts)  # of the tensors in a cell

    def tensor_of(self, site: int) -> int:
        cell, site = divmod(site, self.supercell.N)
        return cell * self.count + bisect.bisect(self._starts, site) - 1

    def start_of(self, tensor: int) -> int:
        cell, tensor = divmod(tensor, self.count)
        return cell * self.supercell.N + self._starts[tensor]

    def crossing(self, tensor: int, matrices: Mapping[int, Array], channels: Leg) -> Crossing:
        """The matrices are keyed by site, and in the solver's frame."""
        sites, start = self.supercell.sites[tensor % self.count], self.start_of(tensor)
        A, legs = (
            self.mps.AL[tensor % self.count],
            self.supercell.site_legs[sites.start : sites.stop],
        )
        placed = {site - start: x for site, x in self.supercell.on_legs(matrices).items()}
        return Crossing(A, legs, placed, channels)

    def opening(self, bond: int) -> tuple[Array, Leg]:
        """X and its channels, with no operator on the left."""
        states = self.mps.AL[bond % self.count].legs[0]
        return Blocks.identity(states).flat, leg(states.group, [0])

    def ending(self, bond: int, channels: Leg) -> Array:
        """Its product with X is the mean, with no operator on the right."""
        states = self.mps.AL[bond % self.count].legs[0]
        ending = Blocks.zeros(pipe(states, channels, True), states)
        if 0 in channels.counts:
            spectrum = self.mps.schmidt_values[bond % self.count]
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


def mean_of_field(means: Means, field: Field) -> float:
    """Over all copies of its operator."""
    shifts = range(0, means.supercell.N, means.supercell.line.terms.period)
    total = sum(means.of(x.shifted(i)) for x in field.products for i in shifts)
    return total.real / len(shifts) / field.copies
