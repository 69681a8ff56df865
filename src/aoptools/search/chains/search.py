"""The search for the ground state of a chain or a cylinder."""

from dataclasses import replace

from aoptools.algorithms.run import History, Settings, Start
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.chains.symmetric import most_symmetric
from aoptools.search.challengers.closed_chain import closed_chain
from aoptools.search.challengers.current import current
from aoptools.search.challengers.disorder import disorder
from aoptools.search.challengers.doubled_cell import doubled_cell
from aoptools.search.challengers.entangled_trials import entangled_trials
from aoptools.search.challengers.excitations import excitations
from aoptools.search.challengers.faint_excitations import faint_excitations
from aoptools.search.challengers.fewer_charges import fewer_charges
from aoptools.search.challengers.given_cell import given_cell
from aoptools.search.challengers.held_sector import held_sector
from aoptools.search.challengers.long_cells import long_cells, with_long_cells
from aoptools.search.challengers.other_cells import other_cells
from aoptools.search.challengers.other_sectors import other_sectors
from aoptools.search.challengers.other_values import other_values
from aoptools.search.challengers.partners import partners
from aoptools.search.challengers.patience import patience
from aoptools.search.challengers.separation import separation
from aoptools.search.challengers.superposition import superposition
from aoptools.search.challengers.translates import translates
from aoptools.search.leads import Lead
from aoptools.search.problem import Challenger
from aoptools.search.stages import Report, search

CHALLENGERS: list[Challenger] = [
    # Does the state fit its cell and its charges?
    superposition,
    given_cell,
    other_cells,
    other_sectors,
    fewer_charges,
    # Is another stable phase lower?
    entangled_trials,
    disorder,
    closed_chain,
    other_values,
    # Is it stable itself?
    long_cells,
    current,
    with_long_cells(excitations),
    with_long_cells(translates),
    with_long_cells(partners),
    faint_excitations,
    # What is left for a run that has failed?
    doubled_cell,
    patience,
    separation,
]
# With a finite time step, the energies of trials and excitations are not those of the run.
AT_FINITE_EPSILON: list[Challenger] = [superposition, given_cell]


def search_chain(
    asked: Supercell, settings: Settings, start: Start | None, history: History, period: int
) -> Report:
    problem = ChainProblem(asked, settings, start, history, period)
    report = search(problem, AT_FINITE_EPSILON if asked.epsilon else CHALLENGERS)
    if report.warning or problem.resolution:
        return report
    return Report(most_symmetric(problem, report.result), [])


class _Branch(ChainProblem):
    def first_lead(self) -> Lead:
        """A start is never grown afresh, which might leave its branch."""
        lead = super().first_lead()
        return replace(lead, explores=False) if self.start else lead


def follow_branch(
    asked: Supercell, settings: Settings, start: Start | None, history: History, period: int
) -> Report:
    """The stationary state that the start leads to. No lower state replaces it."""
    settings = replace(settings, is_compared=True)
    return search(_Branch(asked, settings, start, history, period), [superposition, held_sector])
