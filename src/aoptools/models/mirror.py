"""The sublattice rotation that gives a chain the mirror symmetry that ALS relies on.

ALS takes the right half of the chain to be the mirror image of the left. That holds for the
ground state when every coupling is -sum_a O_a (x) O_a with real O_a (reflection positivity).
A term of the wrong sign is mended by a rotation that sends its O_a to -O_a on every second site.
"""

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.factor import polar
from aoptools.models.terms import Terms

_TOLERANCE = 1e-10


def by_site(bond: Array, d: int) -> Array:
    """Reorder a two-site operator into a matrix from (out, in) of one site to the other's."""
    return bond.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d * d)


def _refuse(reason: str) -> InputError:
    return InputError(
        f"method='als' needs a real model with mirror symmetry, but {reason}. "
        "Use method='canonical', which needs no symmetry."
    )


def mirror_rotation(terms: Terms) -> Array:
    """The U for which the frame that turns site i by U**i has the symmetry."""
    d, small = terms.dimension, _TOLERANCE * terms.scale
    bonds = [terms.bond(i) for i in range(terms.period)]
    if any(np.iscomplexobj(bond) for bond in bonds):
        raise _refuse("this Hamiltonian is complex")
    for i, bond in enumerate(bonds):
        image = by_site(bonds[(-2 - i) % terms.period], d).T  # about the bond that ends a cell
        if norm(by_site(bond, d) - image) > small:
            raise _refuse("this Hamiltonian changes when left and right are swapped")

    wanted = [(terms.field(i) / terms.scale, 1.0) for i in range(terms.period)]
    for i in range(terms.period):
        strengths, operators = np.linalg.eigh(by_site(terms.coupling(i), d))
        channels = zip(strengths, operators.T.reshape(-1, d, d), strict=True)
        wanted += [(o * s / terms.scale, -np.sign(s)) for s, o in channels if abs(s) > small]
    identity = np.eye(d)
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
    raise _refuse("no rotation of every second site makes all its couplings ferromagnetic")


def check_mirror_tensor(tensor: Array) -> None:
    """A network needs both mirrors: one gives R from L, the other the bra from the ket."""
    if np.iscomplexobj(tensor):
        raise _refuse("this tensor is complex")
    for legs, axes in (("left and right", (1, 3)), ("up and down", (0, 2))):
        swapped = tensor.swapaxes(*axes)
        if norm(tensor - swapped) > _TOLERANCE * norm(tensor):
            raise _refuse(f"this tensor changes when its {legs} legs are swapped")
