"""What truncation costs a result of a chain."""

from aoptools.algorithms.vumps.accuracy import accuracy
from aoptools.mps.environments import Environments, environments
from aoptools.search.leads import Result

_FINE_TOL = 1e-8


def fine_environments(result: Result) -> Environments:
    """Of the exact form: the solver's own has a residual that is no part of the state."""
    return environments(result.cell.hamiltonian, result.mps, _FINE_TOL)


def energy_and_loss(result: Result) -> tuple[float, float]:
    """Per site: its energy, and an estimate of what an infinite chi would gain."""
    env = fine_environments(result)
    return env.energy / result.cell.N, accuracy(env).loss / result.cell.N
