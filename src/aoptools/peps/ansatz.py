"""Which states of a square lattice are tried: their sublattices, symmetries and seeds."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.models.frames import Frame, Pair
from aoptools.models.square import Lattice
from aoptools.peps import meanfield
from aoptools.peps.energy import Energy
from aoptools.peps.gauge import balanced
from aoptools.peps.layers import bond_of, moved, tiled, widened
from aoptools.peps.meanfield import CHECKERBOARD, GAIN, PLAQUETTE, STRIPES, UNIFORM, MeanField
from aoptools.peps.periods import longer_order
from aoptools.peps.race import Seed
from aoptools.peps.tiling import POINT_GROUP, SHIFTS, STEPS, Tiling, View

_BEHIND = 0.1  # of the energy scale, in mean field both with and without fluctuations
_MOST_MINIMA = 3
_ALIKE = 1e-2  # two product states


class Choice(NamedTuple):
    seeds: list[Seed]  # the simplest first
    problem: str = ""


def tiling_of(
    frame: Frame, tensors: Array, size: Pair, tolerance: float, *, may_be_uniform: bool = True
) -> Tiling:
    """That of all rotations, mirrors and shifts which keep both H and the tensors."""

    def keeps(motion: View) -> bool:
        if motion.up % 2 and (size[0] != size[1] or tensors.shape[3] != tensors.shape[4]):
            return False
        is_kept = norm(moved(tensors, motion, size) - tensors) <= tolerance * norm(tensors)
        return is_kept and frame.is_kept_by(STEPS[motion.right], STEPS[motion.up ^ 2])

    tiling = Tiling(filter(keeps, (*POINT_GROUP, *SHIFTS)))
    if may_be_uniform and np.isrealobj(tensors) and tiling.treats_bonds_alike:
        return tiling
    return tiling.on_sublattices


def _seed(frame: Frame, minimum: MeanField, size: Pair, may_be_complex: bool) -> Seed:
    """A supercell seeds as the product of its sites."""
    vectors, is_uniform = minimum.levels[..., 0], minimum.cell == UNIFORM

    def supercell(X: int, Y: int) -> Array:
        places = np.ndindex(size[::-1])
        factors = [vectors[(X * size[0] + x) % 2, (Y * size[1] + y) % 2] for y, x in places]
        return functools.reduce(np.kron, factors).reshape(-1, 1, 1, 1, 1)

    cells = range(2 - is_uniform)
    tensors = np.array([[supercell(X, Y) for Y in cells] for X in cells])
    tiling = tiling_of(frame, tensors, size, _ALIKE, may_be_uniform=is_uniform)
    levels = minimum.levels[: len(cells), : len(cells)] if size == (1, 1) else None
    energy = Energy(frame, tiling, size, np.iscomplexobj(tensors))
    complex_energy = (
        Energy(frame, tiling.on_sublattices, size, is_complex=True) if may_be_complex else None
    )
    return Seed(energy, tensors, levels, None if energy.is_complex else complex_energy)


def _hopeful(*groups: list[tuple[Frame, MeanField]]) -> Iterator[tuple[Frame, MeanField]]:
    """Of each group the lowest, and those with the best outlook, unless they are far behind."""
    energy, outlook = np.min([(x.energy, x.outlook) for group in groups for _, x in group], axis=0)
    for group in groups:
        near = [x for x in group if min(x[1].energy - energy, x[1].outlook - outlook) < _BEHIND]
        near.sort(key=lambda x: x[1].energy)
        yield from [*near[:1], *sorted(near[1:], key=lambda x: x[1].outlook)][:_MOST_MINIMA]


def choose(lattice: Lattice, size: Pair, rng: np.random.Generator) -> Choice:
    """One tensor in each frame that has mirrors, and several for each minimum of mean field.

    If one frame makes H reflection positive, the ground state is uniform in it.
    """
    plain, rotated = lattice.plain, lattice.plain.ferromagnetic
    is_positive = rotated is not None and not plain.has_diagonals
    frames = [rotated] if rotated else []
    if plain.is_real and plain.has_mirrors and not (is_positive or (rotated and rotated.is_plain)):
        frames.append(plain)
    uniform = [(x, v) for x in frames for v in meanfield.minima(x, [UNIFORM], rng, [float])]
    cells, kinds = [CHECKERBOARD, *STRIPES[: 2 - plain.isotropic]], meanfield.kinds_of_state(plain)
    # A real generator of a symmetry takes any order along an imaginary operator to a real one.
    generators = lattice.generators()
    is_free = any(plain.conserves(x) and not x.imag.any() for x in generators)
    may_be_complex = plain.has_imaginary_factors and not is_free
    if is_positive:  # but it may order along such an operator, as Sy is one
        least = min(minimum.energy for _, minimum in uniform)
        found = meanfield.minima(plain, cells, rng, [complex] * may_be_complex, [False])
        found = [minimum for minimum in found if minimum.energy < least - GAIN]
    else:
        found = meanfield.minima(plain, [*cells, PLAQUETTE], rng, kinds)
    seeds = [
        _seed(*x, size, may_be_complex) for x in _hopeful(uniform, [(plain, v) for v in found])
    ]
    if is_positive:
        return Choice(seeds)
    gain = longer_order(plain, found, generators, rng)
    problem = (
        f"In mean field a spiral or a crystal is lower by {gain * plain.scale:.1e} a site than "
        "any state that repeats within 2 x 2 sites, as a PEPS does. Solve the model on a Cylinder."
    )
    return Choice(seeds, problem if gain > GAIN else "")


def seed_from(
    lattice: Lattice, size: Pair, choice: Choice, tensors: Array, rotations: Array
) -> Seed:
    """An earlier state, in the simplest ansatz that holds it."""
    objectives = [x.objective for x in choice.seeds if isinstance(x.objective, Energy)]
    is_single = len(tensors) == 1 and np.isrealobj(tensors)
    uniform = [x for x in objectives if x.tiling.is_uniform and is_single]
    uniform.sort(key=lambda x: not np.allclose(x.frame.rotations, rotations))
    legs = np.maximum(objectives[0].legs(bond_of(tensors)), tensors.shape[3:]).tolist()
    if uniform:
        return Seed(uniform[0], widened(tensors, legs))
    frame, tensors = lattice.plain, tiled(widened(tensors, legs), rotations, size)
    tensors = balanced(tensors if frame.is_real else tensors.astype(complex))
    tiling = tiling_of(frame, tensors, size, 1e-6, may_be_uniform=False)
    return Seed(Energy(frame, tiling, size, np.iscomplexobj(tensors)), tensors)
