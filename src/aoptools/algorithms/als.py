"""The paper's alternating least squares (Appendix A), for mirror-symmetric cells."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from aoptools.algorithms.run import Iterate, Method, Settings, Start
from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array, Map, norm, normalised, transformed
from aoptools.linalg.factor import routine, svd
from aoptools.linalg.krylov import ROUNDING
from aoptools.linalg.lanczos import lowest_eigenpair
from aoptools.mps.transfer import generic_environment
from aoptools.operators.dense import sole_tensor
from aoptools.operators.mpo import MPO

_INNER = 1e-2  # each eigenproblem is solved to this fraction of the outer residual
_SETTLED = 1e-3
_LIGHT = 1e-6
_CHANCES = 3  # iterations in which an empty direction may still gain weight
_DIFFERENCES = 5  # that a warm start keeps; higher ones hold only the noise of the solves
_RESTARTS = 20
_LANCZOS_FLOOR = 10 * ROUNDING
_FOR_VALUE = 1e-10  # the eigenvalue of a symmetric map is off by residual^2 / gap


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Of a small real matrix, on which NumPy's checks cost as much as the work."""
    values, vectors, failed = routine("syevd", matrix.dtype)(matrix)
    return np.linalg.eigh(matrix) if failed else (values, vectors)


def _flat(apply: Map, shape: tuple[int, ...]) -> Map:
    return lambda x: apply(x.reshape(shape)).ravel()


def leading_vector(apply: Map, start: Array, tol: float, is_symmetric: bool) -> Array:
    """The leading eigenvector of a real map, to a residual of `tol` or rounding."""
    start = normalised(start)
    image = apply(start)
    value = np.vdot(start, image)
    if value > 0 and norm(image - value * start) <= max(tol, ROUNDING * value):
        return normalised(image)
    if is_symmetric:
        found = lowest_eigenpair(_flat(apply, start.shape), start.ravel(), tol, _RESTARTS, sign=-1)
        start = found.vector.reshape(start.shape)
        if found.converged and tol >= _LANCZOS_FLOOR * abs(found.value):
            return start  # else Arnoldi adds the last digit, which Lanczos does not reach
    return leading_eigenpair(apply, start, tol).vector


class MovingEigenvector:
    """The leading eigenvector of a map that changes a little from one iteration to the next.

    Each solve starts where the path of the last solutions leads. That saves applications of the
    map, and no more: the solution meets the same tolerance from any start.
    """

    def __init__(self, start: Array, is_symmetric: bool) -> None:
        self._differences, self._is_symmetric = [start], is_symmetric  # backward, of rising order

    def solved(self, apply: Map, tol: float) -> Array:
        # Each difference is what the sum of those before it missed last time. So one is
        # of use only if the next is smaller.
        guess, *higher = self._differences
        sizes = [norm(difference) for difference in higher]
        for difference, size, missed in zip(higher, sizes, sizes[1:], strict=False):
            if missed >= size:
                break
            guess = guess + difference
        vector = leading_vector(apply, guess, tol, self._is_symmetric)
        known = self._differences[: _DIFFERENCES - 1]
        self._differences = list(itertools.accumulate(known, np.subtract, initial=vector))
        return vector


def has_symmetric_transfer(mpo: MPO) -> bool:
    """Whether M is symmetric for a mirror-symmetric A. Its transpose is M between the signs."""
    return min(sole_tensor(mpo).mirror_signs.tolist()) > 0


def overlap(ket: Array, bra: Array) -> Map:
    """The transfer matrix of a real <bra|ket>. It is symmetric if both have the mirror."""
    wide, closing = ket.reshape(len(ket), -1), bra.reshape(-1, bra.shape[2]).T
    return lambda X: closing.dot(X.dot(wide).reshape(-1, ket.shape[2]))


def log_row_value(mpo: MPO, A: Array) -> float:
    """ln |<A|row|A> / <A|A>| per cell, from the two transfer matrices' own fixed points."""
    W, chi = sole_tensor(mpo), len(A)

    def eigenvalue(apply: Map, start: Array, is_symmetric: bool) -> float:
        tol = _FOR_VALUE * norm(apply(normalised(start))) if is_symmetric else 0.0
        vector = leading_vector(apply, start, tol, is_symmetric)
        return abs(float(np.vdot(vector, apply(vector))))

    row = eigenvalue(W.M(A, A), generic_environment(W.width, chi, chi), has_symmetric_transfer(mpo))
    return math.log(row / eigenvalue(overlap(A, A), np.eye(chi), True)) if row else -math.inf


def symmetrised(mpo: MPO, A: Array) -> Array:
    A = A + sole_tensor(mpo).reflected(A)
    A *= 1 / norm(A)
    return A


def weighted_residual(mpo: MPO, A: Array, image: Array, weight: Array) -> float:
    """How far `image` is from a multiple of A, with both weighed as in the state."""
    chi = len(A)
    A, image = (weight.dot(x.reshape(chi, -1)).reshape(-1, chi).dot(weight) for x in (A, image))
    size = norm(A)
    image *= size / norm(image)
    image -= A
    return norm(image) / (size * mpo.step)


def environment_accuracy(mpo: MPO, residual: float, smallest: float, chi: int) -> float:
    """The polar step divides L by the Schmidt values, and the residual weighs it by their roots."""
    return _INNER * residual * mpo.step * math.sqrt(smallest) / chi


def polar_step(mpo: MPO, L: Array) -> tuple[Array, Array, Array]:
    """Step 5, Eq. (17): split L into an isometry of its shape and vh.T @ diag(spectrum) @ vh.

    The isometry has to cancel against R, which carries the mirror signs. With a plain polar
    factor the equations miss each other by epsilon^2, and the residual never gets below that.
    """
    matrix = L.reshape(len(L), -1).T
    packed, scales, *_ = routine("geqrf", L.dtype)(matrix)
    q = routine("orgqr", L.dtype)(packed, scales)[0]
    r = q.T.dot(matrix)
    if not has_symmetric_transfer(mpo):
        weights, basis = eigh((q.T * sole_tensor(mpo).mirror_signs.repeat(L.shape[2])).dot(q))
        if weights[0] > 0.1:  # else L is still far from a solution
            root = np.sqrt(weights)
            q, r = q.dot(basis / root), (basis * root).T.dot(r)
    u, spectrum, vh = svd(r)
    return u.dot(vh).T.dot(q.T).reshape(L.shape), spectrum, vh


def _weighted_eigenvector(
    mpo: MPO, isometry: Array, A: Array, image: Array, spectrum: Array, vh: Array, residual: float
) -> Array:
    """The leading eigenvector of H, which is symmetric once A is weighed as in the state."""
    root = np.sqrt(spectrum)
    weight, inverse = vh.T * root @ vh, vh.T / root @ vh
    L = transformed(weight, isometry, inverse)
    W, start = sole_tensor(mpo), transformed(weight, A, weight).ravel()
    # Near a solution the outer iteration sets the pace. Small Schmidt values go with a small gap.
    fraction = _INNER if residual > 3e-2 else min(6 * root[-1], 0.3)
    value = norm(transformed(weight, image, weight)) / norm(start)
    accuracy = fraction * min(residual, 1) * mpo.step * value
    H, increment = _flat(W.mirror_H(L), A.shape), W.rough_increment(L)
    if increment is None:
        found = lowest_eigenpair(H, start, accuracy, sign=-1)
    else:  # H - I has the same eigenvectors, and single precision can tell them apart
        accuracy = max(accuracy, _LANCZOS_FLOOR * value)
        found = lowest_eigenpair(
            lambda x: H(x) - x, start, accuracy, rough=lambda _: increment, sign=-1
        )
    return transformed(inverse, found.vector.reshape(A.shape), inverse)


def steps(mpo: MPO, A: Array, cutoff: float, one_layer: bool = False) -> Iterator[Iterate]:
    """Iterate steps 4 to 6, from a `symmetrised` A. With `one_layer`, step 6 becomes A <- H A."""
    W, residual, smallest, empty_for = sole_tensor(mpo), 1e-2, 1.0, 0
    is_symmetric = has_symmetric_transfer(mpo)
    left = MovingEigenvector(generic_environment(W.width, len(A), len(A)), is_symmetric)
    while True:
        # Step 4, Eq. (10). R is the mirror image of L, so Eq. (11) needs no solve of its own.
        M, image_in = W.mirror_maps(A)
        L = left.solved(M, environment_accuracy(mpo, residual, smallest, len(A)))

        # The singular values of L are the Schmidt values (Appendix B). The polar factor of an
        # empty direction is noise: early on that fills it, near a solution it only disturbs.
        isometry, spectrum, vh = polar_step(mpo, L)
        empty_for = empty_for + 1 if spectrum[-1] < cutoff and residual < _SETTLED else 0
        if empty_for > _CHANCES:
            kept = vh[spectrum >= cutoff]
            A = normalised(transformed(kept, A, kept.T))
            left = MovingEigenvector(transformed(kept, L, kept.T), is_symmetric)
            continue
        image, smallest = image_in(isometry), float(spectrum[-1])
        residual = weighted_residual(mpo, A, image, vh.T * np.sqrt(spectrum) @ vh)
        yield Iterate(A, len(A), residual, not empty_for, smallest)

        # Step 6, Eq. (12). Rounding alone would lead A away from the symmetry.
        # The weighted problem is cheaper, but unstable while a direction has next to no weight.
        if not one_layer and smallest > _LIGHT:
            image = _weighted_eigenvector(mpo, isometry, A, image, spectrum, vh, residual)
        elif not one_layer:
            # No restart: what one basis leaves lies in the light directions, whose gap is tiny,
            # and the next polar step changes those anyway.
            accuracy = _INNER * min(residual, 1) * mpo.step * norm(image)
            image = leading_eigenpair(W.mirror_H(isometry), A, accuracy, restarts=0).vector
        A = symmetrised(mpo, image)


def _grown(mpo: MPO, iterate: Iterate, chi: int, rng: np.random.Generator) -> Array:
    """Pad A with noise that gives the new directions a little less weight than the last."""
    old, dimension, _ = iterate.state.shape
    A = rng.standard_normal((chi, dimension, chi))
    A *= 0.3 * np.sqrt(iterate.smallest_value / (old * dimension))
    A[old:, :, old:] *= np.sqrt(iterate.smallest_value)
    A[:old, :, :old] = iterate.state
    return symmetrised(mpo, A)


def in_stages(name: str, steps: Callable[[MPO, Array, float], Iterator[Iterate]]) -> Method:
    """A method that takes `steps` at each chi, and doubles chi until the state needs no more."""

    def iterates(mpo: MPO, settings: Settings, start: Start | None) -> Iterator[Iterate]:
        rng = np.random.default_rng(settings.seed)
        if start is None:  # step 3
            chi = 1 if settings.grow else settings.chi
            A = rng.random((chi, sole_tensor(mpo).dimension, chi))
        else:
            root = np.sqrt(start.mps.C[0].dense().diagonal().real)
            A = (start.mps.AL[0].dense() * root / root[:, None, None]).real
            A = A[: settings.chi, :, : settings.chi]
        A, reached, tol = symmetrised(mpo, A), 0, settings.target(mpo)
        while True:
            for count, iterate in enumerate(steps(mpo, A, settings.cutoff(mpo)), 1):
                # A state that sheds all that the last stage added needs no more.
                final = not reached < len(iterate.state) < settings.chi
                yield iterate._replace(final=final and iterate.final)
                ready = iterate.residual < max(tol, 0.1 * iterate.smallest_value)
                if not final and count > 1 and (ready or count >= settings.stage_iterations):
                    break
            reached = len(iterate.state)
            A = _grown(mpo, iterate, min(2 * reached, settings.chi), rng)

    return Method(name, iterates, needs_mirror=True)


ALS = in_stages("als", steps)
