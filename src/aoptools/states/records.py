"""A state's model, cell and charges in a file. docs/results.md describes the attributes."""

import json
import math
import operator

from aoptools.errors import InputError, real_number, whole_number
from aoptools.files import Record
from aoptools.models.charges import stored_symmetry
from aoptools.models.line import Line
from aoptools.models.public import stored_line
from aoptools.models.spiral import Spiral
from aoptools.operators.limits import check_size
from aoptools.operators.supercell import Supercell
from aoptools.states.storage import check_enough_entries, stored_unitaries


def stored_details(record: Record) -> dict[str, dict[str, float]]:
    """`State.charges` and `State.spiral`, without reading the tensors."""
    keys = {"charges": "means", "spiral": "per_site"}
    return {x: json.loads(record.attributes.get(x, "{}")).get(key, {}) for x, key in keys.items()}


def details_as_text(record: Record) -> dict[str, str]:
    """Those that the state has."""
    return {
        detail: ", ".join(f"{name} = {x:g}" for name, x in values.items())
        for detail, values in stored_details(record).items()
        if values
    }


def _stored_spiral(record: Record, line: Line) -> Spiral | None:
    if not (spiral := json.loads(record.attributes.get("spiral", "{}"))):
        return None
    symmetry = stored_symmetry(line, spiral["axis"], dict.fromkeys(spiral["angles"], 0))
    return Spiral(symmetry, tuple(real_number("An angle", x) for x in spiral["angles"].values()))


def _stored_sizes(record: Record, line: Line) -> tuple[int, ...]:
    """The sites of each tensor. Format 1 has one tensor."""
    arrays = record.arrays
    stored = arrays["tensor_sites"] if "tensor_sites" in arrays else [len(arrays["bond_energies"])]
    sizes = tuple(whole_number("tensor_sites", size) for size in stored)
    N = len(arrays["bond_energies"]) if "bond_energies" in arrays else sum(sizes)  # or thermal
    if sum(sizes) != N or N % line.terms.period:
        raise InputError("it is damaged, as its tensors do not fill its cell")
    check_size(line.terms.dimensions, max(sizes), 1)
    check_enough_entries(record, math.prod(line.dimensions(sizes[0])))
    return sizes


def stored_supercell(record: Record, is_purified: bool = False) -> Supercell:
    line = stored_line(record.attributes["model"])
    d = line.terms.dimensions[0]
    sector = json.loads(record.attributes.get("charges", "{}"))
    moduli = {name: whole_number("A modulus", n, 0) for name, n in sector.get("moduli", {}).items()}
    totals = tuple(map(operator.index, sector.get("totals", ())))
    if len(totals) != len(moduli):
        raise InputError("it is damaged, as its charges and their totals do not pair up")
    return Supercell(
        line,
        _stored_sizes(record, line),
        real_number("epsilon", record.attributes["epsilon"]),
        stored_unitaries(record, "rotation", (d, d)) if "rotation" in record.arrays else None,
        stored_symmetry(line, sector.get("axis", "z"), moduli),
        totals,
        whole_number("fixed", sector.get("fixed", 0), 0),
        spiral=_stored_spiral(record, line),
        is_purified=is_purified,
    )


def store_supercell(record: Record, supercell: Supercell) -> None:
    axis, moduli = supercell.symmetry.description
    sector = {
        "axis": axis,
        "moduli": moduli,
        "totals": supercell.totals,
        "fixed": supercell.fixed_count,
        "means": supercell.fillings,
    }
    record.attributes |= {"model": supercell.line.to_json(), "epsilon": supercell.epsilon}
    record.attributes["charges"] = json.dumps(sector)
    if spiral := supercell.spiral:
        axis, moduli = spiral.symmetry.description
        angles = dict(zip(moduli, spiral.angles, strict=True))
        record.attributes["spiral"] = json.dumps(
            {"axis": axis, "angles": angles, "per_site": spiral.per_step(supercell.line)}
        )
    record.add("tensor_sites", supercell.sizes, "cell_tensor")
    if supercell.rotation is not None:
        record.add("rotation", supercell.rotation, "site_out", "site_in")
