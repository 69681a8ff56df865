"""The environment in which a PEPS is measured. It is built from the tensors alone."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, dagger, gaussian, transformed
from aoptools.linalg.factor import truncated_svd
from aoptools.models.frames import Frame, Pair
from aoptools.peps.ansatz import tiling_of
from aoptools.peps.corners import RESTLESS, Corners, absorbed, converged, seen
from aoptools.peps.energy import Energy, norm_network, open_boundary
from aoptools.peps.gauge import balanced
from aoptools.peps.layers import layer, on_plaquette, on_sites, trimmed
from aoptools.peps.objectives import traced_out
from aoptools.peps.patches import PatchMeans
from aoptools.peps.result import CHECK_FACTOR
from aoptools.peps.tiling import Tiling, View

_TOL, _ROUGH, _SWEEPS = 1e-10, 1e-7, 2000
_LARGEST_DRIFT, _SYMMETRIC = 1e-5, 1e-10
_EMPTY = 1e-6  # of a corner's largest value: lighter states have no say in the correlation length


class CornerEnvironment:
    def __init__(
        self,
        tensors: Array,
        energy: Energy,
        chi: int,
        near: "CornerEnvironment | None" = None,
        tol: float = _TOL,
    ) -> None:
        self._tensors, self._energy, self._chi = tensors, energy, chi
        self._a, self._near, self._tol = norm_network(tensors), near, tol

    @classmethod
    def fresh(cls, tensors: Array, frame: Frame, size: Pair, chi: int) -> Self:
        """With the symmetry of the tensors, unless the phases of their superposition lack it."""
        tensors = balanced(trimmed(tensors))
        for tiling in (tiling_of(frame, tensors, size, _SYMMETRIC), Tiling([])):
            tensors = tensors if tiling.is_uniform else on_plaquette(tensors)
            found = cls(tensors, Energy(frame, tiling, size, np.iscomplexobj(tensors)), chi)
            if found._leading_phase and found._leading_phase.change < RESTLESS:
                break
        return found

    def checked(self) -> "CornerEnvironment":
        """At a larger chi, and good for the energy alone."""
        return CornerEnvironment(
            self._tensors, self._energy, CHECK_FACTOR * self._chi, self, _ROUGH
        )

    def settled(self) -> "CornerEnvironment":
        """Good for all observables."""
        return CornerEnvironment(self._tensors, self._energy, self._chi, self)

    def _biased(self, signs: Pair) -> Corners:
        """A boundary whose sites favour some states, or the others: a sign for each sublattice."""

        def closure(view: View) -> Array:
            above = view.moved(0, -1)
            A = self._tensors[above.x % len(self._a), above.y % len(self._a)]
            rng, sign = np.random.default_rng(0), signs[(above.x + above.y) % len(self._a)]
            basis = np.linalg.qr(gaussian(rng, (len(A),) * 2, A.dtype))[0]
            favour = basis * np.geomspace(1, 1e-2, len(A))[::sign] @ dagger(basis)
            a = layer(on_sites(favour, A), A, above).real.transpose(above.legs)
            up, left, _, right = map(traced_out, a.shape)
            return np.einsum("uldr,u,l,r->d", a, up, left, right)

        return Corners.closed(self._energy.tiling, closure)

    @cached_property
    def _leading_phase(self) -> Corners | None:
        """A superposition has an environment for each phase. Of equal ones, a pure one wins."""
        a, chi = seen(self._a), min(self._chi, 4 * max(self._a.shape[2:]))
        signs = [(1, 1), None, (-1, -1), *[(1, -1), (-1, 1)] * (len(self._a) > 1)]
        found: list[tuple[float, Corners]] = []
        for bias in signs:
            start = self._biased(bias) if bias else open_boundary(self._energy.tiling, self._a)
            with suppress(ArithmeticError, ValueError), np.errstate(all="raise", under="ignore"):
                corners = converged(replace(start, exact_gauge=False), a, chi, _ROUGH)
                if corners.overlap(View()) > _EMPTY:
                    found.insert(-1 if bias and found else len(found), (corners.log_z(a), corners))
            if not bias and len(found) == 2 and abs(found[0][0] - found[1][0]) < _ROUGH:
                break  # a boundary without a bias has found no other phase
        found = [x for x in found if x[1].change < RESTLESS] or found
        return next((x for w, x in found if w > max(w for w, _ in found) - _ROUGH), None)

    @cached_property
    def _corners(self) -> Corners:
        start = self._near._corners if self._near else self._leading_phase
        if start is None:
            raise InputError("These tensors give a state of norm zero. Check their legs.")
        return converged(start, seen(self._a), self._chi, self._tol, _SWEEPS)

    @property
    def problem(self) -> str:
        corners = self._corners
        if corners.is_settled(_LARGEST_DRIFT):
            return ""
        return (
            f"At chi = {self._chi} it still changes by {corners.change:.1e} a sweep. "
            "The state may be critical, or a superposition of longer period. Try another chi."
        )

    @cached_property
    def value(self) -> float:
        """Minus the energy per site, in the energy scale."""
        return self._energy.value(self._tensors, self._corners)

    @cached_property
    def _means(self) -> PatchMeans:
        return PatchMeans(self._corners, seen(self._a))

    def expect(self, operators: Mapping[Pair, Array]) -> complex:
        """Of a product of matrices, on the tensors at these places."""
        layers = {}
        for (x, y), matrix in operators.items():
            A = self._tensors[x % len(self._a), y % len(self._a)]
            layers[x, y] = layer(on_sites(matrix, A), A, View(x, y))
        return self._means.of(layers)

    @cached_property
    def correlation_length(self) -> float:
        """In tensors, along a row: from that row between the edges above and below it."""
        from scipy.sparse.linalg import LinearOperator, eigs

        corners, a = self._corners, seen(self._a)
        views = [View(x, 0) for x in range(len(self._a))]
        above, below = (
            truncated_svd(corner, _EMPTY * np.linalg.norm(corner, 2))[2].T
            for corner in map(corners.corner, (views[0], views[0].flipped))
        )
        shape = above.shape[1], self._a.shape[3], below.shape[1]

        def channel(vector: Array) -> Array:
            x = transformed(above, vector.reshape(shape), below.T)
            for view in views:
                x = absorbed(corners.edge(view), x, a(view.swapped), corners.edge(view.flipped))
            return transformed(above.T, x, below).ravel()

        size = math.prod(shape)
        if size <= 64:
            values = np.linalg.eigvals([channel(unit) for unit in np.eye(size)])
        else:
            start = np.random.default_rng(0).standard_normal(size)
            operator = LinearOperator((size, size), channel, dtype=float)
            values = eigs(operator, 3, v0=start, tol=1e-9, return_eigenvectors=False)
        first, second, *_ = *np.sort(abs(values))[::-1], 0.0
        if second < _EMPTY**2 * first:
            return 0.0
        return len(views) / math.log(first / second) if second < first else math.inf
