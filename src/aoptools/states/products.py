"""The vector of each site of a product state, from the names and numbers that a user gives."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoptools.errors import InputError, brief, choices
from aoptools.formulas.numerals import read_number
from aoptools.formulas.sites import Site
from aoptools.linalg.arrays import Array, normalised
from aoptools.models.chain import numeric_array
from aoptools.models.charges import basis
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line

_ELECTRON = {"empty": 0, "down": 1, "up": 2, "full": 3}


def _named_states(site: Site) -> dict[str, Array]:
    states = np.eye(site.dimension)
    if "nup" in site.operators:
        return {name: states[i] for name, i in _ELECTRON.items() if i < site.dimension}
    if "Sz" in site.operators:
        ends = {"+": 0, "-": -1}
        named = {x + axis: basis(site, axis)[:, i] for axis in "xyz" for x, i in ends.items()}
        return {"up": states[0], "down": states[-1], **named}
    if site.fermionic:
        return {"empty": states[0], "full": states[1]}
    return {"empty": states[0]} if "n" in site.operators else {}


def _of_number(site: Site, number: float) -> Array:
    """An occupation, the m of a spin, or the hour of a clock."""
    counter = site.operators.get("n", site.operators.get("Sz"))
    levels = np.arange(site.dimension) if counter is None else counter.diagonal()
    matches = np.isclose(levels, number)
    if matches.sum() > 1:
        raise InputError("One electron has two states on a site. Write 'up' or 'down' for the 1.")
    if not matches.any():
        meaning = (
            "the occupation"
            if "n" in site.operators
            else "m"
            if counter is not None
            else "Z's hour"
        )
        known = ", ".join(f"{x:g}" for x in dict.fromkeys(levels.tolist()))
        raise InputError(
            f"A {site.name} site has no state {number:g}. A number is {meaning}: one of {known}."
        )
    return matches.astype(float)


def _of_text(site: Site, text: str) -> Array:
    named = _named_states(site)
    if (vector := named.get(text.strip().lower())) is not None:
        return vector
    try:
        number = read_number(text)
    except InputError:
        mend = choices(text, named) if named else f"Give a number from 0 to {site.dimension - 1}."
        raise InputError(f"A {site.name} site has no state {brief(text)}. {mend}") from None
    return _of_number(site, number)


def _of_amplitudes(site: Site, amplitudes: Any) -> Array:
    vector = numeric_array("vector of a site", amplitudes)
    if vector.shape != (site.dimension,) or not vector.any():
        raise InputError(
            f"A vector on a {site.name} site has {site.dimension} amplitudes, not all zero. "
            f"{brief(amplitudes)} is none."
        )
    if site.fermionic and len(set(site.parity.diagonal()[vector != 0])) > 1:
        raise InputError(
            f"{brief(amplitudes)} adds an even number of fermions to an odd one, as no state does. "
            "Keep the amplitudes of one parity."
        )
    return normalised(vector / abs(vector).max())


def _vector(site: Site, entry: Any) -> Array:
    if isinstance(entry, str):
        return _of_text(site, entry)
    if isinstance(entry, numbers.Real):
        return _of_number(site, float(entry))
    return _of_amplitudes(site, entry)


def _is_list(entry: Any) -> bool:
    is_sequence = isinstance(entry, Sequence) and not isinstance(entry, str | bytes)
    return is_sequence or (isinstance(entry, np.ndarray) and entry.ndim > 0)


def _repeated(entries: Any, length: int, what: str, example: str) -> list[Any]:
    if not (_is_list(entries) and len(entries)) or length % len(entries):
        raise InputError(
            f"{what} must be a list of {length} entries, or of fewer that repeat, as in "
            f"{example}. {brief(entries)} is none."
        )
    return list(entries) * (length // len(entries))


def _ring(line: Line, cells: Any) -> list[Any]:
    if line.indices == 2:
        return _repeated(cells, line.width, "Each ring", "[['up', 'down'], ['down', 'up']]")
    example, count = "[[['up', 'down']]]", line.sites_per_step // line.width
    cells = _repeated(cells, line.width, "Each ring", example)
    return [x for cell in cells for x in _repeated(cell, count, "Each lattice cell", example)]


def site_vectors(line: Line, states: Any) -> list[Array]:
    """For whole periods of the line. A cylinder takes states[x][y], or states[x][y][u]."""
    if not (_is_list(states) and len(states)):
        raise InputError(
            f"states must be a list with an entry for each site, as in ['up', 'down'], "
            f"not {brief(states)}."
        )
    N = math.lcm(len(states) * line.sites_per_step, line.terms.period)
    if N > MAX_CELL:
        raise InputError(
            f"These states and the model repeat together after {N} sites, and the limit is "
            f"{MAX_CELL}. Give a shorter pattern."
        )
    entries = [x for ring in states for x in _ring(line, ring)] if line.indices > 1 else states
    return [_vector(line.sites[i % len(line.sites)], entries[i % len(entries)]) for i in range(N)]
