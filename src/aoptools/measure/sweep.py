"""The means of many products at once, in a time that is linear in the greatest distance.

A product is a list of events along the line: the sites at which its runs start or stop. Products
that begin alike form a tree, and each branch of it is contracted once. What is left of a product
when it is alone is contracted from the right, and serves every product that ends alike.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.formulas.words import Matrix, Stretch
from aoptools.linalg.arrays import Array
from aoptools.linalg.legs import Leg
from aoptools.measure.expectation import Crossing, Means, carried

_CACHE_BYTES = 2**28
_LONGEST_ENDING = 4096  # tensors; beyond, the way from the left may stop early
_NOTHING = 1e-290  # a decaying string is 0 from here on, before slow subnormal numbers come

# Each matrix lies on the sites that leave this remainder by this step.
Pattern = tuple[tuple[Matrix, int, int], ...]
Events = tuple[tuple[int, Pattern], ...]  # each pattern holds from its site to the next
Content = tuple[tuple[int, tuple[Matrix, ...]], ...]  # of one tensor: its sites' matrices


def _events(runs: Sequence[Stretch]) -> Events:
    toggled = defaultdict[int, list[int]](list)
    for i, (sites, _) in enumerate(runs):
        toggled[sites[0]].append(i)
        toggled[sites[-1] + 1].append(i)
    strands = [(m, x[0] % x.step, x.step) if len(x) > 1 else (m, 0, 1) for x, m in runs]
    events, active = [], set[int]()
    for site in sorted(toggled):
        active.symmetric_difference_update(toggled[site])
        events.append((site, tuple(strands[i] for i in sorted(active))))
    return tuple(events)


def _shifted(events: Events, by: int) -> Events:
    return tuple(
        (site + by, tuple((matrix, (rest + by) % step, step) for matrix, rest, step in pattern))
        for site, pattern in events
    )


class _Front(NamedTuple):
    """All that lies left of a bond, contracted."""

    bond: int
    X: Array
    channels: Leg
    pattern: Pattern = ()


# A product by its number, its events, and how many of them lie behind the front.
_Branch = list[tuple[int, Events, int]]


class Transfers:
    def __init__(self, means: Means, in_model_basis: bool, repeats: bool = True) -> None:
        """`repeats` says that equal matrices in two cells are equal in the solver's frame."""
        self._means, self._in_model_basis, self._repeats = means, in_model_basis, repeats
        largest = max(A.layout.size * A.dtype.itemsize for A in means.mps.AL)
        room = min(max(_CACHE_BYTES // largest, 16), 1024)
        self._crossing_of = functools.lru_cache(room)(self._new_crossing)
        self._ending_of = functools.lru_cache(room)(self._new_ending)

    def __enter__(self) -> "Transfers":
        return self

    def __exit__(self, *_: object) -> None:
        """The caches refer to their owner, so they would outlive it."""
        self._crossing_of.cache_clear()
        self._ending_of.cache_clear()

    def means(self, products: Sequence[Sequence[Stretch]]) -> Array:
        """Those that start in one cell share the most."""
        values = np.array([not runs for runs in products], complex)
        numbers, roots = dict[Events, int](), defaultdict[int, _Branch](list)
        first_alike = [numbers.setdefault(_events(runs), i) for i, runs in enumerate(products)]
        for events, number in numbers.items():
            if events:
                roots[self._means.tensor_of(events[0][0])].append((number, events, 0))
        for bond, root in roots.items():
            path = [self._forks(_Front(bond, *self._means.opening(bond)), root, values)]
            while path:  # depth first, so that few fronts are alive at a time
                if fork := next(path[-1], None):
                    path.append(self._forks(*fork, values))
                else:
                    path.pop()
        return values[first_alike]

    def from_left(self, runs: Sequence[Stretch], bond: int) -> tuple[Array, Leg]:
        """X and its channels on a bond that the product lies left of."""
        events = _events(runs)
        start = self._means.tensor_of(events[0][0])
        X, channels = self._means.opening(start)
        for tensor, content in enumerate(self._contents(events, range(start, bond)), start):
            crossing = self._crossing(tensor, content, channels)
            X, channels = crossing.rightwards(X), crossing.after
        return X, channels

    def from_right(self, runs: Sequence[Stretch], bond: int, channels: Leg) -> Array:
        """Its product with X is the mean, on a bond that the product lies right of."""
        return self._ending(bond, _events(runs), channels)

    def _forks(
        self, front: _Front, branch: _Branch, values: Array
    ) -> Iterator[tuple[_Front, _Branch]]:
        """Walk along a branch. Measure the products that leave it alone, and yield the others."""
        means, forks = self._means, defaultdict[tuple[int, Events], _Branch](list)
        for number, events, done in branch:
            tensor = means.tensor_of(events[done][0]) if done < len(events) else front.bond
            stop, passed = means.start_of(tensor + 1), done
            while passed < len(events) and events[passed][0] < stop:
                passed += 1
            forks[tensor, events[done:passed]].append((number, events, passed))
        for (tensor, here), members in sorted(forks.items(), key=lambda fork: fork[0][0]):
            front = self._advanced(front, tensor)
            if not front.X.size:
                return
            ahead = ((means.start_of(tensor), front.pattern), *here)
            number, events, passed = members[0]
            if len(members) == 1 and means.tensor_of(events[-1][0]) - tensor < _LONGEST_ENDING:
                ending = self._ending(tensor, ahead + events[passed:], front.channels)
                values[number] = ending @ front.X
            else:
                yield self._crossed(front, ahead), members

    def _advanced(self, front: _Front, bond: int) -> _Front:
        """Across tensors without events."""
        cells, rest = divmod(bond - front.bond, self._means.count)
        if cells > 1 and not front.pattern:
            cell = range(front.bond, front.bond + self._means.count)
            steps = [self._crossing(i, (), front.channels).rightwards for i in cell]
            return _Front(bond, carried(front.X, steps, cells, rest), front.channels)
        while front.bond < bond and front.X.size:
            front = self._crossed(front, ((self._means.start_of(front.bond), front.pattern),))
            if front.bond % 16 == 0 and abs(front.X).max(initial=0) < _NOTHING:
                return front._replace(X=np.zeros(0))
        return front

    def _crossed(self, front: _Front, events: Events) -> _Front:
        (content,) = self._contents(events, range(front.bond, front.bond + 1))
        crossing = self._crossing(front.bond, content, front.channels)
        return _Front(front.bond + 1, crossing.rightwards(front.X), crossing.after, events[-1][1])

    def _contents(self, events: Events, tensors: range) -> Iterator[Content]:
        """With the sites counted from the start of each tensor."""
        pattern: Pattern = ()
        patterns = dict(events)
        for tensor in tensors:
            content, start = [], self._means.start_of(tensor)
            for site in range(start, self._means.start_of(tensor + 1)):
                pattern = patterns.get(site, pattern)
                if matrices := tuple(x for x, rest, step in pattern if site % step == rest):
                    content.append((site - start, matrices))
            yield tuple(content)

    def _crossing(self, tensor: int, content: Content, channels: Leg) -> Crossing:
        is_everywhere = self._repeats or not content
        return self._crossing_of(
            tensor % self._means.count if is_everywhere else tensor, content, channels
        )

    def _new_crossing(self, tensor: int, content: Content, channels: Leg) -> Crossing:
        start, supercell = self._means.start_of(tensor), self._means.supercell
        matrices = {
            start + place: functools.reduce(np.matmul, (x.array for x in factors))
            for place, factors in content
        }
        in_frame = supercell.in_frame(matrices) if self._in_model_basis else matrices
        return self._means.crossing(tensor, in_frame, channels)

    def _ending(self, bond: int, events: Events, channels: Leg) -> Array:
        cells = bond // self._means.count * self._repeats
        events = _shifted(events, -cells * self._means.supercell.N)
        return self._ending_of(bond - cells * self._means.count, events, channels)

    def _new_ending(self, bond: int, events: Events, channels: Leg) -> Array:
        tensors, keys = range(bond, self._means.tensor_of(events[-1][0] - 1) + 1), []
        for tensor, content in zip(tensors, self._contents(events, tensors), strict=True):
            keys.append((tensor, content, channels))
            channels = self._crossing(*keys[-1]).after
        ending = self._means.ending(bond + len(keys), channels)
        for key in reversed(keys):
            ending = self._crossing(*key).leftwards(ending)
        return ending
