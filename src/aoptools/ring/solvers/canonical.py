"""The self-consistent equations in canonical gauge, which needs no symmetry.

The scheme is known as VUMPS. Here it runs on a supercell, grows chi, and is accelerated.
"""

import math
from collections.abc import Iterator

import numpy as np

from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe, plain_space
from aoptools.ring.cells.cell import Cell
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.accuracy import Goal, stage_of
from aoptools.ring.solvers.growth import grown, truncated
from aoptools.ring.solvers.iteration import Iterate, Method, Settings, Start
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.relaxation import inner_share, relaxed


def _next_chi(chi: int, target: int, stride: int) -> int:
    """On a way that ends with a whole step, and has no small one."""
    larger = target
    while larger > stride * chi:
        larger = math.ceil(larger / (stride if larger <= RULES.large else 2))
    return min(target, max(larger, math.ceil(chi / RULES.apart)))


def _first_ring(
    cell: Cell, settings: Settings, start: Start | None, rng: np.random.Generator
) -> MixedRing:
    if start is None:
        bond = plain_space(1 if settings.grow else settings.chi)
        rows = [pipe(bond, segment.physical, True) for segment in cell.segments]
        start = Start.product([Blocks.random(x, bond, rng, cell.dtype) for x in rows])
    tol = RULES.inner[1] * min(max(start.residual, settings.target(cell)), 1e-2)
    ring = MixedRing.of(cell, start, tol)
    return ring if ring.chi <= settings.chi else truncated(ring, settings.chi, 0.0, tol) or ring


def iterates(cell: Cell, settings: Settings, start: Start | None) -> Iterator[Iterate]:
    """Relax at one chi until the ring is ready for a larger one, or has directions to shed."""
    rng = np.random.default_rng(settings.seed)
    tol, empty = settings.target(cell), settings.cutoff(cell)
    first, reached = _first_ring(cell, settings, start, rng), 0
    goal = Goal(settings.error, start, first) if settings.error else None
    is_hasty = bool(settings.tol) and not goal  # at the risk of a slightly worse local optimum
    ready = settings.ready or (RULES.ready if is_hasty else RULES.measurable)
    while True:
        chi, states, known = first.chi, sum(map(len, first.spectra)), 0.0
        # A state that sheds all that the last stage added needs no more. Its widest bond may be
        # the last to gain.
        may_grow = reached < states and chi < settings.chi
        awaited = ready if may_grow or goal else settings.enough  # over the truncation residual
        run = relaxed(first, RULES.patience // 2 if may_grow else RULES.patience)
        del first  # its baths are large
        for count, (ring, safe) in enumerate(run):
            residual, truncation = ring.residual, math.nan
            is_settled = residual < (RULES.settled if count else tol)  # new directions fill slowly
            has_empty = ring.smallest < empty and is_settled
            if has_empty and (shed := truncated(ring, chi, empty, RULES.inner[1] * residual)):
                first = shed
                break
            if count % 8 == 0 or residual < 4 * awaited * known:
                known = truncation = ring.truncation
            blind = known < 3 * empty  # nothing shows which way to grow
            is_ready = residual < max(ready * known, tol)
            is_due = is_ready or count >= settings.stage_iterations * (4 if safe else 1)
            final = not may_grow or (blind and cell.crossings == 1 and ring.is_leading(rng))
            iterate = Iterate(
                ring.start, chi, residual, final, ring.smallest, ring.value, truncation, safe
            )
            wanted = settings.chi
            if goal and (accuracy := goal.judged(ring, is_due, is_last=not may_grow)):
                final |= is_ready and not blind and goal.is_met(accuracy, count)
                is_over = residual < tol or count > 4 * settings.stage_iterations
                left = goal.left_by(accuracy)
                is_due &= (is_over or accuracy.is_limited(left)) and not goal.is_early()
                state = ring.start._replace(stages=goal.stages)
                wanted = accuracy.chi_for(left)
                iterate = iterate._replace(
                    A=state, final=final, error=accuracy.error, wanted=wanted, fit=accuracy.fit
                )
            yield iterate

            if is_due and not final:
                if goal:
                    goal.stages += (stage_of(ring),)
                stride = 4 if is_hasty and chi in RULES.brisk else 2
                larger = _next_chi(chi, min(wanted, settings.chi), stride)
                inner = inner_share(ring, residual <= known) * max(residual, known)
                reached, first = states, grown(ring, larger, inner, rng, blind)
                break


CANONICAL = Method("canonical", iterates)
