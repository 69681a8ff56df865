"""Which charges the first full run of a chain keeps."""

from dataclasses import replace

from aoptools.algorithms.run import MEASURABLE, MODERATE_CHI, History, converge
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.models.charges import Symmetry, conserved
from aoptools.search.chains.false_order import has_fillings_of
from aoptools.search.chains.loss import energy_and_loss
from aoptools.search.chains.ranking import Ranking
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.probe import brief_effort, probe
from aoptools.search.problem import LARGE_CHI
from aoptools.search.rank import MARGIN

# What it may cost to keep the charges, over the truncation error without them: where no order can
# be true, and where couplings of long range can make it so.
_ALLOWED_COST, _ALLOWED_WITH_TAILS = 3, 1
_FULL = 1e-12  # the error of a trial that has found the whole state


def _scouted(ranking: Ranking, history: History, iterations: int) -> Result:
    """The guide, gone on until it shows its mean charges, and the chi that `error` takes."""
    guide = ranking.guide
    if not iterations:
        return guide
    settings = replace(ranking.settings, chi=MODERATE_CHI, tol=None, enough=MEASURABLE)
    settings = replace(settings, max_iterations=len(history.steps) + iterations)
    history.subject = guide.cell
    outcome = converge(VUMPS, guide.cell.mpo, settings, guide.start, history)
    return Result(guide.cell, outcome) if outcome.has_converged else guide


def _is_large(ranking: Ranking) -> bool:
    """Whether the run will have a chi at which charges save most of its time."""
    settings = ranking.settings
    needed = ranking.guide.outcome.iterate.needed_chi if settings.error else settings.chi
    return min(needed, settings.chi) > LARGE_CHI


def _fits_fillings(ranking: Ranking, symmetry: Symmetry) -> bool:
    """Whether a short cell holds those of the guide. At a large chi a rough fit will do."""
    if not (trials := ranking.keeping(symmetry)):
        return False
    return _is_large(ranking) or has_fillings_of(ranking.guide, trials[0].cell)


def _costs_accuracy(ranking: Ranking, symmetry: Symmetry) -> bool:
    """Whether keeping the charges raises the energy much, as it does in a nearly ordered state.

    Infinite sums can make such order true. The trials are too small to show that, and no larger
    chi brings it back. So a model with such sums is always tested.
    """
    charged, plain = ranking.keeping(symmetry)[0], ranking.plain()[0]
    has_tails = bool(ranking.base.line.tails)
    is_close = charged.energy <= plain.energy + MARGIN * plain.error + ROUNDING
    if not has_tails and (is_close or ranking.settings.error or _is_large(ranking)):
        return False
    effort, settings = brief_effort(MODERATE_CHI), replace(ranking.settings, error=None)
    charged, plain = (probe(Lead(x.cell, x.start), effort, settings) for x in (charged, plain))
    energy, loss = energy_and_loss(plain)
    allowed = _ALLOWED_WITH_TAILS if has_tails else _ALLOWED_COST
    return charged.energy > energy + allowed * loss + ROUNDING


def first_charges(ranking: Ranking, history: History, iterations: int) -> Symmetry:
    """U(1) charges pay from a moderate chi on. A discrete order may be true, so those wait.

    Where the guide cannot tell yet, it goes on for up to so many iterations.
    """
    asked, fixed = ranking.asked, ranking.base.symmetry
    if asked.conserve:
        return conserved(asked.line, fixed, discrete=True)
    if asked.conserve is not None or ranking.settings.chi < MODERATE_CHI:
        return fixed
    symmetry = conserved(asked.line, fixed, discrete=False)
    is_exact = ranking.plain()[0].error <= _FULL and not asked.fixed_count
    if is_exact or len(symmetry.charges) == asked.fixed_count:
        return fixed
    if not _fits_fillings(ranking, symmetry):
        ranking.guide = _scouted(ranking, history, iterations)
    is_kept = _fits_fillings(ranking, symmetry) and not _costs_accuracy(ranking, symmetry)
    return symmetry if is_kept else fixed
