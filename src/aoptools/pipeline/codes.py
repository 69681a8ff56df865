"""Which code each job depends on. An edit to other code leaves its results as they are."""

import functools
from pathlib import Path

from aoptools.pipeline.fingerprints import code_digest, sources
from aoptools.study.kinds import KINDS
from aoptools.study.kinds.quench import Quenches
from aoptools.study.kinds.thermal import Thermals
from aoptools.study.measures import MEASUREMENTS
from aoptools.study.points import Point

# A state imports these for its methods, but no solve runs them.
_ONLY_MEASURING = {module for kind in MEASUREMENTS.values() for module in kind.library}
_OF_WALKS = (Quenches.__module__, Thermals.__module__)
_OF_METHODS = {x.__name__ for kind in KINDS.values() for xs in kind.methods.values() for x in xs}


def solver_sources(kind: str, method: str | None) -> set[Path]:
    """What the kind's module imports, except through the modules of other methods."""
    own = [module.__name__ for module in KINDS[kind].methods.get(method or "", ())]
    shared = sources(
        [type(KINDS[kind]).__module__], [*(_OF_METHODS if own else ()), *_ONLY_MEASURING]
    )
    return shared | sources(own, _ONLY_MEASURING)


def measuring_sources(key: str) -> set[Path]:
    """What the measurement's module imports, except through what only other kinds run."""
    kind = MEASUREMENTS[key]
    return sources([kind.__module__, *kind.library], _ONLY_MEASURING - set(kind.library))


@functools.cache
def _walk_digest() -> str:
    """A quench may solve a ground state, and every walk takes its own measurements."""
    walk = sources(["aoptools.study.walk", *_OF_WALKS], _OF_METHODS)
    return code_digest(walk | solver_sources("chain", "canonical"))


@functools.cache
def _solver_digest(kind: str, method: str | None) -> str:
    return code_digest(solver_sources(kind, method))


def code_of(point: Point) -> str:
    if point.walked:
        return _walk_digest()
    return _solver_digest(point.model.kind, point.settings.get("method"))


@functools.cache
def measuring_code(key: str) -> str:
    return code_digest(measuring_sources(key))


@functools.cache
def step_code(step: str) -> str:
    return code_digest(sources([f"aoptools.pipeline.jobs.{step}"]))
