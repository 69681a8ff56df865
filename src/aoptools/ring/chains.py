"""From a checked chain to its state. Public calls and pipeline points both come here."""

import math
from dataclasses import replace
from typing import Any

from aoptools.errors import InputError, brief, whole_number
from aoptools.memory import check_room
from aoptools.models.charges import conserved, is_conserved, stored_symmetry
from aoptools.models.line import FIT, Line
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.chains import search_chain
from aoptools.ring.search.starts import moved_start
from aoptools.ring.solve import as_paper
from aoptools.ring.solvers.iteration import Log, Method, Settings, Start
from aoptools.ring.states.result import Run
from aoptools.ring.states.state import State

_LARGEST_CHI = 2048  # that `error` leads to, unless the user allows more
_ROW_COPIES = 16  # of a dense W that the trial cells of a search hold, at the least


def chi_limit(method: Method, epsilon: Any, chi: Any, error: Any) -> Any:
    if chi is None and error is None:
        raise InputError("chi must be given, or else the accuracy to reach, as in error=1e-6.")
    if error is not None and (method.needs_mirror or epsilon):
        raise InputError("error needs method='canonical' with epsilon = 0. Give chi instead.")
    return _LARGEST_CHI if chi is None else chi


def restart_supercell(
    initial: object,
    model: Line,
    mirror: bool,
    chi: int,
    N: int | None,
    epsilon: float | None,
    fixed: Any,
    conserve: Any,
) -> Supercell:
    """That of a run which starts from `initial`: it keeps the cell and the charges that it can."""
    dimensions = model.terms.dimensions
    if not isinstance(initial, State) or not _repeat_alike(
        initial._supercell.model.terms.dimensions, dimensions
    ):
        states = " and ".join(map(str, dict.fromkeys(dimensions)))
        raise InputError(
            f"initial must be a state with {states} states a site, not {brief(initial)}."
        )
    old = initial._supercell
    if N is not None and whole_number("N", N) % old.N:
        raise InputError(f"N = {N} must be a multiple of {old.N}, the initial state's N.")
    model = model.twisted(old.model.twist)
    length = N or math.lcm(old.N * (2 if old.is_rotated and old.N % 2 else 1), len(dimensions))
    if fixed is None and old.fixed:
        fixed = dict(list(old.means.items())[: old.fixed])
        if mirror or epsilon or not is_conserved(model, old.fixed_symmetry):
            raise InputError(
                f"initial has {fixed} fixed, which this model or method cannot keep. "
                "Pass fixed={} to let go of it."
            )
    new = Supercell.checked(model, mirror, chi, N, epsilon, fixed, conserve)
    if new.whole:
        new = Supercell.checked(model, mirror, chi, length, epsilon, fixed, conserve)
    cut = old.repeated(length // old.N, new.whole)
    new = replace(new, conserve=conserve if not new.epsilon else False)
    if old.spiral and new.free and not new.epsilon and is_conserved(model, old.spiral.symmetry):
        symmetry = stored_symmetry(model, *old.spiral.symmetry.description)
        new = replace(new, spiral=replace(old.spiral, symmetry=symmetry))
    names = [x.name for x in old.symmetry.charges]
    is_kept = (
        set(names[: new.fixed]) == set(new.means)
        and all(math.isclose(old.means[name], x, abs_tol=1e-9) for name, x in new.means.items())
        and (new.conserve is not False or len(names) == new.fixed)
        and is_conserved(model, old.symmetry)
        and not (conserve and len(conserved(model, new.symmetry, True).charges) > len(names))
    )
    if is_kept:
        symmetry = stored_symmetry(model, *old.symmetry.description)
        return replace(new, sizes=cut.sizes, symmetry=symmetry, totals=cut.totals)
    if new.fixed or conserve:
        raise InputError(
            f"initial conserves {old.means or 'no charges'}, which is not what `fixed` and "
            "`conserve` ask for. Leave it out, or start from a state with the same charges."
        )
    return replace(new, sizes=cut.sizes)


def _repeat_alike(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    return first * len(second) == second * len(first)


def _check_given_cell(supercell: Supercell, settings: Settings, initial: State | None) -> None:
    """A start is moved into this cell before any run would check it."""
    outline = supercell.outline
    if supercell.conserve:
        symmetry = conserved(supercell.model, supercell.symmetry, discrete=True)
        outline = outline._replace(moduli=symmetry.group.moduli)
    # With `error`, chi is only a ceiling, but the trials hand over a state of their own chi.
    outline.check(max(settings.least_chi, min(settings.chi, RULES.quick.chi)))
    if initial is not None:
        outline.check_start(initial.chi)


def _check_trial_cells(supercell: Supercell) -> None:
    """Large sites and wide cylinders fill the memory with W, whatever chi is."""
    if not (supercell.fixed or supercell.model.tails):  # with those, W is sparse
        needed = _ROW_COPIES * sum(link.tensor.nbytes for link in supercell.row)
        check_room("The search among cells", needed, "Take fewer terms or smaller sites")


def solve_chain(
    supercell: Supercell,
    method: Method,
    settings: Settings,
    log: Log,
    initial: State | None = None,
) -> State:
    start = None
    if settings.error and (fit := max(RULES.fit_share * settings.error, RULES.fine_fit)) < FIT:
        supercell = replace(supercell, model=supercell.model.refitted(fit))
    if supercell.whole or initial is not None:  # else the search checks each cell that it chooses
        _check_given_cell(supercell, settings, initial)
    if not method.needs_mirror:
        _check_trial_cells(supercell)
    if initial is not None:
        start = Start(initial._uniform.lefts, initial._uniform.centres, initial.residual)
        start = moved_start(start, initial._supercell, supercell)._replace(may_suffice=True)
    if method.needs_mirror:
        outcome, uniform = as_paper(supercell, supercell.cell, method, settings, start, log)
    else:
        supercell, _, outcome, uniform, *_ = search_chain(supercell, settings, start, log)
    return State(replace(supercell, free=False), uniform, Run.of(method.name, log, outcome))
