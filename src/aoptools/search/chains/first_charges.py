"""Which charges the first full run of a chain keeps."""

from dataclasses import replace

from aoptools.algorithms.run import MEASURABLE, History, converge
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.measure.asymmetry import Asymmetries
from aoptools.models.charges import Symmetry, conserved
from aoptools.search.chains.false_order import has_fillings_of, without_true_order
from aoptools.search.chains.ranking import Ranking
from aoptools.search.leads import Result
from aoptools.search.probe import Trial
from aoptools.search.problem import LARGE_CHI

_SCOUT_CHI = 16  # from which fillings, and the chi that an `error` takes, can be foreseen
_FULL = 1e-12  # the error of a trial that has found the whole state


def _scouted(ranking: Ranking, history: History, iterations: int) -> Result:
    """The guide, gone on until it shows its mean charges, and the chi that `error` takes."""
    guide = ranking.guide
    if not iterations:
        return guide
    settings = replace(ranking.settings, chi=_SCOUT_CHI, tol=None, enough=MEASURABLE)
    settings = replace(settings, max_iterations=len(history.steps) + iterations)
    history.subject = guide.cell
    outcome = converge(VUMPS, guide.cell.mpo, settings, guide.start, history)
    return Result(guide.cell, outcome) if outcome.has_converged else guide


def _may_keep(ranking: Ranking, symmetry: Symmetry) -> bool:
    """Whether charges would change neither the guide's fillings nor its order.

    At a large chi they save so much time that a rough fit will do.
    """
    guide, settings = ranking.guide, ranking.settings
    if not (trials := ranking.keeping(symmetry)):
        return False
    needed = guide.outcome.iterate.needed_chi if settings.error else settings.chi
    if min(needed, settings.chi) > LARGE_CHI:
        return True
    if not has_fillings_of(guide, trials[0].cell):
        return False
    if not guide.cell.line.tails:  # only couplings of long range can order a chain
        return True
    if isinstance(guide, Trial):  # too small to tell true order from false
        return False
    weak = without_true_order(Asymmetries(guide.cell, guide.mps), discrete=False)
    return len(weak) == len(symmetry.charges) - ranking.asked.fixed_count


def first_charges(ranking: Ranking, history: History, iterations: int) -> Symmetry:
    """U(1) charges pay from the scout's chi on. A discrete order may be true, so those wait.

    Where the guide cannot tell yet, it goes on for up to so many iterations.
    """
    asked, fixed = ranking.asked, ranking.base.symmetry
    if asked.conserve:
        return conserved(asked.line, fixed, discrete=True)
    if asked.conserve is not None or ranking.settings.chi < _SCOUT_CHI:
        return fixed
    symmetry = conserved(asked.line, fixed, discrete=False)
    is_exact = ranking.plain()[0].error <= _FULL and not asked.fixed_count
    if is_exact or len(symmetry.charges) == asked.fixed_count:
        return fixed
    if _may_keep(ranking, symmetry):
        return symmetry
    ranking.guide = _scouted(ranking, history, iterations)
    return symmetry if _may_keep(ranking, symmetry) else fixed
