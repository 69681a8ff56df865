"""Which excitations a question means."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.models.charges import NO_SYMMETRY, Charge, Symmetry, changed_charges
from aoptools.models.fillings import filling
from aoptools.models.line import Line
from aoptools.operators.supercell import Supercell

_REACH = 2  # the most counts of a charge that an elementary excitation carries
MAX_CHANGE = 8  # counts

Label = tuple[int, ...]


class Change(NamedTuple):
    symmetry: Symmetry
    counts: tuple[float, ...]  # of each charge. Only a wall's may be fractions.

    @property
    def names(self) -> list[str]:
        return [charge.operator for charge in self.symmetry.charges]


NO_CHANGE = Change(NO_SYMMETRY, ())


def checked_change(line: Line, change: Any, wall: Any = False) -> Change:
    if not isinstance(wall, bool | np.bool_):
        raise InputError(f"wall must be True or False, not {brief(wall)}.")
    if not isinstance(change, Mapping | None):
        raise InputError(f"change maps charges to numbers, as in {{'Sz': 1}}, not {brief(change)}.")
    given = {str(name).partition(" mod ")[0]: x for name, x in (change or {}).items()}
    symmetry, counts = changed_charges(line, list(given)), []
    for charge in symmetry.charges:
        name = charge.operator
        count = filling(name, given[name], "The change of") / charge.step
        if abs(count) > MAX_CHANGE:
            raise InputError(f"{name} can change by at most {MAX_CHANGE * charge.step:g}.")
        if not (wall and not charge.modulus) and not math.isclose(count, round(count)):
            raise InputError(
                f"{name} changes in steps of {charge.step:g}, not by {count * charge.step:g}. "
                "Only a wall (wall=True) carries a fraction of a charge that H conserves whole."
            )
        counts.append(count)
    return Change(symmetry, tuple(counts))


class Labels:
    """Those of local excitations. They add: the changes of the charges that the state keeps, of
    the others that the user names, and of the number of fermions, modulo 2.
    """

    def __init__(self, supercell: Supercell, change: Change) -> None:
        kept, named = supercell.symmetry.charges, change.symmetry.charges
        self._supercell, self._change, self.kept = supercell, change, len(kept)
        self.counted = [x for x in named if x.name not in {y.name for y in kept}]
        if kept and self.counted and change.symmetry.axis != supercell.symmetry.axis:
            raise InputError(
                f"The state keeps {', '.join(supercell.fillings)}. Name those in `change`, "
                "or solve with conserve=False."
            )
        self._charges = [*kept, *self.counted]
        self._moduli = [*(x.modulus for x in self._charges), 2]
        self.elementary = sorted(self._transitions())
        self.free = [x for x in self.elementary if not any(x[: supercell.fixed_count])]

    def _reduced(self, label: Any) -> Label:
        return tuple(int(x % n if n else x) for x, n in zip(label, self._moduli, strict=True))

    def added(self, first: Label, second: Label) -> Label:
        return self._reduced(x + y for x, y in zip(first, second, strict=True))

    def _transitions(self) -> set[Label]:
        """Between the states of one site."""
        line, found = self._supercell.line, set()
        for i, d in enumerate(line.terms.dimensions):
            is_odd = line.parities[i].diagonal() < 0 if line.parities else np.zeros(d, int)
            states = np.array([*(x.counts[i] for x in self._charges), is_odd], int).T
            found |= {self._reduced(y - x) for x, y in itertools.product(states, repeat=2)}
        whole = np.equal(self._moduli, 0)
        return {x for x in found if np.abs(x)[whole].max(initial=0) <= _REACH}

    @property
    def leaves_parity_open(self) -> bool:
        """Whether the charges fail to tell it."""
        return len({x[:-1] for x in self.elementary}) < len(self.elementary)

    def is_parity(self, charge: Charge) -> bool:
        place = self._charges.index(charge)
        return all(x[place] == x[-1] for x in self.elementary)

    def wanted(self) -> tuple[list[Label], int]:
        """Those with the change that was asked for, and how many elementary ones make them.

        Charges that the user has fixed change only as far as that takes.
        """
        places = {x.name: i for i, x in enumerate(self._charges)}
        goal = np.zeros(len(self._moduli))
        named = [places[x.name] for x in self._change.symmetry.charges]
        goal[named] = np.rint(self._change.counts)
        reduced, reached = self._reduced(goal), set(self.elementary)
        for particles in range(1, 2 * MAX_CHANGE):
            if found := sorted(x for x in reached if all(x[i] == reduced[i] for i in named)):
                costs = [sum(map(abs, x[: self._supercell.fixed_count])) for x in found]
                return [x for x, n in zip(found, costs, strict=True) if n == min(costs)], particles
            reached = {self.added(x, y) for x in reached for y in self.elementary}
        names = " and ".join(self._change.names)
        raise InputError(f"No state of these sites has that change of {names}. Check `change`.")
