"""What solving a chain and solving a network share."""

from typing import Any

from aoptools.linalg.blocks import Blocks
from aoptools.ring.cells.cell import Cell
from aoptools.ring.solvers.iteration import Iterate, Log, Method, Outcome, Settings, Start, converge
from aoptools.ring.solvers.uniform import UniformState


def uniform_of(iterate: Iterate) -> UniformState:
    if isinstance(iterate.A, Start):
        return UniformState.of(iterate.A.lefts, iterate.A.centres[0])
    return UniformState.of([Blocks.plain(iterate.A)])


def as_paper(
    subject: Any, cell: Cell, method: Method, settings: Settings, start: Start | None, log: Log
) -> tuple[Outcome, UniformState]:
    log.subject = subject
    outcome = converge(method, cell, settings, start, log)
    return outcome, uniform_of(outcome.iterate)
