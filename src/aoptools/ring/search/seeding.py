"""A start that holds as many of an excitation as the state lacks."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, on_sites
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Space
from aoptools.models.charges import basis
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.search.stability import Valley
from aoptools.ring.search.starts import labelled_tensors, turned
from aoptools.ring.solvers.growth import embedded, leading_lefts
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import following
from aoptools.ring.solvers.tangent import Excitation
from aoptools.ring.solvers.uniform import UniformState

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


def _cut(state: UniformState, chi: int) -> tuple[list[Space], list[Array]]:
    bonds, lefts = leading_lefts(state, chi)
    return bonds, [A.dense() for A in lefts]


def _wave(
    Bs: Sequence[Blocks], lefts: Sequence[Space], state: UniformState, bonds: Sequence[Space]
) -> list[Array]:
    """An excitation between left isometries. `state` lies to its right, and keeps `bonds`."""
    spectra = [np.concatenate([*x.values()]) for x in state.leading_values(bonds)]
    rows = zip(Bs, lefts, following(bonds), following(spectra), strict=True)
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


def walled(
    walls: Sequence[tuple[UniformState, Excitation]], density: float, target: Supercell, chi: int
) -> Start:
    """Each bond holds all the states. The wall beside one leads to it from the next."""
    count, first = len(walls), walls[0][0]
    times = len(target.sizes) // len(first.lefts)
    bonds, cells = zip(*(_cut(state, -(-chi // count)) for state, _ in walls), strict=True)
    is_real = _are_real(target, *(x[0] for x in cells))
    phases, standing = zip(*(_phase(B.k * times, is_real) for _, B in walls), strict=True)
    is_standing = all(standing)
    waves = [
        _repeated(_wave(B.tensors, lefts, state, own), B.k, times, is_standing)
        for (state, B), lefts, own in zip(walls, following(bonds), bonds, strict=True)
    ]

    def block(row: int, column: int, i: int) -> Array:
        left, right = (cells[x][i % len(first.lefts)] for x in (row, column))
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
    uniform = UniformState.of(list(map(Blocks.plain, tensors)))
    return Start(uniform.lefts, uniform.centres)


def seeded(
    source: Supercell, state: UniformState, found: Valley, target: Supercell, k: float, chi: int
) -> Start:
    """The target repeats the source, with some of its charges. `k` is per cell of the source.

    A boson whose wave fits the cell condenses. Any other excitation comes in pairs, with its
    partner if it has one, at all distances alike. That takes bonds twice as large.
    """
    times, count, string = target.N // source.N, len(source.sizes), found.sector.string
    fits = abs(cmath.exp(-1j * k * times) - 1) < _FITTING
    condenses = fits and not (string or found.partner)
    bonds, As = _cut(state, chi if condenses else -(-chi // 2))
    As, is_real = As * times, _are_real(target, As[0])
    phase, is_standing = _phase(k * times, is_real)

    def wave(valley: Valley) -> list[Array]:
        lefts = [bond.shifted(-valley.sector.charge) for bond in bonds]
        Bs = _wave(valley.excitation.tensors, lefts, state, bonds)
        return _repeated([math.sqrt(found.density) * B for B in Bs], k, times, is_standing)

    firsts, tensors = wave(found), []
    seconds = wave(found.partner) if found.partner else [B.conj() if is_real else B for B in firsts]
    for i, (A, B, second) in enumerate(zip(As, firsts, seconds, strict=True)):
        signs = string[i % count] if string else ()
        tensors.append(A + B if condenses else _paired(A, B, second, signs, 1 if i else phase))

    sites = source.model.sites * (target.N // source.terms.period)
    turns = [dagger(basis(x, target.symmetry.axis)) @ basis(x, source.symmetry.axis) for x in sites]
    shifts = [0] if condenses else [0, found.sector.charge]
    labels = [np.add.outer(shifts, bond.labels).ravel() for bond in bonds]
    uniform = UniformState.of(
        labelled_tensors(turned(target, tensors, turns), labels, source, target)
    )
    return Start(uniform.lefts, uniform.centres)
