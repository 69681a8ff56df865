"""A state at the sizes at which its excitations are sought."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoptools.algorithms.run import STEADY
from aoptools.algorithms.vumps.accuracy import accuracy
from aoptools.algorithms.vumps.relaxation import relaxed
from aoptools.linalg.legs import space
from aoptools.linalg.moves import embedded
from aoptools.mps.canonical import canonical, exact_form
from aoptools.mps.environments import Environments, environments
from aoptools.mps.products import random_tensors
from aoptools.mps.regroup import with_fewer_charges
from aoptools.mps.truncation import leading_part
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.supercell import Supercell
from aoptools.search.leads import Result
from aoptools.search.rank import SOFT

SMALL_CHI, MEDIUM_CHI = 4, 64
ROUGH_TOL, FINE_TOL = 1e-3, 1e-8  # of environments, and of sums over distance
_RELAXING = 4  # iterations of the small copy,
_HASTY_SHARE = 0.2  # which end early at this share of its two-site residual if time is short
_SETTLING = 25  # iterations of the medium copy, at most
_PADDING = 1e-8  # the Schmidt values that are added to a narrow state


def _is_at_rest(env: Environments) -> bool:
    return env.residual < STEADY * env.two_site_residual


def essence(result: Result) -> CanonicalMPS:
    """A frustrated run fills its bonds with states that gain nothing. This is without them."""
    chi, bar = 1, result.outcome.iterate.energy + SOFT * result.residual**2
    while result.is_misfit and chi < result.mps.chi:
        part = leading_part(result.mps, chi).gauged()
        if (
            part.chi <= chi
            and environments(result.cell.hamiltonian, part, ROUGH_TOL**2).energy < bar
        ):
            return exact_form(part)
        chi *= 2
    return result.mps


def padded(mps: CanonicalMPS) -> CanonicalMPS:
    """With states of next to no weight on its bonds, in which a neighbour is excited.

    The excitations of a bare product state lie on one site, and miss every bound state.
    """
    reached = (mps.AL[i - 1].rows for i in range(len(mps)))
    bonds = [space(x.group, {q: min(n, SMALL_CHI) for q, n in x.sizes.items()}) for x in reached]
    physical = [A.legs[1] for A in mps.AL]
    noises = random_tensors(bonds, physical, np.random.default_rng(0), mps.dtype)
    tensors = []
    for A, noise, left, right in zip(mps.AL, noises, bonds, following(bonds), strict=True):
        outside = noise - embedded(embedded(noise, A.legs[0], A.columns), left, right)
        tensors.append(embedded(A, left, right) + math.sqrt(_PADDING) * outside)
    return canonical(tensors)


@dataclass(frozen=True, eq=False)
class Copies:
    """The environments of the whole state are built only if the small copy leaves a doubt."""

    supercell: Supercell
    mps: CanonicalMPS
    is_hasty: bool  # the run has asked for speed, or is large

    @classmethod
    def of(cls, supercell: Supercell, mps: CanonicalMPS, chi: int, is_hasty: bool) -> "Copies":
        """Padded, if it is narrower than both `chi` and the small copy."""
        if mps.chi >= min(SMALL_CHI, chi):
            return cls(supercell, mps, is_hasty)
        # A free charge at an end of its range leaves nothing to pad.
        kept = ~supercell.saturated | (np.arange(len(supercell.totals)) < supercell.fixed_count)
        if not kept.all():
            source, supercell = supercell, supercell.keeping(kept)
            mps = with_fewer_charges(mps, source, supercell)
        return cls(supercell, padded(mps), is_hasty)

    @cached_property
    def small(self) -> Environments | None:
        """None if the state is small itself. A bare cut has negative levels, so it is relaxed."""
        chi = SMALL_CHI
        while chi < self.mps.chi and (part := leading_part(self.mps, chi)).chi > chi:
            chi *= 2
        if chi >= self.mps.chi:
            return None
        cut = environments(self.supercell.hamiltonian, part.gauged(), ROUGH_TOL)
        is_brief = self.is_hasty and self.mps.chi <= MEDIUM_CHI  # else a false doubt is dear
        enough = _HASTY_SHARE * cut.two_site_residual * is_brief
        return relaxed(cut, _RELAXING, lambda env: env.residual < enough)

    @cached_property
    def medium(self) -> Environments:
        """Relaxed too, for a false doubt here sends the level on to the whole state."""
        if self.mps.chi <= MEDIUM_CHI:
            return self.whole
        H, part = self.supercell.hamiltonian, leading_part(self.mps, MEDIUM_CHI)
        better = relaxed(environments(H, part.gauged(), ROUGH_TOL), _SETTLING, _is_at_rest)
        return environments(H, better.mps, FINE_TOL, better.guess)

    @cached_property
    def whole(self) -> Environments:
        return environments(self.supercell.hamiltonian, self.mps, FINE_TOL)

    @cached_property
    def loss(self) -> float:
        """The energy of a cell that truncation costs."""
        return accuracy(self.whole).loss
