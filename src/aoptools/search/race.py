"""Compare a lead with a result, before it gets a full run."""

import enum
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from aoptools.operators.limits import fits
from aoptools.search.leads import ROUNDING, Lead, LeadKind, Result
from aoptools.search.probe import Trial, brief_effort
from aoptools.search.problem import LARGE_CHI, Problem

KEPT = 0.7  # the share of a foreseen gain that shows a lead to be right
_OTHER_ORDER = 0.5  # between two weights, so that each state has mostly what the other lacks


class Verdict(enum.Enum):
    WON = enum.auto()
    TIED = enum.auto()
    LOST = enum.auto()


class RaceResult(NamedTuple):
    verdict: Verdict
    why: str  # for the log
    rival: Trial | None = None  # where the lead has got to


def _lost(why: str) -> RaceResult:
    return RaceResult(Verdict.LOST, why)


def differ(problem: Problem, lead: Lead, first: Result, second: Result) -> bool:
    """Whether two states are in different phases, as the problem or the lead's `order` tells."""
    if problem.differ(first, second):
        return True
    return bool(lead.order and abs(lead.order(first) - lead.order(second)).max() > _OTHER_ORDER)


def _may_beat(problem: Problem, first: Result, second: Result) -> bool:
    return problem.bounds(first).lower < problem.bounds(second).upper - problem.degenerate


def _ladder(problem: Problem, result: Result, lead: Lead) -> Iterator[int]:
    top = max(result.chi, LARGE_CHI)
    chi = max(problem.race_chi, lead.least_chi)
    while fits(lead.cell.mpo, chi):
        yield chi
        if chi >= top:
            return
        chi = min(2 * chi, top)


def _regrown(_problem: Problem, _result: Result) -> dict[int, Trial | None]:
    """A result at larger chi. Every rival asks for the same."""
    return {}


def _at(problem: Problem, result: Result, chi: int) -> Trial | None:
    known = problem.once(_regrown, result)
    if chi not in known:
        known[chi] = problem.regrown(result, chi)
    return known[chi]


def _in_one_phase(problem: Problem, result: Result, rival: Trial) -> RaceResult:
    if rival.energy < result.energy - ROUNDING and not _may_beat(problem, result, rival):
        return RaceResult(Verdict.WON, "it is lower by more than truncation explains", rival)
    return _lost("it is in the same phase")


def _between_phases(problem: Problem, result: Result, lead: Lead) -> RaceResult:
    """A small chi favours the phase of least entanglement. So chi grows until one is ahead."""
    own, rival = result, None
    for chi in _ladder(problem, result, lead):
        rival = problem.phase(lead, chi, against=result)
        if rival is None:
            return _lost("it reaches no local minimum in time")
        if result.is_misfit:
            return RaceResult(Verdict.WON, "the result has failed", rival)
        if not differ(problem, lead, rival, result):
            return _in_one_phase(problem, result, rival)
        if not all(differ(problem, lead, rival, x) for x in problem.refuted):
            return _lost("its phase has lost before")
        if chi > own.chi and _may_beat(problem, rival, own):
            own = _at(problem, result, chi) or own
        if not _may_beat(problem, rival, own):
            return _lost("it is higher at any chi")
        if problem.is_mixture(rival, own):
            return _lost("it is a mixture of the result's domains")
        is_ahead = rival.energy < own.energy - ROUNDING and not _may_beat(problem, own, rival)
        has_become_it = not differ(problem, lead, rival, own)
        is_its_order = chi >= result.chi and problem.is_mixture(own, rival)
        if is_ahead or has_become_it or is_its_order:
            if rival.energy < result.energy - ROUNDING:
                return RaceResult(Verdict.WON, f"it is the lower phase at chi = {chi}", rival)
            return _lost("it gains nothing")
        lead = replace(lead, start=rival.start)
    # Phases that only the lead's own order tells apart, such as two fluxes, may well be degenerate.
    if rival and problem.differ(rival, own):
        return RaceResult(Verdict.TIED, "no chi tells which phase is lower", rival)
    return _lost("it is degenerate with the result")


def _for_gain(problem: Problem, result: Result, lead: Lead) -> RaceResult:
    rival = problem.probe(lead, brief_effort(problem.settings.chi), is_recorded=True)
    gain = result.energy - rival.energy
    why = f"it gains {gain:.1e} of the foreseen {lead.gain:.1e}"
    if gain > KEPT * lead.gain:
        return RaceResult(Verdict.WON, why, rival)
    return RaceResult(Verdict.TIED, why, rival) if gain + rival.error > -lead.gain else _lost(why)


def race(problem: Problem, result: Result, lead: Lead) -> RaceResult:
    if lead.kind is LeadKind.GUESS:
        return _between_phases(problem, result, lead)
    if lead.kind is LeadKind.ESCAPE:
        return _for_gain(problem, result, lead)
    return RaceResult(Verdict.WON, "it has earned its run")
