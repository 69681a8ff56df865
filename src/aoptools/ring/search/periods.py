"""Orders of a long period, or of none.

If H has no U(1) charge, no spiral can take up the pitch of an incommensurate order. The state
then locks to its cell, and may be stable there. Only trials in long cells show that.
"""

from dataclasses import replace

from aoptools.models.charges import NO_SYMMETRY, conserved
from aoptools.ring.cells.limits import fits
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish, better, finish
from aoptools.ring.search.trials import Candidate, Trials, ranked
from aoptools.ring.solvers.accuracy import estimated_error
from aoptools.ring.solvers.iteration import Log, Settings
from aoptools.ring.solvers.mixed import MixedRing


def has_u1_charge(supercell: Supercell) -> bool:
    return bool(conserved(supercell.model, NO_SYMMETRY, discrete=False).charges)


def eased(settings: Settings, supercell: Supercell) -> Settings:
    """An order of long period slides almost freely: its residual falls slowly, for no gain."""
    is_long = supercell.free and 2 * supercell.terms.period < supercell.N
    if not is_long or has_u1_charge(supercell):
        return settings
    return replace(settings, negligible=RULES.long.settled)


class Periods:
    def __init__(self, trials: Trials, settings: Settings, log: Log, is_free: bool) -> None:
        self._trials, self._settings, self._log, self._is_free = trials, settings, log, is_free
        self._has_run = False
        self.doubt = 0.0  # of the value per site: the trials tell periods apart no better

    def _is_in_doubt(self, result: Finish) -> bool:
        supercell: Supercell = result.subject
        length = max(self._trials(RULES.quick)[0].length, supercell.N * self._is_free)
        is_inexact = result.is_misfit or result.outcome.truncation > RULES.gapless
        return length > 2 * supercell.terms.period or (self._log.frustrated and is_inexact)

    def best(self, result: Finish, is_unstable: bool) -> Finish:
        if self._has_run or not (is_unstable or self._is_in_doubt(result)):
            return result
        if has_u1_charge(result.subject):
            return result
        self._has_run, settings, log = True, self._settings, self._log
        x: Supercell = result.subject
        best, *others = (
            t for t in self._trials(RULES.long) if fits(t.subject.cell, settings.least_chi)
        )
        if best.length <= 2 * x.terms.period:
            return result
        # In a crystal, every other length costs a wall.
        rivals = (t.value for t in others if t.length % best.length and not t.superposed)
        if any(best.error > RULES.negligible * (best.value - value) for value in rivals):
            self.doubt = best.error
        itself = Candidate(x, x.hamiltonian, x.N, result.outcome.iterate.A)
        (own,) = ranked([itself], settings, RULES.long)
        is_as_good = own.value >= best.value - RULES.margin * best.error - 1e-9
        if is_as_good and not result.is_misfit:
            return result
        if not self._is_free or x.conserve or len(log.steps) >= settings.max_iterations:
            problem = f"The state is locked to its cell: N = {best.length} has a lower energy."
            return result if is_as_good else result.flagged(problem)
        y = best.subject
        if not settings.tol:  # its trial shows that it slides, so it need not prove slow
            settings = replace(settings, enough=RULES.long.settled)
        return better(result, finish(y, y.cell, y.N, settings, best.iterate.A, log, explore=False))

    def with_doubt(self, result: Finish) -> Finish:
        """Its error counts the doubt about the period."""
        if not self.doubt:
            return result
        supercell, outcome, asked = result.subject, result.outcome, self._settings.error
        ring = MixedRing.of(supercell.hamiltonian, outcome.iterate.A, 1e-8)
        error = estimated_error(ring, self.doubt * supercell.N)
        result = result._replace(
            outcome=outcome._replace(iterate=outcome.iterate._replace(error=error))
        )
        if not asked or error <= asked or outcome.problem:
            return result
        return result.flagged(
            f"The order may be incommensurate, which leaves an error of about {error:.1e} in the "
            f"energy, and {asked:.1e} was asked for. Ask for less."
        )
