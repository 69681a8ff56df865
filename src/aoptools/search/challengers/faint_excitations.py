"""A negative level that seems to gain less than the error, as just outside a Mott plateau.

Truncation alone can give a gapless state such a level, so it proves nothing. But truncation also
raises every level, and so hides most of what a true instability gains. Only a run can tell.
"""

from collections.abc import Iterator
from dataclasses import replace

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result
from aoptools.search.stability.escapes import escapes, local_modes, local_scan

_HIDDEN = 10  # the true gain of a shallow level can be so many times the foreseen one


def faint_excitations(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if result.is_misfit or problem.once(local_modes, result):
        return
    scan = problem.once(local_scan, result)
    mode = max(filter(scan.is_negative, scan.passed), key=lambda x: x.gain, default=None)
    if mode and scan.exceeds_error(_HIDDEN * mode.gain):
        yield from (replace(lead, reason="") for lead in escapes(problem, result, scan, [mode]))
