"""A chain or a cylinder, as the search sees it."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from aoptools.algorithms.run import History, Origin, Settings, Start
from aoptools.algorithms.vumps.accuracy import estimated_error
from aoptools.algorithms.vumps.relaxation import SAFE_STEPS
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array
from aoptools.measure.expectation import Means
from aoptools.models.charges import NO_SYMMETRY, Symmetry, conserved
from aoptools.mps.canonical import exact_form
from aoptools.mps.regroup import moved, recut
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.first_charges import first_charges
from aoptools.search.chains.loss import energy_and_loss, fine_environments
from aoptools.search.chains.ranking import Ranking
from aoptools.search.chains.seeds import shortest_cell
from aoptools.search.chains.spirals import (
    first_spiral,
    is_complex,
    spiral_for,
    unwound,
    without_spiral,
)
from aoptools.search.full_run import EXACT, full_run
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.probe import Trial, brief_effort
from aoptools.search.problem import LARGE_CHI, Bounds, Problem
from aoptools.search.rank import LONG, QUICK, Round

FOLDED_SITES = 4  # into which infinite sums are folded where they only tell phases apart
LATENT = 0.1  # between the energies of terms, more than truncation can feign
_TRUE_ERROR = (0.3, 2.0)  # between which it lies, over its estimate


def term_energies(supercell: Supercell, mean: Callable[[Product], complex]) -> Array:
    """Of the terms of each range. Some jump at a transition, but none under a symmetry."""
    period = supercell.terms.period
    sums: dict[int, Array] = defaultdict(lambda: np.zeros(period))
    for term in supercell.line.placed_products(supercell.N, FOLDED_SITES):
        sums[term.last - term.first][term.first % period] += mean(term).real
    return np.sort(list(sums.values())) * period / supercell.N / supercell.terms.scale


def _term_energies(_problem: Problem, result: Result) -> Array:
    return term_energies(result.cell, Means(result.cell, result.mps).of)


def _energy_and_loss(_problem: Problem, result: Result) -> tuple[float, float]:
    return energy_and_loss(result)


class ChainProblem(Problem):
    race_chi = 16
    degenerate = ROUNDING

    def __init__(
        self,
        asked: Supercell,
        settings: Settings,
        start: Start | None,
        history: History,
        period: int,
    ) -> None:
        """`start` is the user's, in the cell `asked`. H's period may be below the written one."""
        self.asked, self.start, self._period = asked, start, period
        self.is_free, self.unit = asked.free, asked.terms.scale
        self.is_fresh = asked.free and start is None  # the search chooses the first cell too
        self._patient = settings
        # An escape has other leads to turn to, so it does not wait for a frustrated cell.
        super().__init__(replace(settings, patience=SAFE_STEPS), history)
        self.resolution = 0.0  # an energy within which the search cannot tell periods apart

    @cached_property
    def has_u1_charge(self) -> bool:
        return bool(conserved(self.asked.line, NO_SYMMETRY, discrete=False).charges)

    @cached_property
    def _given(self) -> Supercell:
        """The user's cell, with the spiral that the start needs."""
        if self.is_free and self.start and not self.asked.epsilon:
            return replace(self.asked, spiral=spiral_for(self.asked, self.start))
        return self.asked

    @cached_property
    def base(self) -> Supercell:
        """The shortest cell, with only the charges that the user has fixed."""
        base = shortest_cell(replace(self._given, free=self.is_fresh))
        if self.is_fresh and not base.epsilon:
            return replace(base, spiral=first_spiral(base, self.settings))
        return base

    def as_written(self, N: int) -> int:
        """The cell in which the user gets a state of N sites."""
        return math.lcm(N, self._period)

    def is_long(self, N: int) -> bool:
        """Whether a cell has more than two periods, as an incommensurate order needs."""
        return 2 * self._period < N

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(self.asked, self.base, self.settings, self.is_fresh)

    def trials(self, round_: Round, like: Result | None = None) -> list[Trial]:
        if like:
            return self.ranking.keeping(like.cell.symmetry, round_)
        return self.ranking.plain(round_)

    def best_lead(self, symmetry: Symmetry) -> Lead:
        """With as many of these charges as a cell can hold. The first free one goes first."""
        asked = self.asked
        while not (trials := self.ranking.keeping(symmetry)):
            first_free = symmetry.charges[asked.fixed_count]
            symmetry = symmetry.only(x for x in symmetry.charges if x is not first_free)
        trial = next((x for x in trials if self.is_free or asked.N % x.length == 0), trials[0])
        lead = self.lead_of(trial)
        if trial is self.trials(QUICK)[0]:
            lead = replace(lead, start=self.ranking.guide.start)  # it may have gone on since
        fitted = self.fitted(lead)
        # A shorter cell that is not the best holds only a state that the run would never leave.
        is_stuck = trial is not trials[0] and trial.length < asked.N and not symmetry.charges
        return replace(fitted, start=None) if is_stuck else fitted

    def first_lead(self) -> Lead:
        asked, settings = self.asked, self._patient
        if self.start or not (settings.grow or asked.symmetry.charges or asked.conserve):
            explores = bool(self.start and self.start.origin is Origin.UNCONVERGED)
            return Lead(self._given, self.start, settings=settings, explores=explores)
        if self.is_fresh and not asked.epsilon:  # other cells may follow, so it need not wait
            if settings.chi > LARGE_CHI:
                settings = replace(settings, patience=0)
            elif not asked.conserve:
                settings = self.settings
        symmetry = first_charges(self.ranking, self.history, self.budget.iterations // 2)
        return replace(self.best_lead(symmetry), settings=settings, explores=True)

    def allows(self, cell: Supercell) -> bool:
        if self.asked.conserve and self.results:
            kept = self.results[0].cell.symmetry.charges
            if len(cell.symmetry.charges) < len(kept):
                return False
        return self.is_free or not (self.asked.N % cell.N or cell.spiral)

    def fitted(self, lead: Lead) -> Lead:
        asked, cell = self.asked, lead.cell
        if self.is_free or not lead.start:
            return lead
        target = cell.repeated(asked.N // cell.N, asked.whole)
        if target.sizes == cell.sizes:
            return replace(lead, cell=replace(cell, whole=asked.whole))
        start = Start(moved(lead.start.mps, cell, target), lead.start.residual)
        return replace(lead, cell=target, start=start)

    def _solved(self, lead: Lead, settings: Settings) -> Result:
        def run(lead: Lead) -> Trial | None:
            effort = brief_effort(settings.chi)
            if len(self.history.steps) + effort.iterations >= settings.max_iterations:
                return None
            return self.probe(lead, effort, is_recorded=True)

        if lead.start and lead.cell.spiral and is_complex(lead.cell):
            lead = unwound(lead, run)
        cell = lead.cell
        if self.is_free and self.is_long(cell.N) and not self.has_u1_charge:
            # An order of long period slides almost freely: its residual falls slowly, for no gain.
            settings = replace(settings, negligible=LONG.effort.settled)
        return full_run(
            cell, cell.mpo, settings, lead.start, self.history, lead.explores and settings.grow
        )

    def loss(self, result: Result) -> float:
        """The energy that truncation costs it, as estimated."""
        return self.once(_energy_and_loss, result)[1]

    def bounds(self, result: Result) -> Bounds:
        energy, loss = self.once(_energy_and_loss, result)
        return Bounds(energy - _TRUE_ERROR[1] * loss, energy - _TRUE_ERROR[0] * loss)

    def is_worth_checking(self, result: Result) -> bool:
        """One that has failed is flagged already, so it is checked only to be escaped from."""
        may_escape = self.is_free and self.budget.for_escape(result.cell.mpo) > 0
        return may_escape or not result.is_misfit

    def cell_for_guesses(self, result: Result) -> Supercell | None:
        """The shortest cell in which to guess at a phase that product states miss.

        None if the result has failed, or if H couples only neighbouring sites of two states:
        such a chain has no first-order transition that the seeds would not show.
        """
        base = replace(self.base, line=result.cell.line)
        is_simple = max(base.terms.dimensions) ** base.terms.span <= 2**2
        if result.is_misfit or is_simple:
            return None
        return base if base.fixed_count else base.with_length(base.terms.period)

    def differs_from(self, result: Result, energies: Array) -> bool:
        """From a state whose `term_energies` are these."""
        return bool(abs(self.once(_term_energies, result) - energies).max() > LATENT)

    def differ(self, first: Result, second: Result) -> bool:
        """Terms along two screws of a line cannot be compared."""
        if first.cell.line.screw != second.cell.line.screw:
            return False
        return self.differs_from(first, self.once(_term_energies, second))

    def mend(self, result: Result) -> str:
        if self.asked.conserve:
            first = "Leave conserve out"
        else:
            first = "Raise chi" if self.is_free else "Leave N out, or raise chi"
            first += "" if self.budget.affords_escape(result.cell.mpo) else " or max_iterations"
        if self.asked.fixed_count:
            return first
        if self.has_u1_charge:
            return f"{first}; or choose the filling with `fixed`"
        return f"{first}; if that changes nothing, the order is incommensurate"

    def _in_written_period(self, result: Result) -> Result:
        """Bonds inside a tensor are not truncated, so a longer cell gains a little."""
        cell, N = result.cell, self.as_written(result.length)
        repeated, target = cell.repeated(N // cell.N, whole=False), cell.with_length(N)
        is_worthwhile = result.two_site_residual > EXACT and self.budget.iterations > 0
        if N == cell.N or target.sizes == repeated.sizes or not is_worthwhile:
            return result
        mps = recut(exact_form(moved(result.mps, cell, repeated)), repeated, target, result.chi)
        longer = self.solve(Lead(target, Start(mps, result.residual)))
        return result if longer.is_misfit else min(result, longer, key=lambda x: x.energy)

    def finished(self, result: Result) -> tuple[Result, list[str]]:
        """Without a spiral that changes nothing. Its error counts the doubt about the period."""
        if result.cell.spiral and not result.is_misfit and (plain := without_spiral(result)):
            result = self.solve(replace(plain, settings=self._patient))
        if not result.is_misfit:
            result = self._in_written_period(result)
        if not self.resolution:
            return result, []
        error = estimated_error(fine_environments(result), self.resolution * result.cell.N)
        iterate, asked = result.outcome.iterate._replace(error=error), self.settings.error
        result.outcome = result.outcome._replace(iterate=iterate)
        if error <= (asked or math.inf) or result.outcome.warning:
            return result, []
        return result, [
            f"The order may be incommensurate, which leaves an error of about {error:.1e} in the "
            f"energy, and {asked:.1e} was asked for. Ask for less."
        ]
