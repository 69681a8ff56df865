"""Whether a state has the right values of the charges that the search chose to conserve."""

import math
from functools import partial

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.lanczos import lowest_eigenpair
from aoptools.linalg.moves import lowered, shifted
from aoptools.models.charges import Charge
from aoptools.mps.environments import Environments, bond_operator, environments
from aoptools.mps.truncation import truncated
from aoptools.operators.supercell import Supercell
from aoptools.search.full_run import EXACT
from aoptools.search.leads import Result
from aoptools.search.stability.sectors import free_changes

_GAP_TOL = 1e-3
_TOL = _GAP_TOL / 5  # of the environments
_OFF_CENTRE = 0.1  # of a gap that only chi keeps open, by which a field may be missed


def _H_C(L: Blocks, R: Blocks, dtype: np.dtype) -> Map:
    return bond_operator(L.astype(dtype), R.astype(dtype))


def _costs(env: Environments, charge: int) -> Array:
    """The energy that it takes to add a charge at one bond, and to take it away."""
    (L, R), C, rng = env.guess, env.mps.C[0], np.random.default_rng(0)
    own, costs = C.vdot(C.applied(env.H_C(0))).real, []
    for other in (shifted(R, charge), lowered(R, charge)):
        start = Blocks.random(L.columns, other.columns, rng, C.dtype).flat
        if not start.size:
            return np.full(2, math.inf)
        rough = partial(_H_C, L, other)
        costs.append(lowest_eigenpair(bond_operator(L, other), start, _GAP_TOL, rough=rough).value)
    return np.array(costs) - own


def wrong_charge(result: Result) -> Charge | None:
    """To add a charge or to take it away must cost energy.

    But a finite chi opens a gap of its own. So the part of the cost that falls with chi counts
    only if it is the same both ways.
    """
    supercell: Supercell = result.cell
    env, half = environments(supercell.mpo, result.start.mps, _TOL, result.start.guess), None
    for change in free_changes(supercell):
        charge = supercell.symmetry.group.label(change)
        costs = _costs(env, charge)
        least, gap = costs.min(), costs.sum()
        if least >= max(0, (0.5 - _OFF_CENTRE) * gap):
            continue
        half = half or truncated(env, math.ceil(env.mps.chi / 2), _TOL) or env
        feigned = min(gap, _costs(half, charge).sum() - gap) if env.two_site_residual > EXACT else 0
        if least < max(0, feigned / 2 - _OFF_CENTRE * gap) - _GAP_TOL**2:
            return supercell.symmetry.charges[np.flatnonzero(change)[0]]
    return None
