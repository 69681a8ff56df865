"""From a checked chain or cylinder to its state."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any

from aoptools.algorithms.run import History, Method, Origin, Settings, Start
from aoptools.errors import InputError, brief, whole_number
from aoptools.measure.energy import FINE_FIT
from aoptools.memory import check_room
from aoptools.models.charges import conserved, is_conserved, stored_symmetry
from aoptools.models.line import FIT, Line
from aoptools.mps.canonical import exact_form
from aoptools.mps.regroup import moved
from aoptools.mps.truncation import leading_part
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.asked import asked_supercell
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.search import follow_branch, search_chain
from aoptools.search.rank import QUICK
from aoptools.solve.paper import solve_as_given
from aoptools.states.correlated import supercell_of
from aoptools.states.result import Run, mps_of
from aoptools.states.state import State

_FIT_SHARE = 1e-2  # of an `error` that the fits of infinite sums may take
_LARGEST_CHI = 2048  # that `error` leads to, unless the user allows more
_REGROWN = 0.7  # the share of chi that a start from another H keeps
_ROW_COPIES = 16  # of a dense W that the trial cells of a search hold, at the least


def chi_limit(method: Method, epsilon: Any, chi: Any, error: Any) -> Any:
    if chi is None and error is None:
        raise InputError("chi must be given, or else the accuracy to reach, as in error=1e-6.")
    if error is not None and (method.needs_mirror or epsilon):
        raise InputError("error needs method='canonical' with epsilon = 0. Give chi instead.")
    return _LARGEST_CHI if chi is None else chi


def _restart_supercell(
    initial: object,
    line: Line,
    N: int | None,
    *,
    fixed: Any,
    conserve: Any,
    epsilon: float | None,
    mirror: bool,
    chi: int,
) -> Supercell:
    """That of a run which starts from `initial`: it keeps the cell and the charges that it can."""
    dimensions = line.terms.dimensions
    if not isinstance(initial, State) or not _repeat_alike(
        supercell_of(initial).line.terms.dimensions, dimensions
    ):
        states = " and ".join(map(str, dict.fromkeys(dimensions)))
        raise InputError(
            f"initial must be a state with {states} states a site, not {brief(initial)}."
        )
    old = supercell_of(initial)
    if N is not None and whole_number("N", N) % old.N:
        raise InputError(f"N = {N} must be a multiple of {old.N}, the initial state's N.")
    line = line.with_screw(old.line.screw)
    length = N or math.lcm(old.N * (2 if old.is_rotated and old.N % 2 else 1), len(dimensions))
    if fixed is None and old.fixed_count:
        fixed = dict(list(old.fillings.items())[: old.fixed_count])
        if mirror or epsilon or not is_conserved(line, old.fixed_symmetry):
            raise InputError(
                f"initial has {fixed} fixed, which this model or method cannot keep. "
                "Pass fixed={} to let go of it."
            )
    checked = partial(
        asked_supercell,
        line,
        fixed=fixed,
        conserve=conserve,
        epsilon=epsilon,
        mirror=mirror,
        chi=chi,
    )
    new = checked(N)
    if new.whole:
        new = checked(length)
    cut = old.repeated(length // old.N, new.whole)
    new = replace(new, conserve=conserve if not new.epsilon else False)
    if old.spiral and new.free and not new.epsilon and is_conserved(line, old.spiral.symmetry):
        symmetry = stored_symmetry(line, *old.spiral.symmetry.description)
        new = replace(new, spiral=replace(old.spiral, symmetry=symmetry))
    names = [x.name for x in old.symmetry.charges]
    is_kept = (
        set(names[: new.fixed_count]) == set(new.fillings)
        and all(
            math.isclose(old.fillings[name], x, abs_tol=1e-9) for name, x in new.fillings.items()
        )
        and (new.conserve is not False or len(names) == new.fixed_count)
        and is_conserved(line, old.symmetry)
        and not (conserve and len(conserved(line, new.symmetry, True).charges) > len(names))
    )
    if is_kept:
        symmetry = stored_symmetry(line, *old.symmetry.description)
        return replace(new, sizes=cut.sizes, symmetry=symmetry, totals=cut.totals)
    if new.fixed_count or conserve:
        raise InputError(
            f"initial conserves {old.fillings or 'no charges'}, which is not what `fixed` and "
            "`conserve` ask for. Leave it out, or start from a state with the same charges."
        )
    return replace(new, sizes=cut.sizes)


def supercell_for(line: Line, N: int | None, initial: object, **options: Any) -> Supercell:
    """`asked_supercell`, also for a run that starts from a state."""
    if initial is None:
        return asked_supercell(line, N, **options)
    return _restart_supercell(initial, line, N, **options)


def _repeat_alike(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    return first * len(second) == second * len(first)


def _check_given_cell(supercell: Supercell, settings: Settings, initial: State | None) -> None:
    """A start is moved into this cell before any run would check it."""
    outline = supercell.outline
    if supercell.conserve:
        symmetry = conserved(supercell.line, supercell.symmetry, discrete=True)
        outline = outline._replace(moduli=symmetry.group.moduli)
    # With `error`, chi is only a ceiling, but the trials hand over a state of their own chi.
    outline.check(max(settings.least_chi, min(settings.chi, QUICK.effort.chi)))
    if initial is not None:
        outline.check_start(initial.chi)


def _check_trial_cells(supercell: Supercell) -> None:
    """Large sites and wide cylinders fill the memory with W, whatever chi is."""
    if not (supercell.fixed_count or supercell.line.tails):  # with those, W is sparse
        needed = _ROW_COPIES * sum(x.W.nbytes for x in supercell.row)
        check_room("The search among cells", needed, "Take fewer terms or smaller sites")


def _start(initial: State | None, supercell: Supercell, line: Line, chi: int) -> Start | None:
    """Only a growing bond chooses its charges anew, as it must if H, on that `line`, is new."""
    if initial is None:
        return None
    old, mps = supercell_of(initial), mps_of(initial)
    origin = Origin.CONVERGED if initial.converged and initial.history else Origin.UNCONVERGED
    if old.line.to_json() != line.to_json():
        origin = Origin.OTHER_H
    if supercell.totals and origin is Origin.OTHER_H:
        mps = exact_form(leading_part(mps, math.ceil(_REGROWN * chi)).gauged())
    return Start(moved(mps, old, supercell), initial.residual, origin=origin)


def _with_true_period(supercell: Supercell, is_fresh: bool) -> Supercell:
    """The search has to know every shift that keeps H: a crystal melts by walls between them."""
    line = supercell.line.primitive()
    if line is supercell.line or supercell.epsilon:
        return supercell
    asked = supercell.on_line(line)
    if not (asked.free and is_fresh):
        return asked
    fixed = dict(itertools.islice(asked.fillings.items(), asked.fixed_count))
    return asked_supercell(line, fixed=fixed, conserve=asked.conserve)


def state_on(line: Line, supercell: Supercell, mps: CanonicalMPS, run: Run) -> State:
    """With the period that the user has written."""
    supercell = replace(supercell, free=False)
    if supercell.line.terms.period == line.terms.period:
        return State(supercell, mps, run)
    target = supercell.on_line(line)
    return State(target, exact_form(moved(mps, supercell, target)), run)


def solve_chain(
    supercell: Supercell,
    method: Method,
    settings: Settings,
    history: History,
    initial: State | None = None,
    follow: bool = False,
) -> State:
    if settings.error and (fit := max(_FIT_SHARE * settings.error, FINE_FIT)) < FIT:
        supercell = supercell.refitted(fit)
    if supercell.whole or initial is not None:  # else the search checks each cell that it chooses
        _check_given_cell(supercell, settings, initial)
    if method.needs_mirror:
        start = _start(initial, supercell, supercell.line, settings.chi)
        return State(supercell, *solve_as_given(supercell, method, settings, start, history))
    _check_trial_cells(supercell)
    asked = _with_true_period(supercell, is_fresh=initial is None)
    start = _start(initial, asked, supercell.line, settings.chi)
    search = follow_branch if follow else search_chain
    report = search(asked, settings, start, history, supercell.line.terms.period)
    run = Run.of(method.name, history, report.result.outcome, report.warning)
    run = run if settings.error else replace(run, chi=settings.chi)
    return state_on(supercell.line, report.result.cell, report.result.mps, run)
