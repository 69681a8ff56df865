"""Chains, infinite or as short as exact diagonalisation needs."""

import math
import time
from collections.abc import Mapping
from typing import Any

from aoptools.algorithms.run import History, Step
from aoptools.baselines import diagonalisation
from aoptools.errors import InputError, whole_number
from aoptools.files import Record
from aoptools.models.catalogue import CHAINS
from aoptools.models.public import Chain
from aoptools.study.kinds import lines
from aoptools.study.kinds.base import FLOPS, Cost
from aoptools.study.kinds.rings import MIRRORED, baseline_record
from aoptools.study.points import OPTIONAL, SETTINGS, Point

_DIAGONALISATIONS = ("ed-open", "ed-periodic")


class _Chains(lines.Lines):
    name, entries, keys = "chain", CHAINS, lines.KEYS | {"epsilon"}
    has_period = True
    methods = lines.CANONICAL | MIRRORED | dict.fromkeys(_DIAGONALISATIONS, (diagonalisation,))

    def _model(self, point: Point) -> Chain:
        model = point.model
        if model.definition:
            return Chain(parameters=model.values, **model.definition)
        return Chain.named(model.name, **model.values)

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        method = given.get("method", SETTINGS["method"])
        if method in _DIAGONALISATIONS:
            return {key: SETTINGS[key] for key in ("method", "N", "seed")}
        return super()._defaults(given) | {"epsilon": 0.0 if method == "canonical" else None}

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        given = point.settings
        if given["method"] not in _DIAGONALISATIONS:
            return super().check(point, measure)
        self._check_method(point, bool(measure))
        for key in sorted(given.keys() & OPTIONAL):
            raise InputError(f"{key} does not apply to {given['method']}. Remove it.")
        whole_number("seed", given["seed"], 0)
        N, is_periodic = whole_number("N", given["N"]), given["method"] == "ed-periodic"
        diagonalisation.check_finite_chain(self.line(point), N, is_periodic)

    def _solve(self, point: Point, log: History, initial: Any) -> Record:
        method, N, seed = (point.settings[key] for key in ("method", "N", "seed"))
        if method not in _DIAGONALISATIONS:
            return super()._solve(point, log, initial)
        origin = time.process_time()
        ground = diagonalisation.diagonalise(self.line(point), N, method == "ed-periodic", seed)
        record = baseline_record(
            method, [Step(1, 0, ground.residual, time.process_time() - origin)]
        )
        record.add("energy", ground.energy)
        record.add("bond_energies", ground.bond_energies, "bond")
        return record

    def cost(self, point: Point) -> Cost:
        if point.settings["method"] not in _DIAGONALISATIONS:
            return super().cost(point)
        self.check(point, {})
        N = point.settings["N"]
        states = math.prod(self.line(point).dimensions(N))
        return Cost(1 + 1e3 * N * states / FLOPS, 16 * 30 * states)


CHAIN = _Chains()
