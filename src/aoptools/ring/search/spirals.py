"""Find the pitch of a spiral: a ground state carries no current."""

import math
from dataclasses import replace

import numpy as np

from aoptools.formulas.products import Product
from aoptools.linalg.anderson import Anderson
from aoptools.linalg.arrays import dagger
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import leading_eigenpair
from aoptools.models.charges import basis, conserved
from aoptools.models.spiral import Spiral
from aoptools.ring.cells.cell import overlap_transfer
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish
from aoptools.ring.search.meanfield import product_states
from aoptools.ring.search.starts import moved_start, product_start, turned
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.distant import tail_means
from aoptools.ring.states.expectation import Means

_ROUNDING = 1e-14
_UNCHANGED = 1e-8  # of the overlap of one cell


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
    bases = [basis(site, supercell.symmetry.axis) for site in model.sites]

    def mean(term: Product) -> complex:
        term, shifts = term.in_basis(bases), range(0, supercell.N, len(bases))
        return term.coefficient * sum(means(term.shifted(x).matrices) for x in shifts)

    spiral, gain = spiral.relaxed(model, mean, lambda x: tail_means(means, x, RULES.flowing))
    return spiral, gain / supercell.terms.scale


def spiral_for(supercell: Supercell, start: Start) -> Spiral | None:
    """A start from another model may carry a current in this one."""
    if not supercell.spiral and supercell.hamiltonian.dtype.kind != "c":
        return None
    spiral, gain = currentless(supercell, UniformState.of(start.lefts, start.centres[0]))
    return spiral if gain > start.residual**2 + _ROUNDING else supercell.spiral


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
        step = mixer.next(angles, np.array(spiral.angles).copy, value, outcome.iterate.residual**2)
        supercell = replace(supercell, spiral=supercell.spiral.turned(step - angles))
    return best[1:] if best else (supercell, start)


def untwisted(result: Finish) -> tuple[Supercell, Start] | None:
    """A state that the turn leaves unchanged needs no spiral: its bonds can take the turn."""
    source: Supercell = result.subject
    target, N = replace(source, spiral=None), source.N
    first = moved_start(Start(result.uniform.lefts, result.uniform.centres), source, target)
    frames = ((target.frame(i), source.frame(i), source.frame(i + N)) for i in range(N))
    turns = [dagger(own) @ later @ dagger(now) @ own for own, now, later in frames]
    dense = turned(target, [A.dense() for A in first.lefts], turns)
    second = [Blocks.of_dense(x, *A.legs) for x, A in zip(dense, first.lefts, strict=True)]
    unit = Blocks.identity(first.lefts[0].legs[0]).astype(complex)
    overlap = leading_eigenpair(overlap_transfer(second, first.lefts), unit.flat, which="magnitude")
    if 1 - abs(overlap.value) > _UNCHANGED:
        return None
    lefts = [*first.lefts[:-1], first.lefts[-1] @ unit.like(overlap.vector).polar().H]
    return target, first._replace(lefts=lefts, residual=result.outcome.iterate.residual)


def _real_spiral(base: Supercell, spiral: Spiral) -> Spiral:
    """If a turn makes H real, then a real state carries no current under it."""
    axis = spiral.symmetry.axis
    flat = [basis(site, axis).sum(axis=1) / site.dimension**0.5 for site in base.model.sites]

    def mean(term: Product) -> complex:
        pairs = ((flat[i % len(flat)], matrix) for i, matrix in term.matrices.items())
        return term.coefficient * math.prod(np.vdot(x, matrix @ x) for x, matrix in pairs)

    return spiral.lowest(base.model, mean)


def _mean_field(base: Supercell, spiral: Spiral, seed: int) -> tuple[float, Supercell, Start]:
    x, rng = replace(base, spiral=spiral), np.random.default_rng(seed)
    start = product_start(x, product_states(*x.sketch, [x.N], rng, True)[0])
    return MixedRing.of(x.hamiltonian, start, 0.0).value, x, start


def first_spiral(base: Supercell, settings: Settings) -> Spiral | None:
    """For a complex H: the one that makes it real, or else the best for a small state.

    Particles may fill two valleys at once. They do so in pairs, which rest half way between.
    """
    if base.hamiltonian.dtype.kind != "c" or not (spiral := spiral_of(base)):
        return None
    spiral = _real_spiral(base, spiral)
    if base.fixed or replace(base, spiral=spiral).hamiltonian.dtype.kind != "c":
        return spiral
    small = Settings(min(settings.chi, RULES.quick.chi), seed=settings.seed)
    for steps in np.eye(len(spiral.angles)):
        grid = np.outer(np.arange(RULES.angles) * 2 * math.pi / RULES.angles, steps)
        found = [_mean_field(base, spiral.turned(x), settings.seed) for x in grid]
        values = np.round([value for value, *_ in found], 6)
        is_peak = (values >= np.roll(values, 1)) & (values > np.roll(values, -1))
        is_peak &= values > values.min() + RULES.rough * np.ptp(values)
        peaks = [found[i][1:] for i in np.argsort(-values, kind="stable") if is_peak[i]]
        best = [unwound(x, small, start, Log())[0].spiral for x, start in peaks[:2]]
        if angles := [x.angles for x in best if x]:
            spiral = spiral.turned(np.mean(angles, axis=0) - spiral.angles)
    return spiral
