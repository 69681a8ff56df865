"""The channels of a Hamiltonian's MPO that carry tails.

    start -> heads -> looping channels -> feet -> end

A looping channel passes into itself, and is multiplied by its ratio on the last site of a period.
Heads enter it on that site, and feet leave it on the first. In a real H, a pair of conjugate
ratios is a pair of channels that turn into each other.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.tails import Spelling, Tail, Word
from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Leg
from aoptools.memory import check_room

MAX_CHANNELS = 1000
_Channel = Any  # its number, or else the part of a word that it has spelled
_NOISE = 1e-13
_PAIR = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Looping:
    """Channels of one charge and one string. A period takes them by Q diag(ratios) Q^+."""

    channels: Array  # counted from the end of a bond, and so the same on each
    charge: int
    string: tuple[Array, ...]  # on each site of a period
    has_string: bool  # other than the identity
    ratios: Array
    mixing: Array | None  # Q, unless it is the identity
    amplitudes: Array  # with which heads enter a channel, and feet leave it

    @property
    def basis(self) -> Array:
        return np.eye(len(self.ratios)) if self.mixing is None else self.mixing

    @property
    def transposed(self) -> "Looping":
        """As seen in a mirror."""
        return self if self.mixing is None else replace(self, mixing=self.mixing.conj())


class _Exponential(NamedTuple):
    """One looping channel, or a pair."""

    ratios: list[complex]
    entries: Array  # [head, channel]
    exits: Array  # [channel, foot]
    amplitude: float


def _exponentials(spelling: Spelling, charge: int, is_real: bool) -> Iterator[_Exponential]:
    """As few as the rank of each matrix of couplings allows."""
    heads = np.array([spelling.charge(x) == charge for x in spelling.heads])
    opposite = spelling.group.subtract(0, charge)
    feet = np.array([spelling.charge(x) == opposite for x in spelling.feet])
    noise = _NOISE * spelling.sizes.sum()
    for ratio, matrix in zip(spelling.ratios.tolist(), spelling.couplings, strict=True):
        if is_real and ratio.imag < 0:
            continue
        matrix = matrix * np.outer(heads, feet)
        is_plain = is_real and not ratio.imag
        u, s, vh = truncated_svd(matrix.real if is_plain else matrix, noise * (1 - abs(ratio)))
        for entry, root, leaving in zip(u.T, np.sqrt(s), vh, strict=True):
            entries, exits = root * (entry * heads)[:, None], root * (leaving * feet)[None]
            if is_plain or not is_real:
                yield _Exponential([ratio.real if is_plain else ratio], entries, exits, root)
            else:
                entries = (np.hstack([entries, entries.conj()]) @ dagger(_PAIR)).real
                exits = (_PAIR @ np.vstack([exits, exits.conj()])).real
                yield _Exponential([ratio, ratio.conjugate()], entries, exits, root)


class TailRow:
    """On each site W[a, a', out, in] of the tails alone, and the charges of its inner channels."""

    def __init__(self, tails: Sequence[Tail], sites: Sequence[Leg], is_real: bool) -> None:
        self._period, self.loopings = len(sites), list[Looping]()
        self._nodes = [dict[_Channel, int]() for _ in sites]  # of each bond, with their charges
        self._looping = list[int]()  # the charges of those channels, from the last one backwards
        self._blocks = defaultdict[int, list[tuple[_Channel, _Channel, Array]]](list)
        spellings = Spelling.of(tails, sites)
        is_real = is_real and all(x.is_real for x in spellings)
        for spelling in spellings:
            for charge in sorted({*map(spelling.charge, spelling.heads)}):
                if found := list(_exponentials(spelling, charge, is_real)):
                    self._add(spelling, charge, found)
        self.charges = [[*nodes.values(), *self._looping[::-1]] for nodes in self._nodes]
        pairs = zip(self.charges, sites, strict=True)
        entries = sum(((len(charges) + 2) * site.dimension) ** 2 for charges, site in pairs)
        needed = 2 * 16 * entries  # complex, here and once more in the whole row
        check_room("The infinite sums", needed, "Use fewer of them, or a smaller width or site")
        self.tensors = [self._tensor(i, x.dimension, is_real) for i, x in enumerate(sites)]

    def _add(self, spelling: Spelling, charge: int, found: Sequence[_Exponential]) -> None:
        from scipy.linalg import block_diag

        ratios = np.concatenate([x.ratios for x in found])
        channels = -2 - len(self._looping) - np.arange(len(ratios))
        self._looping += [charge] * len(ratios)
        if len(self._looping) > MAX_CHANNELS:
            raise InputError(
                f"The infinite sums need more than {MAX_CHANNELS} channels: one for each "
                "exponential and operator. Use fewer of them, smaller steps or a smaller width."
            )
        mixing = block_diag(*(_PAIR if len(x.ratios) == 2 else 1 for x in found))
        string = spelling.string or tuple(x.matrices[0] for x in spelling.letters)
        for site, matrix in enumerate(string):
            is_last = site == self._period - 1
            step = mixing * ratios @ dagger(mixing) if is_last else np.eye(len(ratios))
            for a, b in zip(*np.nonzero(step), strict=True):
                self._blocks[site].append((channels[a], channels[b], step[a, b] * matrix))
        entries, exits = np.hstack([x.entries for x in found]), np.vstack([x.exits for x in found])
        for words, amplitudes in ((spelling.heads, entries), (spelling.feet, exits.T)):
            for word, weights in zip(words, amplitudes, strict=True):
                if weights.any():
                    self._spell(spelling, word, dict(zip(channels, weights, strict=True)))
        amplitudes = np.array([x.amplitude for x in found for _ in x.ratios])
        mixing = mixing if len(ratios) > len(found) else None
        self.loopings.append(
            Looping(channels, charge, string, bool(spelling.string), ratios, mixing, amplitudes)
        )

    def _spell(self, spelling: Spelling, word: Word, weights: dict[_Channel, complex]) -> None:
        """From the outer end of a head or a foot inwards. Words with one end share channels."""
        is_head, letters = word[0][0] < 0, dict(word)
        sites = range(word[0][0], 0) if is_head else range(word[-1][0], -1, -1)
        outer: _Channel = 0 if is_head else -1
        for site in sites:
            matrix = spelling.letters[site % self._period].matrices[letters.get(site, 0)]
            done = tuple(x for x in word if (x[0] <= site if is_head else x[0] >= site))
            node = bool(spelling.string), site, done
            nodes = self._nodes[(site + is_head) % self._period]
            inner: dict[_Channel, complex] = {} if node in nodes else {node: 1}
            if site == sites[-1]:
                inner = {**weights}
            else:
                gained = spelling.charge(done)
                nodes[node] = gained if is_head else spelling.group.subtract(0, gained)
            for channel, weight in inner.items():
                ends = (outer, channel) if is_head else (channel, outer)
                self._blocks[site % self._period].append((*ends, weight * matrix))
            outer = node

    def _tensor(self, site: int, d: int, is_real: bool) -> Array:
        before, after = (
            {node: i for i, node in enumerate(self._nodes[bond % self._period], 1)}
            for bond in (site, site + 1)
        )
        sizes = (len(x) + len(self._looping) + 2 for x in (before, after))
        w = np.zeros((*sizes, d, d), complex)
        for a, b, matrix in self._blocks[site]:
            w[before.get(a, a), after.get(b, b)] += matrix
        return w.real if is_real else w
