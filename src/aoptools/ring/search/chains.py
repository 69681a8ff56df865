"""Find the cell, the sector and the phase of a chain or a cylinder."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aoptools.models.charges import Charge, Symmetry, conserved
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES, Effort
from aoptools.ring.search.candidates import shortest_cell, trial_cells, trials_of
from aoptools.ring.search.contest import in_best_phase
from aoptools.ring.search.escape import Stabiliser, finish_chain
from aoptools.ring.search.finish import Finish, finish_best
from aoptools.ring.search.sectors import Sectors, wrong_charge
from aoptools.ring.search.separation import is_separated
from aoptools.ring.search.spirals import first_spiral, spiral_for, untwisted
from aoptools.ring.search.starts import moved_start, random_start
from aoptools.ring.search.trials import (
    Candidate,
    Trial,
    Trials,
    ranked,
    ranked_by_promise,
    site_densities,
)
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge


def _from_trial(
    asked: Supercell, trial: Trial, settings: Settings, log: Log, fits: bool = True
) -> Finish:
    """Finish a trial in a cell of the length that was asked for, if one was."""
    found: Supercell = trial.subject
    start = trial.iterate.A._replace(baths=(None, None)) if asked.epsilon else trial.iterate.A
    if not asked.free:
        target = found.repeated(asked.N // found.N, asked.whole)
        found, start = target, moved_start(start, found, target)
    return finish_chain(found, settings, start if fits or found.symmetry.charges else None, log)


def _with_given_length(
    asked: Supercell, trials: Sequence[Trial], settings: Settings, given: Start | None, log: Log
) -> Finish:
    N, best = asked.N, trials[0]
    trial = next(trial for trial in trials if N % trial.length == 0)
    result = None if given is None else finish_chain(asked, settings, given, log, explore=False)
    # A given start may be stuck in a phase that is not the lowest here.
    stuck = result and not asked.epsilon and result.value < trial.value - 1e-9
    if result is None or (stuck and len(log.steps) < settings.max_iterations):
        result = _from_trial(asked, trial, settings, log, trial is best or trial.length == N)
    # Either the whole run does worse than a mere trial, or its own trial settled far behind.
    beaten = not asked.epsilon and result.value < best.value - best.error - 1e-9
    beaten |= (
        trial.length == N
        and trial.iterate.residual < 0.1
        and trial.value < best.value - 3 * best.error - 1e-3
    )
    if N % best.length and (result.is_misfit or beaten):
        return result.flagged(
            f"The state does not fit N = {N}: use N = {best.length}, or leave N out."
        )
    return result


def _with_random_rivals(trials: Trials, settings: Settings, effort: Effort) -> list[Trial]:
    """H may conserve the filling of each band, and a small chi leaves bands empty or full.

    A random state has something in all of them.
    """
    rng, cells = np.random.default_rng(settings.seed), dict[tuple[int, int], Trial]()
    for trial in trials(effort):
        cells.setdefault(trial.shape, trial)
    chi, candidates = min(settings.chi, RULES.bands.chi), []
    for trial in cells.values():
        x: Supercell = trial.subject
        starts = trial.iterate.A, random_start(x, trial.iterate.A, chi, rng)
        candidates += [Candidate(x, x.hamiltonian, x.N, start) for start in starts]
    return ranked_by_promise(candidates, settings)


def _best(asked: Supercell, trials: Trials, settings: Settings, log: Log) -> Finish:
    if asked.has_bands and not asked.saturated[: asked.fixed].all():
        trials = functools.partial(_with_random_rivals, trials, settings)
    if not asked.free:
        return _with_given_length(asked, trials(RULES.quick), settings, None, log)
    if asked.epsilon:  # the trials' values belong to epsilon = 0
        return _from_trial(asked, trials(RULES.quick)[0], settings, log)
    run = functools.partial(_from_trial, asked, log=log)
    return finish_best(trials, run, settings, log)


def _in_sector(
    asked: Supercell,
    base: Supercell,
    guide: Trial,
    symmetry: Symmetry,
    settings: Settings,
    log: Log,
) -> Finish | None:
    """The best state with these charges; None if no cell fits them."""
    sectors = Sectors(replace(base, model=guide.subject.model), guide, symmetry)

    @functools.cache
    def trials(effort: Effort) -> list[Trial]:
        lengths = [x.N for x in trial_cells(base, settings.chi, effort, twisted=False)]
        rng = np.random.default_rng(settings.seed)
        if not asked.free:
            lengths = sorted({*(n for n in lengths if asked.N % n == 0), asked.N})
        fitting = [n for n in lengths if sectors.fit([n])]
        if not (asked.conserve or fitting):
            return []
        if fitting and asked.free and effort is RULES.quick:  # the guide has judged longer cells
            lengths = [n for n in lengths if n <= max(guide.length, fitting[0])]
        paths = (
            base.model.paths if asked.free and effort is not RULES.quick else [guide.subject.model]
        )
        every = (Sectors(replace(base, model=path), guide, symmetry) for path in paths)
        return ranked((y for x in every for y in x.candidates(lengths, rng)), settings, effort)

    return _best(asked, trials, settings, log) if trials(RULES.quick) else None


def _with_chosen_charges(
    asked: Supercell,
    base: Supercell,
    guide: Trial,
    symmetry: Symmetry,
    settings: Settings,
    log: Log,
) -> Finish | None:
    """Give up one charge after another, until the rest do not keep the state from the lowest."""
    while len(symmetry.charges) > asked.fixed and len(log.steps) < settings.max_iterations:
        wrong: Charge | None = symmetry.charges[asked.fixed]
        if result := _in_sector(asked, base, guide, symmetry, settings, log):
            if len(log.steps) >= settings.max_iterations:
                return result
            if result.value > guide.value - 1e-9 and not result.is_misfit:
                wrong = wrong_charge(result.subject, result.outcome.iterate.A)
                if wrong is None:
                    return result
        symmetry = symmetry.only(x for x in symmetry.charges if x is not wrong)
    return None


def _scouted(trial: Trial, settings: Settings, log: Log) -> Trial:
    """Go on from a trial until it shows which chi `error` will take."""
    supercell: Supercell = trial.subject
    log.subject = supercell
    brief = replace(settings, chi=RULES.scout, tol=None, enough=RULES.measurable)
    iterate = converge(CANONICAL, supercell.cell, brief, trial.iterate.A, log).iterate
    densities = site_densities(supercell.cell, iterate.A)
    return trial._replace(
        iterate=iterate, value=iterate.sure_value / supercell.N, densities=densities
    )


def _checked_sector(result: Finish, guide: Trial) -> Finish:
    """For charges that the user asked for without fixing them."""
    supercell: Supercell = result.subject
    if result.is_misfit or len(supercell.symmetry.charges) == supercell.fixed:
        return result
    wrong = wrong_charge(supercell, result.outcome.iterate.A)
    is_higher = result.uniform.chi > RULES.thorough.chi**2 and result.value < guide.value - 1e-9
    if wrong is None and not is_higher:
        return result
    means = ", ".join(f"{name} = {mean:g}" for name, mean in supercell.means.items())
    return result.flagged(
        f"The ground state does not have {means}, which is the best sector that was found. "
        "Choose one with `fixed`, or use conserve=False."
    )


def _search(
    asked: Supercell,
    base: Supercell,
    trials: Trials,
    settings: Settings,
    start: Start | None,
    log: Log,
) -> Finish:
    is_free, asked = asked.free, replace(asked, free=asked.free and start is None)
    if not settings.grow and not (asked.symmetry.charges or asked.conserve):
        return finish_chain(asked, settings, start, log, explore=False)
    guide = trials(RULES.quick)[0]
    if start is not None:
        result = _with_given_length(asked, trials(RULES.quick), settings, start, log)
        result = _checked_sector(result, guide)
        may_restart = not asked.conserve and len(asked.symmetry.charges) > asked.fixed
        may_restart |= is_free and not asked.epsilon
        if not (may_restart and result.is_misfit and len(log.steps) < settings.max_iterations):
            return result
        # The charges or the cell of the start do not suit this model.
        asked = replace(base, free=True) if is_free else base.with_length(asked.N)
    if asked.conserve:
        symmetry = conserved(asked.model, base.symmetry, discrete=True)
        if len(symmetry.charges) > asked.fixed:
            found = _in_sector(asked, base, guide, symmetry, settings, log)
            assert found is not None
            return _checked_sector(found, guide)
    # A state that a trial has already found in full gains nothing from charges.
    elif (
        asked.conserve is None
        and settings.chi > RULES.large
        and (guide.error > 1e-12 or asked.fixed)
    ):
        if settings.error:
            guide = trials(RULES.quick)[0] = _scouted(guide, settings, log)
        if not settings.error or guide.iterate.wanted > RULES.large:
            symmetry = conserved(asked.model, base.symmetry, discrete=False)
            if found := _with_chosen_charges(asked, base, guide, symmetry, settings, log):
                return found
    return _best(asked, trials, settings, log)


def search_chain(asked: Supercell, settings: Settings, start: Start | None, log: Log) -> Finish:
    may_turn, is_chosen = asked.free and not asked.epsilon, asked.free and start is None
    if may_turn and start:
        asked = replace(asked, spiral=spiral_for(asked, start))
    base = shortest_cell(replace(asked, free=is_chosen))
    if may_turn and not start:
        base = replace(base, spiral=first_spiral(base, settings))
    trials = functools.cache(functools.partial(trials_of, base, settings, is_chosen))
    if asked.epsilon:
        return _search(asked, base, trials, settings, start, log)
    brisk = replace(settings, patience=RULES.safe_steps)
    is_cheap = is_chosen and settings.chi <= RULES.large and not asked.conserve
    result = _search(asked, base, trials, brisk if is_cheap else settings, start, log)
    if not result.is_misfit:
        result = in_best_phase(asked, result, trials, start is None, brisk, log)
    if is_chosen or not result.is_misfit:
        result = Stabiliser(trials, brisk, log, asked.free).stabilised(result)
    if result.subject.spiral and not result.is_misfit and (plain := untwisted(result)):
        result = finish_chain(plain[0], settings, plain[1], log, explore=False)
    if asked.fixed and is_separated(result.subject, result.outcome.iterate.value / result.length):
        return result.flagged(
            "Domains of two other fillings have a lower energy than this state. "
            "Unless a larger chi mends that, the phases separate: leave the filling free."
        )
    return result
