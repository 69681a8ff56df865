"""Solve one point, and gather what its file holds."""

import itertools
import math
import time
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
from aoptools.ring.supercell import Supercell
from aoptools.study import problems
from aoptools.study.points import Model, Point

_TRACE_ALL = 300  # iterations; after them, one in every 5 percent


def _supercell(point: Point) -> Supercell:
    return problems.supercell_of(point, problems.chain_of(point.model))


def snapshot(point: Point, iterate: Iterate, log: Log) -> State | Ring:
    """The result, if the solve were to end here."""
    uniform = UniformState.of(iterate.A, iterate.centre)
    run = Run(point.settings["method"], tuple(log.steps), iterate.residual, "It is not finished.")
    if point.model.kind == "chain":
        supercell = _supercell(point)
        N = round(math.log(iterate.A.shape[1], len(supercell.rotation)))
        return State(replace(supercell, N=N, free=False), uniform, run)
    cluster = problems.cluster_of(point)
    if cluster.free:
        side = round(math.log(iterate.A.shape[1], max(len(cluster.tensor), 2))) or 1
        cluster = replace(cluster, Lx=side, Ly=side, free=False)
    return Ring(cluster, uniform, run)


class _Trace:
    """True observables along the way. The solver's clock stops while they are measured."""

    def __init__(self, point: Point) -> None:
        self._point = point
        self._samples: list[dict[str, Any]] = []
        self._due = 0.0

    def __call__(self, step: Step, iterate: Iterate) -> None:
        round_number = step.iteration % 10 ** int(math.log10(step.iteration)) == 0
        if step.iteration > _TRACE_ALL and step.iteration < self._due and not round_number:
            return
        self._due, result = 1.05 * step.iteration, snapshot(self._point, iterate, Log())
        sample: dict[str, Any] = {
            key: getattr(step, key) for key in ("iteration", "chi", "cpu_time")
        }
        if isinstance(result, Ring):
            sample["free_energy"] = _free_energy(self._point.model, result.log_z)
        else:
            sample["energy"] = result.energy
            if self._point.settings["N"]:  # else the number of bonds may change along the way
                sample["bond_energies"] = result.bond_energies
        self._samples.append(sample)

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


def _iterated(point: Point, log: Log, initial: Result | None) -> Record:
    trace, method, settings = _Trace(point), problems.method_of(point), problems.settings_of(point)
    log.observers += [trace] * point.settings["trace"]
    result: Result
    if point.model.kind == "chain":
        assert isinstance(initial, State | None)
        supercell = initial._supercell if initial else _supercell(point)
        result = solve_chain(supercell, method, settings, log, initial)
        extras = {"variance": result.variance, "N_used": result.N}
    else:
        assert isinstance(initial, Ring | None)
        cluster = initial._cluster if initial else problems.cluster_of(point)
        result = solve_network(cluster, method, settings, log, initial)
        extras = {"Lx_used": result.cluster[0], "Ly_used": result.cluster[1]}
    extras |= {"chi_used": result.chi, "correlation_length": result.correlation_length}
    record = result._record()
    for name, value in (extras | {"cpu_time": result.history[-1].cpu_time}).items():
        record.add(name, value)
    if method.name == "als":
        record.add("bath_spectrum", svd(result.L.reshape(-1, result.chi))[1], "schmidt")
    trace.store(record)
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


def solve_point(point: Point, log: Log, initial: Result | None = None) -> Record:
    method = point.settings["method"]
    if method in problems.ITERATIVE:
        record = _iterated(point, log, initial)
    else:
        record = _ncd(point) if method == "ncd" else _diagonalisation(point)
    if point.model.kind == "network":
        record.add("free_energy", _free_energy(point.model, float(record.arrays["log_z"])))
    record.add("exact", exact_value(point.model))
    record.attributes["point"] = point.to_json()
    return record
