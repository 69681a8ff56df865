"""Schemes that apply a row of cells and truncate, for mirror-symmetric cells."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from aoptools.algorithms import als
from aoptools.algorithms.run import Iterate
from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array, norm, normalised, transformed
from aoptools.linalg.factor import polar
from aoptools.operators.dense import sole_tensor
from aoptools.operators.mpo import MPO

_WARM_UP_LAYERS = 20
_INNER = 1e-2
_ROUNDING = 1e-16


def _steps(mpo: MPO, A: Array, _cutoff: float, layers: float) -> Iterator[Iterate]:
    """iTEBD for `layers` layers; from then on, its modification of Section VII."""
    chi, W = len(A), sole_tensor(mpo)
    signs = np.repeat(W.mirror_signs, chi)
    unit = np.eye(len(signs))
    absorb = W.H(*[unit.reshape(-1, W.width, chi)] * 2)
    isometry, residual, smallest = unit[:, :chi], 1e-2, 1.0
    left = als.MovingEigenvector(unit, als.has_symmetric_transfer(mpo))
    mixed = als.MovingEigenvector(np.eye(chi), is_symmetric=True)
    for layer in itertools.count():
        # Canonicalisation of B = W A. Its right fixed point mirrors the left one, `gram`.
        B = normalised(absorb(A))
        accuracy = als.environment_accuracy(mpo, residual, smallest, chi)
        gram = left.solved(als.overlap(B, B), accuracy)
        weights, vectors = als.eigh((gram + gram.T) / 2)
        root = vectors * np.sqrt(abs(weights))
        spectrum, vectors = als.eigh(root.T * signs @ root)
        spectrum = np.maximum(spectrum[::-1][:chi], _ROUNDING)
        basis = root @ vectors[:, ::-1][:, :chi] / np.sqrt(spectrum)

        # Turn the new basis onto the last one. An eigenproblem for A needs the same basis on
        # both sides; for plain iTEBD this is a gauge, which keeps the warm starts useful.
        # Eigenvectors come with any sign, so a rough turn goes first, for the same reason.
        rough = polar(basis.T * spectrum[:, None] @ isometry)
        aligned = basis @ rough
        truncated = transformed(aligned.T, B, signs[:, None] * aligned)
        turn = rough @ polar(mixed.solved(als.overlap(A, truncated), accuracy))
        L = als.polar_step(mpo, (basis @ turn).T.reshape(chi, -1, chi))[0]
        H, isometry = W.mirror_H(L), L.reshape(chi, -1).T
        image = H(A)
        smallest = spectrum[-1]
        residual = als.weighted_residual(mpo, A, image, turn.T * np.sqrt(spectrum) @ turn)
        yield Iterate(A, chi, residual, smallest_value=smallest)

        if layer >= layers:
            accuracy = _INNER * min(residual, 1) * mpo.step * norm(image)
            image = leading_eigenpair(H, A, accuracy).vector
        A = als.symmetrised(mpo, image)


METHODS = (
    als.in_stages("itebd", functools.partial(_steps, layers=math.inf)),
    als.in_stages("modified-itebd", functools.partial(_steps, layers=_WARM_UP_LAYERS)),
    als.in_stages("contraction-truncation", functools.partial(als.steps, one_layer=True)),
)
