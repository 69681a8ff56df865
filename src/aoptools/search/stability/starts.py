"""A start that holds as many of an excitation as the state lacks."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from aoptools.algorithms.excitations.single import Excitation
from aoptools.linalg.arrays import Array, dagger, on_sites
from aoptools.linalg.blocks import Blocks, concatenated
from aoptools.linalg.legs import Space
from aoptools.linalg.moves import embedded
from aoptools.models.charges import basis
from aoptools.mps.canonical import canonical
from aoptools.mps.regroup import labelled_tensors, rotated
from aoptools.mps.truncation import Part, leading_part
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.supercell import Supercell
from aoptools.search.stability.scan import Mode

_LEAST_WEIGHT = 1e-4  # of a Schmidt state that takes a full share of the excitation
_FITTING = 0.2  # a phase per cell that counts as none


def _paired(
    A: Array, first: Array, second: Array, string: Sequence[Array], phase: complex
) -> Array:
    """The second half of each bond lies between the two excitations of a pair.

    | A         string first   |
    | second    phase string A |
    """
    rows = ([A, on_sites(string, first)], [second, phase * on_sites(string, A)])
    return np.concatenate([np.concatenate(row, axis=2) for row in rows])


def _real(tensors: Sequence[Array]) -> list[Array]:
    """With the common phase that leaves most in the real part."""
    phase = cmath.exp(-0.5j * cmath.phase(sum(np.sum(x * x) for x in tensors)))
    return [(phase * x).real for x in tensors]


def _wave(Bs: Sequence[Blocks], lefts: Sequence[Space], right: Part) -> list[Array]:
    """An excitation between left isometries, with these bonds on its left."""
    values = following([concatenated(x) for x in right.schmidt_values])
    rows = zip(Bs, lefts, following(right.bonds), values, strict=True)
    return [embedded(B, m, n).dense() * x / (x**2 + _LEAST_WEIGHT) for B, m, n, x in rows]


def _repeated(Bs: Sequence[Array], k: float, times: int, is_standing: bool) -> list[Array]:
    Bs = [cmath.exp(1j * k * c) * B for c in range(times) for B in Bs]
    return _real(Bs) if is_standing else Bs


def _are_real(target: Supercell, *tensors: Array) -> bool:
    return np.result_type(target.hamiltonian.dtype, *tensors).kind == "f"


def _phase(k: float, is_real: bool) -> tuple[complex, bool]:
    """Of a wave across the target's cell, and whether a real wave will do."""
    phase = cmath.exp(-1j * k)
    is_standing = is_real and abs(phase.imag) < _FITTING
    return round(phase.real) if is_standing else phase, is_standing


def with_walls(
    domains: Sequence[tuple[CanonicalMPS, Excitation]], density: float, target: Supercell, chi: int
) -> CanonicalMPS:
    """Each bond holds all the states. The wall beside one leads to it from the next."""
    count, length = len(domains), len(domains[0][0])
    times, walls = len(target.sizes) // length, [wall for _, wall in domains]
    parts = [leading_part(mps, math.ceil(chi / count)) for mps, _ in domains]
    cells = [[A.dense() for A in part.AL] for part in parts]
    is_real = _are_real(target, *(x[0] for x in cells))
    phases, standing = zip(*(_phase(wall.k * times, is_real) for wall in walls), strict=True)
    waves = [
        _repeated(_wave(wall.B, left.bonds, right), wall.k, times, all(standing))
        for wall, left, right in zip(walls, following(parts), parts, strict=True)
    ]

    def block(row: int, column: int, i: int) -> Array:
        left, right = cells[row][i % length], cells[column][i % length]
        if row == column:
            return right / (1 if i else math.prod(phases[:row]))
        if row == (column + 1) % count:
            return math.sqrt(density) * waves[column][i]
        return np.zeros((len(left), *right.shape[1:]))

    each = range(count)
    tensors = [
        np.concatenate([np.concatenate([block(x, y, i) for y in each], axis=2) for x in each])
        for i in range(len(target.sizes))
    ]
    return canonical(list(map(Blocks.plain, tensors)))


def with_particles(
    source: Supercell, mps: CanonicalMPS, mode: Mode, target: Supercell, k: float, chi: int
) -> CanonicalMPS:
    """The target repeats the source, with some of its charges. `k` is per cell of the source.

    A boson whose wave fits the cell condenses. Any other excitation comes in pairs, with its
    partner if it has one, at all distances alike. That takes bonds twice as large.
    """
    times, sector = target.N // source.N, mode.kind.sector
    fits = abs(cmath.exp(-1j * k * times) - 1) < _FITTING
    condenses = fits and not (sector.string or mode.partner)
    part = leading_part(mps, chi if condenses else math.ceil(chi / 2))
    As = [A.dense() for A in part.AL] * times
    is_real = _are_real(target, As[0])
    phase, is_standing = _phase(k * times, is_real)

    def wave(own: Mode) -> list[Array]:
        lefts = [bond.lowered(own.kind.sector.charge) for bond in part.bonds]
        Bs = _wave(own.excitation.B, lefts, part)
        return _repeated([math.sqrt(mode.density) * B for B in Bs], k, times, is_standing)

    firsts, tensors = wave(mode), []
    seconds = wave(mode.partner) if mode.partner else [B.conj() if is_real else B for B in firsts]
    for i, (A, B, second) in enumerate(zip(As, firsts, seconds, strict=True)):
        signs = sector.string[i % len(mps)] if sector.string else ()
        tensors.append(A + B if condenses else _paired(A, B, second, signs, 1 if i else phase))

    sites = source.line.sites * (target.N // source.terms.period)
    Us = [dagger(basis(x, target.symmetry.axis)) @ basis(x, source.symmetry.axis) for x in sites]
    shifts = np.array([0] if condenses else [0, sector.charge])[:, None]
    labels = [source.symmetry.group.add(shifts, bond.labels).ravel() for bond in part.bonds]
    return canonical(labelled_tensors(rotated(target, tensors, Us), labels, source, target))
