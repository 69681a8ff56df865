"""Lower the energy at a fixed chi: by VUMPS while that makes progress, and else by a safer way."""

import itertools
import math
from collections.abc import Callable, Iterator

from aoptools.algorithms.run import upper_energy
from aoptools.algorithms.vumps.descent import descent
from aoptools.algorithms.vumps.iteration import ROUNDING, power_step, vumps
from aoptools.mps.environments import Environments

PATIENCE = 8  # iterations of VUMPS that gain nothing, before the safer way takes over
SAFE_STEPS = 45  # that it takes at first,
_LONGER = 4  # and so many times more on each later turn
_SLOW = 6  # times the patience: iterations that gain, but do not halve the residual
_FLAT = 2e-4  # below this residual, slow progress is no fault of the method


def _upper(env: Environments) -> float:
    return upper_energy(env.energy, env.residual)


def _is_better(env: Environments, best: Environments) -> bool:
    if env.mpo.is_hermitian:
        return _upper(env) < _upper(best) + ROUNDING
    return env.residual < best.residual


def relaxation(best: Environments, patience: int) -> Iterator[tuple[Environments, bool]]:
    """Yield the start and each later state, with whether VUMPS is frustrated."""
    yield best, False
    safe_steps, filled_below = SAFE_STEPS, best.two_site_residual
    while True:
        mark, setbacks, slow = math.inf, 0, 0
        for env in vumps(best, filled_below):
            yield env, False
            if _is_better(env, best):
                best, setbacks = env, 0
            if env.residual < mark / 2:
                mark, setbacks, slow = env.residual, 0, 0
            setbacks += 1
            slow += 1
            if (setbacks > patience or slow > _SLOW * patience) and env.residual > _FLAT:
                break
        safe = descent(best) if best.mpo.is_hermitian else vumps(best, math.inf, power_step)
        for best in itertools.islice(safe, safe_steps):
            yield best, True
        safe_steps *= _LONGER


def relaxed(
    start: Environments, iterations: int, is_enough: Callable[[Environments], bool]
) -> Environments:
    """The first state that is good enough, or else the best of these iterations."""
    best = start
    for env, _ in itertools.islice(relaxation(start, PATIENCE), iterations):
        if is_enough(env):
            return env
        best = min(env, best, key=_upper)
    return best
