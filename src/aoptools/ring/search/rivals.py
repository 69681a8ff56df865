"""Compare the phases of a network. Near a first-order transition, each of them is stable.

Nothing here knows a symmetry. In the gauge of least norm symmetries are unitary, so whatever is
built from the tensor alone is symmetric, and spectra do not tell a state from its images.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import leading_eigenpair
from aoptools.ring.cells.cell import Cell, initial_bath, overlap_transfer
from aoptools.ring.cells.cluster import Cluster
from aoptools.ring.cells.limits import fits
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish
from aoptools.ring.search.trials import Candidate, site_densities
from aoptools.ring.solvers.growth import grown, truncated
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.relaxation import relaxed
from aoptools.ring.solvers.uniform import UniformState

_RESOLVED = 1e-6  # a residual that moves ln Z by little more than rounding
_ROUGH = 1e-3  # the tolerance of the baths while the bonds grow


def product(cluster: Cluster, vectors: Sequence[Array]) -> Candidate:
    """The state with one of these vectors on each up leg."""
    tensor = Blocks.plain(functools.reduce(np.kron, vectors)[None, :, None]).normalised()
    return Candidate(cluster, cluster.cell, cluster.Lx * cluster.Ly, Start.product([tensor]))


def _symmetric_density(cluster: Cluster) -> Array:
    """What the tensor weighs most on its down leg. Equal weights share it: it has no order."""
    leg = cluster.working(cluster.tensor).swapaxes(0, 2).reshape(len(cluster.tensor), -1)
    density = np.linalg.matrix_power(leg @ dagger(leg) / norm(leg) ** 2, 8)
    return density / np.trace(density)


def disordered(cluster: Cluster) -> Candidate:
    """It is rarely a valley: among product states, order wins long before the transition."""
    return product(cluster, [np.linalg.eigh(_symmetric_density(cluster))[1][:, -1]] * cluster.Lx)


def signature(cluster: Cluster, state: Start) -> Array:
    """How far a state is from disorder. Its images under any symmetry have the same."""
    densities = np.array(site_densities(cluster.cell, state))
    return np.linalg.eigvalsh(densities - _symmetric_density(cluster)).mean(axis=0)


@dataclass(frozen=True, eq=False)
class Phase:
    """A state at some chi, and between what bounds its phase has its ln Z per tensor."""

    cluster: Cluster
    uniform: UniformState
    residual: float  # per tensor, and that of truncation included
    floor: float
    ceiling: float

    @classmethod
    def of(
        cls,
        cluster: Cluster,
        ket: UniformState,
        bra: Sequence[Blocks] | None,
        value: float,
        residual: float,
    ) -> "Phase":
        """`value` is the ket's own, per cluster. If the bra differs, it is off in first order."""
        least, most = RULES.shortfall
        if bra is not None:
            value, least = _between(cluster.cell, ket.lefts[0], bra[0]), -most
        size = cluster.Lx * cluster.Ly
        residual = max(residual / math.sqrt(size), _RESOLVED)
        floor, ceiling = (value / size + x * residual**2 for x in (least, most))
        return cls(cluster, ket, residual, floor, ceiling)

    @classmethod
    def finished(cls, result: Finish) -> "Phase":
        cluster, iterate = result.subject, result.outcome.iterate
        truncation = result.outcome.truncation
        if math.isnan(truncation):
            truncation = MixedRing.of(cluster.cell, iterate.A, _RESOLVED).truncation
        bra = result.below.lefts if result.below else None
        residual = math.hypot(truncation, iterate.residual)
        return cls.of(cluster, result.uniform, bra, iterate.value, residual)

    @property
    def start(self) -> Start:
        return Start(self.uniform.lefts, self.uniform.centres)

    @property
    def chi(self) -> int:
        return self.uniform.chi

    @cached_property
    def _signature(self) -> Array:
        return signature(self.cluster, self.start)

    @cached_property
    def _length(self) -> float:
        return self.cluster.Lx * self.uniform.correlation_length()

    def differs(self, other: "Phase") -> bool:
        return norm(self._signature - other._signature) > RULES.order

    def mixes(self, other: "Phase") -> bool:
        """Whether this is no phase of its own, but the other one's images, in long domains.

        That is what a symmetric start becomes in an ordered phase, and at a critical point.
        """
        unresolved = min(RULES.resolved / self.residual, RULES.longest_correlation)
        return (
            self.residual >= other.residual
            and self._length > unresolved
            and self._length > RULES.domains * other._length
        )


def _between(cell: Cell, ket: Blocks, bra: Blocks) -> float:
    """The logarithm of <bra|row|ket> / <bra|ket>, per cluster."""
    (row,), sizes = cell.segments, (bra.columns.dimension, ket.columns.dimension)
    maps = (row.transfer(ket, bra), row.before.dimension), (overlap_transfer([ket], [bra]), 1)
    above, below = (
        leading_eigenpair(x, initial_bath(width, *sizes).ravel(), which="magnitude").value
        for x, width in maps
    )
    return math.log(abs(above / below)) if above and below else -math.inf


def _at_rest(first: MixedRing, bar: float) -> MixedRing | None:
    """None if it does not come to rest, or has no hope of a value above `bar`."""
    for ring, _ in itertools.islice(relaxed(first, RULES.patience), RULES.brief):
        # The residual may lie along soft modes, which gain far more than its square.
        if ring.value + RULES.shortfall[1] * ring.truncation**2 + ring.residual < bar:
            return None
        if ring.residual < max(RULES.thorough.settled * ring.truncation, _RESOLVED):
            return ring
    return ring if ring.residual < min(ring.truncation, RULES.flat) else None


def _settled(cell: Cell, start: Start, chi: int, seed: int, bar: float) -> MixedRing | None:
    """It relaxes at no smaller chi: one that cuts through the first multiplet destroys disorder."""
    ring, rng = MixedRing.of(cell, start, _ROUGH), np.random.default_rng(seed)
    if ring.chi > chi:
        ring = truncated(ring, chi, 0.0, _ROUGH) or ring
    while True:
        while ring.chi < chi and ring.truncation > _RESOLVED:
            ring = grown(ring, min(chi, ring.chi * max(cell.dimensions)), _ROUGH, rng, False)
        found = _at_rest(ring, bar if cell.variational else -math.inf)
        if found is None or found.chi >= chi or found.truncation <= _RESOLVED:
            return found
        ring = found  # the start only seemed to be exact


def _phase(cluster: Cluster, start: Start, chi: int, seed: int, floor: float) -> Phase | None:
    """None if the start leads to no single phase that fits the cluster and may reach `floor`."""
    ket = _settled(cluster.cell, start, chi, seed, floor * cluster.Lx * cluster.Ly)
    if ket is None:
        return None
    uniform = UniformState.of(ket.lefts, ket.centres[0])
    if uniform.is_correlated_beyond(RULES.longest_correlation * ket.chi**2):
        return None
    residual = math.hypot(ket.truncation, ket.residual)
    if cluster.cell.variational:
        return Phase.of(cluster, uniform, None, ket.value, residual)
    bra = _settled(cluster.upside_down, Start(ket.lefts, ket.centres), ket.chi, seed, -math.inf)
    if bra is None:
        return None
    return Phase.of(cluster, uniform, bra.lefts, ket.value, max(residual, bra.truncation))


def _rungs(cluster: Cluster, own: int) -> Iterator[int]:
    """From a chi that holds the first multiplets of any phase, as far as a result may need."""
    chi = min(2 * len(cluster.tensor), max(own, RULES.large // 2))
    top = max(own, RULES.large)
    while fits(cluster.cell, chi):
        yield chi
        if chi == top:
            return
        chi = min(2 * chi, top)


def _undecided(field: Sequence[Phase]) -> tuple[list[Phase], list[Phase]]:
    """The states of the leading phase, and one of each other that may yet win. Best first."""
    order = sorted(field, key=lambda phase: -phase.floor)
    allies = [x for x in order if not x.differs(order[0])]
    others: list[Phase] = []
    for phase in order:
        is_new = phase.ceiling > order[0].floor and all(map(phase.differs, [order[0], *others]))
        if is_new and not any(map(phase.mixes, allies)):
            others.append(phase)
    return allies, others


def contest(own: Phase, starts: Sequence[Candidate], seed: int) -> tuple[Phase, Phase | None]:
    """The best phase, and another one that no chi has told from it.

    Every chi takes the starts afresh, because a smaller one may have bent them to another phase.
    """
    leader, rivals = own, []
    for chi in _rungs(own.cluster, own.chi):
        runs = {y: x for x in starts if (y := _phase(x.subject, x.start, chi, seed, own.floor))}
        if not runs:
            return leader, None
        field = [own] * (own.chi >= chi or own.residual <= _RESOLVED) + list(runs)
        if all(map(own.differs, field)):  # no start leads there, or it melts at a larger chi
            field += filter(None, [_phase(own.cluster, own.start, chi, seed, -math.inf)])
        allies, others = _undecided(field)
        leader = allies[0]
        # If it is the leader that mixes, its order has to meet it at the result's own chi.
        pure = [x for x in runs if x.ceiling > leader.floor and any(y.mixes(x) for y in allies)]
        rivals = [x for x in others if x not in pure]
        if not rivals and not (pure and chi < own.chi):
            break
        kept = [next((x for x in allies if x in runs), None), *rivals, *pure[:1]]
        starts = [start for phase, start in runs.items() if phase in kept]
    return leader, rivals[0] if rivals else None
