"""Which states of a square lattice are tried: their sublattices, symmetries and starts."""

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
from aoptools.peps.meanfield import CHECKERBOARD, GAIN, PLAQUETTE, STRIPES, UNIFORM, Valley
from aoptools.peps.periods import longer_order
from aoptools.peps.race import Start
from aoptools.peps.tiling import SHIFTS, STEPS, TURNS, Tiling, View

_BEHIND = 0.1  # of the energy scale, in mean field both with and without fluctuations
_MOST_VALLEYS = 3
_ALIKE = 1e-2  # two product states


class Choice(NamedTuple):
    starts: list[Start]  # the simplest first
    problem: str = ""


def tiling_of(
    frame: Frame, tensors: Array, size: Pair, tolerance: float, *, may_be_uniform: bool = True
) -> Tiling:
    """That of all turns and shifts which keep both H and the tensors."""

    def keeps(motion: View) -> bool:
        if motion.up % 2 and (size[0] != size[1] or tensors.shape[3] != tensors.shape[4]):
            return False
        is_kept = norm(moved(tensors, motion, size) - tensors) <= tolerance * norm(tensors)
        return is_kept and frame.is_kept_by(STEPS[motion.right], STEPS[motion.up ^ 2])

    tiling = Tiling(filter(keeps, (*TURNS, *SHIFTS)))
    if may_be_uniform and np.isrealobj(tensors) and tiling.treats_bonds_alike:
        return tiling
    return tiling.on_sublattices


def _start(frame: Frame, valley: Valley, size: Pair, may_turn: bool) -> Start:
    """A supercell starts as the product of its sites."""
    vectors, is_uniform = valley.levels[..., 0], valley.cell == UNIFORM

    def supercell(X: int, Y: int) -> Array:
        places = np.ndindex(size[::-1])
        factors = [vectors[(X * size[0] + x) % 2, (Y * size[1] + y) % 2] for y, x in places]
        return functools.reduce(np.kron, factors).reshape(-1, 1, 1, 1, 1)

    cells = range(2 - is_uniform)
    tensors = np.array([[supercell(X, Y) for Y in cells] for X in cells])
    tiling = tiling_of(frame, tensors, size, _ALIKE, may_be_uniform=is_uniform)
    levels = valley.levels[: len(cells), : len(cells)] if size == (1, 1) else None
    energy = Energy(frame, tiling, size, np.iscomplexobj(tensors))
    twin = Energy(frame, tiling.on_sublattices, size, is_complex=True) if may_turn else None
    return Start(energy, tensors, levels, None if energy.is_complex else twin)


def _hopeful(*groups: list[tuple[Frame, Valley]]) -> Iterator[tuple[Frame, Valley]]:
    """Of each group the lowest, and those with the best outlook, unless they are far behind."""
    energy, outlook = np.min([(x.energy, x.outlook) for group in groups for _, x in group], axis=0)
    for group in groups:
        near = [x for x in group if min(x[1].energy - energy, x[1].outlook - outlook) < _BEHIND]
        near.sort(key=lambda x: x[1].energy)
        yield from [*near[:1], *sorted(near[1:], key=lambda x: x[1].outlook)][:_MOST_VALLEYS]


def choose(lattice: Lattice, size: Pair, rng: np.random.Generator) -> Choice:
    """One tensor in each frame that has mirrors, and several for each valley of mean field.

    If one frame makes H reflection positive, the ground state is uniform in it.
    """
    plain, turned = lattice.plain, lattice.plain.ferromagnetic
    is_positive = turned is not None and not plain.has_diagonals
    frames = [turned] if turned else []
    if plain.is_real and plain.has_mirrors and not (is_positive or (turned and turned.is_plain)):
        frames.append(plain)
    uniform = [(x, v) for x in frames for v in meanfield.valleys(x, [UNIFORM], rng, [float])]
    cells, kinds = [CHECKERBOARD, *STRIPES[: 2 - plain.isotropic]], meanfield.kinds_of_state(plain)
    # A real generator of a symmetry turns any order along an imaginary operator into a real one.
    generators = lattice.generators()
    is_free = any(plain.conserves(x) and not x.imag.any() for x in generators)
    may_turn = plain.has_imaginary_factors and not is_free
    if is_positive:  # but it may order along such an operator, as Sy is one
        least = min(valley.energy for _, valley in uniform)
        found = meanfield.valleys(plain, cells, rng, [complex] * may_turn, [False])
        found = [valley for valley in found if valley.energy < least - GAIN]
    else:
        found = meanfield.valleys(plain, [*cells, PLAQUETTE], rng, kinds)
    starts = [_start(*x, size, may_turn) for x in _hopeful(uniform, [(plain, v) for v in found])]
    if is_positive:
        return Choice(starts)
    gain = longer_order(plain, found, generators, rng)
    problem = (
        f"In mean field a spiral or a crystal is lower by {gain * plain.scale:.1e} a site than "
        "any state that repeats within 2 x 2 sites, as a PEPS does. Solve the model on a Cylinder."
    )
    return Choice(starts, problem if gain > GAIN else "")


def start_from(
    lattice: Lattice, size: Pair, choice: Choice, tensors: Array, rotations: Array
) -> Start:
    """An earlier state, in the simplest ansatz that holds it."""
    objectives = [x.objective for x in choice.starts if isinstance(x.objective, Energy)]
    is_single = len(tensors) == 1 and np.isrealobj(tensors)
    uniform = [x for x in objectives if x.tiling.is_uniform and is_single]
    uniform.sort(key=lambda x: not np.allclose(x.frame.rotations, rotations))
    legs = np.maximum(objectives[0].legs(bond_of(tensors)), tensors.shape[3:]).tolist()
    if uniform:
        return Start(uniform[0], widened(tensors, legs))
    frame, tensors = lattice.plain, tiled(widened(tensors, legs), rotations, size)
    tensors = balanced(tensors if frame.is_real else tensors.astype(complex))
    tiling = tiling_of(frame, tensors, size, 1e-6, may_be_uniform=False)
    return Start(Energy(frame, tiling, size, np.iscomplexobj(tensors)), tensors)
