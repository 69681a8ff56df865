"""The tensors of a state in a file. docs/results.md describes the variables."""

from collections.abc import Sequence

import numpy as np

from aoptools.algorithms.truncations import Truncation
from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.blocks import Blocks, Values, falling
from aoptools.linalg.legs import Group, Leg, layout, pipe, space
from aoptools.linalg.moves import wide
from aoptools.linalg.sectors import allowed_entries
from aoptools.mps.purification import Purification, Thermodynamics
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

_TOLERANCE = 1e-6  # of the canonical form, which the solver reaches to about 1e-12


def store_mps(
    record: Record, mps: CanonicalMPS, prefix: str = "", spectrum: Array | None = None
) -> None:
    """`spectrum` is what users read, if that differs from the Schmidt values of the tensors."""
    spectrum = falling(mps.schmidt_values[0]) if spectrum is None else spectrum
    bonds, states = [A.legs[0] for A in mps.AL], f"{prefix}bond_state"
    entries = [A.dense()[allowed_entries(*A.legs)] for A in mps.AL]
    values = [x for cut in mps.schmidt_values for x in cut.values()]
    record.add(f"{prefix}spectrum", spectrum, f"{prefix}schmidt")
    record.add(f"{prefix}isometries", np.concatenate(entries), f"{prefix}entry")
    record.add(f"{prefix}bond_sizes", [bond.dimension for bond in bonds], "cell_tensor")
    record.add(f"{prefix}bond_values", np.concatenate(values), states)
    if bonds[0].group.moduli:
        labels = np.concatenate([bond.labels for bond in bonds])
        record.add(f"{prefix}bond_charges", bonds[0].group.counts(labels), states, "charge")


def store_truncations(record: Record, found: Sequence[Truncation], own: CanonicalMPS) -> None:
    """Files call them rungs. The first is left out if it is the state's `own`."""
    record.add("rung_variances", [x.variance for x in found], "rung")
    for i, truncation in enumerate(found):
        if truncation.mps is not own:
            store_mps(record, truncation.mps, f"rung{i}_")


def stored_truncations(
    record: Record, physical: Sequence[Leg], own: CanonicalMPS
) -> list[Truncation]:
    found = []
    for i, variance in enumerate(record.arrays.get("rung_variances", ())):
        is_own = i == 0 and "rung0_isometries" not in record.arrays
        mps = own if is_own else stored_mps(record, physical, f"rung{i}_")
        found.append(Truncation(mps, float(variance)))
    return found


def stored_unitaries(record: Record, name: str, shape: tuple[int, ...]) -> Array:
    """Matrices on the last two axes."""
    matrices = record.tensor(name, shape)
    products = matrices @ matrices.conj().swapaxes(-1, -2)
    if not norm(products - np.eye(shape[-1])) < _TOLERANCE:
        raise InputError(f"it is damaged, as `{name}` is not unitary")
    return matrices


def check_enough_entries(record: Record, states: int) -> None:
    """Before a leg is built: without charges, a tensor has an entry for each of its states."""
    entries = record.arrays["isometry" if "isometry" in record.arrays else "isometries"]
    if entries.size < states and "bond_charges" not in record.arrays:
        raise InputError("it is damaged, as its tensors do not fill its cell")


def stored_mps(record: Record, physical: Sequence[Leg], prefix: str = "") -> CanonicalMPS:
    if f"{prefix}isometry" in record.arrays:
        mps = _of_format_1(record, physical, prefix)
    else:
        spectra = _stored_spectra(record, physical[0].group, prefix)
        mps = CanonicalMPS(_stored_isometries(record, physical, spectra, prefix), spectra)
    if fault := canonical_fault(mps, is_converged=not record.attributes["problem"]):
        raise InputError(f"it is damaged, as {fault}")
    return mps


def _of_format_1(record: Record, physical: Sequence[Leg], prefix: str) -> CanonicalMPS:
    (leg,), spectrum = physical, record.tensor(f"{prefix}spectrum")
    (chi,) = spectrum.shape
    isometry = record.tensor(f"{prefix}isometry", (chi, leg.dimension, chi))
    return CanonicalMPS([Blocks.plain(isometry)], [{0: spectrum}])


def _stored_spectra(record: Record, group: Group, prefix: str) -> list[Values]:
    sizes = record.tensor(f"{prefix}bond_sizes")
    values = record.tensor(f"{prefix}bond_values", (sum(sizes.tolist()),))
    labels = np.zeros(len(values), int)
    if group.moduli:
        shape = (len(values), len(group.moduli))
        labels = group.label(record.tensor(f"{prefix}bond_charges", shape))
    ends = np.cumsum(sizes)[:-1]
    parts = zip(np.split(labels, ends), np.split(values, ends), strict=True)
    return [{q: x[charges == q] for q in np.unique(charges).tolist()} for charges, x in parts]


def _stored_isometries(
    record: Record, physical: Sequence[Leg], spectra: Sequence[Values], prefix: str
) -> list[Blocks]:
    group = physical[0].group
    bonds = [space(group, {q: len(x) for q, x in spectrum.items()}) for spectrum in spectra]
    every_legs = list(zip(bonds, physical, [*bonds[1:], bonds[0]], strict=True))
    counts = [layout(pipe(left, leg, True), right).size for left, leg, right in every_legs]
    entries = record.tensor(f"{prefix}isometries", (sum(counts),))
    AL = []
    for legs, part in zip(every_legs, np.split(entries, np.cumsum(counts)[:-1]), strict=True):
        allowed = allowed_entries(*legs)
        dense = np.zeros(allowed.shape, entries.dtype)
        dense[allowed] = part
        AL.append(Blocks.of_dense(dense, *legs))
    return AL


def canonical_fault(mps: CanonicalMPS, is_converged: bool = True) -> str:
    """Every measurement relies on this form. An unconverged state may not have found its C."""
    for i, (A, C) in enumerate(zip(mps.AL, mps.C, strict=True)):
        values = falling(mps.schmidt_values[i])
        if np.iscomplexobj(values) or not values[-1] > 0 or not abs(C.norm() - 1) < _TOLERANCE:
            return "its Schmidt values are not positive and normalised"
        if not (A.H @ A - Blocks.identity(A.columns)).norm() < _TOLERANCE:
            return "its tensors are no isometries"
        AC = wide(A.scaled(mps.schmidt_values[(i + 1) % len(mps.AL)]))
        if is_converged and not (AC @ AC.H - C @ C).norm() < _TOLERANCE:
            return "its Schmidt values are not those of its tensors"
    return ""


def store_purification(record: Record, mps: Purification, prefix: str = "") -> None:
    store_mps(record, mps, prefix)
    record.add(f"{prefix}thermodynamics", np.hstack(mps.thermodynamics), "thermodynamic_value")


def stored_purification(record: Record, cell: Supercell, prefix: str = "") -> Purification:
    values = record.tensor(f"{prefix}thermodynamics", (4 + 2 * cell.fixed_count,))
    thermodynamics = Thermodynamics(*values[:4].tolist(), *np.split(values[4:], 2))
    return Purification(stored_mps(record, cell.physical, prefix), thermodynamics)
