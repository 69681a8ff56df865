"""A start that holds as many of an excitation as the state lacks."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, on_sites
from aoptools.models.charges import basis
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.search.stability import Valley
from aoptools.ring.search.starts import labelled_tensors, turned
from aoptools.ring.solvers.growth import embedded
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import following
from aoptools.ring.solvers.uniform import UniformState, kept_bonds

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


def _walled(
    As: Sequence[Array], Bs: Sequence[Array], shift: int, count: int, phase: complex
) -> list[Array]:
    """Each bond holds `count` translates of a crystal, and a wall leads from one to the next."""

    def block(row: int, column: int, i: int) -> Array:
        left, right = ((i + shift * x) % len(As) for x in (row, column))
        if row == column:
            return As[right] * (1 if i else phase**-row)
        is_wall = row == (column + 1) % count
        return Bs[right] if is_wall else np.zeros((len(As[left]), *As[right].shape[1:]))

    each = range(count)
    return [
        np.concatenate([np.concatenate([block(x, y, i) for y in each], axis=2) for x in each])
        for i in range(len(As))
    ]


def _real(tensors: Sequence[Array]) -> list[Array]:
    """With the common phase that leaves most in the real part."""
    phase = cmath.exp(-0.5j * cmath.phase(sum(np.sum(x * x) for x in tensors)))
    return [(phase * x).real for x in tensors]


def seeded(
    source: Supercell, state: UniformState, found: Valley, target: Supercell, k: float, chi: int
) -> Start:
    """The target repeats the source, with some of its charges. `k` is per cell of the source.

    A boson whose wave fits the cell condenses. Any other excitation comes in pairs, with its
    partner if it has one, at all distances alike. That takes bonds twice as large. Walls
    between translates come one after the other.
    """
    times, count, string = target.N // source.N, len(source.sizes), found.sector.string
    phase = cmath.exp(-1j * k * times)
    shift = found.sector.shift
    condenses = not (string or found.partner or shift) and abs(phase - 1) < _FITTING
    copies = 1 if condenses else count // math.gcd(count, shift) if shift else 2
    bonds = kept_bonds(state.spectra, state.lefts, -(-chi // copies), 0.0)
    bonds = bonds or [A.legs[0] for A in state.lefts]
    pairs = list(zip(bonds, following(bonds), strict=True))
    As = [embedded(A, *pair).dense() for A, pair in zip(state.lefts, pairs, strict=True)] * times
    is_real = As[0].dtype.kind == target.hamiltonian.dtype.kind == "f"
    if is_standing := is_real and abs(phase.imag) < _FITTING:
        phase = round(phase.real)

    # Walls at random distances repel so much that only fewer of them gain energy.
    density = min(found.density, (math.pi * found.density) ** 2 / 2) if shift else found.density

    def wave(valley: Valley) -> list[Array]:
        Bs = []
        for i, right in enumerate(following(bonds)):
            left = bonds[(i + shift) % count]
            spectrum = state.spectra[(i + 1) % count]
            values = np.concatenate([spectrum[q][:n] for q, n in right.sizes.items()])
            B = embedded(valley.excitation.tensors[i], left.shifted(-valley.sector.charge), right)
            Bs.append(math.sqrt(density) * B.dense() * values / (values**2 + _LEAST_WEIGHT))
        Bs = [cmath.exp(1j * k * c) * B for c in range(times) for B in Bs]
        return _real(Bs) if is_standing else Bs

    firsts = wave(found)
    if shift:
        tensors = _walled(As, firsts, shift, copies, phase)
    elif condenses:
        tensors = list(map(np.add, As, firsts))
    else:
        seconds = wave(found.partner) if found.partner else firsts
        seconds = [B.conj() for B in firsts] if is_real and not found.partner else seconds
        tensors = [
            _paired(*parts, string[i % count] if string else (), 1 if i else phase)
            for i, parts in enumerate(zip(As, firsts, seconds, strict=True))
        ]

    sites = source.model._sites * (target.N // source.terms.period)
    turns = [dagger(basis(x, target.symmetry.axis)) @ basis(x, source.symmetry.axis) for x in sites]
    shifts = [0] if condenses else [0, found.sector.charge]
    labels = [np.add.outer(shifts, bond.labels).ravel() for bond in bonds]
    if shift:  # such a source has no charges
        labels = [np.zeros(len(A), int) for A in tensors[:count]]
    uniform = UniformState.of(
        labelled_tensors(turned(target, tensors, turns), labels, source, target)
    )
    return Start(uniform.lefts, uniform.centres)
