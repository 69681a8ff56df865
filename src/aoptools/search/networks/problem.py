"""A two-dimensional network, as the search sees it. Its energy is -ln Z per tensor."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from aoptools.algorithms.run import History, Iterate, Settings, Start
from aoptools.algorithms.vumps.growth import grown
from aoptools.algorithms.vumps.schedule import start_of
from aoptools.linalg.arrays import Array, norm
from aoptools.measure.correlation_length import correlation_length, is_correlated_beyond
from aoptools.measure.densities import ORDER
from aoptools.measure.partition import Sandwich
from aoptools.mps.environments import environments
from aoptools.mps.regroup import fused_cells
from aoptools.mps.superposition import UNDAMPED
from aoptools.operators.cluster import Cluster
from aoptools.operators.limits import MAX_ENTRIES
from aoptools.search.full_run import full_run
from aoptools.search.leads import Lead, Result
from aoptools.search.networks.seeds import Minimum, minima, signature
from aoptools.search.probe import RESOLVED, Trial, brief_effort
from aoptools.search.problem import LARGE_CHI, Bounds, Problem
from aoptools.search.rank import QUICK, Round, ranked

FLAT = 3e-2  # the residual below which a state has reached its minimum
_SIDE_STATES = 27  # on a side of the largest cluster that is tried
_SHORTFALL = (1.0, 6.0)  # of ln Z, over the squared residuals: the least and the most
_GROWING_TOL = 1e-3  # of the environments
# A state mixes the images of another one if its correlation length exceeds both of these:
_UNRESOLVED = 0.04  # over its residuals, so that chi sets it, and no gap;
_DOMAINS = 1.1  # times the other's


def _residuals(result: Result) -> float:
    """On one and on two tensors together, and per tensor of the network."""
    two_site = result.two_site_residual
    if math.isnan(two_site):
        two_site = environments(result.cell.mpo, result.start.mps, RESOLVED).two_site_residual
    return max(math.hypot(two_site, result.residual) / math.sqrt(result.cell.size), RESOLVED)


def _signature(_problem: Problem, result: Result) -> Array:
    return signature(result.cell, result.densities)


def _length(_problem: Problem, result: Result) -> float:
    return result.length * correlation_length(result.mps)


def _with_bra(ket: Result, bra: Result) -> None:
    """The ket's own energy is off in first order."""
    ket.bra = bra.mps
    ket.energy = Sandwich(ket.cell, ket.mps, bra.mps).energy / ket.cell.size
    ket.outcome = ket.outcome._replace(
        two_site_residual=max(ket.two_site_residual, bra.two_site_residual)
    )


class NetworkProblem(Problem):
    unit = 1.0
    energy_name = "free energy"

    def __init__(
        self, asked: Cluster, settings: Settings, start: Start | None, history: History
    ) -> None:
        super().__init__(settings, history)
        self.asked, self.start = replace(asked, free=False), start
        self.is_free = asked.free and start is None
        # It holds the first multiplets of any phase.
        self.race_chi = min(2 * len(asked.tensor), max(settings.chi, LARGE_CHI // 2))
        self._trials: dict[Round, list[Trial]] = {}

    @cached_property
    def minima(self) -> list[list[Minimum]]:
        """Of each cluster, from the smallest. Phases are compared there: that is far cheaper."""
        sizes = dict.fromkeys([(1, 1), (self.asked.Lx, self.asked.Ly)])
        if self.is_free:
            room = min(_SIDE_STATES, math.sqrt(MAX_ENTRIES) / self.settings.chi)
            sizes |= {(n, n): None for n in (2, 3) if max(self.asked.tensor.shape) ** n <= room}
        return [minima(replace(self.asked, Lx=x, Ly=y), self.settings.seed) for x, y in sizes]

    def trials(self, round_: Round, like: Result | None = None) -> list[Trial]:
        if round_ not in self._trials:
            seeds = (found[0].lead for found in self.minima)
            self._trials[round_] = ranked(seeds, round_, self.settings)
        return self._trials[round_]

    def first_lead(self) -> Lead:
        settings = self.settings
        if self.start or not settings.grow:
            return Lead(self.asked, self.start)
        if not self.is_free:
            return self.minima[-1][0].lead
        if settings.chi > LARGE_CHI:  # too dear to go on with in a cluster that frustrates it
            settings = replace(settings, patience=0)
        return replace(self.lead_of(self.trials(QUICK)[0]), settings=settings)

    def fitted(self, lead: Lead) -> Lead:
        if self.is_free or not lead.start or lead.cell.size == self.asked.size:
            return lead
        start = Start(fused_cells(lead.start.mps, self.asked.Lx // lead.cell.Lx))
        return replace(lead, cell=self.asked, start=start)

    def _solved(self, lead: Lead, settings: Settings) -> Result:
        cluster = lead.cell
        ket = full_run(cluster, cluster.mpo, settings, lead.start, self.history)
        if cluster.mpo.is_hermitian:
            return ket
        # Starting from the ket keeps the bra in the same phase.
        bra = full_run(cluster, cluster.upside_down, settings, Start(ket.mps), self.history)
        if not ket.is_misfit:
            ket.is_superposed = bra.is_superposed
            ket.outcome = ket.outcome._replace(stop=bra.outcome.stop, warning=bra.outcome.warning)
        _with_bra(ket, bra)
        return ket

    def _grown(self, lead: Lead, chi: int) -> Lead:
        """In steps that hold whole multiplets: to cut through the first one destroys disorder."""
        assert lead.start
        rng = np.random.default_rng(self.settings.seed)
        env = environments(lead.mpo or lead.cell.mpo, lead.start.mps, _GROWING_TOL)
        for _ in range(chi.bit_length()):
            if env.mps.chi < chi and env.two_site_residual > RESOLVED:
                wider = min(chi, env.mps.chi * len(lead.cell.tensor))
                env = grown(env, wider, _GROWING_TOL, rng)
        return replace(lead, start=start_of(env))

    def _at_rest(self, lead: Lead, chi: int, bar: float) -> Trial | None:
        two_site = math.inf

        def is_hopeless(iterate: Iterate) -> bool:
            """The residual may lie along soft modes, which gain far more than its square."""
            nonlocal two_site
            two_site = two_site if math.isnan(x := iterate.two_site_residual) else x
            return iterate.energy - _SHORTFALL[1] * two_site**2 - iterate.residual > bar

        effort = brief_effort(chi, stage_iterations=0)
        trial = self.probe(self._grown(lead, chi), effort, is_hopeless=is_hopeless)
        is_still = trial.outcome.has_converged or (trial.is_at_rest and trial.residual < FLAT)
        return trial if is_still else None

    def phase(self, lead: Lead, chi: int, against: Result | None = None) -> Trial | None:
        cluster, bar = lead.cell, math.inf
        if against and not against.is_misfit and cluster.mpo.is_hermitian:
            bar = self.bounds(against).upper * cluster.size
        ket = self._at_rest(lead, chi, bar)
        if not ket or is_correlated_beyond(ket.mps, UNDAMPED * ket.chi**2):
            return None
        if not cluster.mpo.is_hermitian:
            below = Lead(cluster, Start(ket.mps), mpo=cluster.upside_down)
            if not (bra := self._at_rest(below, ket.chi, math.inf)):
                return None
            _with_bra(ket, bra)
        return ket

    def regrown(self, result: Result, chi: int) -> Trial | None:
        """On one tensor if that holds the phase: a cluster is far dearer."""
        if result.cell.size > 1:
            single = self.phase(self.minima[0][0].lead, chi, against=result)
            may_reach_it = single and self.bounds(single).lower < self.bounds(result).upper
            if single and may_reach_it and not self.differ(single, result):
                return single
        return super().regrown(result, chi)

    def bounds(self, result: Result) -> Bounds:
        least, most = _SHORTFALL
        square = _residuals(result) ** 2
        return Bounds(
            result.energy - most * square, result.energy - (-most if result.bra else least) * square
        )

    def differ(self, first: Result, second: Result) -> bool:
        return norm(self.once(_signature, first) - self.once(_signature, second)) > ORDER

    def is_mixture(self, state: Result, other: Result) -> bool:
        """That is what a symmetric start becomes in an ordered phase, and at a critical point."""
        if (residuals := _residuals(state)) < _residuals(other):
            return False
        length = self.once(_length, state)
        is_unresolved = length > min(_UNRESOLVED / residuals, UNDAMPED)
        return is_unresolved and length > _DOMAINS * self.once(_length, other)
