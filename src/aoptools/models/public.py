"""The models as users hold them. Each wraps the `Line` or the `Lattice` that solvers read."""

import json
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from aoptools.models import catalogue
from aoptools.models.chain import ChainLine
from aoptools.models.cylinder import CylinderLine
from aoptools.models.line import Line
from aoptools.models.square import Lattice


def _described(line: Line) -> str:
    return f"<{line!r} from time {line.time:g} on>" if line.time else repr(line)


class Chain:
    """The Hamiltonian that is `hamiltonian` summed over all shifts by `period` sites.

    >>> Chain("Sx[0]*Sx[1] - h*Sz[0]", site="spin-1/2", parameters={"h": 0.5})

    A list of sites repeats along the chain, and its length is the period.
    """

    _line: Line

    def __init__(
        self,
        hamiltonian: str,
        site: str | Sequence[str] = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
        period: int = 1,
    ) -> None:
        self._line = ChainLine(hamiltonian, site, parameters, period)

    @classmethod
    def named(cls, name: str, /, **parameters: float) -> "Chain":
        """A built-in model, with its default for each parameter that is not given."""
        entry = catalogue.entry_named(name, catalogue.CHAINS)
        values = catalogue.with_defaults(name, entry.defaults, parameters)
        return cls(entry.hamiltonian, entry.site, values, entry.period)

    @classmethod
    def from_bond(cls, matrix: ArrayLike, site: str | None = None) -> "Chain":
        """The sum of a Hermitian d^2 x d^2 matrix over all pairs of neighbours.

        `site` names the operators for `expect`; by default, those of the spin with d states.
        """
        chain = cls.__new__(cls)
        chain._line = ChainLine.from_bond(matrix, site)
        return chain

    def __repr__(self) -> str:
        return _described(self._line)


class Cylinder:
    """The Hamiltonian that is `hamiltonian` summed over all x, and over `width` values of y.

    >>> Cylinder("S[0,0]@S[1,0] + S[0,0]@S[0,1]", width=6)

    A third index counts the sites of a lattice cell, which `site` may list. With `wrap=False`
    the edges are open, and each product of operators is placed wherever it fits between them.
    One that fits nowhere gives a warning.

    Coefficients may hold `width`, and `y`, the shift with which a term is placed.
    `twist={"n": phi}` threads a flux: a charge that goes once around gains the phase phi.
    """

    _line: Line

    def __init__(
        self,
        hamiltonian: str,
        width: int,
        site: str | Sequence[str] = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
        wrap: bool = True,
        twist: Mapping[str, float] | None = None,
    ) -> None:
        self._line = CylinderLine(hamiltonian, width, site, parameters, wrap, twist)

    @classmethod
    def named(
        cls,
        name: str,
        /,
        width: int,
        wrap: bool = True,
        *,
        twist: Mapping[str, float] | None = None,
        **parameters: float,
    ) -> "Cylinder":
        """A built-in model, with its default for each parameter that is not given."""
        entry = catalogue.entry_named(name, catalogue.CYLINDERS)
        values = catalogue.with_defaults(name, entry.defaults, parameters)
        return cls(entry.hamiltonian, width, entry.site, values, wrap, twist)

    def __repr__(self) -> str:
        return _described(self._line)


class Square:
    """The Hamiltonian that is `hamiltonian` summed over all sites [x, y].

    >>> Square("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - h*X[0,0]", parameters={"h": 3.0})
    """

    def __init__(
        self,
        hamiltonian: str,
        site: str = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
    ) -> None:
        self._lattice = Lattice(hamiltonian, site, parameters)

    @classmethod
    def named(cls, name: str, /, **parameters: float) -> "Square":
        """A built-in model, with its default for each parameter that is not given."""
        entry = catalogue.entry_named(name, catalogue.SQUARES)
        values = catalogue.with_defaults(name, entry.defaults, parameters)
        return cls(entry.hamiltonian, entry.site, values)

    def __repr__(self) -> str:
        return repr(self._lattice)


def line_of(model: Chain | Cylinder) -> Line:
    return model._line


def lattice_of(model: Square) -> Lattice:
    return model._lattice


def stored_line(text: str) -> Line:
    """Undo `Line.to_json`."""
    return (CylinderLine if "width" in json.loads(text) else ChainLine).from_json(text)


def model_of_line(line: Line) -> Chain | Cylinder:
    is_cylinder = isinstance(line, CylinderLine)
    model = Cylinder.__new__(Cylinder) if is_cylinder else Chain.__new__(Chain)
    model._line = line.with_screw(0)
    return model


def model_of_lattice(lattice: Lattice) -> Square:
    model = Square.__new__(Square)
    model._lattice = lattice
    return model
