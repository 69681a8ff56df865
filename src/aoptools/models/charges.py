"""Find the charges that a Hamiltonian conserves.

A candidate is the sum of a site operator over the whole lattice. If no term changes it, it is a
U(1) charge. If every change is a multiple of n steps, its remainder is a Z_n charge.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aoptools.errors import InputError, brief, choices
from aoptools.formulas.sites import Site
from aoptools.formulas.tails import Spelling
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.legs import Group, Leg, leg
from aoptools.models.line import Line

_ROUNDING = 1e-12
# The operators that the basis of each axis makes diagonal, in the order of preference.
_AXES = {"z": ("n", "Sz", "Z", "nup", "ndn"), "x": ("n", "Sx", "X"), "y": ("n", "Sy", "Y")}
_FERMIONS = "odd sites"  # a charge that no formula can name: the sites with an odd fermion number
NAMES = tuple(dict.fromkeys(itertools.chain(*_AXES.values())))


@dataclass(frozen=True, eq=False)
class Charge:
    """The mean of `operator` per site is `least + step *` the mean of `counts`."""

    operator: str
    counts: tuple[Array, ...]  # for each site of a period, a whole number for each state
    least: float
    step: float
    modulus: int = 0  # of the counts; 0 for U(1), and 1 if nothing is conserved

    @property
    def name(self) -> str:
        return (
            f"{self.operator} mod {self.modulus * self.step:g}" if self.modulus else self.operator
        )

    @property
    def most(self) -> float:
        return self.mean(sum(x.max() for x in self.counts), len(self.counts))

    def mean(self, total: float, N: int) -> float:
        return float(self.least + self.step * total / N)

    def total(self, mean: float, N: int) -> float:
        return (mean - self.least) * N / self.step


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Charges that are all diagonal in the basis of one axis."""

    axis: str = "z"
    charges: tuple[Charge, ...] = ()

    @cached_property
    def group(self) -> Group:
        return Group(tuple(charge.modulus for charge in self.charges))

    def counts(self, site: int) -> Array:
        """[state, charge]."""
        return np.array([x.counts[site % len(x.counts)] for x in self.charges]).T

    def legs(self, dimensions: Sequence[int]) -> list[Leg]:
        if not self.charges:
            return [leg(self.group, [0] * d) for d in dimensions]
        return [leg(self.group, self.group.label(self.counts(i))) for i in range(len(dimensions))]

    @property
    def description(self) -> tuple[str, dict[str, int]]:
        """What `stored_symmetry` takes."""
        return self.axis, {charge.operator: charge.modulus for charge in self.charges}

    def only(self, charges: Iterable[Charge]) -> "Symmetry":
        """With these of its charges; none needs a basis of its own."""
        kept = tuple(charges)
        return Symmetry(self.axis, kept) if kept else NO_SYMMETRY


NO_SYMMETRY = Symmetry()


def basis(site: Site, axis: str) -> Array:
    """Its columns are the states in which the operators of the axis are diagonal."""
    d, operators = site.dimension, site.operators
    if axis == "x" and "Xdag" in operators:
        return np.exp(-2j * np.pi * np.outer(range(d), range(d)) / d) / math.sqrt(d)
    if axis == "z" or "Sz" not in operators:
        return np.eye(d)
    return np.linalg.eigh(-operators[f"S{axis}"] + math.pi * operators.get("n", 0))[1]


def _levels(site: Site, name: str, axis: str) -> Array:
    """The eigenvalues of an operator in halves; for a clock's, its hours."""
    if name == _FERMIONS and site.fermionic:
        return 2 * (site.parity.diagonal() < 0)  # every basis has them in the same places
    if name not in site.operators:
        return np.zeros(site.dimension, int)
    if "Xdag" in site.operators:
        return 2 * np.arange(site.dimension)
    U = basis(site, axis)
    return np.rint(2 * (dagger(U) @ site.operators[name] @ U).diagonal().real).astype(int)


def _changes(train: Sequence[Array], counts: Sequence[Array], size: float = 0.0) -> set[int]:
    """By how much a term changes a charge, seen in its overlaps with generic operators."""
    amplitudes, rng = np.ones((1, 1), complex), np.random.default_rng(0)
    for w, count in zip(train, counts, strict=True):
        reach, change = int(np.ptp(count)), count[:, None] - count[None, :]
        probed = w * np.exp(2j * np.pi * rng.random(change.shape))
        wider = np.zeros((len(amplitudes) + 2 * reach, w.shape[1]), complex)
        for i in range(2 * reach + 1):
            wider[i : i + len(amplitudes)] += amplitudes @ probed[..., change == i - reach].sum(-1)
        amplitudes = wider / (norm(wider) or 1)
    present = np.flatnonzero(abs(amplitudes[:, 0]) > _ROUNDING * max(size, 1))
    return set((present - len(amplitudes) // 2).tolist())


class _Candidate:
    def __init__(self, line: Line, name: str, axis: str) -> None:
        self._line, self._bases = line, [basis(site, axis) for site in line.sites]
        levels = [_levels(site, name, axis) for site in line.sites]
        step = math.gcd(*np.concatenate([x - x.min() for x in levels]).tolist())
        self._counts = tuple((x - x.min()) // step for x in levels)
        # A term at the level of rounding is told from a symmetric one only by its own size.
        terms = line.terms
        self._changes = {
            (first, length): self._of(first, train, terms.scale / norm(train[0]))
            for (first, length), train in terms.trains.items()
        }
        self._changes |= {(0, 0): self._of_tails()}  # no train has that length
        hours = [x.dimension for x in line.sites if {name, "Xdag"} <= x.operators.keys()]
        modulus = math.gcd(*hours, *itertools.chain(*self._changes.values()))
        least = float(np.mean([x.min() for x in levels])) / 2
        self.charge = Charge(name, self._counts, least, step / 2, modulus)

    def _of(self, first: int, train: Sequence[Array], size: float = 0.0) -> set[int]:
        sites = [(first + i) % len(self._bases) for i in range(len(train))]
        rotated = [
            dagger(self._bases[i]) @ w @ self._bases[i] for i, w in zip(sites, train, strict=True)
        ]
        return _changes(rotated, [self._counts[i] for i in sites], size)

    def _of_tails(self) -> set[int]:
        terms, changes = self._line.terms, set[int]()
        tails = [x.in_basis(self._bases) for x in terms.tails]
        group = Group((0,))
        for spelling in Spelling.of(
            tails, [leg(group, group.label(x[:, None])) for x in self._counts]
        ):
            heads = group.counts([*map(spelling.charge, spelling.heads)])[:, 0]
            feet = group.counts([*map(spelling.charge, spelling.feet)])[:, 0]
            is_present = spelling.sizes.max(axis=0) > _ROUNDING * spelling.sizes.sum()
            changes |= {*(-np.add.outer(heads, feet))[is_present].tolist()}
        return changes

    def culprit(self) -> str:
        """A term of the formula that changes the charge, and that the others do not make up for."""
        (first, length), changes = next((k, x - {0}) for k, x in self._changes.items() if x - {0})
        sites, suspects = self._line.sites, []
        for product in [*self._line.products, *(x.first for x in self._line.tails)]:
            span = range(product.first, product.last + 1)
            train = [product.matrices.get(i, np.eye(sites[i % len(sites)].dimension)) for i in span]
            if changes & self._of(span[0], [matrix[None, None] for matrix in train]):
                elsewhere = (len(span), span[0] % len(sites)) != (length, first)
                suspects.append((elsewhere, -abs(product.coefficient), product.text))
        return min(suspects, key=lambda suspect: suspect[:2])[2]


# The search asks for the same charges many times, and each has to look at every term.
_candidate = functools.lru_cache(32)(_Candidate)


def _follows(charge: Charge, others: Sequence[Charge]) -> bool:
    """Whether the others decide this charge, on any two sites."""
    if not others:
        return False
    both = Symmetry("", (*others, charge))
    kinds = {x.tobytes(): x for x in map(both.counts, range(len(charge.counts)))}.values()
    for first, second in itertools.combinations_with_replacement(kinds, 2):
        sums = both.group.counts(both.group.label(first[:, None] + second))
        sums = sums.reshape(-1, len(others) + 1)
        if len(np.unique(sums, axis=0)) > len(np.unique(sums[:, :-1], axis=0)):
            return False
    return True


def _present(line: Line, names: Iterable[str]) -> list[str]:
    return [name for name in names if any(name in site.operators for site in line.sites)]


def _axis_of(line: Line, names: Sequence[str], verb: str) -> str:
    known = _present(line, NAMES)
    for name in names:
        if name not in known:
            raise InputError(f"{brief(name)} cannot be {verb}. {choices(name, known)}")
    for axis, diagonal in _AXES.items():
        if set(names) <= set(diagonal):
            return axis
    raise InputError(f"{' and '.join(names)} do not commute. Name the spin along one axis only.")


def named_charges(line: Line, names: Sequence[str], verb: str = "fixed") -> Symmetry:
    """The U(1) charges that a user names, if the Hamiltonian conserves them."""
    axis, charges = _axis_of(line, names, verb), []
    for name in names:
        candidate = _candidate(line, name, axis)
        if any({name, "Xdag"} <= site.operators.keys() for site in line.sites):
            raise InputError(
                f"A clock's {name} has no mean, and cannot be {verb}. Use conserve=True."
            )
        if candidate.charge.modulus:
            raise InputError(
                f"{name} cannot be {verb}, because the term {candidate.culprit()} changes it. "
                f"Remove that term, or leave {name} {'free' if verb == 'fixed' else 'out'}."
            )
        charges.append(candidate.charge)
    return Symmetry(axis).only(charges)


def changed_charges(line: Line, names: Sequence[str]) -> Symmetry:
    """Those that a user names for an excitation. H may conserve only their remainders."""
    axis, charges = _axis_of(line, names, "changed"), []
    for name in names:
        candidate = _candidate(line, name, axis)
        if candidate.charge.modulus == 1:
            raise InputError(
                f"Levels have no definite {name}, because the term {candidate.culprit()} changes "
                f"it. Leave {name} out of `change`."
            )
        charges.append(candidate.charge)
    return Symmetry(axis).only(charges)


def conserved(
    line: Line,
    named: Symmetry,
    discrete: bool,
    is_kept: Callable[[str, Charge], bool] = lambda axis, charge: True,
) -> Symmetry:
    """The named charges, then all others that go with them. Z_n ones count if `discrete`.

    `is_kept` says which of them a state has.
    """

    def along(axis: str) -> Symmetry:
        found = [_candidate(line, name, axis).charge for name in _present(line, _AXES[axis])]
        charges = list(named.charges)
        for charge in sorted(found, key=lambda charge: bool(charge.modulus)):
            wanted = charge.modulus == 0 or (discrete and charge.modulus > 1)
            if wanted and not _follows(charge, charges) and is_kept(axis, charge):
                charges.append(charge)
        return Symmetry(axis).only(charges)

    def size(symmetry: Symmetry) -> tuple[int, int]:
        moduli = symmetry.group.moduli
        return moduli.count(0), math.prod(filter(None, moduli))

    best = along(named.axis)
    has_axis = any(x.operator != "n" and not x.modulus for x in best.charges)
    return best if has_axis else max([best, along("x"), along("y")], key=size)


def with_fermion_parity(line: Line, symmetry: Symmetry) -> Symmetry:
    """Where bosons count in n too, that needs a charge of its own."""
    if not line.parities:
        return symmetry
    parity = replace(_candidate(line, _FERMIONS, symmetry.axis).charge, modulus=2)
    is_known = _follows(parity, symmetry.charges)
    return symmetry if is_known else symmetry.only([*symmetry.charges, parity])


def _candidates(line: Line) -> Iterator[tuple[str, Charge]]:
    for axis, names in _AXES.items():
        present = _present(line, names[axis != "z" :])
        for name in (x for x in present if f"S{x.lower()}" not in present):  # Pauli's repeat spins
            yield axis, _candidate(line, name, axis).charge


def discrete_symmetries(line: Line) -> Iterator[tuple[str, Charge]]:
    """The Z_n charges of every axis. They need not commute."""
    return (x for x in _candidates(line) if x[1].modulus > 1)


def continuous_symmetries(line: Line) -> Iterator[tuple[str, Charge]]:
    """The U(1) charges of every axis, less those that follow from the others."""
    found = list[tuple[str, Charge]]()
    for axis, charge in _candidates(line):
        if not (charge.modulus or _follows(charge, [x for own, x in found if own == axis])):
            found.append((axis, charge))
    return iter(found)


def is_isotropic(line: Line) -> bool:
    """Whether the total spin is conserved along every axis."""
    has_spin = _present(line, ["Sz"])
    return bool(has_spin) and not any(_candidate(line, f"S{x}", x).charge.modulus for x in "zx")


def _kept_modulus(line: Line, axis: str, charge: Charge) -> int:
    """Of the charge of another model. It is 1 if this one keeps nothing of it."""
    if not _present(line, [charge.operator]):
        return 1
    own = _candidate(line, charge.operator, axis).charge
    pairs = zip(own.counts * len(charge.counts), charge.counts * len(own.counts), strict=True)
    return math.gcd(own.modulus, charge.modulus) if all(np.array_equal(*x) for x in pairs) else 1


def is_conserved(line: Line, symmetry: Symmetry) -> bool:
    """Whether a model has the symmetry of another."""
    return all(_kept_modulus(line, symmetry.axis, x) == x.modulus for x in symmetry.charges)


def kept_part(line: Line, symmetry: Symmetry) -> Symmetry:
    """What a model has of the symmetry of another. Of a charge, that may be a remainder."""
    parts = (replace(x, modulus=_kept_modulus(line, symmetry.axis, x)) for x in symmetry.charges)
    return symmetry.only(x for x in parts if x.modulus != 1)


def stored_symmetry(line: Line, axis: str, moduli: dict[str, int]) -> Symmetry:
    charges = (replace(_candidate(line, x, axis).charge, modulus=n) for x, n in moduli.items())
    return Symmetry(axis).only(charges)
