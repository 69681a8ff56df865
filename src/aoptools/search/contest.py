"""Follow the leads of one challenger: race each, solve those that may win, and judge them."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

from aoptools.algorithms.run import NEGLIGIBLE, Outcome, Settings, Stop
from aoptools.search.budget import SHARE
from aoptools.search.leads import ROUNDING, Lead, LeadKind, Result
from aoptools.search.probe import Trial
from aoptools.search.problem import Problem
from aoptools.search.race import Verdict, differ, race
from aoptools.search.rank import SOFT

_LOG = logging.getLogger(__name__)
REFUTED = "The state is not the ground state: "
_ATTEMPTS = 3  # full runs for the leads of one challenger
_LEAST_KEPT = 0.1  # the share of a foreseen gain that a rival must show, or hide in its error
PROGRESS = 0.03  # and that one must show which fails, or is unstable itself


def _cut_short(outcome: Outcome, settings: Settings) -> Outcome:
    """A run that the budget has ended stands, as a slow one does, if its residual is negligible."""
    is_negligible = outcome.iterate.residual < NEGLIGIBLE * outcome.two_site_residual
    if outcome.iterate.final and is_negligible and not (settings.tol or settings.error):
        return outcome._replace(stop=Stop.CONVERGED, warning="")
    return outcome._replace(
        warning=f"The search for a better state has used up its {SHARE:.0%} of max_iterations. "
        "Try three times as many."
    )


class Contest:
    def __init__(self, problem: Problem, result: Result, name: str, may_solve: bool) -> None:
        self._problem, self._result, self._name = problem, result, name
        self._attempts = _ATTEMPTS if may_solve else 0
        self._proof: Lead | None = None  # the first lead with a reason
        self._doubt = ""  # about the result, which only a race has raised

    @property
    def flag(self) -> str:
        """What stands against the result, once no lead is left."""
        if not (proof := self._proof):
            return self._doubt
        mend = proof.mend or self._problem.mend(self._result)
        return f"{REFUTED}{proof.reason}. {mend}."

    def winners(self, leads: Iterable[Lead]) -> Iterator[tuple[Lead, Result]]:
        """Full runs that beat the result. Ties get theirs last: the best of each kind of cell."""
        tied: list[tuple[Lead, Trial]] = []
        for lead in leads:
            if lead.reason and not self._proof:
                self._proof = lead
            if not self._is_worth_a_race(lead):
                continue
            verdict, why, rival = race(self._problem, self._result, lead)
            _LOG.debug("%s, cell of %d: %s, as %s", self._name, lead.cell.size, verdict.name, why)
            if verdict is Verdict.WON:
                yield from self._followed(lead, rival)
            elif verdict is Verdict.TIED and rival and lead.kind is LeadKind.ESCAPE:
                tied.append((lead, rival))
            elif verdict is Verdict.TIED and rival:
                self._doubt = self._doubt or self._coexistence(rival)
        tried = set[object]()
        for lead, rival in sorted(tied, key=lambda x: x[1].energy):
            if (kind := (rival.length, rival.start.mps.dtype)) not in tried:
                tried.add(kind)
                yield from self._followed(lead, rival)

    def _is_worth_a_race(self, lead: Lead) -> bool:
        """A guess is, even if it cannot be followed: if it wins, the user has to know."""
        if lead.start is None or lead.kind is LeadKind.GUESS:
            return lead.start is not None
        is_paid = lead.kind is LeadKind.EARNED or self._problem.budget.affords_escape(lead.cell.mpo)
        return bool(is_paid and self._attempts and self._problem.allows(lead.cell))

    def _coexistence(self, rival: Trial) -> str:
        bounds = [*self._problem.bounds(rival), *self._problem.bounds(self._result)]
        doubt = (max(bounds) - min(bounds)) * self._problem.unit
        chi, energy = max(rival.chi, self._result.chi), self._problem.energy_name
        return (
            f"Two phases have the same {energy} within {doubt:.0e} at chi = {chi}: "
            f"this is close to a first-order transition. Try a chi above {chi}."
        )

    def _followed(self, lead: Lead, rival: Trial | None) -> Iterator[tuple[Lead, Result]]:
        problem, result = self._problem, self._result
        is_allowed = problem.allows(lead.cell)
        # Only in another phase may the winner of a race be the higher one at the user's chi.
        is_sound_guess = lead.kind is LeadKind.GUESS and not result.is_misfit
        is_other_phase = is_sound_guess and rival and differ(problem, lead, rival, result)
        left = problem.budget.iterations
        if lead.kind is LeadKind.ESCAPE:
            left = problem.budget.for_escape(lead.cell.mpo)
        if not (is_allowed and self._attempts and left > 0):
            if is_other_phase:
                mend = "Raise max_iterations" if is_allowed else "Leave N and conserve out"
                self._doubt = f"Another phase has a lower {problem.energy_name}. {mend}."
            return
        self._attempts -= 1
        raced = replace(lead, start=rival.start) if rival else lead
        solved = problem.solve(problem.fitted(raced), left)
        if solved.outcome.stop is Stop.EXHAUSTED and problem.budget.iterations > 0:
            solved.outcome = _cut_short(solved.outcome, problem.settings)
        gain = (result.energy - solved.energy) * problem.unit
        _LOG.debug("%s: a full run gains %.2e a site", self._name, gain)
        if is_other_phase and rival and not differ(problem, lead, solved, rival):
            yield lead, solved
        elif is_other_phase and rival:
            self._doubt = (
                f"Another phase is lower at chi = {rival.chi}, and this run does not hold it. "
                f"Try chi = {max(rival.chi, 2 * result.chi)}."
            )
        elif self._beats(solved, lead):
            yield lead, solved

    def _beats(self, solved: Result, lead: Lead) -> bool:
        result, foreseen = self._result, lead.gain
        gain = result.energy - solved.energy
        if not (result.is_misfit or lead.reason):
            # A longer cell always gains a little, and a run that has failed must gain more.
            # So does any run that merely goes on where the result has stopped.
            is_suspect = solved.is_misfit or solved.length > result.length
            variance = result.two_site_residual**2
            margin = variance if is_suspect else min(SOFT * result.residual**2, variance)
            return gain > margin / result.cell.size + ROUNDING
        if solved.is_misfit:
            return gain > PROGRESS * foreseen
        # At a fixed chi the right phase can have the higher energy, because it is more entangled.
        # So it is enough that its truncation error covers what it lacks.
        needed = _LEAST_KEPT * foreseen - ROUNDING
        return gain > needed or result.energy - self._problem.bounds(solved).lower > needed
