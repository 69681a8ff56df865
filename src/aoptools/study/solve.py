"""Solve one point, and gather what its file holds."""

import itertools
import math
import time
from typing import Any

from aoptools.baselines.diagonalisation import diagonalise
from aoptools.baselines.ncd import log_z_estimates
from aoptools.files import Record
from aoptools.linalg.factor import svd
from aoptools.peps.slab import Slab
from aoptools.peps.solve import solve_cubic, solve_lattice
from aoptools.peps.state import PEPS
from aoptools.ring.iteration import Log, Step
from aoptools.ring.network import Ring
from aoptools.ring.result import Result, Run
from aoptools.ring.solve_chain import solve_chain
from aoptools.ring.solve_network import solve_network
from aoptools.ring.state import State
from aoptools.study import problems
from aoptools.study.points import Point
from aoptools.study.progress import Trace
from aoptools.study.values import exact_value, free_energy


def _iterated(point: Point, log: Log, initial: Result | None) -> Record:
    trace, method, settings = Trace(point), problems.method_of(point), problems.settings_of(point)
    log.observers += [trace] * point.settings["trace"]
    result: Result
    if point.model.kind == "chain":
        assert isinstance(initial, State | None)
        supercell = initial._supercell if initial else problems.supercell_of(point)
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


def _layered(point: Point, log: Log, initial: Any) -> Record:
    given, settings = point.settings, problems.settings_of(point)
    result: PEPS | Slab
    if point.model.is_network:
        result = solve_cubic(problems.tensor_of(point.model), given["D"], settings, log, initial)
    else:
        lattice, size = problems.square_of(point.model), (given["Lx"], given["Ly"])
        result = solve_lattice(lattice, given["D"], size, settings, log, initial)
    record = result._record()
    record.add("chi_used", result.chi)
    record.add("correlation_length", result.correlation_length)
    record.add("cpu_time", result.history[-1].cpu_time)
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


def solve_point(point: Point, log: Log, initial: Any = None) -> Record:
    method = point.settings.get("method")
    if method is None:
        record = _layered(point, log, initial)
    elif method in problems.ITERATIVE:
        record = _iterated(point, log, initial)
    else:
        record = _ncd(point) if method == "ncd" else _diagonalisation(point)
    if point.model.is_network:
        record.add("free_energy", free_energy(point.model, float(record.arrays["log_z"])))
    record.add("exact", exact_value(point.model))
    record.attributes["point"] = point.to_json()
    return record
