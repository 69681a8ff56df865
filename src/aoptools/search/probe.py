"""The one brief run of the search: it shows where a lead goes."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import Iterate, Outcome, Settings, Stop
from aoptools.algorithms.vumps.schedule import iterates
from aoptools.measure.correlation_length import is_correlated_beyond
from aoptools.mps.superposition import UNDAMPED
from aoptools.search.leads import Lead, Result

RESOLVED = 1e-6  # a residual that moves the energy by little more than rounding
BRIEF = 25  # iterations that show where a start leads
_DENSE_CHI = 8  # up to which a transfer matrix is quickest as a full matrix


class Effort(NamedTuple):
    chi: int  # at most
    stage_iterations: int  # at most, at each smaller chi
    last_iterations: int  # at the last chi,
    iterations: int  # and in all
    settled: float = 0.2  # the residual that ends it, over the two-site residual
    slope: float = 0.5  # the most that truncation is taken to cost, over the two-site variance


def brief_effort(chi: int, stage_iterations: int = 6) -> Effort:
    """Enough to come to rest in a phase."""
    return Effort(chi, stage_iterations, BRIEF, BRIEF)


class Trial(Result):
    """Where a probe has ended."""

    def __init__(self, lead: Lead, outcome: Outcome, error: float, way: dict[int, float]) -> None:
        super().__init__(lead.cell, outcome)
        self.error = error  # a rough size of what truncation costs
        self.way = way  # the energy at each chi

    @property
    def is_at_rest(self) -> bool:
        """Whether it has reached a local minimum, as far as its chi resolves one."""
        return self.outcome.has_converged or self.residual < self.two_site_residual

    @cached_property
    def is_superposed(self) -> bool:
        """Ordered states that a cell can only hold all at once leave correlations undamped."""
        mps = self.start.mps
        if mps.bonds[0].dimension > _DENSE_CHI:
            return is_correlated_beyond(self.mps, UNDAMPED)
        tensors = (A.dense() for A in mps.AL)
        steps = (np.einsum("mSp,nSq->mnpq", A, A.conj()).reshape(len(A) ** 2, -1) for A in tensors)
        neutral = np.equal.outer(mps.bonds[0].labels, mps.bonds[0].labels).ravel()
        transfer = functools.reduce(np.matmul, steps)[neutral][:, neutral]
        return bool(sum(abs(np.linalg.eigvals(transfer)) > 1 - 1 / UNDAMPED) > 1)

    def gain(self, chi: int) -> float:
        """Of the energy, on the step that led to this chi."""
        energies = [x for size, x in sorted(self.way.items()) if size <= chi]
        return energies[-2] - energies[-1] if len(energies) > 1 and chi in self.way else 0.0


def probe(
    lead: Lead,
    effort: Effort,
    settings: Settings,
    watch: Callable[[int, Iterate], object] = lambda *_: False,
) -> Trial:
    """`watch` gets the number of each iteration and its iterate, and ends the probe if true."""
    mpo, size = lead.mpo or lead.cell.mpo, lead.cell.size
    settings = replace(
        settings,
        chi=effort.chi,
        stage_iterations=effort.stage_iterations,
        ready=1.0,
        enough=effort.settled,
    )
    best: dict[int, Iterate] = {}  # at each chi
    two_site, finals, stop = 0.0, 0, Stop.EXHAUSTED
    steps = itertools.islice(iterates(mpo, settings, lead.start), effort.iterations)
    for count, iterate in enumerate(steps, 1):
        chi = iterate.chi
        is_worse = chi in best and iterate.upper_energy > best[chi].upper_energy + RESOLVED**2
        if not (is_worse and mpo.is_hermitian):
            best[chi] = iterate
        if not math.isnan(iterate.two_site_residual):
            two_site = iterate.two_site_residual
        finals += iterate.final
        is_hopeless = watch(count, iterate)
        if finals > 1 and iterate.residual < max(effort.settled * two_site, RESOLVED):
            stop = Stop.CONVERGED
        if is_hopeless or stop is Stop.CONVERGED or finals >= effort.last_iterations:
            break

    last, smaller = best[chi], [x for x in best if x < chi]
    gain = abs(best[max(smaller)].energy - last.energy) if smaller else two_site**2
    error = min(gain, effort.slope * two_site ** (2 if mpo.is_hermitian else 1))
    if mpo is not lead.cell.mpo:
        last = last._replace(state=last.state._replace(guess=None))
    way = {chi: x.energy / size for chi, x in best.items()}
    return Trial(lead, Outcome(last, stop, "", two_site), error / size, way)
