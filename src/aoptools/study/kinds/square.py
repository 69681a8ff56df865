"""Quantum models on the infinite square lattice."""

from collections.abc import Collection, Mapping
from typing import Any

from aoptools.algorithms.run import History, Iterate, Settings
from aoptools.errors import InputError
from aoptools.models.catalogue import SQUARES
from aoptools.models.public import Square, lattice_of
from aoptools.models.square import Lattice
from aoptools.operators.cluster import checked_size
from aoptools.peps.solve import check_lattice, solve_lattice
from aoptools.peps.state import PEPS, peps_of
from aoptools.states.result import Run
from aoptools.study.kinds import layers
from aoptools.study.kinds.base import Cost
from aoptools.study.kinds.quantum import Quantum, formula_of
from aoptools.study.points import Point


def _lattice(point: Point) -> Lattice:
    model = point.model
    if model.definition:
        return lattice_of(Square(parameters=model.values, **model.definition))
    return lattice_of(Square.named(model.name, **model.values))


def _size(point: Point) -> tuple[int, int]:
    return checked_size((point.settings["Lx"], point.settings["Ly"]))


class _Squares(Quantum, layers.Layered):
    name, entries, keys = "square lattice", SQUARES, layers.KEYS | {"Lx", "Ly"}

    def check_keys(self, given: Collection[str], prefix: str = "") -> None:
        if "D" not in given:
            raise InputError(
                f"{prefix}D is missing. Give the bond dimension of the PEPS, such as 2; "
                f"or give {prefix}width, to solve the model on a cylinder."
            )
        super().check_keys(given, prefix)

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return super()._defaults(given) | {"Lx": 1, "Ly": 1}

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        lattice = _lattice(point)
        for source in measure.values():
            lattice.read(formula_of(source)[0])
        check_lattice(lattice, point.settings["D"], self._checked_chi(point), _size(point))

    def _optimised(self, point: Point, settings: Settings, log: History, initial: Any) -> PEPS:
        D, may_double = point.settings["D"], point.settings["chi"] is None
        return solve_lattice(_lattice(point), D, _size(point), settings, log, initial, may_double)

    def _unfinished(self, point: Point, subject: Any, iterate: Iterate, run: Run) -> PEPS:
        lattice, chi = _lattice(point), layers.environment_chi(point)
        return peps_of(iterate.state, lattice, chi, _size(point), subject.frame.rotations, run)

    def cost(self, point: Point) -> Cost:
        return layers.layered_cost(point, 1)


SQUARE = _Squares()
