"""The kinds of site, and the operators that formulas can name on each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arrays import Array

MAX_DIMENSION = 32
MAX_PERIOD = 64


@dataclass(frozen=True, eq=False)
class Site:
    name: str
    operators: dict[str, Array]
    fermionic: frozenset[str] = frozenset()  # operators that trail a Jordan-Wigner string
    parity: Array = field(default_factory=lambda: np.ones(0))  # that string, on one site

    @property
    def dimension(self) -> int:
        return len(next(iter(self.operators.values())))


def spin(dimension: int) -> Site:
    """The basis runs from m = +S down to -S."""
    s = (dimension - 1) / 2
    m = s - np.arange(dimension)
    up = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1)
    operators = {"Sx": (up + up.T) / 2, "Sy": (up - up.T) / 2j, "Sz": np.diag(m)}
    operators |= {"Sp": up, "Sm": up.T}
    if dimension == 2:
        operators |= {axis.upper(): 2 * operators[f"S{axis}"] for axis in "xyz"}
    return Site(f"spin-{dimension // 2}" if dimension % 2 else f"spin-{dimension - 1}/2", operators)


def _boson(dimension: int) -> Site:
    n = np.arange(float(dimension))
    b = np.diag(np.sqrt(n[1:]), 1)
    return Site(f"boson-{dimension - 1}", {"b": b, "bdag": b.T, "n": np.diag(n)})


def _clock(dimension: int) -> Site:
    """Z|k> = exp(2 pi i k / q)|k> and X|k> = |k + 1>."""
    z = np.diag(np.exp(2j * np.pi * np.arange(dimension) / dimension))
    x = np.roll(np.eye(dimension), 1, axis=0)
    return Site(f"clock-{dimension}", {"X": x, "Z": z, "Xdag": x.T, "Zdag": z.conj()})


def _fermion() -> Site:
    c = np.array([[0.0, 1.0], [0.0, 0.0]])
    operators = {"c": c, "cdag": c.T, "n": c.T @ c}
    return Site("fermion", operators, frozenset({"c", "cdag"}), np.diag([1.0, -1.0]))


def _electron() -> Site:
    """Two fermion modes, up before down: the basis is empty, down, up, both."""
    mode = _fermion()
    up = np.kron(mode.operators["c"], np.eye(2))
    down = np.kron(mode.parity, mode.operators["c"])
    odd = {"cup": up, "cdn": down, "cupdag": up.T, "cdndag": down.T}
    even = {"nup": up.T @ up, "ndn": down.T @ down, "n": up.T @ up + down.T @ down}
    flip = up.T @ down
    even |= {"Sx": (flip + flip.T) / 2, "Sy": (flip - flip.T) / 2j}
    even |= {"Sz": (even["nup"] - even["ndn"]) / 2, "Sp": flip, "Sm": flip.T}
    return Site("electron", odd | even, frozenset(odd), np.kron(mode.parity, mode.parity))


def _t_j() -> Site:
    """An electron site that is never filled twice."""
    full = _electron()
    operators = {name: matrix[:3, :3] for name, matrix in full.operators.items()}
    return Site("t-J", operators, full.fermionic, full.parity[:3, :3])


_FERMIONS = {"fermion": _fermion, "electron": _electron, "t-j": _t_j}


def site_named(name: str) -> Site:
    text = str(name).strip().lower()
    if text in _FERMIONS:
        return _FERMIONS[text]()
    for pattern, build, factor, offset in (
        (r"spin-(\d{1,6})/2", spin, 1, 1),
        (r"spin-(\d{1,6})", spin, 2, 1),
        (r"boson-(\d{1,6})", _boson, 1, 1),
        (r"clock-(\d{1,6})", _clock, 1, 0),
    ):
        if match := re.fullmatch(pattern, text):
            dimension = factor * int(match[1]) + offset
            if not 2 <= dimension <= MAX_DIMENSION:
                raise InputError(
                    f"The site {text} has dimension {dimension}. "
                    f"Choose one with 2 to {MAX_DIMENSION} states."
                )
            return build(dimension)
    raise InputError(
        f"Unknown site {brief(name)}. Write spin-1/2, spin-1, spin-3/2, ..., "
        "boson-3 (at most 3 a site), clock-3, fermion, electron or t-J."
    )


def sites_named(names: str | Sequence[str]) -> tuple[Site, ...]:
    """One kind of site, or a list that repeats."""
    if not isinstance(names, list | tuple):
        return (site_named(str(names)),)
    if not 1 <= len(names) <= MAX_PERIOD:
        raise InputError(f"A list of sites must name 1 to {MAX_PERIOD}, not {len(names)}.")
    return tuple(map(site_named, names))


def names_of(sites: Sequence[Site]) -> str | list[str]:
    """Undo `sites_named`."""
    return sites[0].name if len(sites) == 1 else [site.name for site in sites]
