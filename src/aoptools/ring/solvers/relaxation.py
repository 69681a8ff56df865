"""Iterate a ring at a fixed chi."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

from aoptools.linalg.anderson import Anderson
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.descent import descent
from aoptools.ring.solvers.mixed import MixedRing

_ROUNDING = 1e-13


def inner_share(ring: MixedRing, is_filled: bool) -> float:
    """Inner problems are solved to this fraction of the residual.

    Small Schmidt values go with long correlations, and those with small gaps of M and H. That
    matters less until the state has filled its bonds.
    """
    share = min(max(math.sqrt(ring.smallest), RULES.inner[0]), RULES.inner[1])
    return share if is_filled else min(RULES.coarse * share, RULES.coarse_inner)


def _accelerated(
    ring: MixedRing, truncation: float, one_layer: bool = False
) -> Iterator[MixedRing]:
    mixer, cell, is_filled = Anderson(), ring.cell, False
    while True:
        residual = ring.residual
        is_filled |= residual <= truncation
        tol = inner_share(ring, is_filled) * min(residual, 1)
        # Only a variational value can judge a step. Failing that, the residual has to.
        slack = 0.1 * residual**2 + _ROUNDING / cell.scale
        height = (ring.value, slack) if cell.variational else (-math.log(residual), 0.7)
        image = ring.one_layer if one_layer else functools.partial(ring.solved, tol)
        ring = ring.at(mixer.next(ring.vector, image, *height), tol)
        yield ring


def _is_better(ring: MixedRing, best: MixedRing) -> bool:
    if ring.cell.variational:
        return ring.sure_value > best.sure_value - _ROUNDING
    return ring.residual < best.residual


def relaxed(best: MixedRing, patience: int) -> Iterator[tuple[MixedRing, bool]]:
    """Solve the eigenproblems while they make progress; then play safe for a while, and say so."""
    yield best, False
    safe_steps, truncation = RULES.safe_steps, best.truncation
    while True:
        mark, setbacks, slow = math.inf, 0, 0
        for ring in _accelerated(best, truncation):
            yield ring, False
            if _is_better(ring, best):
                best, setbacks = ring, 0
            if ring.residual < mark / 2:
                mark, setbacks, slow = ring.residual, 0, 0
            setbacks, slow = setbacks + 1, slow + 1
            if (setbacks > patience or slow > 6 * patience) and ring.residual > RULES.frustrated:
                break
        safe = (
            descent(best) if best.cell.variational else _accelerated(best, math.inf, one_layer=True)
        )
        for best in itertools.islice(safe, safe_steps):
            yield best, True
        safe_steps *= 4


def settled(best: MixedRing, iterations: int, is_enough: Callable[[MixedRing], bool]) -> MixedRing:
    """The first ring that is good enough, or else the best of these iterations."""
    for ring, _ in itertools.islice(relaxed(best, RULES.patience), iterations):
        if is_enough(ring):
            return ring
        best = max(ring, best, key=lambda x: x.sure_value)
    return best
