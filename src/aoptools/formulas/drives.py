"""The coefficients of a formula that depend on `time`, and for how long they stay smooth.

A time step reads H at a few times only. These coefficients can be read at thousands, so they tell
whether a step would pass over a pulse or a jump.
"""

import ast
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoptools.formulas.arithmetic import is_arithmetic, value_of
from aoptools.formulas.syntax import free_names, parse, reading
from aoptools.linalg.arrays import Array

TIME = "time"
_SAMPLES = 4096  # of a step. They crowd at its ends, where a jump is hardest to see.
_DEGREE = 5  # of the polynomials that count as smooth
_BISECTIONS, _ZOOMS = 40, 4  # a zoom narrows the samples by a factor of a thousand


@functools.cache
def _chebyshev() -> tuple[Array, Array, Array]:
    """The samples of a step from 0 to 1, their shares of it, and the polynomials on them."""
    angles = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    polynomials = np.linalg.qr(np.cos(np.outer(angles, range(_DEGREE + 1))))[0]
    return (1 - np.cos(angles)) / 2, np.sin(angles) / np.sin(angles).sum(), polynomials


def _sign(left: ast.expr, right: ast.expr) -> ast.expr:
    difference = ast.BinOp(left, ast.Sub(), right)
    return ast.BinOp(ast.Call(ast.Name("abs"), [difference], []), ast.Div(), difference)


def _coefficients(tree: ast.expr) -> Iterator[ast.expr]:
    """The largest parts that hold `time` and no operator. A comparison counts as its sign."""
    pending = list[ast.AST]([tree])
    while pending:
        match node := pending.pop():
            case ast.Compare(left, _, others):
                pending += itertools.starmap(_sign, itertools.pairwise([left, *others]))
            case ast.expr() if is_arithmetic(node):
                yield from [node] * (TIME in free_names(node))
            case _:
                pending += ast.iter_child_nodes(node)


@dataclass(frozen=True)
class Drive:
    formula: str
    parameters: Mapping[str, complex]

    @classmethod
    def of(cls, formula: str, parameters: Mapping[str, complex]) -> "Drive | None":
        """None if the formula is constant. A parameter named time is one like any other."""
        with reading(formula) as text:
            is_driven = TIME in text and TIME in free_names(parse(text)) - parameters.keys()
        return cls(formula, parameters) if is_driven else None

    @functools.cached_property
    def _coefficients(self) -> list[ast.expr]:
        with reading(self.formula) as text:
            return list(_coefficients(parse(text)))

    def _sampled(self, coefficients: list[ast.expr], times: Array) -> Array:
        """By [coefficient, sample]. The variables of loops count as 1."""
        values = defaultdict[str, Any](lambda: np.float64(1))
        values |= {name: np.asarray(x) for name, x in self.parameters.items()}
        values[TIME] = times
        with np.errstate(all="ignore"):
            samples = [value_of(x, values) for x in coefficients]
        return np.nan_to_num(np.reshape(samples, (-1, _SAMPLES)), posinf=0, neginf=0)

    def _peak(self, coefficient: ast.expr, start: float, end: float, zooms: int) -> float:
        times = start + (end - start) * _chebyshev()[0]
        i = int(abs(self._sampled([coefficient], times)).argmax())
        if not zooms:
            return float(times[i])
        before, after = np.array([start, *times, end])[[i, i + 2]]
        return self._peak(coefficient, before, after, zooms - 1)

    def peaks(self, start: float, duration: float) -> list[float]:
        """The times at which a coefficient is largest: roughly, and so finely that a pole shows."""
        cases = itertools.product(self._coefficients, (0, _ZOOMS))
        return sorted({self._peak(x, start, start + duration, zooms) for x, zooms in cases})

    def _roughness(self, start: float, duration: float) -> float:
        """The time integral of what no polynomial holds. A large coefficient is scaled to 1."""
        places, shares, polynomials = _chebyshev()
        samples = self._sampled(self._coefficients, start + duration * places)
        misses = abs(samples - samples @ polynomials @ polynomials.T) @ shares
        sizes = np.maximum(abs(samples).max(axis=1), 1)
        return duration * float(np.max(misses / sizes, initial=0))

    def smooth_duration(self, start: float, longest: float, roughness: float) -> float:
        """How long a step from `start` may be. So it ends just behind a jump."""
        if self._roughness(start, longest) <= roughness:
            return longest
        smooth, rough = 0.0, longest
        for _ in range(_BISECTIONS):
            middle = (smooth + rough) / 2
            is_smooth = self._roughness(start, middle) <= roughness
            smooth, rough = (middle, rough) if is_smooth else (smooth, middle)
            if rough - smooth < roughness / 8:
                break
        return smooth or rough
