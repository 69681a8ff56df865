"""The self-consistent equations in canonical gauge, which needs no symmetry.

The scheme is known as VUMPS. Here it runs on a supercell, grows chi, and is accelerated.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from aoptools.linalg.anderson import Anderson
from aoptools.linalg.arrays import gaussian, normalised, padded
from aoptools.ring.cells import Cell
from aoptools.ring.descent import descent
from aoptools.ring.iteration import Iterate, Method, Settings, Start
from aoptools.ring.mixed import MixedRing

_INNER = 3e-2
_FRUSTRATED = 2e-4  # below this residual, slow progress has other causes
_SETTLED = 1e-3
_ROUNDING = 1e-13
_SAFE_STEPS = 45
_PATIENCE = 8  # iterations without progress


def _next_chi(chi: int, target: int) -> int:
    """At most twice chi, on the way that makes the last step a doubling."""
    while target > 2 * chi:
        target = math.ceil(target / 2)
    return target


def _with_noise(ring: MixedRing, chi: int, rng: np.random.Generator) -> MixedRing:
    middle, centre = padded(ring.middle, chi), padded(ring.centre, chi) + 0.01 * np.eye(chi)
    noise = 0.1 * normalised(gaussian(rng, middle.shape, middle.dtype))
    return MixedRing(ring.cell, middle + noise, centre, _INNER)


def _inner(ring: MixedRing) -> float:
    """Inner problems are solved to this fraction of the residual.

    Small Schmidt values go with long correlations, and those with small gaps of M and H.
    """
    return min(max(math.sqrt(ring.spectrum[-1]), 1e-3), _INNER)


def _accelerated(ring: MixedRing, one_layer: bool = False) -> Iterator[MixedRing]:
    mixer, cell = Anderson(), ring.cell
    while True:
        residual = ring.residual
        tol = _inner(ring) * min(residual, 1)
        # Only a variational value can judge a step. Failing that, the residual has to.
        slack = 0.1 * residual**2 + _ROUNDING / cell.scale
        height = (ring.value, slack) if cell.variational else (-math.log(residual), 0.7)
        image = ring.one_layer() if one_layer else ring.solved(tol)
        ring = ring.at(mixer.next(ring.vector, image, *height), tol)
        yield ring


def _is_better(ring: MixedRing, best: MixedRing) -> bool:
    if ring.cell.variational:
        return ring.sure_value > best.sure_value - _ROUNDING
    return ring.residual < best.residual


def _at_fixed_chi(best: MixedRing, patience: int) -> Iterator[tuple[MixedRing, bool]]:
    """Solve the eigenproblems while they make progress; then play safe for a while, and say so."""
    yield best, False
    safe_steps = _SAFE_STEPS
    while True:
        mark, setbacks, slow = math.inf, 0, 0
        for ring in _accelerated(best):
            yield ring, False
            if _is_better(ring, best):
                best, setbacks = ring, 0
            if ring.residual < mark / 2:
                mark, setbacks, slow = ring.residual, 0, 0
            setbacks, slow = setbacks + 1, slow + 1
            if (setbacks > patience or slow > 6 * patience) and ring.residual > _FRUSTRATED:
                break
        safe = descent(best) if best.cell.variational else _accelerated(best, one_layer=True)
        for best in itertools.islice(safe, safe_steps):
            yield best, True
        safe_steps *= 4


def _first_ring(
    cell: Cell, settings: Settings, start: Start | None, rng: np.random.Generator
) -> MixedRing:
    if start is None:
        chi = 1 if settings.grow else settings.chi
        return MixedRing(
            cell, gaussian(rng, (chi, cell.dimension, chi), cell.dtype), np.eye(chi), _INNER
        )
    start = start.truncated(settings.chi) if len(start.left) > settings.chi else start
    middle = (start.left @ start.centre).astype(np.result_type(start.left, cell.dtype))
    tol = _INNER * min(max(start.residual, settings.target(cell)), 1e-2)
    return MixedRing(cell, middle, start.centre, tol)


def iterates(cell: Cell, settings: Settings, start: Start | None) -> Iterator[Iterate]:
    rng = np.random.default_rng(settings.seed)
    tol, empty = settings.target(cell), settings.cutoff(cell)
    first, reached = _first_ring(cell, settings, start, rng), 0
    while True:
        chi = first.chi
        # A state that sheds all that the last stage added needs no more.
        may_grow = reached < chi < settings.chi
        patience = _PATIENCE // 2 if may_grow else _PATIENCE
        for count, (ring, safe) in enumerate(_at_fixed_chi(first, patience)):
            residual, truncation = ring.residual, math.nan
            if ring.spectrum[-1] < empty and residual < _SETTLED:
                first = ring.truncated(int(sum(ring.spectrum >= empty)), _INNER * residual)
                break
            if may_grow or count % 8 == 0:
                X, Y, truncation = ring.leaks()
            blind = truncation < 3 * empty  # nothing shows which way to grow
            final = not may_grow or (
                blind and cell.couples_neighbours_only and ring.is_leading(rng)
            )
            yield Iterate(
                ring.left, ring.spectrum, residual, final, ring.value, truncation, ring.centre, safe
            )

            overdue = count >= settings.stage_iterations * (4 if safe else 1)
            if not final and (residual < max(settings.ready * truncation, tol) or overdue):
                reached, larger = chi, _next_chi(chi, settings.chi)
                accuracy = _inner(ring) * max(residual, truncation)
                first = (
                    _with_noise(ring, larger, rng)
                    if blind
                    else ring.grown(X, Y, larger, accuracy, rng)
                )
                break


CANONICAL = Method("canonical", iterates)
