"""The uniform matrix product state of Eq. (13), in a gauge that rests on no convergence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aoptools.linalg.arrays import Array, gaussian, normalised
from aoptools.linalg.blocks import Blocks, Values, falling, largest
from aoptools.linalg.krylov import geometric_sum, leading_eigenpair
from aoptools.linalg.legs import Leg, Space, pipe, space
from aoptools.linalg.moves import after, mirrored, shifted
from aoptools.ring.cells.cell import overlap_transfer
from aoptools.ring.cells.vacuum import Vacuum

_NO_WEIGHT = 1e-12  # a Schmidt value below this is rounding


def joined_bonds(bonds: Sequence[Space], physical: Sequence[Leg]) -> list[Space] | None:
    """Less the states that their neighbours cannot fill. None if nothing is left."""
    bonds, group, before = list(bonds), bonds[0].group, None
    while (sizes := [bond.dimension for bond in bonds]) != before:
        before = sizes
        for i, leg in enumerate(physical):
            for near, far, rightwards in ((i, i + 1, True), (i + 1, i, False)):
                near, far = near % len(bonds), far % len(bonds)
                if not bonds[near].sizes:
                    return None
                room = pipe(bonds[near], leg, rightwards).sizes
                bonds[far] = space(
                    group, {q: min(n, room.get(q, 0)) for q, n in bonds[far].sizes.items()}
                )
    return bonds


def kept_bonds(
    spectra: Sequence[Values], tensors: Sequence[Blocks], chi: int, cutoff: float
) -> list[Space] | None:
    """Those of the largest Schmidt values, as far as they join up."""
    group = tensors[0].rows.group
    bonds = [space(group, largest(values, chi, cutoff)) for values in spectra]
    return joined_bonds(bonds, [A.legs[1] for A in tensors])


def _swept(tensors: Sequence[Blocks], C: Blocks) -> tuple[list[Blocks], list[Blocks]]:
    """Move a matrix through the cell by QR: the isometries, and the matrix behind each."""
    isometries, matrices = [], [C]
    for tensor in tensors:
        isometry, moved = after(matrices[-1], tensor).qr()
        isometries.append(isometry)
        matrices.append(moved.normalised())
    return isometries, matrices[1:]


def _root_of_fixed_point(tensors: Sequence[Blocks], guess: Blocks) -> Blocks:
    """The fixed point of <A|A> is the square of C, so this has half of its digits."""

    def root(square: Array) -> Array:
        weights, basis = np.linalg.eigh(square + square.conj().T)
        return np.sqrt(abs(weights))[:, None] * basis.conj().T

    square = leading_eigenpair(overlap_transfer(tensors, tensors), (guess.H @ guess).flat).vector
    return guess.like(square).mapped(root)


def _fixed_point(kets: Sequence[Blocks], bras: Sequence[Blocks], near: Array, tol: float) -> Array:
    """With a `tol`, both are isometries. So the eigenvalue is 1, and a linear system will do."""
    transfer = overlap_transfer(kets, bras)
    if not tol:
        return leading_eigenpair(transfer, near).vector

    def deflated(X: Array) -> Array:
        return transfer(X) - np.vdot(near, X) * near

    return normalised(geometric_sum(deflated, near, near, tol, shortcut=Vacuum(kets, bras).summed))


def _left_orthonormal(
    tensors: Sequence[Blocks], guess: Blocks, tol: float = 0.0
) -> tuple[list[Blocks], list[Blocks]]:
    """Solve C A = A_L C', up to factors, for the isometries A_L and the matrix C' behind each.

    The fixed point of <A_L|A> is C itself, so iterating it recovers all digits. With a `tol`,
    the guess must be close.
    """
    C = guess if tol else _root_of_fixed_point(tensors, guess)
    C, previous = C.qr()[1].normalised(), math.inf
    while True:
        lefts, matrices = _swept(tensors, C)
        error = (matrices[-1] - C).norm()
        if not max(tol, 1e-14) < error < previous / 2:
            return lefts, matrices
        previous, near = error, matrices[-1].flat
        C = C.like(_fixed_point(tensors, lefts, near, tol / 10)).qr()[1]


def bond_matrices(lefts: Sequence[Blocks], guess: Blocks, tol: float = 0.0) -> list[Blocks]:
    """The C of each bond for which left C' = C right, with right isometries."""
    matrices = _left_orthonormal([mirrored(A) for A in reversed(lefts)], guess.T, tol)[1]
    return [C.T for C in reversed(matrices)]


@dataclass(frozen=True, eq=False)
class UniformState:
    """Left isometries. From the right, the fixed point on each bond is its spectrum squared."""

    lefts: Sequence[Blocks]
    spectra: Sequence[Values]

    @classmethod
    def of(cls, tensors: Sequence[Blocks], centre: Blocks | None = None) -> "UniformState":
        """Gauge any tensors with their own fixed points.

        If they are left isometries already, pass the approximate matrix of bond 0 as `centre`.
        """
        if centre is None:
            tensors, (*_, centre) = _left_orthonormal(tensors, Blocks.identity(tensors[0].legs[0]))
        factors = [C.svd() for C in bond_matrices(tensors, centre)]
        spectra = [values for _, values, _ in factors]
        chi = max(A.columns.dimension for A in tensors)
        bonds = kept_bonds(spectra, tensors, chi, _NO_WEIGHT)
        assert bonds is not None
        us = [u.resized(bond) for (u, _, _), bond in zip(factors, bonds, strict=True)]
        lefts = [after(us[i].H, A @ us[(i + 1) % len(us)]) for i, A in enumerate(tensors)]
        is_whole = all(u.rows.dimension == u.columns.dimension for u in us)
        return cls(lefts, spectra) if is_whole else cls.of(lefts)

    @property
    def centres(self) -> list[Blocks]:
        pairs = zip(self.lefts, self.spectra, strict=True)
        return [Blocks.diagonal(A.legs[0], values) for A, values in pairs]

    @property
    def chi(self) -> int:
        return max(A.columns.dimension for A in self.lefts)

    @property
    def spectrum(self) -> Array:
        """Between two cells, falling."""
        return falling(self.spectra[0])

    def leading_values(self, bonds: Sequence[Space]) -> list[Values]:
        """The Schmidt values that smaller bonds keep."""
        pairs = zip(self.spectra, bonds, strict=True)
        return [{q: x[q][:n] for q, n in bond.sizes.items()} for x, bond in pairs]

    def weighed(self, power: float) -> list[Blocks]:
        """The tensors in another gauge: right isometries for 1, and the paper's gauge for 1/2.

        In that, both fixed points of the transfer matrix are the spectrum.
        """
        tensors = []
        for i, (A, centre) in enumerate(zip(self.lefts, self.centres, strict=True)):
            A = A.scaled({q: x**power for q, x in self.spectra[(i + 1) % len(self.lefts)].items()})
            tensors.append(after(centre.mapped(lambda x: np.diag(x.diagonal() ** -power)), A))
        return tensors

    @property
    def entropy(self) -> float:
        """Eq. (23)."""
        weights = self.spectrum**2 / np.sum(self.spectrum**2)
        return abs(float(weights @ np.log(weights)))

    def _second_eigenvalue(self, tol: float, charge: int = 0) -> float:
        """The size of the transfer matrix's largest eigenvalue of this charge, but for the 1."""
        kets, fixed = self.weighed(0.5), [centre.flat for centre in self.centres]
        bras = [shifted(A, charge) for A in kets] if charge else kets
        size = Blocks.zeros(bras[0].legs[0], kets[0].legs[0]).layout.size
        if not size:
            return 0.0
        steps = [overlap_transfer([ket], [bra]) for ket, bra in zip(kets, bras, strict=True)]

        def moved(X: Array, i: int) -> Array:
            X, one = steps[i](X), fixed[(i + 1) % len(steps)]
            return X if charge else X - one * np.vdot(one, X)

        def deflated(X: Array) -> Array:
            for i in range(len(steps)):
                X = moved(X, i)
            return X

        X = gaussian(np.random.default_rng(0), (size,), kets[0].dtype)
        second = abs(leading_eigenpair(deflated, X, tol, which="magnitude").value)
        # Correlations that end after n cells leave eigenvalues of noise^(1/n). Unlike a true decay,
        # they end within one tensor. Until then, each cell about halves the chi^2 operators left.
        noise, cells = 1e-7, 2 * self.chi.bit_length()
        if second < noise ** (1 / cells):
            for i in [*range(len(steps))] * cells:
                X = moved(X / np.linalg.norm(X), i)
                if np.linalg.norm(X) < noise:
                    return 0.0
        return second

    def correlation_length(self) -> float:
        """In cells, and the longest of any charge that the operators of one tensor can carry."""
        group, physical = self.lefts[0].rows.group, [A.legs[1].charges for A in self.lefts]
        changes = np.concatenate([np.subtract.outer(*2 * [np.unique(x)]).ravel() for x in physical])
        charges = np.unique(np.maximum(group.reduced(changes), group.reduced(-changes))).tolist()
        if len(charges) > 1:
            rough = [self._second_eigenvalue(1e-3, q) for q in charges]
            charges = [q for q, x in zip(charges, rough, strict=True) if x > max(rough) - 1e-2]
        second = max(self._second_eigenvalue(1e-11, q) for q in charges)
        if second > 1 - 1e-13:
            return math.inf
        return -1 / math.log(second) if second else 0.0

    def is_correlated_beyond(self, length: float) -> bool:
        """Of neutral operators. It is quick when the answer is clear."""
        doubts = (tol for tol in (1e-2, 1e-3) if tol > 1 / length)
        if any(self._second_eigenvalue(tol) < 1 - 3 * tol for tol in doubts):
            return False
        return self._second_eigenvalue(0.1 / length) > 1 - 1 / length
