"""What the stages of the search hand to each other: leads and results."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from aoptools.algorithms.run import Outcome, Settings, Start
from aoptools.linalg.arrays import Array
from aoptools.measure.correlation_length import is_correlated_beyond
from aoptools.measure.densities import site_densities
from aoptools.mps.canonical import exact_form
from aoptools.mps.superposition import UNDAMPED
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.mpo import MPO

ROUNDING = 1e-9  # of an energy, as the search compares them


class LeadKind(enum.Enum):
    """What a lead has to show before it gets a full run."""

    GUESS = enum.auto()  # at another phase: it has to win a race at growing chi
    ESCAPE = enum.auto()  # from an instability: a brief run has to show the foreseen `gain`
    EARNED = enum.auto()  # nothing, as after a good trial


@dataclass(frozen=True)
class Lead:
    """A state from which a run may reach a lower energy than a result has.

    With a `reason`, the result is known to be wrong, and it is flagged unless a lead mends it.
    """

    cell: Any  # a Supercell or a Cluster
    start: Start | None  # in the cell's frame; None if there is a reason, but no state to go to
    kind: LeadKind = LeadKind.GUESS
    gain: float = 0.0  # of the energy per site, as foreseen for an escape
    reason: str = ""  # it completes "The state is not the ground state: ..."
    mend: str = ""  # for the user, in place of the usual one
    settings: Settings | None = None  # of its full run, in place of the usual ones
    explores: bool = False  # its full run seeks the better of two local minima
    mpo: MPO | None = None  # for its probes, in place of the cell's: H with a penalty, say
    # A race may need more to tell its phase from the result's:
    least_chi: int = 1  # that holds it
    order: Callable[["Result"], Array] | None = None  # weights from 0 to 1; see `race.differ`


class Result:
    """Where a run has ended."""

    def __init__(self, cell: Any, outcome: Outcome) -> None:
        self.cell, self.outcome = cell, outcome
        self.energy: float = outcome.iterate.upper_energy / cell.size
        self.bra: CanonicalMPS | None = None  # of a transfer matrix that is not Hermitian

    @property
    def start(self) -> Start:
        return self.outcome.iterate.state

    @property
    def chi(self) -> int:
        return self.outcome.iterate.chi

    @property
    def residual(self) -> float:
        return self.outcome.iterate.residual

    @property
    def two_site_residual(self) -> float:
        """Of the whole cell."""
        return self.outcome.two_site_residual

    @property
    def length(self) -> int:
        """The sites of its cell along the MPS."""
        return sum(map(len, self.cell.shape))

    @cached_property
    def mps(self) -> CanonicalMPS:
        return exact_form(self.start.mps)

    @cached_property
    def densities(self) -> list[Array]:
        return site_densities(self.start.mps, self.cell.shape)

    @cached_property
    def is_superposed(self) -> bool:
        """Of ordered states. A critical state has correlations over about chi^2 cells.

        With a U(1) charge they are shorter, for its modes take more of chi.
        """
        if not self.outcome.has_converged:
            return False
        power = 1 if 0 in self.mps.bonds[0].group.moduli else 2
        return is_correlated_beyond(self.mps, UNDAMPED * math.pow(self.mps.chi, power))

    @property
    def is_misfit(self) -> bool:
        """Whether it has failed in a way that another cell might mend."""
        return not self.outcome.has_converged or self.is_superposed
