"""The trials of a chain: each round is run once for each set of charges."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from aoptools.algorithms.run import Settings
from aoptools.models.charges import Symmetry
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.sectors import Sectors
from aoptools.search.chains.seeds import seeds, trial_lengths, with_random_states
from aoptools.search.leads import Result
from aoptools.search.probe import Effort, Trial
from aoptools.search.rank import PROMISE, QUICK, Round, ranked

_BANDS = Round(0, Effort(32, 3, 25, 75, settled=0.7, slope=1.0))  # tells how bands share a filling


class Ranking:
    def __init__(
        self, asked: Supercell, base: Supercell, settings: Settings, is_fresh: bool
    ) -> None:
        """As `ChainProblem` has them."""
        self.asked, self.base, self.settings, self._is_fresh = asked, base, settings, is_fresh
        self._known: dict[tuple[Round, tuple[str, ...] | None], list[Trial]] = {}

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    def plain(self, round_: Round = QUICK) -> list[Trial]:
        """With only the charges that the user has fixed."""
        if (round_, None) not in self._known:
            leads = seeds(self.base, round_, self.settings.chi, self._rng())
            self._known[round_, None] = ranked(leads, round_, self.settings)
        return self._known[round_, None]

    def keeping(self, symmetry: Symmetry, round_: Round = QUICK) -> list[Trial]:
        """The choices for a full run with these charges. There are none if no cell fits them."""
        key, asked = (round_, tuple(x.name for x in symmetry.charges)), self.asked
        if not self._known.get(key):  # none may fit the guide before it has been a scout
            has_more = len(symmetry.charges) > asked.fixed_count
            trials = self._in_sectors(symmetry, round_) if has_more else self.plain(round_)
            if asked.has_bands and not asked.saturated[: asked.fixed_count].all():
                chi = min(self.settings.chi, _BANDS.effort.chi)
                leads = with_random_states(trials, chi, self._rng())
                trials = ranked(leads, _BANDS, self.settings, PROMISE)
            self._known[key] = trials
        return self._known[key]

    @cached_property
    def guide(self) -> Result:
        """At first the best plain trial. The charges that the search chooses follow its means."""
        return self.plain()[0]

    def _in_sectors(self, symmetry: Symmetry, round_: Round) -> list[Trial]:
        base, guide, N = self.base, self.guide, self.asked.N
        lengths = trial_lengths(base, round_, self.settings.chi)
        if not self._is_fresh:
            lengths = sorted({*(n for n in lengths if self.asked.free or N % n == 0), N})
        is_wide = self._is_fresh and round_ is not QUICK
        lines = base.line.paths if is_wide else [guide.cell.line]
        sectors = [Sectors(replace(base, line=line), guide, symmetry) for line in lines]
        fitting = [*filter(sectors[0].fit, lengths)]
        if not (self.asked.conserve or fitting):
            return []
        if fitting and self._is_fresh and round_ is QUICK:  # the guide has judged longer cells
            lengths = [n for n in lengths if n <= max(guide.length, fitting[0])]
        rng = self._rng()
        return ranked(
            (x for each in sectors for x in each.seeds(lengths, rng)), round_, self.settings
        )
