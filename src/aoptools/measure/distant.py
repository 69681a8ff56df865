"""The means of the terms of a tail, one by one."""

import math

import numpy as np

from aoptools.formulas.tails import Tail
from aoptools.formulas.words import Matrix, Stretch
from aoptools.linalg.arrays import Array
from aoptools.measure.expectation import Means
from aoptools.measure.sweep import Transfers
from aoptools.models.charges import basis

_FIRST_SITES = 16  # over which means are taken at first
_SHARED = 256  # sites, beyond which terms count alike on all bonds of a cell
_SETTLED = 1e-13  # of the tail's weight


def _runs(tail: Tail, count: int, shift: int, period: int) -> list[list[Stretch]]:
    """Of the first terms."""
    ends = [(i, Matrix.of(x)) for i, x in tail.first.matrices.items()]
    string, terms = [*map(Matrix.of, tail.string)], []
    for gap in range(0, count * period, period):
        sites = ((shift + i + gap * (i >= 0), x) for i, x in ends)
        terms.append([Stretch(range(i, i + 1), x) for i, x in sites])
        terms[-1] += [
            Stretch(range(i, shift + gap, period), x) for i, x in enumerate(string, shift) if gap
        ]
    return terms


def tail_means(means: Means, tail: Tail, reach: int) -> Array:
    """By [period of the cell, term], without the couplings; until they settle, or `reach` sites.

    The tail is in the model's basis, and in the rotating frame of any spiral.
    """
    supercell = means.supercell
    N, period = supercell.N, supercell.terms.period
    tail = tail.in_basis([basis(site, supercell.symmetry.axis) for site in supercell.line.sites])
    sizes, cycle = abs(tail.weights) / (1 - abs(tail.ratios)), N // period
    count = 2 * cycle * math.ceil(_FIRST_SITES / 2 / N)
    with Transfers(means, in_model_basis=False) as sweep:
        while True:
            terms = (_runs(tail, count, shift, period) for shift in range(0, N, period))
            values = np.array([sweep.means(x) for x in terms])
            change = abs(values[:, -cycle:] - values[:, count // 2 - cycle : count // 2]).max()
            rest = sizes @ abs(tail.ratios) ** count
            if change * rest <= _SETTLED * sizes.sum() or count * period >= reach:
                return tail.first.coefficient * values
            count *= 4


def shared_tails(means: Means) -> Array:
    """What each bond of a cell gets of the tails' nearer terms; bond i ends on site i."""
    supercell = means.supercell
    line, N, period = supercell.line, supercell.N, supercell.terms.period
    energies = np.zeros(N)
    tails = supercell.spiral.tails(line) if supercell.spiral else line.tails
    for tail in tails if N > 1 else ():
        rows = tail_means(means, tail, _SHARED)
        for shift, values in zip(range(0, N, period), rows, strict=True):
            n, first = np.arange(len(values)), shift + tail.first.first
            lengths = (tail.first.last - tail.first.first + n * period)[:, None]
            spanned = -(-(lengths - (np.arange(N) - first - 1) % N) // N)
            energies += (tail.couplings(n) * values).real @ (spanned / lengths)
    return energies
