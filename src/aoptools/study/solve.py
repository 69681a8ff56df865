"""Solve one point, and gather what its file holds."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from aoptools.baselines.diagonalisation import diagonalise
from aoptools.baselines.ncd import log_z_estimates
from aoptools.files import Record
from aoptools.linalg.factor import svd
from aoptools.models.catalogue import CHAINS, NETWORKS
from aoptools.ring.iteration import Iterate, Log, Step
from aoptools.ring.mps import UniformState
from aoptools.ring.network import Ring
from aoptools.ring.result import Result, Run
from aoptools.ring.solve_chain import solve_chain
from aoptools.ring.solve_network import solve_network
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


def exact_value(model: Model) -> float:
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


def _chain(point: Point, log: Log) -> Record:
    supercell = problems.supercell_of(point, problems.chain_of(point.model))

    def measure(uniform: UniformState) -> dict[str, Any]:
        N = round(math.log(uniform.left.shape[1], len(supercell.rotation)))
        state = State(replace(supercell, N=N), uniform, _UNFINISHED)
        bonds = {} if supercell.free else {"bond_energies": state.bond_energies}
        return {"energy": state.energy, **bonds}

    trace = _Trace(measure)
    log.observers += [trace] * point.settings["trace"]
    state = solve_chain(supercell, problems.method_of(point), problems.settings_of(point), log)
    record = _finished(state, trace)
    record.add("variance", state.variance)
    record.add("N_used", state.N)
    return record


def _network(point: Point, log: Log) -> Record:
    cluster = problems.cluster_of(point)

    def measure(uniform: UniformState) -> dict[str, Any]:
        side = round(math.log(uniform.left.shape[1], max(len(cluster.tensor), 2))) or 1
        used = replace(cluster, Lx=side, Ly=side) if cluster.free else cluster
        return {"free_energy": _free_energy(point.model, Ring(used, uniform, _UNFINISHED).log_z)}

    trace = _Trace(measure)
    log.observers += [trace] * point.settings["trace"]
    ring = solve_network(cluster, problems.method_of(point), problems.settings_of(point), log)
    record = _finished(ring, trace)
    record.add("Lx_used", ring.cluster[0])
    record.add("Ly_used", ring.cluster[1])
    return record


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
        if residual <= max(settings.tol or 0, 1e-7):
            break
        if iteration == settings.max_iterations:
            problem = f"Not converged after {iteration} doublings. Raise max_iterations."
            break
    record = _baseline("ncd", history, problem)
    record.add("log_z", log_z + math.log(cluster.unit))
    return record


def solve_point(point: Point, log: Log) -> Record:
    method = point.settings["method"]
    if point.model.kind == "network":
        record = _ncd(point) if method == "ncd" else _network(point, log)
        record.add("free_energy", _free_energy(point.model, float(record.arrays["log_z"])))
    else:
        record = _diagonalisation(point) if method in DIAGONALISATIONS else _chain(point, log)
    record.add("exact", exact_value(point.model))
    record.attributes["point"] = point.to_json()
    return record


def run_point(spec: str) -> None:
    """The job: solve, write the point's file, and leave a line for its log."""
    point = Point.from_json(spec)
    print(spec, flush=True)
    record = solve_point(point, Log())
    record.write(layout.point(point.name))
    print(record.attributes["problem"] or f"Converged in {record.arrays['iterations']} iterations.")
