"""The paper's alternating least squares (Appendix A), for mirror-symmetric cells."""

from collections.abc import Callable, Iterator

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm, normalised, transformed
from aoptools.linalg.factor import svd
from aoptools.linalg.krylov import lanczos, leading_eigenpair
from aoptools.ring.cells.cell import Cell, initial_bath
from aoptools.ring.cells.dense import sole_segment
from aoptools.ring.solvers.iteration import Iterate, Method, Settings, Start

_INNER = 1e-2  # each eigenproblem is solved to this fraction of the outer residual
_SETTLED = 1e-3
_LIGHT = 1e-6
_CHANCES = 3  # iterations in which an empty direction may still gain weight


def symmetrised(cell: Cell, A: Array) -> Array:
    return normalised(A + sole_segment(cell).reflected(A))


def bath_operator(cell: Cell, isometry: Array) -> Map:
    """H of Eq. (9), between an isometry [(a m), n] and its mirror image."""
    F = sole_segment(cell)
    L = isometry.T.reshape(isometry.shape[1], F.width, -1)
    return F.H(L, F.mirror_signs[:, None] * L)


def weighted_residual(cell: Cell, A: Array, image: Array, weight: Array) -> float:
    """How far `image` is from a multiple of A, with both weighed as in the state."""
    A, image = (transformed(weight, x, weight) for x in (A, image))
    return norm(normalised(image) - normalised(A)) / cell.scale


def polar_step(cell: Cell, L: Array) -> tuple[Array, Array, Array]:
    """Step 5, Eq. (17): split L into an isometry and vh.T @ diag(spectrum) @ vh.

    The isometry has to cancel against R, which carries the mirror signs. With a plain polar
    factor the equations miss each other by epsilon^2, and the residual never gets below that.
    """
    u, spectrum, vh = svd(L.reshape(len(L), -1).T)
    metric = (u.T * np.repeat(sole_segment(cell).mirror_signs, L.shape[2])) @ u
    weights, basis = np.linalg.eigh(metric)
    if weights[0] > 0.1:  # else L is still far from a solution
        root = np.sqrt(weights)
        turn, spectrum, vh = svd((basis * root).T * spectrum @ vh)
        u = (u @ basis / root) @ turn
    return u @ vh, spectrum, vh


def _weighted_eigenvector(
    cell: Cell, isometry: Array, A: Array, spectrum: Array, vh: Array, residual: float
) -> Array:
    """The leading eigenvector of H, which is symmetric once A is weighed as in the state."""
    root = np.sqrt(spectrum)
    weight, inverse = vh.T * root @ vh, vh.T / root @ vh
    bath = inverse @ isometry.reshape(-1, len(A), len(A)) @ weight
    H, start = bath_operator(cell, bath.reshape(isometry.shape)), transformed(weight, A, weight)
    # Near a solution the outer iteration sets the pace. Small Schmidt values go with a small gap.
    fraction = _INNER if residual > 3e-2 else min(6 * root[-1], 0.3)
    accuracy = fraction * min(residual, 1) * cell.scale * norm(H(start)) / norm(start)
    found = lanczos(lambda x: H(x.reshape(A.shape)).ravel(), start.ravel(), accuracy).vector
    return transformed(inverse, found.reshape(A.shape), inverse)


def steps(cell: Cell, A: Array, cutoff: float, one_layer: bool = False) -> Iterator[Iterate]:
    """Iterate steps 4 to 6. With `one_layer`, step 6 becomes A <- H A."""
    F, residual, smallest, empty_for = sole_segment(cell), 1e-2, 1.0, 0
    L = initial_bath(F.width, len(A), len(A))
    while True:
        # Step 4, Eq. (10). R is the mirror image of L, so Eq. (11) needs no solve of its own.
        # The polar step divides by the Schmidt values, so L needs that many more digits.
        accuracy = _INNER * residual * cell.scale * smallest
        A = A / norm(A)
        L = leading_eigenpair(F.M(A, A), L, accuracy / len(A)).vector

        # The singular values of L are the Schmidt values (Appendix B). The polar factor of an
        # empty direction is noise: early on that fills it, near a solution it only disturbs.
        isometry, spectrum, vh = polar_step(cell, L)
        empty_for = empty_for + 1 if spectrum[-1] < cutoff and residual < _SETTLED else 0
        if empty_for > _CHANCES:
            kept = vh[spectrum >= cutoff]
            A, L = transformed(kept, A, kept.T), transformed(kept, L, kept.T)
            continue
        H = bath_operator(cell, isometry)
        image = H(A)
        smallest = spectrum[-1]
        residual = weighted_residual(cell, A, image, vh.T * np.sqrt(spectrum) @ vh)
        yield Iterate(A, len(A), residual, not empty_for, smallest)

        # Step 6, Eq. (12). Rounding alone would lead A away from the symmetry.
        # The weighted problem is cheaper, but unstable while a direction has next to no weight.
        if not one_layer and smallest > _LIGHT:
            image = _weighted_eigenvector(cell, isometry, A, spectrum, vh, residual)
        elif not one_layer:
            accuracy = _INNER * min(residual, 1) * cell.scale * norm(image)
            image = leading_eigenpair(H, A, accuracy).vector
        A = symmetrised(cell, image)


def _grown(cell: Cell, iterate: Iterate, chi: int, rng: np.random.Generator) -> Array:
    """Pad A with noise that gives the new directions a little less weight than the last."""
    old, dimension, _ = iterate.A.shape
    A = rng.standard_normal((chi, dimension, chi))
    A *= 0.3 * np.sqrt(iterate.smallest / (old * dimension))
    A[old:, :, old:] *= np.sqrt(iterate.smallest)
    A[:old, :, :old] = iterate.A
    return symmetrised(cell, A)


def in_stages(name: str, steps: Callable[[Cell, Array, float], Iterator[Iterate]]) -> Method:
    """A method that takes `steps` at each chi, and doubles chi until the state needs no more."""

    def iterates(cell: Cell, settings: Settings, start: Start | None) -> Iterator[Iterate]:
        rng = np.random.default_rng(settings.seed)
        if start is None:  # step 3
            chi = 1 if settings.grow else settings.chi
            A = rng.random((chi, sole_segment(cell).dimension, chi))
        else:
            root = np.sqrt(start.centres[0].dense().diagonal())
            A = (start.lefts[0].dense() * root / root[:, None, None]).real
            A = A[: settings.chi, :, : settings.chi]
        A, reached, tol = symmetrised(cell, A), 0, settings.target(cell)
        while True:
            for count, iterate in enumerate(steps(cell, A, settings.cutoff(cell)), 1):
                # A state that sheds all that the last stage added needs no more.
                final = not reached < len(iterate.A) < settings.chi
                yield iterate._replace(final=final and iterate.final)
                ready = iterate.residual < max(tol, 0.1 * iterate.smallest)
                if not final and count > 1 and (ready or count >= settings.stage_iterations):
                    break
            reached = len(iterate.A)
            A = _grown(cell, iterate, min(2 * reached, settings.chi), rng)

    return Method(name, iterates, needs_mirror=True)


ALS = in_stages("als", steps)
