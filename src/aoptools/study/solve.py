"""Solve one point, and gather what its file holds."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Any

from aoptools.baselines.diagonalisation import diagonalise
from aoptools.baselines.ncd import log_z_estimates
from aoptools.files import Record
from aoptools.linalg.factor import svd
from aoptools.models.catalogue import CHAINS, NETWORKS
from aoptools.ring.drivers import solve_chain, solve_network
from aoptools.ring.iteration import Iterate, Observer, Step
from aoptools.ring.mps import UniformState
from aoptools.ring.network import Ring
from aoptools.ring.result import Result, Run
from aoptools.ring.state import State
from aoptools.study import layout, problems
from aoptools.study.points import DIAGONALISATIONS, Model, Point

_TRACE_ALL = 300  # iterations; after them, one in every 5 percent
_UNFINISHED = Run("", (), math.nan, "in progress")


class _Trace:
    """True observables along the way. The solver's clock stops while they are measured."""

    def __init__(self, measure: Callable[[UniformState], dict[str, Any]]) -> None:
        self._measure = measure
        self._samples: list[dict[str, Any]] = []
        self._due = 0.0

    def __call__(self, step: Step, iterate: Iterate) -> None:
        round_number = step.iteration % 10 ** int(math.log10(step.iteration)) == 0
        if step.iteration <= _TRACE_ALL or step.iteration >= self._due or round_number:
            self._due = 1.05 * step.iteration
            sample = {"iteration": step.iteration, "chi": step.chi, "cpu_time": step.cpu_time}
            self._samples.append(sample | self._measure(UniformState.of(iterate.A)))

    def store(self, record: Record) -> None:
        for name in self._samples[0] if self._samples else ():
            dimensions = ("sample", "bond") if name == "bond_energies" else ("sample",)
            record.add(f"trace_{name}", [sample[name] for sample in self._samples], *dimensions)


def _sites_per_tensor(model: Model) -> int:
    return 1 if model.definition else NETWORKS[model.name].sites


def _free_energy(model: Model, log_z: float) -> float:
    """Per lattice site; in units of the temperature, for a model that has none."""
    return -(model.parameters.get("T") or 1.0) * log_z / _sites_per_tensor(model)


def _exact(model: Model) -> float:
    value = None
    if model.kind == "chain" and not model.definition:
        value = CHAINS[model.name].energy(**model.parameters)
    elif not model.definition:
        log_z = NETWORKS[model.name].log_z(**model.parameters)
        value = log_z and _free_energy(model, log_z * _sites_per_tensor(model))
    return math.nan if value is None else value


def _finished(result: Result, trace: _Trace) -> Record:
    record = result._record()
    record.add("cpu_time", result.history[-1].cpu_time)
    record.add("correlation_length", result.correlation_length)
    record.add("chi_used", result.chi)
    if result._run.method == "als":
        record.add("bath_spectrum", svd(result.L.reshape(-1, result.chi))[1], "schmidt")
    trace.store(record)
    return record


def _chain(point: Point) -> Record:
    supercell = problems.supercell_of(point, problems.chain_of(point.model))

    def measure(uniform: UniformState) -> dict[str, Any]:
        state = State(supercell, uniform, _UNFINISHED)
        return {"energy": state.energy, "bond_energies": state.bond_energies}

    trace = _Trace(measure)
    observer: Observer | None = trace if point.settings["trace"] else None
    state = solve_chain(supercell, problems.method_of(point), problems.settings_of(point), observer)
    return _finished(state, trace)


def _network(point: Point) -> Record:
    cluster = problems.cluster_of(point)

    def measure(uniform: UniformState) -> dict[str, Any]:
        return {"free_energy": _free_energy(point.model, Ring(cluster, uniform, _UNFINISHED).log_z)}

    trace = _Trace(measure)
    observer: Observer | None = trace if point.settings["trace"] else None
    ring = solve_network(cluster, problems.method_of(point), problems.settings_of(point), observer)
    return _finished(ring, trace)


def _baseline(method: str, history: list[Step], problem: str = "") -> Record:
    record = Record({"kind": "baseline"})
    Run(method, tuple(history), history[-1].residual, problem).store(record)
    record.add("cpu_time", history[-1].cpu_time)
    return record


def _diagonalisation(point: Point) -> Record:
    method, N, seed = (point.settings[key] for key in ("method", "N", "seed"))
    origin = time.process_time()
    ground = diagonalise(problems.chain_of(point.model), N, method == "ed-periodic", seed)
    record = _baseline(method, [Step(1, 0, ground.residual, time.process_time() - origin)])
    record.add("energy", ground.energy)
    record.add("bond_energies", ground.bond_energies, "bond")
    return record


def _ncd(point: Point) -> Record:
    cluster, settings = problems.cluster_of(point), problems.settings_of(point)
    origin, history, problem = time.process_time(), [], ""
    estimates = itertools.pairwise(log_z_estimates(cluster.tensor / cluster.unit, settings.chi))
    for iteration, (previous, log_z) in enumerate(estimates, 1):
        # In the other methods too, ln Z is off by the square of the residual.
        residual = math.sqrt(abs(log_z - previous))
        history.append(Step(iteration, settings.chi, residual, time.process_time() - origin))
        if residual <= max(settings.tol, 1e-7):
            break
        if iteration == settings.max_iterations:
            problem = f"Not converged after {iteration} doublings. Raise max_iterations."
            break
    record = _baseline("ncd", history, problem)
    record.add("log_z", log_z + math.log(cluster.unit))
    return record


def solve_point(point: Point) -> Record:
    method = point.settings["method"]
    if point.model.kind == "network":
        record = _ncd(point) if method == "ncd" else _network(point)
        record.add("free_energy", _free_energy(point.model, float(record.arrays["log_z"])))
    else:
        record = _diagonalisation(point) if method in DIAGONALISATIONS else _chain(point)
    record.add("exact", _exact(point.model))
    record.attributes["point"] = point.to_json()
    return record


def run_point(spec: str) -> None:
    """The job: solve, write the point's file, and leave a line for its log."""
    point = Point.from_json(spec)
    print(spec, flush=True)
    record = solve_point(point)
    record.write(layout.point(point.name))
    print(record.attributes["problem"] or f"Converged in {record.arrays['iterations']} iterations.")
