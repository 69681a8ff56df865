"""Means of products of one-site matrices (Appendix C).

A product is a row of operators like any other. With charges, its channels count what the
factors so far have added to them.
"""

import bisect
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm, on_site
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, leg, pipe
from aoptools.linalg.moves import in_turn
from aoptools.models.mpo import Link
from aoptools.models.products import Product
from aoptools.ring.cells.cell import overlap_transfer
from aoptools.ring.cells.sparse import SparseSegment
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.solvers.uniform import UniformState


def _link(matrix: Array, before: Leg, site: Leg) -> Link:
    out, into = np.nonzero(abs(matrix) > 1e-15 * abs(matrix).max())
    reached = site.group.reduced(before.charges[:, None] + site.charges[into] - site.charges[out])
    charges, channels = np.unique(
        np.append(reached, before.charges[:1] * (not len(out))), return_inverse=True
    )
    w = np.zeros((before.dimension, len(charges), *matrix.shape), matrix.dtype)
    w[np.arange(len(w))[:, None], channels[:-1].reshape(reached.shape), out, into] = matrix[
        out, into
    ]
    return Link(w, before, leg(site.group, charges), site)


class Means:
    def __init__(self, supercell: Supercell, uniform: UniformState) -> None:
        self._supercell, self._uniform = supercell, uniform
        self._starts = [sites.start for sites in supercell.sites]

    @cached_property
    def _legs(self) -> list[Leg]:
        return self._supercell.symmetry.legs(self._supercell.model._dimensions(self._supercell.N))

    def _step(self, tensor: int, matrices: Mapping[int, Array], channels: Leg) -> tuple[Map, Leg]:
        """The map across one tensor, and the channels behind it."""
        A, sites = self._uniform.lefts[tensor], self._supercell.sites[tensor]
        if not channels.group.moduli:
            ket = A.dense()
            for site, matrix in matrices.items():
                ket = on_site(
                    matrix, ket, math.prod(x.dimension for x in self._legs[sites.start : site])
                )
            return overlap_transfer([Blocks.plain(ket)], [A]), channels
        links: list[Link] = []
        for site in sites:
            matrix = matrices.get(site, np.eye(self._legs[site].dimension))
            links.append(_link(matrix, links[-1].after if links else channels, self._legs[site]))
        return SparseSegment.of(links, A.legs[1]).transfer(A, A), links[-1].after

    def _carried(self, X: Array, channels: Leg, first: int, last: int) -> Array:
        """Move X across empty tensors. It stops changing once it has nothing left to forget."""
        count = len(self._starts)
        steps = [
            self._step(i % count, {}, channels)[0] for i in range(first, min(last, first + count))
        ]
        cells, rest = divmod(last - first, count)
        for _ in range(cells):
            X, before = in_turn(*steps)(X), X
            if norm(X - before) <= 1e-14 * norm(X) + 1e-30:
                break
        return in_turn(*steps[:rest])(X)

    def of(self, term: Product) -> complex:
        """Of a term in the model's own basis."""
        return term.coefficient * self(self._supercell.in_frame(term.matrices))

    def __call__(self, matrices: Mapping[int, Array]) -> complex:
        """The matrices are keyed by site, and in the solver's frame."""
        count, by_tensor = len(self._starts), dict[int, dict[int, Array]]()
        for site, matrix in sorted(matrices.items()):
            cell, site = divmod(site, self._supercell.N)
            tensor = cell * count + bisect.bisect(self._starts, site) - 1
            by_tensor.setdefault(tensor, {})[site] = matrix
        position = min(by_tensor, default=0)
        bond = self._uniform.lefts[position % count].legs[0]
        X, channels = Blocks.identity(bond).flat, leg(bond.group, [0])
        for tensor, placed in by_tensor.items():
            X = self._carried(X, channels, position, tensor) if tensor > position else X
            step, channels = self._step(tensor % count, placed, channels)
            X, position = step(X), tensor + 1
        if 0 not in channels.counts:
            return 0j
        bond = self._uniform.lefts[position % count].legs[0]
        spectrum = self._uniform.spectra[position % count]
        neutral = channels.charges.tolist().index(0)
        closed = Blocks.of_flat(pipe(bond, channels, True), bond, X).sheet(neutral)
        return complex(sum(x.diagonal() @ spectrum[q] ** 2 for q, x in closed.blocks.items()))
