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


def _real(tensors: Sequence[Array]) -> list[Array]:
    """With the common phase that leaves most in the real part."""
    phase = cmath.exp(-0.5j * cmath.phase(sum(np.sum(x * x) for x in tensors)))
    return [(phase * x).real for x in tensors]


def seeded(
    source: Supercell, state: UniformState, found: Valley, target: Supercell, k: float, chi: int
) -> Start:
    """The target repeats the source, with some of its charges. `k` is per cell of the source.

    A boson whose wave fits the cell condenses. Any other excitation comes in pairs, with its
    partner if it has one, at all distances alike. That takes bonds twice as large.
    """
    times, count, string = target.N // source.N, len(source.sizes), found.sector.string
    phase = cmath.exp(-1j * k * times)
    condenses = not (string or found.partner) and abs(phase - 1) < _FITTING
    bonds = kept_bonds(state.spectra, state.lefts, chi if condenses else -(-chi // 2), 0.0)
    bonds = bonds or [A.legs[0] for A in state.lefts]
    pairs = list(zip(bonds, following(bonds), strict=True))
    As = [embedded(A, *pair).dense() for A, pair in zip(state.lefts, pairs, strict=True)] * times
    is_real = As[0].dtype.kind == target.hamiltonian.dtype.kind == "f"
    if is_standing := is_real and abs(phase.imag) < _FITTING:
        phase = round(phase.real)

    def wave(valley: Valley) -> list[Array]:
        Bs = []
        for i, (left, right) in enumerate(pairs):
            spectrum = state.spectra[(i + 1) % count]
            values = np.concatenate([spectrum[q][:n] for q, n in right.sizes.items()])
            B = embedded(valley.excitation.tensors[i], left.shifted(-valley.sector.charge), right)
            Bs.append(math.sqrt(found.density) * B.dense() * values / (values**2 + _LEAST_WEIGHT))
        Bs = [cmath.exp(1j * k * c) * B for c in range(times) for B in Bs]
        return _real(Bs) if is_standing else Bs

    firsts, tensors = wave(found), []
    seconds = wave(found.partner) if found.partner else [B.conj() if is_real else B for B in firsts]
    for i, (A, B, second) in enumerate(zip(As, firsts, seconds, strict=True)):
        signs = string[i % count] if string else ()
        tensors.append(A + B if condenses else _paired(A, B, second, signs, 1 if i else phase))

    sites = source.model._sites * (target.N // source.terms.period)
    turns = [dagger(basis(x, target.symmetry.axis)) @ basis(x, source.symmetry.axis) for x in sites]
    shifts = [0] if condenses else [0, found.sector.charge]
    labels = [np.add.outer(shifts, bond.labels).ravel() for bond in bonds]
    uniform = UniformState.of(
        labelled_tensors(turned(target, tensors, turns), labels, source, target)
    )
    return Start(uniform.lefts, uniform.centres)
