"""Two-dimensional classical networks."""

import itertools
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from aoptools.algorithms import als
from aoptools.algorithms.run import History, Iterate, Step
from aoptools.algorithms.vumps import schedule
from aoptools.baselines import ncd, ncd_mps
from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.measure.partition import Sandwich
from aoptools.models.catalogue import NETWORKS
from aoptools.operators.cluster import Cluster
from aoptools.operators.limits import estimated_bytes
from aoptools.search.networks import search
from aoptools.solve.networks import solve_network
from aoptools.solve.paper import mps_of_iterate
from aoptools.states.network import Ring
from aoptools.states.result import Run
from aoptools.study.kinds import rings
from aoptools.study.kinds.base import CALL, FLOPS, Cost, Methods
from aoptools.study.kinds.classical import Classical, check_observables, tensor_of
from aoptools.study.kinds.rings import Ringed, chi_of, method_of
from aoptools.study.points import Point

_METHODS: Methods = {
    "canonical": (search, schedule),
    **rings.MIRRORED,
    "ncd": (ncd,),
    "ncd-mps": (ncd_mps,),
}


class _Networks(Classical, Ringed):
    name, entries, keys = "network", NETWORKS, rings.KEYS | {"Lx", "Ly"}
    methods = _METHODS

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        is_free = given.get("method", "canonical") == "canonical" and not given.keys() & {
            "Lx",
            "Ly",
        }
        return super()._defaults(given) | ({} if is_free else {"Lx": 1, "Ly": 1})

    def _cluster(self, point: Point) -> Cluster:
        given, chi = point.settings, self._settings(point, chi_of(point)).chi
        size = None if given["Lx"] is None else (given["Lx"], given["Ly"])
        if given["method"] == "ncd-mps":
            cluster = Cluster.checked(tensor_of(point.model), False, chi, size)
            ncd_mps.check(cluster)
            return cluster
        is_ncd = given["method"] == "ncd"
        mirror = is_ncd or method_of(point).needs_mirror
        cluster = Cluster.checked(tensor_of(point.model), mirror, chi, size)
        if is_ncd and (max(chi, *cluster.tensor.shape) > ncd.MAX_CHI or size != (1, 1)):
            raise InputError(f"ncd takes Lx = Ly = 1, and chi and legs up to {ncd.MAX_CHI}.")
        return cluster

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        check_observables(point.model, measure)
        self._check_method(point, bool(measure))
        self._cluster(point)

    def _solve(self, point: Point, log: History, initial: Any) -> Record:
        baseline = {"ncd": self._by_ncd, "ncd-mps": self._by_ncd_mps}.get(point.settings["method"])
        return baseline(point) if baseline else super()._solve(point, log, initial)

    def _by_ncd_mps(self, point: Point) -> Record:
        found = ncd_mps.contract(self._cluster(point), self._settings(point, chi_of(point)))
        record = rings.baseline_record("ncd-mps", found.history, found.problem)
        record.add("log_z", found.log_z)
        return record

    def _by_ncd(self, point: Point) -> Record:
        cluster, settings = self._cluster(point), self._settings(point, chi_of(point))
        origin, history, problem = time.process_time(), [], ""
        estimates = ncd.log_z_estimates(cluster.tensor / cluster.unit, settings.chi)
        for iteration, (previous, log_z) in enumerate(itertools.pairwise(estimates), 1):
            # In the other methods too, ln Z is off by the square of the residual.
            residual = math.sqrt(abs(log_z - previous))
            history.append(Step(iteration, settings.chi, residual, time.process_time() - origin))
            if residual <= max(settings.tol or 0, 1e-7):
                break
            if iteration == settings.max_iterations:
                problem = f"Not converged after {iteration} doublings. Raise max_iterations."
                break
        record = rings.baseline_record("ncd", history, problem)
        record.add("log_z", log_z + math.log(cluster.unit))
        return record

    def _iterated(self, point: Point, log: History, initial: Any) -> tuple[Ring, dict[str, Any]]:
        if initial:  # its cluster, but not its tensor, which older code may have made
            size = dict(zip(("Lx", "Ly"), initial.cluster, strict=True))
            point = replace(point, settings=point.settings | size)
        cluster = self._cluster(point)
        settings = self._settings(point, chi_of(point))
        ring = solve_network(cluster, method_of(point), settings, log, initial)
        return ring, {"Lx_used": ring.cluster[0], "Ly_used": ring.cluster[1]}

    def _unfinished(self, point: Point, subject: Any, iterate: Iterate, run: Run) -> Ring:
        return Ring(Sandwich(replace(subject, free=False), mps_of_iterate(iterate), None), run)

    def _sample(self, point: Point, result: Ring) -> dict[str, Any]:
        return {"free_energy": self._free_energy(point.model, result.log_z)}

    def _traced(self, point: Point, iterate: Iterate, log: History) -> dict[str, Any]:
        if not method_of(point).needs_mirror:
            return super()._traced(point, iterate, log)
        # ln Z needs no gauge, and gauging a snapshot costs many iterations.
        cluster = log.subject
        log_z = als.log_row_value(cluster.mpo, iterate.state) / (cluster.Lx * cluster.Ly)
        return {"free_energy": self._free_energy(point.model, log_z + math.log(cluster.unit))}

    def _by_site(self, result: Ring, tensor: Array) -> list[complex]:
        return [result.expect(tensor, (x, y)) for x, y in np.ndindex(result.cluster)]

    def cost(self, point: Point) -> Cost:
        cluster, chi = self._cluster(point), chi_of(point)
        if point.settings["method"] == "ncd":
            return Cost(200 * chi**7 / FLOPS, 8 * 6 * chi**4)
        if point.settings["method"] == "ncd-mps":  # at a critical point it may run to its cap
            step = 10 * CALL + ncd_mps.operations(cluster.tensor, chi) / FLOPS
            size = 8 * 16 * (chi * max(cluster.tensor.shape)) ** 2
            return Cost(point.settings["max_iterations"] * step, size)
        states, width = len(cluster.tensor) ** cluster.Lx, cluster.tensor.shape[1] ** cluster.Ly
        flops = 4 * states * chi**2 * (width * chi + 20 * cluster.Lx)
        return rings.ring_cost(point, chi, 1, flops, estimated_bytes([states], chi, width))


NETWORK = _Networks()
