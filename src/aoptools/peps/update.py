"""Evolution in real or imaginary time, truncated in the full environment.

A gate exp(-step h) widens a bond. We look for the map G, from a site and its leg to the site and
a leg of size D, such that G on both ends of one bond comes closest to the gate, as the rest of the
infinite state judges it. G then goes on all four legs, and the tensor keeps its symmetry.
"""

import itertools

import numpy as np

from aoptools.algorithms.run import History, Iterate
from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, norm, normalised
from aoptools.linalg.factor import function_of
from aoptools.models.frames import Frame
from aoptools.models.mirror import by_site
from aoptools.operators.dense import DenseRow
from aoptools.peps.layers import double_layer, on_sites, symmetrised
from aoptools.peps.row_environment import RowEnvironment
from aoptools.peps.tiling import MIRRORS, Tiling, View
from aoptools.states.network import sandwich_of
from aoptools.states.result import Run

FULL_UPDATE = "full-update"
_SWEEPS = 200
_STIFFNESS = 1e-11  # holds G still in directions that the state does not use
_LARGEST_ERROR = 0.3  # of a step's truncation, against the change that the step makes
_TRANSPOSED = (0, 2, 1, 4, 3)
_TILINGS = Tiling(MIRRORS), Tiling([*MIRRORS, View().swapped])


def _exponential(matrix: Array, step: complex) -> Array:
    return function_of(matrix, lambda values: np.exp(-step * values))


def _gate_factors(coupling: Array, step: complex) -> Array:
    """O[a, out, in] with exp(-step coupling) = sum of O (x) O, by Takagi's factorisation."""
    d = round(len(coupling) ** 0.5)
    gate = by_site(_exponential(coupling, step), d)
    values, vectors = np.linalg.eigh(np.block([[gate.real, gate.imag], [gate.imag, -gate.real]]))
    kept = np.flatnonzero(values > 1e-14 * values[-1])[::-1]
    factors = ((vectors[: d * d] + 1j * vectors[d * d :])[:, kept] * np.sqrt(values[kept])).T
    return (factors.real if norm(factors.imag) < 1e-14 else factors).reshape(-1, d, d)


def _metric(A: Array, environment: RowEnvironment) -> Array:
    """The norm of the two ends of a cut bond, each a site and its leg: [x, y, x bra, y bra]."""
    d, vertical, horizontal, *_ = A.shape
    sandwich, size = sandwich_of(environment.ring), d * horizontal
    opened = np.einsum("suldr,tULDR->lLsrtRdDuU", A, A.conj())
    row = DenseRow([opened.reshape(horizontal**2, size**2, vertical**2, -1)])
    ket, bra = sandwich.tensors
    L, R = sandwich.environments
    left = row.M(ket, bra)(L).swapaxes(0, 1).reshape(size**2, -1)
    right = row.M(ket.T, bra.T)(R).swapaxes(0, 1).reshape(size**2, -1)
    metric = (left @ right.T).reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    metric = metric / np.trace(metric)
    positive = function_of(metric + metric.conj().T, lambda weights: np.maximum(weights, 0))
    return positive.reshape((size,) * 4)


def _truncated_gate(
    A: Array, environment: RowEnvironment, factors: Array, D: int
) -> tuple[Array, float]:
    """G[s, r, s', r'], and its error against the change that the gate makes."""
    d, leg, count = len(A), A.shape[4], len(factors)
    whole = np.einsum("aij,rk->jriak", factors, np.eye(leg)).reshape(d * leg, d, count * leg)
    metric = _metric(A, environment)

    def joined(G: Array) -> Array:
        return np.einsum("xsk,ytk->xyst", G, G)

    def square(pair: Array) -> float:
        return float(np.vdot(pair, np.tensordot(metric, pair, ((0, 1), (0, 1)))).real)

    # Start from the old bond, and fill any room with the new channels that weigh most.
    weights = [-square(joined(whole[:, :, [k]])) for k in range(leg, count * leg)]
    G = whole[:, :, [*range(leg), *(leg + np.argsort(weights, kind="stable"))][:D]]
    target, new = joined(whole), G.shape[2]
    pull = np.tensordot(metric, target, ((0, 1), (0, 1)))
    for _ in range(_SWEEPS if new < count * leg else 0):
        # With the other end fixed, the distance is a quadratic form in this end.
        other = np.einsum("ytk,Ytl->ykYl", G, G.conj())
        form = np.einsum("xyXY,ykYl->Xlxk", metric, other).reshape(d * leg * new, -1)
        source = np.einsum("XYst,Ytl->Xls", pull, G.conj()).reshape(len(form), d)
        old = G.transpose(0, 2, 1).reshape(source.shape)
        move = np.linalg.solve(form + _STIFFNESS * np.eye(len(form)), source - form @ old)
        G = G + move.reshape(d * leg, new, d).transpose(0, 2, 1) / 2  # both ends make this move
        if abs(np.vdot(move, form @ move)) < 1e-18:
            break
    unchanged = joined(np.eye(d * leg).reshape(d * leg, d, leg))
    error = abs(square(joined(G) - target)) / (square(target - unchanged) + 1e-24)
    return G.reshape(d, leg, d, new), error**0.5


def _on_all_legs(A: Array, along_x: Array, along_y: Array) -> Array:
    for axis, G in ((1, along_y), (3, along_y), (2, along_x), (4, along_x)):
        A = np.moveaxis(np.tensordot(G, A, ((0, 1), (0, axis))), 1, axis)
    return A


def _mirrored(A: Array, isotropic: bool) -> Array:
    return symmetrised(A[None, None], _TILINGS[isotropic].motions)[0, 0]


def evolved(
    A: Array, frame: Frame, step: complex, steps: int, D: int, chi: int
) -> tuple[Array, Run]:
    if norm(_mirrored(A, False) - A) > 1e-8:
        raise InputError(
            "Evolution needs a tensor that stays the same when its up and down legs, or its left "
            "and right ones, are swapped. Symmetrise it, or start from a product state."
        )
    isotropic = (
        frame.isotropic and A.shape[1] == A.shape[2] and norm(A.transpose(_TRANSPOSED) - A) < 1e-8
    )
    half_field, history = _exponential(frame.field, step / 2), History()
    factors = [_gate_factors(coupling, step) for coupling in frame.couplings[:2]]
    environments: list[RowEnvironment | None] = [None, None]
    for _ in range(steps):
        A, gates = on_sites(half_field, A), []
        for axis, transposed in itertools.islice(
            enumerate((A, A.transpose(_TRANSPOSED))), 2 - isotropic
        ):
            here = RowEnvironment(
                double_layer(transposed, transposed), chi, environments[axis], balance=False
            )
            environments[axis] = here
            gates.append(_truncated_gate(transposed, here, factors[axis], D))
        A = on_sites(half_field, _on_all_legs(A, gates[0][0], gates[-1][0]))
        A = normalised(_mirrored(A, isotropic))
        history.record(Iterate(A, chi, max(error for _, error in gates)))
    worst = max(entry.residual for entry in history.steps)
    # In imaginary time the truncation undoes each step once the state has settled.
    lost = step.imag and worst > _LARGEST_ERROR
    problem = f"The truncation lost {worst:.0%} of a step. Raise D, or evolve for a shorter time."
    return A, Run(FULL_UPDATE, tuple(history.steps), worst, problem if lost else "")
