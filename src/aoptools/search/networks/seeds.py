"""Product states of a network, and the local minima to which they relax."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import Settings, Start
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks
from aoptools.measure.densities import ORDER
from aoptools.mps.products import of_tensors
from aoptools.operators.cluster import Cluster
from aoptools.search.leads import Lead, Result
from aoptools.search.probe import Effort, Trial, probe

DISTINCT = 2e-3  # energies, or squared signatures, that differ by less belong to one minimum
_RANDOM_STARTS, _SITE_STATES = 8, 16  # at most
_LOOK = Effort(1, 0, 8, 8, settled=1e-3)  # tells product states apart
_SHARPNESS = 8  # the power by which the heaviest states of a leg are picked out


def product(cluster: Cluster, vectors: Sequence[Array]) -> Lead:
    """The state with one of these vectors on each up leg."""
    tensor = Blocks.plain(functools.reduce(np.kron, vectors)[None, :, None])
    return Lead(cluster, Start(of_tensors([tensor])))


def symmetric_density(cluster: Cluster) -> Array:
    """What the tensor weighs most on its down leg. Equal weights share it: it has no order."""
    leg = cluster.working(cluster.tensor).swapaxes(0, 2).reshape(len(cluster.tensor), -1)
    density = np.linalg.matrix_power(leg @ dagger(leg) / norm(leg) ** 2, _SHARPNESS)
    return density / np.trace(density)


def signature(cluster: Cluster, densities: Sequence[Array]) -> Array:
    """How far a state is from disorder. Its images under any symmetry have the same."""
    return np.linalg.eigvalsh(np.array(densities) - symmetric_density(cluster)).mean(axis=0)


def site_vectors(result: Result) -> Array:
    """The likeliest state of each site."""
    return np.linalg.eigh(result.densities)[1][..., -1]


def are_apart(first: Array, second: Array) -> bool:
    """Of unit vectors, site by site."""
    return bool(min(abs(np.sum(first * second.conj(), axis=-1))) < 1 - ORDER**2)


class Minimum(NamedTuple):
    """Where a product state has relaxed to."""

    trial: Trial
    vectors: Array  # [site, leg]
    signature: Array

    @property
    def lead(self) -> Lead:
        return Lead(self.trial.cell, self.trial.start)

    def resembles(self, other: "Minimum") -> bool:
        """As images under a symmetry do, also if a weak field breaks that."""
        apart = norm(self.signature - other.signature) ** 2
        return max(apart, abs(self.trial.energy - other.trial.energy)) < DISTINCT

    def holds(self, larger: "Minimum") -> bool:
        """Whether a larger cluster only repeats this state, or an image of it."""
        is_staggered = len(self.vectors) == 1 and are_apart(larger.vectors, larger.vectors[0])
        return not is_staggered and norm(self.signature - larger.signature) < ORDER


def minimum(cluster: Cluster, vectors: Sequence[Array], seed: int) -> Minimum:
    trial = probe(product(cluster, vectors), _LOOK, Settings(1, seed=seed))
    return Minimum(trial, site_vectors(trial), signature(cluster, trial.densities))


def _site_states(cluster: Cluster, rng: np.random.Generator) -> Array:
    """The leg's vector for each state of a site, in any basis, if the tensor is a sum over those.

    They then diagonalise the ratio of any two slices. For other tensors they are as good as random.
    """
    tensor = cluster.working(cluster.tensor)
    lefts, rights = rng.standard_normal((2, 2, tensor.shape[1]))
    first, second = np.einsum("uldr,xl,xr->xdu", tensor, lefts, rights)
    vectors = np.linalg.eig(first @ np.linalg.pinv(second))[1].T
    return vectors if np.iscomplexobj(tensor) else vectors.real + vectors.imag


def minima(cluster: Cluster, seed: int) -> list[Minimum]:
    """The best first. Random starts alone would miss the one in ten that a field favours."""
    rng, d = np.random.default_rng(seed), len(cluster.tensor)
    starts = [[vector] * cluster.Lx for vector in _site_states(cluster, rng)[:_SITE_STATES]]
    for leg in np.resize(rng.permutation(d), _RANDOM_STARTS - min(d, _RANDOM_STARTS) // 2):
        noise = rng.standard_normal((cluster.Lx, d)) / d**0.5
        starts += [list(np.eye(d)[leg] + noise), list(np.eye(d)[leg] - noise)]
    return sorted((minimum(cluster, x, seed) for x in starts), key=lambda x: x.trial.energy)
