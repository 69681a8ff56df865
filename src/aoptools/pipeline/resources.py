"""What a point is likely to need, judged from (d, N, chi) without building anything."""

import math
from typing import NamedTuple

from aoptools.models.catalogue import CHAINS
from aoptools.models.sites import site_named
from aoptools.peps.limits import largest_tensor
from aoptools.ring.limits import estimated_bytes
from aoptools.study.points import DIAGONALISATIONS, Point
from aoptools.study.problems import settings_of, tensor_of

_FLOPS = 5e9  # of one core
_CALL = 3e-5  # seconds that one application of H takes at least
_SHORT = 20  # seconds
_PYTHON_MB = 600
# Iterations, and applications of H or M in each. The layer schemes run to their cap.
_WORK = {
    "canonical": (100, 150),
    "itebd": (math.inf, 100),
    "contraction-truncation": (math.inf, 20),
}
_USUAL_WORK = (80, 60)


class Estimate(NamedTuple):
    seconds: float
    bytes: int
    cpus: int = 1

    @property
    def is_short(self) -> bool:
        return self.seconds < _SHORT

    def minutes(self, attempt: int) -> int:
        return math.ceil((3 + 3 * self.seconds / 60) * 2 ** (attempt - 1))

    def megabytes(self, attempt: int) -> int:
        return math.ceil((_PYTHON_MB + 1.5 * self.bytes / 1e6) * 2 ** (attempt - 1))


def _shape(point: Point) -> tuple[int, int, int]:
    """The dimension of a site, the sites in a cell, and the width of its side legs."""
    model, settings = point.model, point.settings
    if model.kind == "network":
        d, width = tensor_of(model).shape[:2]
        return d, settings["Lx"] or 1, width ** (settings["Ly"] or 1)
    entry = model.definition or vars(CHAINS[model.name])
    return site_named(entry["site"]).dimension, settings["N"] or 2 * entry["period"], 4


def _estimate_layered(point: Point) -> Estimate:
    D, chi = point.settings["D"], settings_of(point).chi
    width = max(tensor_of(point.model).shape[2:]) if point.model.is_network else 1
    sweep = 20 * (chi * D * D * width) ** 3 / _FLOPS + 20 * _CALL
    return Estimate(100 * D * 30 * sweep, 8 * 12 * largest_tensor(D, chi, width), 1 + (D > 3))


def estimate(point: Point) -> Estimate:
    if "D" in point.settings:
        return _estimate_layered(point)
    (d, N, width), method = _shape(point), point.settings["method"]
    if method in DIAGONALISATIONS:
        return Estimate(1 + 1e3 * N * d**N / _FLOPS, 16 * 30 * d**N)
    chi = point.settings["chi"]
    if method == "ncd":
        return Estimate(200 * chi**7 / _FLOPS, 8 * 6 * chi**4)
    iterations, applications = _WORK.get(method, _USUAL_WORK)
    calls = min(iterations, point.settings["max_iterations"]) * applications
    flops = 4 * d**N * chi**2 * (width * chi + 20 * N)
    cpus = min(8, 2 ** int(math.log2(max(1, chi / 64))))
    return Estimate(calls * (_CALL + flops / _FLOPS), estimated_bytes(d, N, chi, width), cpus)
