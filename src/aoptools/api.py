"""The calls that users make."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from aoptools.algorithms.als import ALS
from aoptools.algorithms.run import DEFAULT_MAX_ITERATIONS, History, Method, Settings, Step
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.errors import InputError, brief, choices
from aoptools.files import PathLike, Record, damaged
from aoptools.formulas.formula import model_as_solved
from aoptools.linalg.arrays import Array
from aoptools.models.chain import numeric_array
from aoptools.models.line import Line
from aoptools.models.public import Chain, Cylinder, Square, lattice_of, line_of
from aoptools.operators.cluster import Cluster
from aoptools.peps import slab
from aoptools.peps import state as peps_state
from aoptools.peps.slab import Slab
from aoptools.peps.solve import bond_dimensions, solve_cubic, solve_lattice
from aoptools.peps.state import PEPS
from aoptools.solve import temperatures
from aoptools.solve.chains import chi_limit, solve_chain, supercell_for
from aoptools.solve.networks import restart_size, solve_network
from aoptools.solve.quenches import DEFAULT_ERROR, Quench
from aoptools.solve.temperatures import CoolingRun
from aoptools.states import evolved, network, state, thermal
from aoptools.states.evolved import EvolvedState, state_of_product
from aoptools.states.given import state_of_tensors
from aoptools.states.network import Ring
from aoptools.states.result import restored, warned
from aoptools.states.state import State
from aoptools.states.thermal import ThermalState

METHODS = {method.name: method for method in (VUMPS, ALS)}
_KINDS: dict[str, type[State | ThermalState | Ring | PEPS | Slab]] = {
    state.KIND: State,
    evolved.KIND: EvolvedState,
    thermal.KIND: ThermalState,
    network.KIND: Ring,
    peps_state.KIND: PEPS,
    slab.KIND: Slab,
}
_FIRST_WITH_COMMENTS = 7  # format. Before it, a formula ended at its first comment.


def _method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"Unknown method {brief(name)}. {choices(name, METHODS)}")
    return METHODS[name]


def _history(callback: Callable[[Step], object] | None) -> History:
    if callback is None:
        return History()
    if not callable(callback):
        raise InputError(f"callback must be a function of one step, not {brief(callback)}.")
    return History(lambda step, _: callback(step))


def _refuse_given(kind: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} does not apply to {kind}. Leave it out.")


def _check_follow(follow: object, initial: object) -> None:
    if not isinstance(follow, bool | np.bool_):
        raise InputError(f"follow must be True or False, not {brief(follow)}.")
    if follow and initial is None:
        raise InputError("follow needs a state whose branch it follows. Pass one as `initial`.")


def _checked_line(model: object) -> Line:
    if not isinstance(model, Chain | Cylinder):
        raise InputError(f"model must be a Chain or a Cylinder, not {brief(model)}.")
    return line_of(model)


def _other_than_default(method: str) -> str | None:
    return None if method == "canonical" else method


@overload
def ground_state(model: Chain | Cylinder, chi: int | None = None, **options: Any) -> State: ...
@overload
def ground_state(model: Square, chi: int | None = None, *, D: int, **options: Any) -> PEPS: ...
def ground_state(  # type: ignore[misc]
    model: Chain | Cylinder | Square,
    chi: Any = None,
    *,
    error: float | None = None,
    fixed: Mapping[str, float | str] | None = None,
    conserve: bool | None = None,
    N: int | None = None,
    D: int | None = None,
    cluster: tuple[int, int] | None = None,
    epsilon: float | None = None,
    method: str = "canonical",
    tol: float | None = None,
    seed: int = 0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    initial: Any = None,
    follow: bool = False,
    callback: Callable[[Step], object] | None = None,
) -> State | PEPS:
    """The ground state of a chain or a cylinder as an MPS, or of a square lattice as a PEPS.

    Args:
        chi: the largest bond dimension of a chain's state, which gets less if it needs no more.
            For a lattice it is that of the environment, by default 6 D^2, or 12 D^2 if needed.
        error: the relative error of the energy to reach, in place of `chi` or below it.
        fixed: means per site of conserved charges, as in {"n": "3/4", "Sz": 0}.
        conserve: whether the state keeps the other charges that H conserves. By default, those
            that save time and do not keep it from the ground state.
        N: the sites after which a state repeats. By default, the period that the state needs,
            which may also be a spiral.
        D: the bond dimension of a lattice's state.
        cluster: a lattice's supercell (Lx, Ly), by default (1, 1).
        epsilon: a chain's imaginary time step. By default exactly 0, and 1e-4 for "als".
        method: "canonical" takes any chain; "als" is the paper's, for mirror-symmetric ones.
        tol: the residual to reach. By default 1e-8; from chi = 16 on, a chain stops sooner,
            once more iterations would change it less than a larger chi does.
        initial: a state to start from.
        follow: whether to stay on the branch of `initial`, even where another phase is lower.
        callback: called with each `history` entry as it is made.

    A run that does not converge returns its best state, with `converged` False and a
    `ConvergenceWarning`.
    """
    history = _history(callback)
    _check_follow(follow, initial)
    if isinstance(model, Square):
        _refuse_given(
            "a square lattice", N=N, epsilon=epsilon or None, method=_other_than_default(method)
        )
        _refuse_given("a square lattice", error=error, fixed=fixed, conserve=conserve)
        _refuse_given("a square lattice", follow=follow or None)
        D, first_chi = bond_dimensions(D, chi)
        settings = Settings(first_chi, tol, seed, max_iterations)
        peps = solve_lattice(lattice_of(model), D, cluster, settings, history, initial, chi is None)
        peps.model = model
        return warned(peps)
    if not isinstance(model, Chain | Cylinder):
        raise InputError(
            "model must be a Chain, a Cylinder or a Square, as in Chain('S[0]@S[1]'), "
            f"not {brief(model)}."
        )
    _refuse_given("a chain or a cylinder", D=D, cluster=cluster)
    solver = _method(method)
    chi = chi_limit(solver, epsilon, chi, error)
    settings = Settings(chi, tol, seed, max_iterations, error=error)
    supercell = supercell_for(
        line_of(model),
        N,
        initial,
        fixed=fixed,
        conserve=conserve,
        epsilon=epsilon,
        mirror=solver.needs_mirror,
        chi=settings.least_chi,
    )
    state = solve_chain(supercell, solver, settings, history, initial, follow)
    state.model = model
    return warned(state)


@overload
def trd(tensor: ArrayLike, chi: int | None = None, *, D: int, **options: Any) -> Slab: ...
@overload
def trd(tensor: ArrayLike, chi: int, *, D: None = None, **options: Any) -> Ring: ...
def trd(  # type: ignore[misc]
    tensor: ArrayLike,
    chi: Any = None,
    *,
    D: int | None = None,
    cluster: tuple[int, int] | None = None,
    method: str = "canonical",
    tol: float | None = None,
    seed: int = 0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    initial: Any = None,
    callback: Callable[[Step], object] | None = None,
) -> Ring | Slab:
    """The tensor ring decomposition of the infinite network of one tensor.

    That is a tensor[up, left, down, right], or with `D` a tensor[top, bottom, up, left, down,
    right]. The transfer matrix must have a positive leading eigenvalue. In two dimensions,
    `cluster` = (Lx, Ly) treats that many tensors as one; by default it is the smallest square
    that the state needs. The other arguments are those of `ground_state`.
    """
    history, tensor = _history(callback), numeric_array("tensor", tensor)
    if tensor.ndim == 6:
        _refuse_given("a cubic network", cluster=cluster, method=_other_than_default(method))
        D, chi = bond_dimensions(D, chi)
        settings = Settings(chi, tol, seed, max_iterations)
        return warned(solve_cubic(tensor, D, settings, history, initial))
    solver, settings = _method(method), Settings(chi, tol, seed, max_iterations)
    size = cluster if initial is None else restart_size(initial, cluster)
    checked = Cluster.checked(tensor, solver.needs_mirror, settings.chi, size)
    _refuse_given("a tensor with four legs", D=D)
    return warned(solve_network(checked, solver, settings, history, initial))


def from_tensors(model: Chain | Cylinder, tensors: Sequence[ArrayLike]) -> State:
    """The state that repeats these tensors [m, s, m'], one for each site of a cell.

    They may have any gauge and norm. On a cylinder they run through one ring after another.
    """
    state = state_of_tensors(_checked_line(model), tensors)
    state.model = model
    return state


def product_state(model: Chain | Cylinder, states: Sequence[Any]) -> State:
    """The state that repeats these states of single sites. A cylinder takes states[x][y].

    Each is a name such as "up", "+x" or "empty", the m of a spin, an occupation, or a vector.

    >>> product_state(Chain("S[0]@S[1]"), ["up", "down"])
    """
    state = state_of_product(_checked_line(model), states)
    state.model = model
    return state


def evolve(
    state: State,
    times: ArrayLike,
    model: Chain | Cylinder | None = None,
    error: float = DEFAULT_ERROR,
    chi: int | None = None,
) -> Iterator[State]:
    """The state at each of these times, which rise and count from `state`.

    Args:
        model: by default the state's own. Its formula may hold `time`.
        error: the absolute error to allow in the mean of a one-site operator of norm 1.
        chi: a ceiling of the bond dimension. By default only the memory sets one.

    Each result has its `time`, and in `error` an estimate of what has built up. Once a ceiling
    keeps that from holding, `converged` is False, and one `ConvergenceWarning` says from when.

    >>> [now.expect("Sz[0]") for now in evolve(neel, np.linspace(0, 5, 51))]
    """
    if not isinstance(state, State):
        raise InputError(
            "state must be a state of a chain or a cylinder, as from product_state or "
            f"ground_state, not {brief(state)}."
        )
    model = state.model if model is None else model
    return _warned_once(Quench(state, _checked_line(model), times, error, chi).states(), model)


def _warned_once(states: Iterator[State], model: Chain | Cylinder) -> Iterator[State]:
    has_warned = False
    for now in states:
        if not line_of(model).drive:
            now.model = model
        yield now if has_warned else warned(now)
        has_warned = not now.converged


@overload
def thermal_state(model: Chain | Cylinder, temperature: float, **options: Any) -> ThermalState: ...
@overload
def thermal_state(
    model: Chain | Cylinder, temperature: Sequence[float] | Array, **options: Any
) -> list[ThermalState]: ...
def thermal_state(  # type: ignore[misc]
    model: Chain | Cylinder,
    temperature: Any,
    error: float = temperatures.DEFAULT_ERROR,
    chi: int | None = None,
    fixed: Mapping[str, float | str] | None = None,
) -> ThermalState | list[ThermalState]:
    """The Gibbs state at a temperature, with k_B = 1. A list gives a list, from one cooling run.

    Args:
        error: that of the energy and of the free energy per site, over the scale of H.
        chi: a ceiling of the bond dimension. By default only the memory sets one.
        fixed: means per site of conserved charges, as in {"n": 0.75}.

    Below the temperature at which a ceiling keeps the error from holding, `converged` is False,
    and one `ConvergenceWarning` names that temperature.

    >>> [hot.specific_heat for hot in thermal_state(Chain("S[0]@S[1]"), np.geomspace(0.1, 5, 30))]
    """
    run = CoolingRun(_checked_line(model), temperature, error, chi, fixed)
    found = {hot.temperature: hot for hot in run.states()}
    for hot in found.values():
        hot.model = model
    for flagged in [x for x in found.values() if not x.converged][:1]:
        warned(flagged)
    asked = np.asarray(temperature, float).tolist()
    return [found[x] for x in asked] if isinstance(asked, list) else found[asked]


def from_record(record: Record) -> State | ThermalState | Ring | PEPS | Slab:
    return restored(_KINDS[record.attributes["kind"]], record)


def load(path: PathLike) -> State | ThermalState | Ring | PEPS | Slab:
    """Read what `save` wrote, or a point of a study."""
    record = Record.read(path)
    if str(record.attributes.get("kind")) not in _KINDS:
        raise InputError(f"{path} holds no state. Open it with xarray.open_dataset.")
    attributes = record.attributes
    try:
        if attributes["format_version"] < _FIRST_WITH_COMMENTS and "model" in attributes:
            attributes["model"] = model_as_solved(attributes["model"])
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            return from_record(record)
    except InputError as error:
        raise damaged(path, error) from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, f"it is damaged, as its parts make no state ({error!r})") from None
