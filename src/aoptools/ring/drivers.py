"""From a checked problem to a result. Public calls and pipeline points both come through here."""

import cmath
from dataclasses import replace

from aoptools.ring.cells import Cell
from aoptools.ring.iteration import Method, Observer, Settings, solve
from aoptools.ring.limits import check_memory
from aoptools.ring.mps import UniformState
from aoptools.ring.network import Cluster, Ring
from aoptools.ring.result import Run
from aoptools.ring.state import State
from aoptools.ring.supercell import Supercell


def _solve(
    cell: Cell, method: Method, settings: Settings, observer: Observer | None
) -> tuple[UniformState, Run]:
    d, N = cell.dimensions[0], len(cell.dimensions)
    check_memory(d, N, settings.chi, cell.width, cell.dtype.itemsize)
    outcome = solve(cell, method, settings, None, observer)
    return UniformState.of(outcome.iterate.A), Run.of(method.name, outcome)


def solve_chain(
    supercell: Supercell, method: Method, settings: Settings, observer: Observer | None = None
) -> State:
    return State(supercell, *_solve(supercell.cell, method, settings, observer))


def solve_network(
    cluster: Cluster, method: Method, settings: Settings, observer: Observer | None = None
) -> Ring:
    ring = Ring(cluster, *_solve(cluster.cell, method, settings, observer))
    if ring.converged and not (ring._eigenvalue and abs(cmath.phase(ring._eigenvalue)) < 1e-6):
        problem = "The leading eigenvalue of a row is not positive. Try cluster=(2, 2)."
        ring._run = replace(ring._run, problem=problem)
    return ring
