"""Whether mean field wants an order that no state of 2 x 2 sites can hold."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.models.frames import BONDS, Frame
from aoptools.peps.meanfield import MeanField, Pattern, descended, kinds_of_state, scaled_terms

# Crystals, and rings that are long enough for most spirals.
_CELLS = (
    *(Pattern(*size) for n in (3, 4, 24) for size in ((n, 2), (2, n))),
    *(Pattern(n, 1, shear) for n in (3, 4, 24) for shear in (1, -1)),
    Pattern(3, 3),
    Pattern(4, 4),
)
_STARTS = 3
_PITCHES = np.outer((1, -1), np.geomspace(1e-3, 1, 40)).ravel()  # angles a site


def _spirals(frame: Frame, minimum: MeanField, generators: Iterable[Array]) -> Iterator[float]:
    """The least energy of the state when it winds about an operator, along x or along y."""
    operators, field, couplings = scaled_terms(frame)
    for generator in generators:
        counts, basis = np.linalg.eigh(generator)
        steps = counts - counts[0]
        if not np.allclose(steps, steps.round()):
            continue  # its rotations never come full circle
        # A mean is a short Fourier series in the angle, so that few angles average exactly.
        count = 2 * round(steps[-1]) + 1
        angles = np.add.outer([0, *_PITCHES], 2 * np.pi * np.arange(count) / count)
        phases = np.exp(1j * angles[..., None, None, None] * counts)
        vectors = phases * (minimum.levels[..., 0] @ basis.conj()) @ basis.T
        means = np.stack([np.vecdot(vectors, vectors @ x.T).real for x in operators], axis=-1)
        for axis in (0, 1):
            energies = means[0] @ field
            for bond in BONDS:
                rotated = {
                    0: means[:1],
                    1: means[1:],
                    -1: np.roll(means[1:], len(_PITCHES) // 2, 0),
                }
                there = np.roll(rotated[bond[axis]], bond, (2, 3))
                energies = energies + np.vecdot(means[0] @ couplings[bond], there)
            yield float(energies.mean(axis=(1, 2, 3)).min())


def longer_order(
    frame: Frame, found: Sequence[MeanField], generators: Sequence[Array], rng: np.random.Generator
) -> float:
    """By how much, in the energy scale, a product state of a longer period beats those `found`."""
    cells, kinds = _CELLS * _STARTS, kinds_of_state(frame)
    energies = [x.energy for dtype in kinds for x in descended(frame, cells, dtype, rng)]
    if not frame.is_kept_by((-1, 0), (0, -1)):  # else a slow twist can gain nothing in first order
        energies += itertools.chain(*(_spirals(frame, x, generators) for x in found))
    return min(x.energy for x in found) - min(energies)
