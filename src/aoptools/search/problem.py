"""What the search needs to know of a family of models, and what it remembers on its way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from aoptools.algorithms.run import History, Iterate, Settings
from aoptools.search.budget import Budget
from aoptools.search.leads import Lead, LeadKind, Result
from aoptools.search.probe import Effort, Trial, brief_effort, probe
from aoptools.search.rank import Round

# Above this chi a run costs more than the trials that it takes to be sure of its cell.
LARGE_CHI = 64
_Value = TypeVar("_Value")


class Bounds(NamedTuple):
    """Between which a phase would have its energy at an infinite chi."""

    lower: float
    upper: float


class Problem(ABC):
    is_free: bool  # whether the search may choose the cell
    unit: float  # of its energies, in the user's
    energy_name = "energy"  # in messages
    race_chi: int  # at which a race between two phases starts
    degenerate = 0.0  # of two exact states whose energies differ by less, either will do

    def __init__(self, settings: Settings, history: History) -> None:
        self.settings, self.history = settings, history
        self.budget = Budget(settings.max_iterations, history)
        self.results: list[Result] = []  # of all full runs
        self.refuted: list[Result] = []  # those that have lost a race, or have been escaped from
        self.followed: list[Trial] = []  # the trials that have had a full run
        self._known: dict[tuple[Callable[..., Any], Result], Any] = {}

    @abstractmethod
    def trials(self, round_: Round, like: Result | None = None) -> list[Trial]:
        """Seed and rank. With `like`, in the sector of that result."""

    def lead_of(self, trial: Trial) -> Lead:
        """To its full run."""
        self.followed.append(trial)
        return Lead(trial.cell, trial.start, kind=LeadKind.EARNED)

    @abstractmethod
    def first_lead(self) -> Lead:
        """From the best trial, or from the state that the user gave."""

    def allows(self, cell: Any) -> bool:
        """Whether what the user asked for can hold a state of this cell."""
        return True

    @abstractmethod
    def fitted(self, lead: Lead) -> Lead:
        """In the cell that the user asked for, which must allow it."""

    @abstractmethod
    def _solved(self, lead: Lead, settings: Settings) -> Result: ...

    @abstractmethod
    def bounds(self, result: Result) -> Bounds: ...

    @abstractmethod
    def differ(self, first: Result, second: Result) -> bool:
        """Whether two states are in different phases. Images under a symmetry are not."""

    def is_mixture(self, state: Result, other: Result) -> bool:
        """Whether a state is no phase of its own, but the other's images in long domains."""
        return False

    def mend(self, result: Result) -> str:
        """What a user can do about a result that is not the ground state."""
        return "Raise chi"

    def finished(self, result: Result) -> tuple[Result, list[str]]:
        """What is reported of the result that stands, and any more flags on it."""
        return result, []

    def once(self, function: Callable[[Any, Result], _Value], result: Result) -> _Value:
        """function(self, result), which is computed only once."""
        if (function, result) not in self._known:
            self._known[function, result] = function(self, result)
        return self._known[function, result]

    def solve(self, lead: Lead, max_iterations: int | None = None) -> Result:
        """A full run, of at most so many more iterations."""
        settings, before = lead.settings or self.settings, len(self.history.steps)
        if max_iterations is not None:
            settings = replace(settings, max_iterations=before + max_iterations)
        result = self._solved(lead, settings)
        self.budget.pay_for_history(result.cell.mpo)
        self.results.append(result)
        return result

    def probe(
        self,
        lead: Lead,
        effort: Effort,
        is_recorded: bool = False,
        is_hopeless: Callable[[Iterate], bool] = lambda _: False,
    ) -> Trial:
        """One that `is_recorded` is part of the history, and works towards the user's `error`."""
        mpo, settings = lead.mpo or lead.cell.mpo, self.settings

        def watch(_count: int, iterate: Iterate) -> bool:
            if is_recorded:
                self.history.subject = lead.cell
                self.history.record(iterate)
                self.budget.pay_for_history(mpo)
            else:
                self.budget.pay(mpo, min(1, iterate.chi / settings.chi) ** 2)
            return is_hopeless(iterate)

        plain = Settings(effort.chi, seed=settings.seed)
        return probe(lead, effort, settings if is_recorded else plain, watch)

    def phase(self, lead: Lead, chi: int, against: Result | None = None) -> Trial | None:
        """Where a lead comes to rest at this chi, if it does and has a chance `against` a result.

        It relaxes at no smaller chi, which might cut a multiplet and bend it to order.
        """
        trial = self.probe(lead, brief_effort(chi, stage_iterations=0))
        return trial if trial.is_at_rest or lead.mpo else None

    def regrown(self, result: Result, chi: int) -> Trial | None:
        """The phase of a result at a larger chi."""
        return self.phase(Lead(result.cell, result.start), chi)


# Its first argument is the `Problem` of its family of models. docs/search.md lists what it may use.
Challenger = Callable[[Any, Result], Iterator[Lead]]
