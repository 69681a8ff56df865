"""The built-in models: chains as formulas, classical networks as tensors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from aoptools.errors import InputError, brief, choices, real_number
from aoptools.linalg.arrays import Array
from aoptools.models import exact, networks


@dataclass(frozen=True)
class ChainEntry:
    summary: str
    hamiltonian: str
    site: str = "spin-1/2"
    period: int = 1
    defaults: dict[str, float] = field(default_factory=dict)
    energy: Callable[..., float | None] = lambda **_: None  # exact, where it is known


@dataclass(frozen=True)
class NetworkEntry:
    summary: str
    tensor: Callable[..., Array]
    defaults: dict[str, float] = field(default_factory=dict)
    log_z: Callable[..., float | None] = lambda **_: None  # exact, per lattice site
    sites: int = 1  # lattice sites in one tensor


CHAINS = {
    "transverse-ising": ChainEntry(
        "Ising chain in a transverse field, critical at h = 0.5",
        "Sx[0]*Sx[1] - h*Sz[0]",
        defaults={"h": 0.5},
        energy=exact.transverse_ising_energy,
    ),
}

NETWORKS = {
    "ising-plaquette": NetworkEntry(
        "Square-lattice Ising model as the paper writes it, two spins a tensor",
        networks.ising_plaquette,
        {"T": exact.ISING_CRITICAL_TEMPERATURE},
        lambda T: exact.ising_log_z(1 / T, 1 / T),
        sites=2,
    ),
}


def chain_entry(name: str) -> ChainEntry:
    if not isinstance(name, str) or name not in CHAINS:
        raise InputError(f"There is no built-in chain {brief(name)}. {choices(name, CHAINS)}")
    return CHAINS[name]


def with_defaults(
    model: str, defaults: Mapping[str, float], given: Mapping[str, float]
) -> dict[str, float]:
    for name in given:
        if name not in defaults:
            mend = choices(name, defaults) if defaults else "It has none."
            raise InputError(f"The model {model} has no parameter {name!r}. {mend}")
    return {name: real_number(name, value) for name, value in {**defaults, **given}.items()}
