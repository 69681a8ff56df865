"""A state as one dense tensor a site. Any two states can meet in this form, whatever their charges.

Tensors are left isometries A[m, s, m'], and bond i lies on the left of site i.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.blocks import concatenated
from aoptools.linalg.factor import truncated_svd
from aoptools.memory import check_room
from aoptools.models.line import Line
from aoptools.mps.canonical import NO_WEIGHT
from aoptools.mps.regroup import by_sites
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

_SVD_COPIES = 8  # of a matrix, while it is decomposed


@dataclass(frozen=True, eq=False)
class SiteForm:
    line: Line
    tensors: Sequence[Array]  # of one cell, in the solver's frame
    schmidt_values: Sequence[Array]  # of each bond, in the order of its states
    frame: Callable[[int], Array]  # as that of a `Supercell`

    @classmethod
    def of(cls, supercell: Supercell, mps: CanonicalMPS) -> "SiteForm":
        sites = by_sites(supercell, mps)[1]
        values = [concatenated(x) for x in sites.schmidt_values]
        form = cls(supercell.line, [A.dense() for A in sites.AL], values, supercell.frame)
        # The rotation of the paper's method repeats after two sites.
        return form.with_length(math.lcm(form.N, 2)) if supercell.is_rotated else form

    @property
    def N(self) -> int:
        return len(self.tensors)

    def in_model_basis(self, site: int) -> Array:
        """The tensor of any site of the line."""
        return self.frame(site) @ self.tensors[site % self.N]

    def density(self, site: int) -> Array:
        """Of one site, in the model's basis."""
        AC = self.in_model_basis(site) * self.schmidt_values[(site + 1) % self.N]
        return np.einsum("msn,mtn->st", AC, AC.conj())

    def signs(self, site: int) -> Array:
        """The fermion parity of each state of a site. No frame mixes the two parities."""
        if not (parities := self.line.parities):
            return np.ones(self.tensors[site % self.N].shape[1])
        frame = self.frame(site)
        return np.rint((dagger(frame) @ parities[site % len(parities)] @ frame).diagonal().real)

    def with_length(self, N: int) -> "SiteForm":
        """Its cell, repeated."""
        times = N // self.N
        values = [*self.schmidt_values] * times
        return replace(self, tensors=[*self.tensors] * times, schmidt_values=values)

    def rotated(self, unitaries: Sequence[Array]) -> "SiteForm":
        """After these have acted on the sites. They repeat, and are in the model's basis."""
        return replace(self, frame=lambda i: unitaries[i % len(unitaries)] @ self.frame(i))

    def shifted(self, x: int, y: int = 0) -> "SiteForm":
        """With the state that lay x sites or rings further on, and y cells further around."""
        sites = x * self.line.sites_per_step
        order = np.roll(range(self.N), -sites).tolist()
        tensors, values = [self.tensors[i] for i in order], [self.schmidt_values[i] for i in order]
        along = SiteForm(self.line, tensors, values, lambda i: self.frame(i + sites))
        return along._with_rings_rotated(lambda _: y - self.line.screw * x)

    def straightened(self) -> "SiteForm":
        """Along the line without a screw. The cell grows until that has come round."""
        if not (screw := self.line.screw):
            return self
        longer = self.with_length(math.lcm(self.N, self.line.width * self.line.sites_per_step))
        straight = longer._with_rings_rotated(lambda x: -screw * x)
        return replace(straight, line=self.line.with_screw(0))

    def _with_rings_rotated(self, cells: Callable[[int], int]) -> "SiteForm":
        """Each site of ring x takes the state that lay `cells(x)` lattice cells further around."""
        ring, tensors, values = self.line.sites_per_step, [*self.tensors], [*self.schmidt_values]
        signs = functools.cache(self.signs)
        for x, start in enumerate(range(0, self.N, ring)):
            # A bubble sort, in which each exchange swaps the states of two neighbours.
            goals = np.roll(range(ring), cells(x) * ring // self.line.width).tolist()
            sources = list(range(start, start + ring))
            for _, j in itertools.product(range(ring), range(ring - 1)):
                if goals[j] > goals[j + 1]:
                    i, pair = start + j, slice(j, j + 2)
                    crossing = np.maximum.outer(*map(signs, sources[pair]))
                    weights = values[(i + 2) % self.N]
                    swapped = _swapped(tensors[i], tensors[i + 1], weights, crossing)
                    tensors[i], values[i + 1], tensors[i + 1] = swapped
                    goals[pair], sources[pair] = goals[pair][::-1], sources[pair][::-1]
        return replace(self, tensors=tensors, schmidt_values=values)


def _swapped(A: Array, B: Array, weights: Array, crossing: Array) -> tuple[Array, Array, Array]:
    """The two tensors with their sites exchanged, and the Schmidt values between them.

    `weights` are the Schmidt values behind B, and `crossing` has the sign for each pair of states.
    """
    (m, s, _), (_, t, n) = A.shape, B.shape
    needed = _SVD_COPIES * m * s * t * n * B.itemsize
    check_room("Reordering the sites of a ring", needed, "Take a smaller chi")
    both = (np.tensordot(A, B, 1) * crossing[:, :, None]).swapaxes(1, 2)
    first, values, _ = truncated_svd((both * weights).reshape(m * t, -1), NO_WEIGHT)
    second = dagger(first) @ both.reshape(m * t, -1)
    return first.reshape(m, t, -1), values, second.reshape(-1, s, n)


def carried(X: Array, ket: Array, bra: Array) -> Array:
    """X[..., n, m] across one site: the dense form of `transfer_matrix`."""
    half = (X @ ket.reshape(len(ket), -1)).reshape(*X.shape[:-2], bra[..., 0].size, ket.shape[2])
    return dagger(bra.reshape(-1, bra.shape[2])) @ half
