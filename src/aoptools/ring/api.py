"""The calls that users make."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from numpy.typing import ArrayLike

from aoptools.errors import ConvergenceWarning, InputError, brief, choices, whole_number
from aoptools.files import PathLike, Record
from aoptools.models.chain import Chain
from aoptools.ring import network, state
from aoptools.ring.als import ALS
from aoptools.ring.canonical import CANONICAL
from aoptools.ring.cluster import Cluster
from aoptools.ring.iteration import DEFAULT_MAX_ITERATIONS, Log, Method, Settings, Step
from aoptools.ring.network import Ring
from aoptools.ring.result import Result
from aoptools.ring.solve_chain import restart_length, solve_chain
from aoptools.ring.solve_network import restart_size, solve_network
from aoptools.ring.state import State
from aoptools.ring.supercell import Supercell

METHODS = {method.name: method for method in (CANONICAL, ALS)}
_Result = TypeVar("_Result", bound=Result)


def _method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"Unknown method {brief(name)}. {choices(name, METHODS)}")
    return METHODS[name]


def _log(callback: Callable[[Step], object] | None) -> Log:
    if callback is None:
        return Log()
    if not callable(callback):
        raise InputError(f"callback must be a function of one step, not {brief(callback)}.")
    return Log(lambda step, _: callback(step))


def _warned(result: _Result) -> _Result:
    if not result.converged:
        warnings.warn(result._run.problem, ConvergenceWarning, stacklevel=3)
    return result


def ground_state(
    model: Chain,
    chi: int,
    *,
    N: int | None = None,
    epsilon: float | None = None,
    method: str = "canonical",
    tol: float | None = None,
    seed: int = 0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    initial: State | None = None,
    callback: Callable[[Step], object] | None = None,
) -> State:
    """The ground state of an infinite chain, as a matrix product state.

    Args:
        chi: the largest bond dimension. The state gets less if it needs no more.
        N: the sites in a supercell. By default, the period that the state needs.
        epsilon: the imaginary time step. By default exactly 0, and 1e-4 for "als".
        method: "canonical" takes any chain; "als" is the paper's, for mirror-symmetric ones.
        tol: the residual to reach. By default 1e-8, or 1% of the residual that the truncation
            to chi leaves, if the iteration slows down below that.
        initial: a state to start from, of any chi.
        callback: called with each `history` entry as it is made.

    A run that does not converge returns its best state, with `converged` False and a
    `ConvergenceWarning`.
    """
    if not isinstance(model, Chain):
        raise InputError(f"model must be a Chain, as in Chain('S[0]@S[1]'), not {brief(model)}.")
    solver, settings, log = (
        _method(method),
        Settings(chi, tol, seed, max_iterations),
        _log(callback),
    )
    if initial is not None:
        terms, N = model._terms, N if N is None else whole_number("N", N)
        N = restart_length(initial, terms.dimension, terms.period, N)
    supercell = Supercell.checked(model, solver, settings.chi, N, epsilon)
    return _warned(solve_chain(supercell, solver, settings, log, initial))


def trd(
    tensor: ArrayLike,
    chi: int,
    *,
    cluster: tuple[int, int] | None = None,
    method: str = "canonical",
    tol: float | None = None,
    seed: int = 0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    initial: Ring | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Ring:
    """The tensor ring decomposition of the infinite network of tensor[up, left, down, right].

    The transfer matrix must have a positive leading eigenvalue. `cluster` = (Lx, Ly) treats that
    many tensors as one; by default it is the smallest square that the state needs. The other
    arguments are those of `ground_state`.
    """
    solver, settings, log = (
        _method(method),
        Settings(chi, tol, seed, max_iterations),
        _log(callback),
    )
    size = cluster if initial is None else restart_size(initial, cluster)
    checked = Cluster.checked(tensor, solver, settings.chi, size)
    return _warned(solve_network(checked, solver, settings, log, initial))


def from_record(record: Record) -> State | Ring:
    return (State if record.attributes["kind"] == state.KIND else Ring)._stored(record)


def load(path: PathLike) -> State | Ring:
    """Read what `save` wrote, or a point of a study."""
    record = Record.read(path)
    if record.attributes.get("kind") not in (state.KIND, network.KIND):
        raise InputError(f"{path} holds no state. Open it with xarray.open_dataset.")
    return from_record(record)
