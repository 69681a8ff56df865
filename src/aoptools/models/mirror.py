"""The sublattice rotation that gives a chain the mirror symmetry that ALS relies on.

ALS takes the right half of the chain to be the mirror image of the left. That holds for the
ground state when every coupling is -sum_a O_a (x) O_a with real O_a (reflection positivity).
A term of the wrong sign is mended by a rotation that sends its O_a to -O_a on every second site.
"""

import math
from collections.abc import Sequence

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.factor import polar

NO_ROTATION = (
    "no rotation of every second site keeps its on-site terms and gives each coupling the form "
    "-O[i]*O[j] with a real matrix O"
)
_TOLERANCE = 1e-10


def by_site(bond: Array, d: int) -> Array:
    """Reorder a two-site operator into a matrix from (out, in) of one site to the other's."""
    return bond.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d * d)


def _refuse(reason: str) -> InputError:
    return InputError(
        f"method='als' needs a real model with mirror symmetry, but {reason}. "
        "Use method='canonical', which needs no symmetry."
    )


def channels(coupling: Array, scale: float) -> list[tuple[float, Array]]:
    """The strengths s and matrices O of a real symmetric coupling, the sum of s O (x) O."""
    d = math.isqrt(len(coupling))
    strengths, operators = np.linalg.eigh(by_site(coupling, d))
    pairs = zip(strengths, operators.T.reshape(-1, d, d), strict=True)
    return [(s, o) for s, o in pairs if abs(s) > _TOLERANCE * scale]


def ferromagnetic_rotation(
    fields: Sequence[Array], couplings: Sequence[Array], scale: float
) -> Array | None:
    """A rotation that keeps the fields, and flips the channels of the wrong sign."""
    wanted = [(field / scale, 1.0) for field in fields]
    wanted += [(o * s / scale, -np.sign(s)) for x in couplings for s, o in channels(x, scale)]
    identity = np.eye(d := len(fields[0]))
    if all(sign > 0 for _, sign in wanted):
        return identity

    # O U = sign U O is linear in U, and the polar factor of a solution is a solution.
    gram = np.zeros((d * d, d * d))
    for operator, sign in wanted:
        equations = np.kron(operator, identity) - sign * np.kron(identity, operator.T)
        gram += equations.T @ equations
    defects, solutions = np.linalg.eigh(gram)
    solutions = solutions[:, defects < 1e-14 * max(1, defects[-1])]
    generic = np.random.default_rng(0).standard_normal(d * d)
    x = (solutions @ (solutions.T @ generic)).reshape(d, d)
    for rotation in map(polar, (x + x.T, x - x.T, x)):  # the first two undo themselves
        if all(norm(o @ rotation - sign * rotation @ o) < _TOLERANCE for o, sign in wanted):
            return rotation
    return None


def mirror_rotation(terms: Terms) -> Array:
    """The U for which the frame that rotates site i of a chain by U**i has the symmetry."""
    d, sites = terms.dimensions[0], range(terms.period)
    bonds = [terms.bond(i) for i in sites]
    if any(np.iscomplexobj(bond) for bond in bonds):
        raise _refuse("this Hamiltonian is complex")
    for i, bond in enumerate(bonds):
        image = by_site(bonds[(-2 - i) % terms.period], d).T  # about the bond that ends a cell
        if norm(by_site(bond, d) - image) > _TOLERANCE * terms.scale:
            raise _refuse("this Hamiltonian changes when left and right are swapped")
    fields, couplings = [terms.field(i) for i in sites], [terms.coupling(i) for i in sites]
    rotation = ferromagnetic_rotation(fields, couplings, terms.scale)
    if rotation is None:
        raise _refuse(NO_ROTATION)
    return rotation


def check_mirror_tensor(tensor: Array) -> None:
    """A network needs both mirrors: one gives R from L, the other the bra from the ket."""
    if np.iscomplexobj(tensor):
        raise _refuse("this tensor is complex")
    for legs, axes in (("left and right", (1, 3)), ("up and down", (0, 2))):
        swapped = tensor.swapaxes(*axes)
        if norm(tensor - swapped) > _TOLERANCE * norm(tensor):
            raise _refuse(f"this tensor changes when its {legs} legs are swapped")
