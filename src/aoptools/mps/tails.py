"""The environments of channels that loop: sums over all earlier cells, with a ratio for each.

What a cell sends into these channels is a mixture of a few matrices, one for each operator and
site. So only those few cross the cells, however many exponentials there are.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from aoptools.linalg.arrays import Array, Map, in_precision_of
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Pipe, pipe
from aoptools.linalg.moves import composed, wide
from aoptools.linalg.sectors import sheet_places
from aoptools.linalg.shifted import shifted_series
from aoptools.operators.looping import Looping
from aoptools.operators.tensor import MPOTensor


class Tailed(Protocol):
    """An operator with looping channels. `Hamiltonian` explains the members."""

    @property
    def N(self) -> int: ...

    @property
    def loopings(self) -> Sequence[Looping]: ...

    @property
    def passes(self) -> tuple[int, int]: ...

    def string(self, looping: Looping, count: int) -> Sequence[MPOTensor]: ...


class Passage(NamedTuple):
    """The state that an environment crosses, from bond 0 to bond 0."""

    kets: Sequence[Blocks]
    bras: Sequence[Blocks]
    phase: complex = 1  # of a cell
    weight: Blocks | None = None  # about the fixed point on the far side, if ket and bra are one


def _times(matrix: Array | None, x: Array) -> Array:
    return x if matrix is None else matrix @ x


class _Series:
    """Of one looping. Its arrays are by [channel, entry]."""

    def __init__(self, operator: Tailed, looping: Looping, way: Passage) -> None:
        self._operator, self._looping, self._way = operator, looping, way
        self._periods = operator.N // len(looping.string)
        self._ratios = way.phase * looping.ratios**self._periods
        mixing = looping.mixing
        self._inwards = None if mixing is None else mixing.T
        self._outwards = None if mixing is None else mixing.conj()

    def summed(self, sources: Array, tol: float) -> Array:
        looping, weight = self._looping, self._way.weight
        if not weight or looping.charge or looping.has_string:
            return self._decaying(sources, tol, lambda x: x)
        # The mean of a channel never decays. Summed apart, it costs neither time nor digits.
        identity = Blocks.identity(weight.rows).astype(sources.dtype).flat
        reader = weight.flat.conj()
        means = sources @ reader

        def connected(x: Array) -> Array:
            return x - np.outer(x @ reader, identity)

        sums = self._decaying(connected(sources), tol, connected)
        means = self._of_means(means, sums, weight)
        return sums + np.outer(means if np.iscomplexobj(sums) else means.real, identity)

    def _transfer(self, count: int, connected: Map) -> Map:
        """Across a cell, of so many channels one after the other."""
        Ws, (kets, bras, *_) = self._operator.string(self._looping, count), self._way
        rows = pipe(bras[0].legs[0], Ws[0].before, True)
        places = np.array(sheet_places(rows, kets[0].legs[0]))
        order = np.argsort(places, axis=None)
        cell = composed(*(W.transfer(A, B) for W, A, B in zip(Ws, kets, bras, strict=True)))
        return lambda flat: connected(cell(flat[order])[places]).ravel()

    def _decaying(self, sources: Array, tol: float, connected: Map) -> Array:
        # A residual in a channel costs energy in every later cell.
        importance = (self._looping.amplitudes / (1 - abs(self._ratios)))[:, None]
        weighed = in_precision_of(sources, importance) * sources
        floor = 4 * np.finfo(sources.dtype).eps * np.linalg.norm(weighed)
        u, s, vh = truncated_svd(weighed, max(tol / 2, floor))
        sums = np.zeros(sources.shape, np.result_type(sources, self._way.phase))
        if not s.size:
            return sums
        u = _times(self._inwards, u)
        shares = np.linalg.norm(u * s, axis=1) / np.linalg.norm(s) + 1e-30
        tols = tol / np.sqrt(len(self._ratios)) / shares
        transfer, start = self._transfer(len(s), connected), (s[:, None] * vh).ravel()
        for weights, basis in shifted_series(transfer, start, self._ratios, tols):
            parts = (weights[:, :, None] * (u / importance)[:, None]).reshape(len(u), -1)
            parts = _times(self._outwards, parts)
            parts = parts if np.iscomplexobj(sums) else parts.real
            sums += in_precision_of(sums, parts) @ basis.reshape(-1, sums.shape[1])
        return sums

    def _of_means(self, means: Array, sums: Array, weight: Blocks) -> Array:
        """The weight is not exact, so one more cell gives the `sums` a mean too."""
        for A in reversed(self._way.kets):
            weight = wide(A @ weight) @ wide(A).H
        regained = _times(self._inwards, sums @ weight.flat.conj())
        means = _times(self._inwards, means) + self._ratios * regained
        # The ratios are so close to one that the difference takes more digits.
        decays = 1 - self._looping.ratios.astype(np.clongdouble) ** self._periods
        return _times(self._outwards, means / decays.astype(complex))


def with_tails(
    operator: Tailed, blank: Blocks, across: Callable[[Blocks], Blocks], way: Passage, tol: float
) -> Blocks:
    """The environment on bond 0 that `across` a cell leaves as it is, but for what has ended."""
    assert isinstance(blank.rows, Pipe)
    places = sheet_places(blank.rows, blank.columns)
    own = [np.array([places[i] for i in x.channels]) for x in operator.loopings]

    def holding(L: Blocks, contents: Sequence[Array | float]) -> Blocks:
        flat = L.flat.copy()
        for where, x in zip(own, contents, strict=True):
            flat[where] = x
        return L.like(flat)

    L, (heads, feet) = blank, operator.passes
    for _ in range(heads):
        L = across(holding(L, [0] * len(own)))
    flat = L.flat
    sums = [
        _Series(operator, looping, way).summed(flat[where], tol) if where.size else 0
        for looping, where in zip(operator.loopings, own, strict=True)
    ]
    for _ in range(feet):
        L = across(holding(L, sums))
    return holding(L, sums)
