"""The spectral function: the levels of the tangent space, weighted by an operator's wave."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.algorithms.excitations.coordinates import Coordinates
from aoptools.algorithms.excitations.ground import FINE_TOL
from aoptools.algorithms.excitations.symmetries import Symmetries
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array, Map, dagger, norm, normalised, on_sites
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.lanczos import lanczos, ritz_pairs
from aoptools.measure.waves import Wave
from aoptools.mps.tangent import Sector

_TOL = 1e-3  # of the curve, over the height of a line that holds all its weight
_STRIDE = 8  # steps between two looks at it
_STEPS = 2000


class _Source:
    """The part of a wave's state that lies in the tangent space.

    .-- C -- AR ---- AR ---- AR ---- AR --
    |        O       O       |       |
    '------- AL* --- B* ---- AR* --- AR* -      for B on any tensor from the first O on
    """

    def __init__(self, symmetries: Symmetries, wave: Wave) -> None:
        ground, self._wave = symmetries.ground, wave
        odd = symmetries.fermion_sector(wave.charge) if wave.string else None
        sector, self._offset = odd or (Sector(wave.charge), 0.0)
        self.space, self._supercell = Coordinates.of(ground.tangent(sector)), ground.supercell
        Cs, tangent = ground.env.mps.C, self.space.tangent
        if wave.string and symmetries.parity:
            Cs = list(map(Blocks.__matmul__, symmetries.parity.on_bonds, Cs))
        # The charges of the bonds on the left are shifted, which can change their order.
        labels = (C.rows.group.subtract(C.rows.labels, wave.charge) for C in Cs)
        self._C = [C.dense()[np.argsort(x, stable=True)] for C, x in zip(Cs, labels, strict=True)]
        self._AL, self._AR = ([A.dense() for A in x] for x in (tangent.AL, tangent.AR))
        # By copy and by the cell that it reaches: the vector there, and the matrix behind it.
        self._near = defaultdict[tuple[int, int], Array](lambda: np.zeros(self.space.size, complex))
        self._far = list[tuple[int, int, Array]]()
        for copy, terms in enumerate(wave.copies):
            for term in terms:
                self._add(copy, term)

    def _kets(self, term: Product) -> tuple[int, list[Array]]:
        """The first tensor of a term, and those from there to the end of its last cell."""
        supercell, count = self._supercell, len(self._AR)
        cell, site = divmod(term.first, supercell.N)
        first = cell * count + next(i for i, x in enumerate(supercell.sites) if site in x)
        sizes, string, kets = supercell.line.dimensions(supercell.N), self._wave.string, []
        for cell, i in (
            divmod(x, count) for x in range(first, (term.last // supercell.N + 1) * count)
        ):
            matrices = []
            for place in supercell.sites[i]:
                site = cell * supercell.N + place
                passed = string[place] if string and site < term.first else np.eye(sizes[place])
                matrices.append(term.matrices.get(site, passed))
            kets.append(on_sites(matrices, self._AR[i]))
        return first, kets

    def _add(self, copy: int, term: Product) -> None:
        (first, kets), tangent, count = self._kets(term), self.space.tangent, len(self._AR)
        closings: list[Array] = [np.eye(kets[-1].shape[2])]
        for i in range(len(kets) - 1, 0, -1):
            bra, ket = self._AR[(first + i) % count], kets[i] @ closings[0]
            closings.insert(0, ket.reshape(len(ket), -1) @ dagger(bra.reshape(len(bra), -1)))
        X: Array = term.coefficient * self._C[first % count]
        pairs = list(zip(tangent.AL, tangent.AR, strict=True))
        for cell, run in itertools.groupby(enumerate(kets, first), lambda x: x[0] // count):
            tensors = [Blocks.zeros(x.rows, y.columns, complex) for x, y in pairs]
            for i, ket in run:
                moved = (X @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])
                legs = tensors[i % count].legs
                tensors[i % count] = Blocks.of_dense(moved @ closings[i - first], *legs)
                X = dagger(self._AL[i % count].reshape(len(moved), -1)) @ moved
            self._near[copy, cell] += self.space.vector(tensors)
        allowed = tangent.AL[0].legs[0].labels[:, None] == tangent.AR[0].legs[0].labels
        self._far.append((copy, cell, X[allowed]))

    def at(self, k: Array) -> tuple[Array, complex]:
        """The vector, and its phase from cell to cell."""
        phase = complex(self._wave.cell_factor(k) * np.exp(1j * self._offset))
        amplitudes = self._wave.amplitudes(k)
        near = sum(amplitudes[copy] * phase**-cell * x for (copy, cell), x in self._near.items())
        far = np.sum([amplitudes[copy] * phase**-cell * x for copy, cell, x in self._far], axis=0)
        return near + self.space.vector(self.space.tangent.carried(far, phase, FINE_TOL)), phase


def _lines(exact: Map, rough: Map, start: Array) -> Iterator[tuple[Array, Array]]:
    """Ever more energies and weights, by Lanczos' recursion, until it ends.

    They sum to 1, and their mean is exact. A line that repeats shares its weight.
    """
    first, entries = normalised(start), []
    for step, (alpha, beta) in enumerate(lanczos(rough, first, exact(first)), 1):
        entries.append((alpha, beta))
        has_ended = beta < math.sqrt(FINE_TOL)
        if has_ended or step % _STRIDE == 0:
            energies, states = ritz_pairs(entries)
            yield energies, states[0] ** 2
        if has_ended:
            return


def _broadened(energies: Array, weights: Array, omega: Array, width: float) -> Array:
    """Lines of height 1."""
    curve = np.zeros(len(omega))
    for energy, weight in zip(energies, weights, strict=True):
        curve += weight * np.exp(-(((omega - energy) / width) ** 2) / 2)
    return curve


def _settled_lines(source: _Source, k: Array, width: float) -> tuple[Array, Array, bool]:
    """Whether they are settled is judged at the lines themselves, so on no grid of the user's."""
    vector, phase = source.at(k)
    if norm(vector) < FINE_TOL:
        return np.zeros(1), np.zeros(1), True
    exact, rough = (source.space.energy(phase, tol) for tol in (FINE_TOL, _TOL * min(width, 1)))
    before, is_settled = (np.zeros(1), np.zeros(1)), True
    for look, (energies, weights) in enumerate(_lines(exact, rough, vector)):
        change = _broadened(energies, weights, energies, width) - _broadened(
            *before, energies, width
        )
        if abs(change).max() < _TOL:
            break
        if not (is_settled := look * _STRIDE < _STEPS):
            break
        before = energies, weights
    return energies, norm(vector) ** 2 * weights, is_settled


def spectral_function(
    symmetries: Symmetries, waves: Sequence[Wave], momenta: Array, omega: Array, broadening: float
) -> tuple[Array, Array, bool]:
    """[k, omega] for flat arrays, the weight at each k, and whether all has converged."""
    scale = symmetries.ground.supercell.terms.scale
    curves, totals, converged = np.zeros((len(momenta), len(omega))), np.zeros(len(momenta)), True
    for wave in waves:
        source = _Source(symmetries, wave)
        for i, k in enumerate(momenta if source.space.size else ()):
            energies, weights, is_settled = _settled_lines(source, k, broadening / scale)
            weights = weights / len(wave.copies)
            curves[i] += _broadened(scale * energies, weights, omega, broadening)
            totals[i] += weights.sum()
            converged &= is_settled
    return curves / (math.sqrt(2 * math.pi) * broadening), totals, converged
