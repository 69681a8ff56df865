"""The calls that users make."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from numpy.typing import ArrayLike

from aoptools.errors import ConvergenceWarning, InputError, brief, choices
from aoptools.files import PathLike, Record
from aoptools.models.chain import Chain
from aoptools.ring import network, state
from aoptools.ring.als import ALS
from aoptools.ring.drivers import solve_chain, solve_network
from aoptools.ring.iteration import (
    DEFAULT_MAX_ITERATIONS,
    DEFAULT_TOL,
    Method,
    Observer,
    Settings,
    Step,
)
from aoptools.ring.network import Cluster, Ring
from aoptools.ring.result import Result
from aoptools.ring.state import State
from aoptools.ring.supercell import Supercell

METHODS = {method.name: method for method in (ALS,)}
_Result = TypeVar("_Result", bound=Result)


def _method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"Unknown method {brief(name)}. {choices(name, METHODS)}")
    return METHODS[name]


def _observer(callback: Callable[[Step], object] | None) -> Observer | None:
    return None if callback is None else lambda step, _: callback(step)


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
    method: str = "als",
    tol: float = DEFAULT_TOL,
    seed: int = 0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    callback: Callable[[Step], object] | None = None,
) -> State:
    """The ground state of an infinite chain."""
    if not isinstance(model, Chain):
        raise InputError(f"model must be a Chain, as in Chain('S[0]@S[1]'), not {brief(model)}.")
    solver, settings = _method(method), Settings(chi, tol, seed, max_iterations)
    supercell = Supercell.checked(model, solver, settings.chi, N, epsilon)
    observer = _observer(callback)
    return _warned(solve_chain(supercell, solver, settings, observer))


def trd(
    tensor: ArrayLike,
    chi: int,
    *,
    cluster: tuple[int, int] = (1, 1),
    method: str = "als",
    tol: float = DEFAULT_TOL,
    seed: int = 0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    callback: Callable[[Step], object] | None = None,
) -> Ring:
    """The tensor ring decomposition of the infinite network of tensor[up, left, down, right]."""
    solver, settings = _method(method), Settings(chi, tol, seed, max_iterations)
    checked = Cluster.checked(tensor, solver, settings.chi, cluster)
    observer = _observer(callback)
    return _warned(solve_network(checked, solver, settings, observer))


def from_record(record: Record) -> State | Ring:
    return (State if record.attributes["kind"] == state.KIND else Ring)._stored(record)


def load(path: PathLike) -> State | Ring:
    """Read what `save` wrote, or a point of a study."""
    record = Record.read(path)
    if record.attributes.get("kind") not in (state.KIND, network.KIND):
        raise InputError(f"{path} holds no state. Open it with xarray.open_dataset.")
    return from_record(record)
