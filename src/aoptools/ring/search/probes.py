"""Where to look for excitations: the sectors, and the copies of a state that stand in for it."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe, space
from aoptools.models.charges import basis, discrete_symmetries
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish
from aoptools.ring.search.sectors import free_changes
from aoptools.ring.search.starts import labelled_tensors
from aoptools.ring.search.trials import site_densities
from aoptools.ring.solvers.growth import embedded, leading_part
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import MixedRing, following
from aoptools.ring.solvers.relaxation import settled
from aoptools.ring.solvers.tangent import Sector
from aoptools.ring.solvers.uniform import UniformState

ROUGH_BATHS = 1e-3
_PADDING = 1e-8  # the Schmidt values that are added


def _fermion_strings(supercell: Supercell) -> Iterator[list[Array]]:
    """A conserved number of all fermions makes their string a mere phase."""
    sites = supercell.model.sites
    counts_all = all(("n" in site.operators) == bool(site.fermionic) for site in sites)
    is_implied = counts_all and any(x.operator == "n" for x in supercell.symmetry.charges)
    if not is_implied and (signs := supercell.model.parities):
        yield signs * (supercell.N // len(sites))


def densities_of(supercell: Supercell, state: UniformState) -> list[Array]:
    return site_densities(supercell.hamiltonian, Start(state.lefts, state.centres))


def wall_strings(supercell: Supercell, densities: Sequence[Array]) -> Iterator[list[Array]]:
    """Those of the discrete symmetries that the state breaks."""
    if all(2 * norm(x - np.eye(len(x)) / len(x)) < RULES.order for x in densities):
        return  # no turn changes them enough
    model, kept = supercell.model, supercell.spiral or supercell
    for axis, charge in discrete_symmetries(model):
        if kept.symmetry.charges and axis != kept.symmetry.axis:
            continue
        turns = []
        for i in range(supercell.N):
            place = i % len(charge.counts)
            states = dagger(supercell.frame(i)) @ basis(model.sites[place], axis)
            phases = np.exp(2j * math.pi * charge.counts[place] / charge.modulus)
            turns.append(np.real_if_close(states * phases @ dagger(states)))
        if any(norm(u @ x - x @ u) > RULES.order for u, x in zip(turns, densities, strict=True)):
            yield from (turns, [dagger(u) for u in turns])[: charge.modulus - 1]


def _are_parallel(first: Array, second: Array) -> bool:
    return math.isclose(abs(np.vdot(first, second)), len(first))


def _grouped(supercell: Supercell, turns: Sequence[Array]) -> list[Sequence[Array]]:
    return [turns[x.start : x.stop] for x in supercell.sites]


def free_sectors(supercell: Supercell, state: UniformState) -> Iterator[Sector]:
    """All that the user has not fixed."""
    group = supercell.symmetry.group
    grouped = functools.partial(_grouped, supercell)
    changes = [*free_changes(supercell), *np.diag(np.greater(group.moduli, 0)).astype(int)]
    charges = dict.fromkeys([0, *(int(group.packed(s * x)) for x in changes for s in (1, -1))])
    strings = list(_fermion_strings(supercell))
    yield from itertools.starmap(Sector, itertools.product(charges, [(), *map(grouped, strings)]))
    for string in wall_strings(supercell, densities_of(supercell, state)):
        if not any(all(map(_are_parallel, string, known)) for known in strings):
            strings.append(string)
            yield Sector(0, grouped(string))


def fixed_sectors(supercell: Supercell) -> Iterator[tuple[Sector, Sector]]:
    """What one site can add of the fixed charges, and its opposite. They may move between bands."""
    symmetry, fixed = supercell.symmetry, supercell.fixed
    counts = [symmetry.counts(site) for site in range(supercell.terms.period)]
    changes = {tuple(y - x) for xs in counts for x, y in itertools.permutations(xs, 2)}
    has_flavours = any(not any(x[:fixed]) for x in changes)
    if supercell.saturated[:fixed].all() or not (supercell.has_bands or has_flavours):
        return
    least = sorted(x for x in changes if x > (0,) * len(x) and max(map(abs, x[:fixed])) == 1)
    strings = [(), *(_grouped(supercell, x) for x in _fermion_strings(supercell))]
    for change, string in itertools.product(np.array(least), strings):
        added, removed = (int(symmetry.group.packed(x)) for x in (change, -change))
        yield Sector(added, string), Sector(removed, string)


def essence(result: Finish) -> UniformState:
    """A frustrated run fills its bonds with states that gain nothing. This is without them."""
    iterate, chi = result.outcome.iterate, 1
    while result.is_misfit and chi < result.uniform.chi:
        ring = leading_part(result.subject.hamiltonian, result.uniform, chi, ROUGH_BATHS**2)
        if ring and ring.value > iterate.value - iterate.residual**2 / RULES.rough:
            return UniformState.of(ring.lefts, ring.centres[0])
        chi *= 2
    return result.uniform


def unsaturated(supercell: Supercell, state: UniformState) -> tuple[Supercell, UniformState]:
    """Without the free charges that are at an end of their range, for they leave nothing to pad."""
    kept = ~supercell.saturated | (np.arange(len(supercell.totals)) < supercell.fixed)
    if kept.all():
        return supercell, state
    target, labels = supercell.keeping(kept), [A.legs[0].labels for A in state.lefts]
    tensors = labelled_tensors([A.dense() for A in state.lefts], labels, supercell, target)
    return target, UniformState.of(tensors)


def padded(state: UniformState) -> UniformState:
    """With states of next to no weight on its bonds, in which a neighbour is excited.

    The excitations of a bare product state lie on one site, and miss every bound state.
    """
    rng = np.random.default_rng(0)
    group = state.lefts[0].rows.group
    reached = [A.rows for A in state.lefts]
    wide = [
        space(group, {q: min(n, RULES.quick.chi) for q, n in x.sizes.items()})
        for x in (reached[-1], *reached[:-1])
    ]
    tensors = []
    for A, left, right in zip(state.lefts, wide, following(wide), strict=True):
        noise = Blocks.random(pipe(left, A.legs[1], True), right, rng, A.dtype)
        noise -= embedded(embedded(noise, A.legs[0], A.columns), left, right)
        tensors.append(embedded(A, left, right) + math.sqrt(_PADDING) * noise)
    return UniformState.of(tensors)


def small_copy(supercell: Supercell, state: UniformState, enough: float) -> MixedRing | None:
    """None if the state is small itself. A bare cut has negative levels, so it is relaxed.

    That ends early at a residual of `enough` times truncation's.
    """
    chi, cut = RULES.quick.chi, None
    while chi < state.chi and not cut:
        chi, cut = 2 * chi, leading_part(supercell.hamiltonian, state, chi, ROUGH_BATHS)
    if not cut:
        return None
    bar = enough * cut.truncation
    return settled(cut, RULES.quick.last_iterations, lambda ring: ring.residual < bar)
