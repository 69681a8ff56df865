"""The reduced density matrix of any few sites.

Each half of them is gathered from its own end, as X[out, in, n, m], and the halves meet last.
Between the sites, an entry that has changed the fermion parity so far trails a string.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.memory import check_room
from aoptools.mps.site_form import SiteForm, carried

_COPIES = 4  # of the larger half, while it crosses a site
_FORGOTTEN = 1e-13  # the relative change across a cell, once the sites behind are too far to matter


class _Half:
    def __init__(self, form: SiteForm, X: Array, is_right: bool) -> None:
        self._form, self._is_right, self.X = form, is_right, X[None, None]
        self.signs: Array = np.ones(1)  # the parity of each state of the sites so far

    def _oriented(self, A: Array) -> Array:
        return A.T if self._is_right else A

    def take(self, site: int) -> None:
        """Leave the legs of this site open. The site that was taken first is the slowest."""
        A = self._oriented(self._form.in_model_basis(site))
        X = np.einsum("abnm,msp,ntq->asbtqp", self.X, A, A.conj(), optimize=True)
        self.signs = np.kron(self.signs, _parities(self._form, site))
        self.X = X.reshape(len(self.signs), len(self.signs), *X.shape[-2:])

    def _trace(self, sites: Iterable[int]) -> None:
        is_odd = np.outer(self.signs, self.signs) < 0
        for site in sites:
            A = self._oriented(self._form.tensors[site % self._form.N])
            X = carried(self.X, A, A)
            X[is_odd] = carried(self.X[is_odd], A * self._form.signs(site)[:, None], A)
            self.X = X

    def trace(self, sites: range) -> None:
        """Two cells at a time, because a string may give each cell a sign."""
        step = 2 * self._form.N
        for start in range(0, len(sites) - step + 1, step):
            before = self.X
            self._trace(sites[start : start + step])
            if norm(self.X - before) < _FORGOTTEN * norm(before):
                break
        self._trace(sites[len(sites) // step * step :])


def _parities(form: SiteForm, site: int) -> Array:
    """Of the model's own states."""
    frame = form.frame(site)
    return np.rint((frame * form.signs(site) @ dagger(frame)).diagonal().real)


def _reordered(form: SiteForm, matrix: Array, taken: Sequence[int], wanted: Sequence[int]) -> Array:
    """From the order in which the sites were taken. The signs start from that of the line."""
    parities = [_parities(form, site) for site in wanted]
    order = [taken.index(site) for site in wanted]
    shape = [len(_parities(form, site)) for site in taken]
    tensor = matrix.reshape(shape * 2).transpose(*order, *np.add(order, len(order)))
    signs, spread = np.ones(tensor.shape[: len(order)]), np.ix_(*parities)
    for i, j in itertools.combinations(range(len(wanted)), 2):
        if wanted[i] > wanted[j]:
            signs = signs * np.maximum(spread[i], spread[j])
    total = functools.reduce(np.kron, parities)
    return tensor.reshape(matrix.shape) * np.outer(signs, signs) * np.equal.outer(total, total)


def density_matrix(form: SiteForm, sites: Sequence[int]) -> Array:
    """The sites are distinct, and numbered along the line. The first is the slowest index."""
    rising, N = sorted(sites), form.N
    middle = (len(rising) + 1) // 2
    near, far = rising[:middle], rising[middle:][::-1]
    states = max(math.prod(form.tensors[i % N].shape[1] for i in x) for x in (near, far))
    largest = max(form.tensors, key=np.size)
    check_room("The density matrix", _COPIES * states**2 * largest.nbytes, "Take fewer sites")

    left = _Half(form, np.eye(len(form.tensors[near[0] % N])), is_right=False)
    for site, stop in zip(near, rising[1:] + rising[-1:], strict=False):
        left.take(site)
        left.trace(range(site + 1, stop))
    right = _Half(form, np.diag(form.schmidt_values[(rising[-1] + 1) % N] ** 2), is_right=True)
    for site, stop in zip(far, far[1:] + far[-1:], strict=False):
        right.take(site)
        right.trace(range(site - 1, stop, -1))
    matrix = np.einsum("abnm,cdnm->acbd", left.X, right.X, optimize=True)
    matrix = matrix.reshape(len(left.signs) * len(right.signs), -1)
    return _reordered(form, matrix, near + far, sites)
