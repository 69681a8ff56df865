"""The tensors of a state in a file. docs/results.md describes the variables."""

from collections.abc import Sequence

import numpy as np

from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, Space, space
from aoptools.ring.solvers.uniform import UniformState


def _allowed(left: Space, physical: Leg, right: Space) -> Array:
    arriving = left.group.reduced(left.labels[:, None] + physical.charges)
    return arriving[..., None] == right.labels


def store_uniform(record: Record, uniform: UniformState, prefix: str = "") -> None:
    bonds, states = [A.legs[0] for A in uniform.lefts], f"{prefix}bond_state"
    entries = [A.dense()[_allowed(*A.legs)] for A in uniform.lefts]
    values = [x for spectrum in uniform.spectra for x in spectrum.values()]
    record.add(f"{prefix}spectrum", uniform.spectrum, f"{prefix}schmidt")
    record.add(f"{prefix}isometries", np.concatenate(entries), f"{prefix}entry")
    record.add(f"{prefix}bond_sizes", [bond.dimension for bond in bonds], "cell_tensor")
    record.add(f"{prefix}bond_values", np.concatenate(values), states)
    if bonds[0].group.moduli:
        labels = np.concatenate([bond.labels for bond in bonds])
        record.add(f"{prefix}bond_charges", bonds[0].group.unpacked(labels), states, "charge")


def stored_uniform(record: Record, physical: Sequence[Leg], prefix: str = "") -> UniformState:
    arrays = {
        name.removeprefix(prefix): x for name, x in record.arrays.items() if name.startswith(prefix)
    }
    if "isometry" in arrays:  # format 1
        return UniformState([Blocks.plain(arrays["isometry"])], [{0: arrays["spectrum"]}])
    group, values, entries = physical[0].group, arrays["bond_values"], arrays["isometries"]
    labels = group.packed(arrays["bond_charges"]) if group.moduli else np.zeros(len(values), int)
    ends = np.cumsum(arrays["bond_sizes"])[:-1]
    parts = zip(np.split(labels, ends), np.split(values, ends), strict=True)
    spectra = [{q: x[charges == q] for q in np.unique(charges).tolist()} for charges, x in parts]
    bonds = [space(group, {q: len(x) for q, x in spectrum.items()}) for spectrum in spectra]
    lefts = []
    for legs in zip(bonds, physical, [*bonds[1:], bonds[0]], strict=True):
        allowed = _allowed(*legs)
        dense = np.zeros(allowed.shape, entries.dtype)
        dense[allowed], entries = np.split(entries, [np.count_nonzero(allowed)])
        lefts.append(Blocks.of_dense(dense, *legs))
    return UniformState(lefts, spectra)
