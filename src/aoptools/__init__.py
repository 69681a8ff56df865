"""Ground states, dynamics and thermodynamics of infinite lattice models."""

from aoptools.api import evolve, from_tensors, ground_state, load, product_state, thermal_state, trd
from aoptools.errors import ContinuumWarning, ConvergenceWarning, InputError
from aoptools.models.catalogue import named_tensor
from aoptools.models.public import Chain, Cylinder, Square
from aoptools.peps.slab import Slab
from aoptools.peps.state import PEPS
from aoptools.states.network import Ring
from aoptools.states.state import State
from aoptools.version import __version__

__all__ = [
    "PEPS",
    "Chain",
    "ContinuumWarning",
    "ConvergenceWarning",
    "Cylinder",
    "InputError",
    "Ring",
    "Slab",
    "Square",
    "State",
    "__version__",
    "evolve",
    "from_tensors",
    "ground_state",
    "load",
    "named_tensor",
    "product_state",
    "thermal_state",
    "trd",
]
