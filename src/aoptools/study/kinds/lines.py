"""What chains and cylinders share."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from aoptools.algorithms.run import History, Iterate, Settings
from aoptools.algorithms.vumps import schedule
from aoptools.errors import InputError
from aoptools.models.charges import conserved
from aoptools.models.line import Line
from aoptools.models.public import Chain, Cylinder, line_of
from aoptools.operators.limits import estimated_bytes, filled_share
from aoptools.operators.supercell import Supercell
from aoptools.search.chains import search
from aoptools.search.problem import LARGE_CHI
from aoptools.solve.chains import chi_limit, solve_chain, state_on, supercell_for
from aoptools.solve.paper import mps_of_iterate
from aoptools.states.result import Run
from aoptools.states.state import State, has_error_bars, mean_of
from aoptools.study.kinds import rings
from aoptools.study.kinds.base import Cost, Mean, Methods
from aoptools.study.kinds.quantum import Quantum, formula_of
from aoptools.study.kinds.rings import Ringed, method_of, ring_cost
from aoptools.study.points import Point

KEYS = rings.KEYS | {"N", "fixed", "conserve", "error", "follow"}
CANONICAL: Methods = {"canonical": (search, schedule)}


def _errors_and_order(state: State) -> dict[str, Any]:
    """They solve its truncations, which its file then keeps for all later error bars."""
    return {
        "error_estimate": state.error,
        "entropy_error": state.uncertainty(lambda x: x.entropy),
        "correlation_length_error": state.uncertainty(lambda x: x.correlation_length),
        "broken": ", ".join(f"{name}: {cause}" for name, cause in state.broken.items()),
    }


class Lines(Quantum, Ringed):
    @abstractmethod
    def _model(self, point: Point) -> Chain | Cylinder: ...

    def line(self, point: Point) -> Line:
        return line_of(self._model(point))

    def _problem(self, point: Point, initial: State | None = None) -> tuple[Supercell, Settings]:
        given, method = point.settings, method_of(point)
        error, epsilon = given.get("error"), given.get("epsilon")
        if given["chi"] is None and error is None:
            raise InputError(
                "chi is missing. Give the bond dimension, as in `chi: [8, 16]`, "
                "or the accuracy to reach, as in `error: 1e-6`."
            )
        settings = self._settings(point, chi_limit(method, epsilon, given["chi"], error))
        supercell = supercell_for(
            self.line(point),
            given["N"],
            initial,
            fixed=given.get("fixed"),
            conserve=given.get("conserve"),
            epsilon=epsilon,
            mirror=method.needs_mirror,
            chi=settings.least_chi,
        )
        return supercell, settings

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        for source in measure.values():
            self.line(point).read(formula_of(source)[0])
        self._check_method(point, bool(measure))
        self._problem(point)

    def measurable(self, point: Point) -> Line:
        self._check_method(point, is_measured=True)
        return self.line(point)

    def ground_state(self, point: Point, log: History, initial: Any = None) -> State:
        (supercell, settings), method = self._problem(point, initial), method_of(point)
        return solve_chain(supercell, method, settings, log, initial, "follow" in point.settings)

    def _iterated(self, point: Point, log: History, initial: Any) -> tuple[State, dict[str, Any]]:
        state = self.ground_state(point, log, initial)
        extras = {"variance": state.variance, "N_used": state.N}
        return state, extras | (_errors_and_order(state) if has_error_bars(state) else {})

    def mean(self, point: Point, result: State, source: str) -> Mean:
        formula, is_absolute = formula_of(source)
        value, is_false = mean_of(result, formula)
        bar = result.uncertainty(formula) if has_error_bars(result) else None
        return Mean(abs(value) if is_absolute else value, bar, is_false)

    def _unfinished(self, point: Point, subject: Any, iterate: Iterate, run: Run) -> State:
        return state_on(self.line(point), subject, mps_of_iterate(iterate), run)

    def _sample(self, point: Point, result: State) -> dict[str, Any]:
        # Without a given N, the number of bonds may change along the way.
        bonds = {"bond_energies": result.bond_energies} if point.settings["N"] else {}
        return {"energy": result.energy, **bonds}

    def cost(self, point: Point) -> Cost:
        supercell, settings = self._problem(point)
        chi, symmetry = settings.chi, supercell.symmetry
        if settings.error:  # as for a critical chain, times the growth with a cylinder's width
            chi = min(chi, math.ceil(settings.error ** (-1 / 3) * 2 ** (supercell.terms.span / 2)))
        if supercell.conserve or (supercell.conserve is None and chi > LARGE_CHI):
            symmetry = conserved(supercell.line, symmetry, discrete=False)
        N = supercell.N * (2 if supercell.free and supercell.N <= 2 else 1)
        sites = supercell.with_cell(N, symmetry, ()).sites
        dimensions = supercell.line.dimensions(N)
        tensors = [math.prod(dimensions[x.start : x.stop]) for x in sites]
        width = max(len(x.W) for x in supercell.row)
        share = filled_share(symmetry.group.moduli)
        flops = 4 * sum(tensors) * chi**2 * share * (width * chi * share + 20 * len(sites[0]))
        size = estimated_bytes(tensors, chi, width, share=share)
        return ring_cost(point, chi, round(len(tensors) / share), flops, size)
