"""The entanglement on every cut of a chain's or a cylinder's cell."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Values, falling
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.states.cuts import by_sites
from aoptools.ring.states.result import Result


class Entanglement(Result):
    _supercell: Supercell

    @cached_property
    def _cuts(self) -> Sequence[Values]:
        return by_sites(self._supercell, self._uniform)[1].spectra

    @property
    def spectra(self) -> list[Array]:
        """The falling Schmidt values of each cut. Cut i lies on the left of site i."""
        return [falling(values).copy() for values in self._cuts]

    @property
    def entropies(self) -> Array:
        """One for each cut, with the natural logarithm."""
        weights = (x**2 / np.sum(x**2) for x in self.spectra)
        return np.array([abs(x @ np.log(x)) for x in weights])

    @property
    def spectrum_charges(self) -> list[dict[str, Array]]:
        """For each cut and each of `charges`, what the left half holds in each Schmidt state.

        That is counted from its mean, and a remainder from that of the leading state.
        """
        return [self._labels(values) for values in self._cuts]

    def _labels(self, values: Values) -> dict[str, Array]:
        symmetry, schmidt = self._supercell.symmetry, np.concatenate([*values.values()])
        order = np.argsort(-schmidt, kind="stable")
        packed = np.repeat(list(values), [len(x) for x in values.values()])[order]
        weights, labels = schmidt[order] ** 2, {}
        for charge, counts in zip(symmetry.charges, symmetry.group.unpacked(packed).T, strict=True):
            if charge.modulus:
                labels[charge.name] = charge.step * ((counts - counts[0]) % charge.modulus)
            else:
                labels[charge.name] = charge.step * (counts - np.average(counts, weights=weights))
        return labels
