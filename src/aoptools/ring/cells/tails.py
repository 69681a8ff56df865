"""The baths of channels that loop: sums over all earlier cells, with a ratio for each.

What a cell sends into these channels is a mixture of a few sheets, one for each operator and site.
So only those few cross the cells, however many exponentials there are.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, in_precision_of
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Leg, Pipe, Space, layout, leg, pipe
from aoptools.linalg.moves import in_turn, wide
from aoptools.linalg.shifted import shifted_series
from aoptools.models.looping import Looping
from aoptools.models.mpo import Link
from aoptools.ring.cells.cell import Segment

Cut = Callable[[Sequence[Sequence[Link]]], Sequence[Segment]]  # from rows to a cell's segments


@functools.lru_cache(256)
def _places(rows: Pipe, columns: Space) -> list[Array]:
    """For each channel, where its sheet lies in a flat bath."""
    width = rows.small.dimension
    parts = [
        np.repeat(rows.indices[q] % width, columns.sizes[q]) for q in layout(rows, columns).places
    ]
    channels = np.concatenate([*parts, np.zeros(0, int)])
    ends = np.bincount(channels, minlength=width).cumsum()[:-1]
    return np.split(np.argsort(channels, kind="stable"), ends)


class Passage(NamedTuple):
    """The state that a bath crosses, from bond 0 to bond 0."""

    kets: Sequence[Blocks]
    bras: Sequence[Blocks]
    phase: complex = 1  # of a cell
    weight: Blocks | None = None  # about the fixed point on the far side, if ket and bra are one


class Tails:
    """The looping channels of a cell, or of its mirror image."""

    def __init__(
        self,
        loopings: Sequence[Looping],
        rows: Sequence[Sequence[Link]],
        cut: Cut,
        passes: tuple[int, int],
    ) -> None:
        """`passes` are the cells that heads take to arrive, and those that feet take after that."""
        self.loopings, self._rows, self._cut, self.passes = loopings, rows, cut, passes
        self._periods = sum(map(len, rows)) // len(loopings[0].string)
        self._carriers = functools.cache(self._carrying)

    def _carrying(self, looping: Looping, count: int) -> tuple[Leg, Sequence[Segment]]:
        """The string on this many sheets at once."""
        channels = leg(self._rows[0][0].site.group, [looping.charge] * count)
        tensors = [np.multiply.outer(np.eye(count), x) for x in looping.string] * self._periods
        links = iter(tensors)
        rows = [[Link(next(links), channels, channels, x.site) for x in row] for row in self._rows]
        return channels, self._cut(rows)

    def _decays(self, looping: Looping) -> Array:
        """One less the ratios of a cell. They are so close to one that it takes more digits."""
        return (1 - looping.ratios.astype(np.clongdouble) ** self._periods).astype(complex)

    def _summed(self, looping: Looping, sources: Array, way: Passage, tol: float) -> Array:
        """By [channel, entry]."""
        ratios, mixing = way.phase * looping.ratios**self._periods, looping.mixing
        # A residual in a channel costs energy in every later cell.
        importance = (looping.amplitudes / (1 - abs(ratios)))[:, None]
        bra, ket, means = way.bras[0].legs[0], way.kets[0].legs[0], None

        def turned(x: Array, matrix: Array | None) -> Array:
            return x if matrix is None else matrix @ x

        # The mean of a sheet never decays. Summed apart, it costs neither time nor digits.
        if way.weight and not (looping.charge or looping.has_string):
            unit, weight = Blocks.identity(bra).astype(sources.dtype).flat, way.weight.flat.conj()
            means = sources @ weight
            sources = sources - np.outer(means, unit)
        weighed = in_precision_of(sources, importance) * sources
        floor = 4 * np.finfo(sources.dtype).eps * np.linalg.norm(weighed)
        u, s, vh = truncated_svd(weighed, max(tol / 2, floor))
        sums = np.zeros(sources.shape, np.result_type(sources, way.phase))
        inwards, outwards = (None, None) if mixing is None else (mixing.T, mixing.conj())
        u = turned(u, inwards)
        if s.size:
            channels, segments = self._carriers(looping, len(s))
            places = np.array(_places(pipe(bra, channels, True), ket))
            order = np.argsort(places, axis=None)
            steps = zip(segments, way.kets, way.bras, strict=True)
            transfer = in_turn(*(segment.transfer(A, B) for segment, A, B in steps))

            def carried(flat: Array) -> Array:
                sheets = transfer(flat[order])[places]
                if means is not None:
                    sheets -= np.outer(sheets @ weight, unit)
                return sheets.ravel()

            shares = np.linalg.norm(u * s, axis=1) / np.linalg.norm(s) + 1e-30
            start, tols = (s[:, None] * vh).ravel(), tol / np.sqrt(len(ratios)) / shares
            for weights, basis in shifted_series(carried, start, ratios, tols):
                parts = (weights[:, :, None] * (u / importance)[:, None]).reshape(len(u), -1)
                parts = turned(parts, outwards)
                parts = parts if np.iscomplexobj(sums) else parts.real
                sums += in_precision_of(sums, parts) @ basis.reshape(-1, sums.shape[1])
        if means is not None:
            dropped = self._dropped(way, sums)
            means = turned(means, inwards) + ratios * turned(dropped, inwards)
            means = turned(means / self._decays(looping), outwards)
            sums += np.outer(means if np.iscomplexobj(sums) else means.real, unit)
        return sums

    @staticmethod
    def _dropped(way: Passage, sums: Array) -> Array:
        """The means that one more cell gives to the sheets, as the weight is not exact."""
        assert way.weight
        X = way.weight
        for A in reversed(way.kets):
            X = wide(A @ X) @ wide(A).H
        return sums @ X.flat.conj()

    def arrived(
        self, blank: Blocks, across: Callable[[Blocks], Blocks], way: Passage, tol: float
    ) -> Blocks:
        """The bath on bond 0 that `across` a cell leaves as it is, but for what has ended."""
        assert isinstance(blank.rows, Pipe)
        places = _places(blank.rows, blank.columns)
        own = [np.array([places[i] for i in x.channels]) for x in self.loopings]

        def holding(bath: Blocks, sheets: Sequence[Array | float]) -> Blocks:
            flat = bath.flat.copy()
            for where, x in zip(own, sheets, strict=True):
                flat[where] = x
            return bath.like(flat)

        bath = blank
        for _ in range(self.passes[0]):
            bath = across(holding(bath, [0] * len(own)))
        flat = bath.flat
        sums = [
            self._summed(x, flat[where], way, tol) if where.size else 0
            for x, where in zip(self.loopings, own, strict=True)
        ]
        for _ in range(self.passes[1]):
            bath = across(holding(bath, sums))
        return holding(bath, sums)
