"""Whether a real lattice model orders in a direction that only a complex state can take.

In the ferromagnetic frame, the best product state is a vector on one sublattice and its conjugate
on the other. Its energy is <field> + sum of s |<O>|^2 over the channels, with every s negative.
"""

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.models.square import Frame

_STARTS, _ITERATIONS = 32, 300
_GAIN = 1e-5  # of the energy scale


def _lowest_energy(frame: Frame, strengths: Array, operators: Array, vectors: Array) -> float:
    """Self-consistent iteration from each of the vectors. No step raises the energy."""
    vectors, energies = vectors / np.linalg.norm(vectors, axis=1, keepdims=True), np.inf
    for _ in range(_ITERATIONS):
        pairs = np.einsum("ni,nj->nij", vectors.conj(), vectors)
        means = np.tensordot(pairs, operators, ((1, 2), (1, 2)))
        before = energies
        energies = np.tensordot(pairs, frame.field, 2).real + abs(means) ** 2 @ strengths
        if np.max(before - energies) < 1e-12 * frame.scale:
            break
        half = frame.field / 2 + np.tensordot(means.conj() * strengths, operators, 1)
        vectors = np.linalg.eigh(half + half.conj().swapaxes(1, 2))[1][:, :, 0]
    return float(np.min(energies))


def has_complex_order(frame: Frame) -> bool:
    channels = frame.channels(0) + frame.channels(1)
    if all(norm(operator - operator.T) < 1e-10 for _, operator in channels):
        return False  # every mean field is then real
    strengths, operators = map(np.array, zip(*channels, strict=True))
    x, y = np.random.default_rng(0).standard_normal((2, _STARTS, len(frame.field)))
    real, free = (_lowest_energy(frame, strengths, operators, start) for start in (x, x + 1j * y))
    return free < real - _GAIN * frame.scale
