"""The paper's methods solve the cell that they are given, without a search."""

from aoptools.algorithms.run import History, Iterate, Method, Settings, Start, converge
from aoptools.linalg.blocks import Blocks
from aoptools.mps.canonical import canonical, exact_form
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.cluster import Cluster
from aoptools.operators.supercell import Supercell
from aoptools.states.result import Run


def mps_of_iterate(iterate: Iterate) -> CanonicalMPS:
    """Of any method."""
    if isinstance(iterate.state, Start):
        return exact_form(iterate.state.mps)
    return canonical([Blocks.plain(iterate.state)])


def solve_as_given(
    cell: Supercell | Cluster,
    method: Method,
    settings: Settings,
    start: Start | None,
    history: History,
) -> tuple[CanonicalMPS, Run]:
    history.subject = cell
    outcome = converge(method, cell.mpo, settings, start, history)
    return mps_of_iterate(outcome.iterate), Run.of(method.name, history, outcome)
