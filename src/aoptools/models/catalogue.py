"""The built-in models: quantum ones as formulas, classical networks as tensors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from aoptools.errors import InputError, brief, choices, real_number
from aoptools.linalg.arrays import Array
from aoptools.models import exact, networks


@dataclass(frozen=True)
class FormulaEntry:
    summary: str
    hamiltonian: str
    site: str = "spin-1/2"
    period: int = 1
    defaults: dict[str, float] = field(default_factory=dict)
    energy: Callable[..., float | None] = lambda **_: None  # exact, where it is known
    energy_at: Callable[..., float | None] = lambda fixed, **_: None  # and with fixed charges


@dataclass(frozen=True)
class NetworkEntry:
    summary: str
    tensor: Callable[..., Array]
    defaults: dict[str, float] = field(default_factory=dict)
    log_z: Callable[..., float | None] = lambda **_: None  # exact, per lattice site
    sites: int = 1  # lattice sites in one tensor
    observable: str = ""  # what `tensor` measures when it is called with observable=True


_Entry = TypeVar("_Entry", FormulaEntry, NetworkEntry)
_XX = "Sx[0]*Sx[1] + Sy[0]*Sy[1]"
_HOPPING = "cupdag[0]*cup[1] + cdndag[0]*cdn[1]"
_HEISENBERG = 0.25 - math.log(2)


def _filled_hubbard_energy(fixed: Mapping[str, float], U: float) -> float | None:
    if fixed.get("Sz", 0) or fixed.keys() - {"n", "Sz"}:
        return None
    return exact.hubbard_energy(U, fixed.get("n", 1))


CHAINS = {
    "transverse-ising": FormulaEntry(
        "Ising chain in a transverse field, critical at h = 0.5",
        "Sx[0]*Sx[1] - h*Sz[0]",
        defaults={"h": 0.5},
        energy=exact.transverse_ising_energy,
    ),
    "tilted-ising": FormulaEntry(
        "Ising chain in a transverse and a longitudinal field",
        "-Z[0]*Z[1] - hx*X[0] - hz*Z[0]",
        defaults={"hx": 1.05, "hz": 0.5},
        energy=lambda hx, hz: None if hz else 2 * exact.xy_energy(1, hx),
    ),
    "xy": FormulaEntry(
        "Anisotropic XY chain in a field",
        "(1 + g)*Sx[0]*Sx[1] + (1 - g)*Sy[0]*Sy[1] - h*Sz[0]",
        defaults={"g": 0.5, "h": 0.5},
        energy=exact.xy_energy,
    ),
    "xxz": FormulaEntry(
        "XXZ chain, critical for -1 < delta <= 1",
        f"{_XX} + delta*Sz[0]*Sz[1]",
        defaults={"delta": 1.0},
        energy=exact.xxz_energy,
    ),
    "heisenberg": FormulaEntry("Spin-1/2 antiferromagnet", "S[0]@S[1]", energy=lambda: _HEISENBERG),
    "xx-dm": FormulaEntry(
        "XX chain with a Dzyaloshinskii-Moriya coupling",
        f"{_XX} + d*(Sx[0]*Sy[1] - Sy[0]*Sx[1])",
        defaults={"d": 0.5},
        energy=lambda d: -math.hypot(1, d) / math.pi,
    ),
    "dimerised-xx": FormulaEntry(
        "XX chain with alternating bonds",
        f"(1 + delta)*({_XX}) + (1 - delta)*(Sx[1]*Sx[2] + Sy[1]*Sy[2])",
        period=2,
        defaults={"delta": 0.5},
        energy=exact.dimerised_xx_energy,
    ),
    "j1-j2": FormulaEntry(
        "Frustrated Heisenberg chain",
        "S[0]@S[1] + j2*S[0]@S[2]",
        defaults={"j2": 0.25},
        energy=lambda j2: {0: _HEISENBERG, 0.5: -3 / 8}.get(j2),
    ),
    "majumdar-ghosh": FormulaEntry(
        "Frustrated chain with a product of singlets as its ground state",
        "S[0]@S[1] + 0.5*S[0]@S[2]",
        energy=lambda: -3 / 8,
    ),
    "ladder": FormulaEntry(
        "Two-leg Heisenberg ladder",
        "rung*S[0]@S[1] + S[0]@S[2] + S[1]@S[3]",
        period=2,
        defaults={"rung": 1.0},
    ),
    "haldane": FormulaEntry(
        "Spin-1 antiferromagnet with a single-ion anisotropy",
        "S[0]@S[1] + d*Sz[0]**2",
        "spin-1",
        defaults={"d": 0.0},
    ),
    "aklt": FormulaEntry(
        "Affleck-Kennedy-Lieb-Tasaki chain",
        "S[0]@S[1] + (S[0]@S[1])**2/3",
        "spin-1",
        energy=lambda: -2 / 3,
    ),
    "uimin-lai-sutherland": FormulaEntry(
        "Critical SU(3) chain, of period 3",
        "S[0]@S[1] + (S[0]@S[1])**2",
        "spin-1",
        energy=lambda: 2 - math.log(3) - math.pi / math.sqrt(27),
    ),
    "takhtajan-babujian": FormulaEntry(
        "Critical spin-1 chain", "S[0]@S[1] - (S[0]@S[1])**2", "spin-1", energy=lambda: -4.0
    ),
    "potts": FormulaEntry(
        "Three-state Potts chain, critical at g = 1",
        "-(Z[0]*Zdag[1] + Zdag[0]*Z[1]) - g*(X[0] + Xdag[0])",
        "clock-3",
        defaults={"g": 1.0},
        energy=lambda g: {0: -2.0, 1: -4 / 3 - 2 * math.sqrt(3) / math.pi}.get(g),
    ),
    "hubbard": FormulaEntry(
        "Hubbard chain at half filling",
        f"-({_HOPPING} + hc({_HOPPING})) + U*nup[0]*ndn[0] - U/2*n[0]",
        "electron",
        defaults={"U": 4.0},
        energy=exact.hubbard_energy,
        energy_at=_filled_hubbard_energy,
    ),
}


def _potts_log_z(q: float, T: float) -> float | None:
    if q == 2:
        return 1 / T + exact.ising_log_z(0.5 / T, 0.5 / T)
    critical = q == 3 and math.isclose(math.expm1(1 / T), math.sqrt(3), rel_tol=1e-12)
    return exact.critical_potts_log_z(3) if critical else None


NETWORKS = {
    "ising-plaquette": NetworkEntry(
        "Square-lattice Ising model as the paper writes it, two spins a tensor",
        networks.ising_plaquette,
        {"T": exact.ISING_CRITICAL_TEMPERATURE},
        lambda T: exact.ising_log_z(1 / T, 1 / T),
        sites=2,
    ),
    "classical-ising": NetworkEntry(
        "Square-lattice Ising model, critical by default",
        networks.ising,
        {"T": exact.ISING_CRITICAL_TEMPERATURE, "h": 0.0, "Jx": 1.0, "Jy": 1.0},
        lambda T, h, Jx, Jy: None if h else exact.ising_log_z(Jx / T, Jy / T),
        observable="magnetisation",
    ),
    "classical-potts": NetworkEntry(
        "Square-lattice Potts model, critical at T = 1/ln(1 + sqrt(q))",
        networks.potts,
        {"q": 3, "T": 1 / math.log(1 + math.sqrt(3))},
        _potts_log_z,
        observable="magnetisation",
    ),
    "hard-squares": NetworkEntry(
        "Lattice gas without neighbours", networks.hard_squares, {"z": 1.0}, observable="density"
    ),
    "square-ice": NetworkEntry(
        "Six-vertex model with equal weights", networks.ice, log_z=lambda: 1.5 * math.log(4 / 3)
    ),
    "dimers": NetworkEntry(
        "Close-packed dimers", networks.dimers, log_z=exact.dimer_log_z, observable="dimer"
    ),
    "triangular-antiferromagnet": NetworkEntry(
        "Ground states of the triangular Ising antiferromagnet",
        networks.triangular_antiferromagnet,
        log_z=exact.triangular_antiferromagnet_log_z,
    ),
}


SQUARES = {
    "square-heisenberg": FormulaEntry(
        "Spin-1/2 antiferromagnet on the square lattice", "S[0,0]@S[1,0] + S[0,0]@S[0,1]"
    ),
    "square-xxz": FormulaEntry(
        "XXZ model on the square lattice, in a field",
        "Sx[0,0]*(Sx[1,0] + Sx[0,1]) + Sy[0,0]*(Sy[1,0] + Sy[0,1])"
        " + delta*Sz[0,0]*(Sz[1,0] + Sz[0,1]) - h*Sz[0,0]",
        defaults={"delta": 1.0, "h": 0.0},
    ),
    "square-j1-j2": FormulaEntry(
        "Frustrated antiferromagnet on the square lattice",
        "S[0,0]@S[1,0] + S[0,0]@S[0,1] + j2*(S[0,0]@S[1,1] + S[0,0]@S[1,-1])",
        defaults={"j2": 0.5},
    ),
    "square-ising": FormulaEntry(
        "Ising model in a transverse field on the square lattice, critical near h = 3.044",
        "-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - h*X[0,0]",
        defaults={"h": 3.0},
    ),
}

_SQUARE_HOPPING = " + ".join(
    f"c{spin}dag[0,0]*(c{spin}[1,0] + c{spin}[0,1])" for spin in ("up", "dn")
)

# x and y run along the primitive vectors, which enclose 60 degrees except on the square lattice.
CYLINDERS = SQUARES | {
    "square-hubbard": FormulaEntry(
        "Hubbard model on the square lattice, at half filling",
        f"-({_SQUARE_HOPPING} + hc({_SQUARE_HOPPING})) + U*nup[0,0]*ndn[0,0] - U/2*n[0,0]",
        "electron",
        defaults={"U": 4.0},
    ),
    "triangular-heisenberg": FormulaEntry(
        "Spin-1/2 antiferromagnet on the triangular lattice",
        "S[0,0]@S[1,0] + S[0,0]@S[0,1] + S[0,1]@S[1,0]",
    ),
    "honeycomb-heisenberg": FormulaEntry(
        "Spin-1/2 antiferromagnet on the honeycomb lattice",
        "S[0,0,0]@S[0,0,1] + S[0,0,1]@S[1,0,0] + S[0,0,1]@S[0,1,0]",
    ),
    "honeycomb-kitaev": FormulaEntry(
        "Kitaev's spin liquid, in Pauli matrices",
        "-Jx*X[0,0,1]*X[1,0,0] - Jy*Y[0,0,1]*Y[0,1,0] - Jz*Z[0,0,0]*Z[0,0,1]",
        defaults={"Jx": 1.0, "Jy": 1.0, "Jz": 1.0},
    ),
    "kagome-heisenberg": FormulaEntry(
        "Spin-1/2 antiferromagnet on the kagome lattice",
        "S[0,0,0]@S[0,0,1] + S[0,0,0]@S[0,0,2] + S[0,0,1]@S[0,0,2]"
        " + S[0,0,1]@S[1,0,0] + S[0,0,2]@S[0,1,0] + S[0,1,1]@S[1,0,2]",
    ),
}

CUBIC_NETWORKS = {
    "cubic-ising": NetworkEntry(
        "Ising model on the cubic lattice, critical near beta = 0.22165",
        networks.cubic_ising,
        {"beta": 0.2391},
        observable="magnetisation",
    ),
}


def entry_named(name: str, entries: Mapping[str, _Entry]) -> _Entry:
    if isinstance(name, str) and name in CYLINDERS and name not in entries:
        raise InputError(f"{name} is a lattice model. Use Cylinder.named({name!r}, width=4).")
    if not isinstance(name, str) or name not in entries:
        raise InputError(
            f"There is no such built-in model: {brief(name)}. {choices(name, entries)}"
        )
    return entries[name]


def named_tensor(name: str, /, observable: str | None = None, **parameters: float) -> Array:
    """The tensor of a built-in classical model, for `trd`.

    With the name of the model's `observable`, the tensor that measures it, for `expect`.
    """
    entry = entry_named(name, NETWORKS | CUBIC_NETWORKS)
    values = with_defaults(name, entry.defaults, parameters)
    if observable is None:
        return entry.tensor(**values)
    if not observable or observable != entry.observable:
        mend = f"Use {entry.observable!r}." if entry.observable else "Give a tensor of your own."
        raise InputError(f"{name} has no observable {brief(observable)}. {mend}")
    return entry.tensor(**values, observable=True)


def with_defaults(
    model: str, defaults: Mapping[str, float], given: Mapping[str, float]
) -> dict[str, float]:
    for name in given:
        if name not in defaults:
            mend = choices(name, defaults) if defaults else "It has none."
            raise InputError(f"The model {model} has no parameter {name!r}. {mend}")
    return {name: real_number(name, value) for name, value in {**defaults, **given}.items()}
