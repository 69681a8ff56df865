"""Structure factors, with no cut-off in distance.

With B_j the copies of an operator in one cell, G_c[i, j] = <B_i^+ (B_j moved on by c cells)>,
amplitudes a and the factor z of a cell,

    S = (a^+ G_0 a + 2 Re sum over c > 0 of z^c a^+ G_c a) / copies.

The first G_c, in which copies may overlap, are measured one by one. From there on they are powers
of the transfer matrix between two vectors, and their sum is a geometric series.
"""

from collections.abc import Iterator

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.products import Product
from aoptools.formulas.words import Matrix, Stretch, Word
from aoptools.linalg.arrays import Array, Map, dagger, gaussian, norm
from aoptools.linalg.legs import Leg, layout, pipe
from aoptools.linalg.moves import composed
from aoptools.linalg.shifted import shifted_sums
from aoptools.measure.expectation import Means
from aoptools.measure.sweep import Transfers
from aoptools.measure.waves import Wave, waves_of, with_repeating_string
from aoptools.mps.transfer import fixed_point

MAX_PAIRS = 10**6
_TOLERANCE = 1e-11
_MOMENTA_AT_ONCE = 2**14
# A fermion string that decays more slowly than this, per cell, is the state's parity symmetry.
_KEPT_PARITY = 1e-5


def _word(term: Product, conjugated: bool) -> Word:
    matrices = {i: dagger(x) if conjugated else x for i, x in term.matrices.items()}
    runs = tuple(Stretch(range(i, i + 1), Matrix.of(x)) for i, x in matrices.items())
    return Word(term.coefficient.conjugate() if conjugated else term.coefficient, runs)


def _spanning(rows: Array, is_real: bool) -> Array:
    """Orthonormal rows that span the given ones."""
    rows = np.vstack([rows.real, rows.imag]) if is_real else rows
    _, values, basis = np.linalg.svd(np.linalg.qr(rows, "r"), full_matrices=False)
    return basis[values > 1e-14 * values[0]]


class _Correlations:
    """Of one wave with itself."""

    def __init__(self, means: Means, sweep: Transfers, wave: Wave) -> None:
        self._means, self._sweep, self._wave = means, sweep, wave
        self._N, self._string = means.supercell.N, [Matrix.of(x) for x in wave.string]
        terms = [term for copy in wave.copies for term in copy]
        self._bras, self._kets = ([_word(x, flip) for x in terms] for flip in (True, False))
        owners = np.repeat(np.arange(len(wave.copies)), [len(copy) for copy in wave.copies])
        self._weights = np.zeros((len(wave.copies), len(terms)), complex)  # [copy, term]
        self._weights[owners, np.arange(len(terms))] = [x.coefficient for x in terms]
        self._cells = max(term.last for term in terms) // self._N + 1  # that the copies cover
        if len(terms) ** 2 * self._cells > MAX_PAIRS:
            raise InputError(
                f"The operator has {len(terms)} terms over this state's cell, which make more "
                f"than {MAX_PAIRS} pairs. Shorten it."
            )
        self._near = np.array([*self._near_cells()])
        self._prepare_series()

    def _between(self, first: int, second: int) -> tuple[Stretch, ...]:
        """What is left of two fermion strings that end before these sites."""
        if not self._string:
            return ()
        sites = range(min(first, second), max(first, second))
        return tuple(
            Stretch(sites[i :: self._N], self._string[site % self._N])
            for i, site in enumerate(sites[: self._N])
        )

    def _near_cells(self) -> Iterator[Array]:
        """The first G_c, connected."""
        shifts = [[ket.shifted(c * self._N) for ket in self._kets] for c in range(self._cells)]
        pairs = [
            bra.runs + self._between(bra.first, ket.first) + ket.runs
            for kets in shifts
            for bra in self._bras
            for ket in kets
        ]
        singles = np.zeros(len(self._kets))
        if not self._string:
            singles = self._sweep.means([ket.runs for ket in self._kets])
        for block in self._sweep.means(pairs).reshape(self._cells, len(singles), -1):
            yield (
                self._weights.conj() @ (block - np.outer(singles.conj(), singles)) @ self._weights.T
            )

    def _prepare_series(self) -> None:
        """In the gauge whose two fixed points are equal. There no transfer enlarges a vector."""
        means, sweep, end = self._means, self._sweep, self._cells * self._N
        sources, readers = [], []
        for bra, ket in zip(self._bras, self._kets, strict=True):
            runs = bra.runs + self._between(bra.first, end)
            X, channel = sweep.from_left(runs, self._cells * means.count)
            sources.append(X)
            readers.append(sweep.from_right(self._between(0, ket.first) + ket.runs, 0, channel))
        weights = self._weights if self._weights.imag.any() else self._weights.real
        roots, across = self._roots(channel), self._across_cell(channel)
        self._sources = weights.conj() @ np.array(sources) * roots
        self._readers = weights @ np.array(readers) / roots
        self._tol = _TOLERANCE * max(map(norm, self._sources))

        def transfer(X: Array) -> Array:
            return roots * across(X / roots)

        fixed = self._fixed_point(transfer, roots)
        self._sources = self._sources - np.outer(self._sources @ fixed.conj(), fixed)

        def deflated(X: Array) -> Array:
            X = transfer(X)
            return X - np.vdot(fixed, X) * fixed

        self._transfer = deflated

    def _roots(self, channel: Leg) -> Array:
        """The root of the bra's Schmidt value times the ket's, for each entry of X."""
        bond, spectrum = self._means.mps.AL[0].legs[0], self._means.mps.schmidt_values[0]
        charges = layout(pipe(bond, channel, True), bond).starts
        bras = (bond.group.subtract(q, channel.charges[0]) for q in charges)
        blocks = [np.outer(spectrum[p], spectrum[q]) for p, q in zip(bras, charges, strict=True)]
        return np.sqrt(np.concatenate([np.zeros(0), *blocks], axis=None))

    def _across_cell(self, channel: Leg) -> Map:
        string, means = self._wave.string, self._means
        contents = ({i: string[i] for i in x if string} for x in means.supercell.sites)
        return composed(*(means.crossing(i, x, channel).rightwards for i, x in enumerate(contents)))

    def _fixed_point(self, transfer: Map, roots: Array) -> Array:
        """The vector that never decays and is no connected correlation; zero if there is none.

        Under a fermion string it is the parity of the bond. An odd operator reaches that only by
        the solver's error, but the series would blow this up.
        """
        if not len(roots) or (self._wave.charge and not self._string):
            return np.zeros(len(roots))
        if not self._string:
            identity = roots * self._means.opening(0)[0]
            return identity / norm(identity)
        guess = gaussian(np.random.default_rng(0), roots.shape) * roots
        value, vector, _ = fixed_point(transfer, guess, _TOLERANCE)
        return vector * (abs(value) > 1 - _KEPT_PARITY)

    def at(self, k: Array) -> Array:
        """S for k[:, 2]."""
        a, z = self._wave.amplitudes(k), self._wave.cell_factor(k)
        total = np.zeros(len(k), complex)
        for c, G in enumerate(self._near):
            total += (2 * z**c if c else 1) * np.sum(a.conj() @ G * a, axis=1)
        # The momenta may ask for fewer mixtures of the copies than there are copies.
        for mixture in _spanning(a.conj(), not np.iscomplexobj(self._sources)):
            source = mixture @ self._sources
            sums = shifted_sums(self._transfer, source, self._readers, z, self._tol)
            total += 2 * z**self._cells * (a @ mixture).conj() * np.sum(a * sums.T, axis=1)
        return total.real / len(self._wave.copies)


def structure_factor(means: Means, operator: str, k: Array) -> Array:
    """S for k[..., 2]. It is NaN where its series does not converge."""
    means, momenta = Means(*with_repeating_string(means.supercell, means.mps)), k.reshape(-1, 2)
    total = np.zeros(len(momenta))
    with Transfers(means, in_model_basis=False) as sweep:
        for wave in waves_of(means.supercell, operator):
            correlations = _Correlations(means, sweep, wave)
            for start in range(0, len(momenta), _MOMENTA_AT_ONCE):
                some = slice(start, start + _MOMENTA_AT_ONCE)
                total[some] += correlations.at(momenta[some])
    return total.reshape(k.shape[:-1])
