"""A point while it is being solved: snapshots of it, and the trace of its observables."""

import math
from dataclasses import replace
from typing import Any

from aoptools.files import Record
from aoptools.peps.slab import Slab
from aoptools.peps.state import PEPS
from aoptools.ring.iteration import Iterate, Log, Step
from aoptools.ring.mps import UniformState
from aoptools.ring.network import Ring
from aoptools.ring.result import Run
from aoptools.ring.state import State
from aoptools.study import problems
from aoptools.study.points import Point
from aoptools.study.values import free_energy

_TRACE_ALL = 300  # iterations; after them, one in every 5 percent


def snapshot(point: Point, iterate: Iterate, log: Log) -> State | Ring | PEPS | Slab:
    """The result, if the solve were to end here."""
    given, chi = point.settings, problems.settings_of(point).chi
    run = Run(given.get("method", ""), tuple(log.steps), iterate.residual, "It is not finished.")
    if point.model.kind == "cubic network":
        return Slab(problems.tensor_of(point.model), iterate.A, chi, run)
    if point.model.kind == "square lattice":
        lattice, size = problems.square_of(point.model), (given["Lx"], given["Ly"])
        return PEPS._of(iterate.A, lattice, chi, size, lattice._mirror_rotations(), run)
    uniform = UniformState.of(iterate.A, iterate.centre)
    if point.model.kind == "chain":
        supercell = problems.supercell_of(point)
        N = round(math.log(iterate.A.shape[1], len(supercell.rotation)))
        return State(replace(supercell, N=N, free=False), uniform, run)
    cluster = problems.cluster_of(point)
    if cluster.free:
        side = round(math.log(iterate.A.shape[1], max(len(cluster.tensor), 2))) or 1
        cluster = replace(cluster, Lx=side, Ly=side, free=False)
    return Ring(cluster, uniform, run)


class Trace:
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
            sample["free_energy"] = free_energy(self._point.model, result.log_z)
        elif isinstance(result, State):
            sample["energy"] = result.energy
            if self._point.settings["N"]:  # else the number of bonds may change along the way
                sample["bond_energies"] = result.bond_energies
        self._samples.append(sample)

    def store(self, record: Record) -> None:
        for name in self._samples[0] if self._samples else ():
            dimensions = ("sample", "bond") if name == "bond_energies" else ("sample",)
            record.add(f"trace_{name}", [sample[name] for sample in self._samples], *dimensions)
