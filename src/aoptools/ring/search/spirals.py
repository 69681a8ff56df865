"""Find the pitch of a spiral: a ground state carries no current."""

from dataclasses import replace

import numpy as np

from aoptools.linalg.anderson import Anderson
from aoptools.models.charges import basis, conserved
from aoptools.models.products import Product
from aoptools.models.spiral import Spiral
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.starts import product_start
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.expectation import Means

_ROUNDING = 1e-14


def spiral_of(supercell: Supercell) -> Spiral | None:
    """Its own, or one without a turn; None if the state keeps every U(1) charge of H."""
    if supercell.spiral:
        return supercell.spiral
    every = conserved(supercell.model, supercell.symmetry, discrete=False)
    return Spiral(every, (0.0,) * len(every.charges)).without(supercell.symmetry)


def currentless(supercell: Supercell, state: UniformState) -> tuple[Spiral | None, float]:
    """The spiral that suits a state best, and what the value of its cell would gain by it."""
    is_real = state.lefts[0].dtype.kind == supercell.hamiltonian.dtype.kind == "f"
    if is_real or not (spiral := spiral_of(supercell)):
        return supercell.spiral, 0.0
    model, means = supercell.model, Means(supercell, state)
    bases = [basis(site, supercell.symmetry.axis) for site in model._sites]

    def mean(term: Product) -> complex:
        term, shifts = term.in_basis(bases), range(0, supercell.N, len(bases))
        return term.coefficient * sum(means(term.shifted(x).matrices) for x in shifts)

    spiral, gain = spiral.relaxed(model, mean)
    return spiral, gain / supercell.terms.scale


def unwound(
    supercell: Supercell, settings: Settings, start: Start, log: Log
) -> tuple[Supercell, Start]:
    """Improve the state and the angles of its spiral in turns."""
    mixer, best = Anderson(), None
    for _ in range(RULES.turns):
        if not supercell.spiral or len(log.steps) + RULES.brief >= settings.max_iterations:
            break
        log.subject = supercell
        outcome = converge(CANONICAL, supercell.cell, settings.briefly(log), start, log)
        start, value = outcome.iterate.A, outcome.iterate.value
        if best is None or value > best[0]:
            best = value, supercell, start
        spiral, gain = currentless(supercell, UniformState.of(start.lefts, start.centres[0]))
        if not spiral or not gain > (RULES.rough * outcome.truncation) ** 2 + _ROUNDING:
            break
        angles = np.array(supercell.spiral.angles)
        angles = mixer.next(angles, np.array(spiral.angles).copy, value, outcome.iterate.residual**2)
        supercell = replace(supercell, spiral=replace(spiral, angles=tuple(angles.tolist())))
    return best[1:] if best else (supercell, start)


def first_spiral(base: Supercell, settings: Settings) -> Spiral | None:
    """For a complex H. If some turn makes it real, a real state carries no current under it."""
    if base.hamiltonian.dtype.kind != "c" or not (spiral := spiral_of(base)):
        return None
    model = base.model
    flat = [basis(x, spiral.symmetry.axis).sum(axis=1) / x.dimension**0.5 for x in model._sites]

    def mean(term: Product) -> complex:
        factors = (np.vdot(flat[i % len(flat)], x @ flat[i % len(flat)]) for i, x in term.matrices.items())
        return term.coefficient * np.prod([*factors])

    supercell = replace(base, spiral=spiral.lowest(model, mean))
    if supercell.hamiltonian.dtype.kind != "c" or base.fixed:
        return supercell.spiral
    start = product_start(supercell, flat * (base.N // len(flat)))
    small = replace(settings, chi=min(settings.chi, RULES.quick.chi), error=None, max_iterations=RULES.turns * 2 * RULES.brief)
    return unwound(supercell, small, start, Log())[0].spiral
