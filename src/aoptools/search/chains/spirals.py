"""Find the pitch of a spiral: a ground state carries no current."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aoptools.algorithms.run import Settings, Start
from aoptools.formulas.products import Product
from aoptools.linalg.anderson import Anderson
from aoptools.linalg.arrays import dagger
from aoptools.linalg.blocks import Blocks
from aoptools.measure.distant import tail_means
from aoptools.measure.expectation import Means
from aoptools.models.charges import basis, conserved
from aoptools.models.spiral import Spiral
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import environments
from aoptools.mps.products import product_state
from aoptools.mps.regroup import moved, rotated
from aoptools.mps.transfer import overlap
from aoptools.mps.uniform import MPS, CanonicalMPS
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.meanfield import product_states
from aoptools.search.leads import Lead, Result
from aoptools.search.probe import Trial, brief_effort, probe
from aoptools.search.rank import QUICK

_ROUNDING = 1e-14
_UNCHANGED = 1e-8  # of the overlap of one cell
_FLOWING = 1024  # sites, beyond which the terms of a tail carry the current of settled means
_TURNS = 8  # of brief runs and new angles, in which a spiral finds its pitch
_STILL = 1e-3  # of the two-site variance: a smaller gain by new angles ends them
_ANGLES = 16  # about each charge, at which product states seek a pitch
_PROMINENT = 3e-2  # of the range of their energies: the least depth of a minimum


def is_complex(supercell: Supercell) -> bool:
    return supercell.hamiltonian.dtype.kind == "c"


def spiral_of(supercell: Supercell) -> Spiral | None:
    """Its own, or one that does not rotate; None if the state keeps every U(1) charge of H."""
    if supercell.spiral:
        return supercell.spiral
    every = conserved(supercell.line, supercell.symmetry, discrete=False)
    return Spiral(every, (0.0,) * len(every.charges)).without(supercell.symmetry)


def currentless(supercell: Supercell, mps: CanonicalMPS) -> tuple[Spiral | None, float]:
    """The spiral that suits a state best, and what the energy of its cell would gain by it."""
    is_real = mps.dtype.kind == "f" and not is_complex(supercell)
    if is_real or not (spiral := spiral_of(supercell)):
        return supercell.spiral, 0.0
    line, means = supercell.line, Means(supercell, mps)
    bases = [basis(site, supercell.symmetry.axis) for site in line.sites]

    def mean(term: Product) -> complex:
        term, shifts = term.in_basis(bases), range(0, supercell.N, len(bases))
        return term.coefficient * sum(means(term.shifted(x).matrices) for x in shifts)

    spiral, gain = spiral.relaxed(line, mean, lambda x: tail_means(means, x, _FLOWING))
    return spiral, gain / supercell.terms.scale


def spiral_for(supercell: Supercell, start: Start) -> Spiral | None:
    """A start from another model may carry a current in this one."""
    if not (supercell.spiral or is_complex(supercell)):
        return None
    spiral, gain = currentless(supercell, exact_form(start.mps))
    return spiral if gain > start.residual**2 + _ROUNDING else supercell.spiral


def unwound(lead: Lead, run: Callable[[Lead], Trial | None]) -> Lead:
    """Improve the state and the angles of its spiral in turns, while `run` gives brief runs."""
    anderson, trials = Anderson(), list[Trial]()
    while len(trials) < _TURNS and (trial := run(lead)):
        trials.append(trial)
        cell, energy = trial.cell, trial.outcome.iterate.energy
        spiral, gain = currentless(cell, trial.mps)
        if not spiral or not gain > _STILL * trial.two_site_residual**2 + _ROUNDING:
            break
        angles, better = np.array(cell.spiral.angles), anderson.retreat(energy)
        if better is None:
            better = anderson.mixed(angles, np.array(spiral.angles), energy + trial.residual**2)
        lead = Lead(replace(cell, spiral=cell.spiral.rotated(better - angles)), trial.start)
    best = min(trials, key=lambda x: x.outcome.iterate.energy, default=None)
    return Lead(best.cell, best.start) if best else lead


def without_spiral(result: Result) -> Lead | None:
    """A state that the rotation leaves unchanged needs none: its bonds can take the rotation."""
    source: Supercell = result.cell
    target, N = replace(source, spiral=None), source.N
    first = moved(result.mps, source, target)
    frames = ((target.frame(i), source.frame(i), source.frame(i + N)) for i in range(N))
    Us = [dagger(own) @ later @ dagger(now) @ own for own, now, later in frames]
    dense = rotated(target, [A.dense() for A in first.AL], Us)
    second = [Blocks.of_dense(x, *A.legs) for x, A in zip(dense, first.AL, strict=True)]
    value, gauge = overlap(second, first.AL)
    if 1 - abs(value) > _UNCHANGED:
        return None
    AL = [*first.AL[:-1], first.AL[-1] @ gauge.polar().H]
    return Lead(target, Start(MPS.from_left(AL, first.C), result.residual))


def _real_spiral(base: Supercell, spiral: Spiral) -> Spiral:
    """If a rotation makes H real, then a real state carries no current under it."""
    axis = spiral.symmetry.axis
    flat = [basis(site, axis).sum(axis=1) / site.dimension**0.5 for site in base.line.sites]

    def mean(term: Product) -> complex:
        pairs = ((flat[i % len(flat)], matrix) for i, matrix in term.matrices.items())
        return term.coefficient * math.prod(np.vdot(x, matrix @ x) for x, matrix in pairs)

    return spiral.lowest(base.line, mean)


def _mean_field(cell: Supercell, seed: int) -> tuple[float, Lead]:
    vectors = product_states(*cell.finite_row, [cell.N], np.random.default_rng(seed), True)[0]
    mps = product_state(cell, vectors)
    return environments(cell.hamiltonian, mps, 0.0).energy, Lead(cell, Start(mps))


def first_spiral(base: Supercell, settings: Settings) -> Spiral | None:
    """For a complex H: the one that makes it real, or else the best for a small state.

    Particles may fill two minima of a band at once. They do so in pairs, which rest half way
    between.
    """
    if not is_complex(base) or not (spiral := spiral_of(base)):
        return None
    spiral = _real_spiral(base, spiral)
    if base.fixed_count or not is_complex(replace(base, spiral=spiral)):
        return spiral
    small = Settings(min(settings.chi, QUICK.effort.chi), seed=settings.seed)

    def run(lead: Lead) -> Trial:
        return probe(lead, brief_effort(small.chi), small)

    for steps in np.eye(len(spiral.angles)):
        grid = np.outer(np.arange(_ANGLES) * 2 * math.pi / _ANGLES, steps)
        found = [_mean_field(replace(base, spiral=spiral.rotated(x)), small.seed) for x in grid]
        energies = np.round([energy for energy, _ in found], 6)
        is_minimum = (energies <= np.roll(energies, 1)) & (energies < np.roll(energies, -1))
        is_minimum &= energies < energies.max() - _PROMINENT * np.ptp(energies)
        minima = [found[i][1] for i in np.argsort(energies, kind="stable") if is_minimum[i]]
        if angles := [unwound(lead, run).cell.spiral.angles for lead in minima[:2]]:
            spiral = spiral.rotated(np.mean(angles, axis=0) - spiral.angles)
    return spiral
