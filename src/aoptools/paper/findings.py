"""For each claim: what we computed, and whether that meets its criterion."""

import math
from typing import Any

import numpy as np
import pandas as pd

from aoptools.linalg.arrays import Array
from aoptools.paper import published
from aoptools.paper.analysis import CRITICAL_NETWORK, FITS, OTHER_NCD, bond_error, middle_bond_trace
from aoptools.paper.analysis import ising2d_rows as table_rows
from aoptools.paper.evidence import Evidence, MissingDataError
from aoptools.paper.published import CRITICAL_CHAIN, ENERGY_ERROR_SETTINGS, MIDDLE_BOND_SETTINGS
from aoptools.study.present.frames import curves

Finding = tuple[str, Any]  # what we computed, and whether that meets the criterion
_ABOUT = math.sqrt(10)
STRAIGHT = 0.95
_CONVERGENCE: dict[str, Any] = CRITICAL_CHAIN | {"N": 6, "chi": 8, "epsilon": 1e-4}


def _profile(data: Evidence) -> pd.DataFrame:
    return data.rows("bond_profile", "N", least=2, **ENERGY_ERROR_SETTINGS)


def all_bonds(data: Evidence) -> Finding:
    rows = _profile(data)
    worst = np.nanmax(abs(np.stack(list(rows.bond_energies)) - rows.exact.iloc[0]))
    return f"at most {worst:.1e}", worst < 1e-5


def middle_bond(data: Evidence) -> Finding:
    rows = _profile(data)
    first, *_, last = abs(bond_error(rows))
    text = f"{first:.1e} at N = {rows.N.min()}, {last:.1e} at N = {rows.N.max()}"
    return text, last < min(first, 1e-6)


def bonds_converge(data: Evidence) -> Finding:
    rows = data.rows("bond_convergence", "chi", least=2, **MIDDLE_BOND_SETTINGS)
    outer, middle = abs(bond_error(rows, 1)), abs(bond_error(rows))
    text = f"E_12: {outer[0]:.1e} to {outer[-1]:.1e}; E_56: {middle[0]:.1e} to {middle[-1]:.1e}"
    text += "" if (np.diff([outer, middle]) < 0).all() else "; not at every step"
    return text, outer.argmin() == middle.argmin() == len(rows) - 1


def coefficient(name: str, part: str, data: Evidence) -> Finding:
    fit = FITS[name]
    assert fit.reference
    line, printed = data.line(fit, **fit.reference[0]), fit.reference[1][part]
    value, error = getattr(line, part), getattr(line, f"{part}_error")
    allowed = published.rounding(printed) + 2 * error
    return f"fit: {value:.4g} ± {error:.2g}", abs(value - float(printed)) <= allowed


def order(name: str, expected: int, data: Evidence) -> Finding:
    line = data.line(FITS[name], **CRITICAL_CHAIN)
    return f"exponent {line.slope:.3f} ± {line.slope_error:.1g}", round(line.slope) == expected


def boundary_error(data: Evidence) -> Finding:
    errors = abs(bond_error(data.rows("bond_convergence", "chi", "epsilon", **CRITICAL_CHAIN), 1))
    return f"{errors.min():.1e} to {errors.max():.1e}", errors.max() < 1e-3


def diagonalisation(data: Evidence) -> Finding:
    rows = data.rows("diagonalisation", **CRITICAL_CHAIN, N=12, method="ed-open")
    error = abs(bond_error(rows, 1)[0])
    return f"{error:.1e}", 1 / _ABOUT < error / 1e-2 < _ABOUT


def straight(name: str, settings: dict[str, Any], data: Evidence) -> Finding:
    lines = data.lines(FITS[name], **settings)
    least, slopes = min(line.r_squared for line in lines), [line.slope for line in lines]
    text = f"R² at least {least:.3f}; slopes from {min(slopes):.3g} to {max(slopes):.3g}"
    return text, least >= STRAIGHT


def _settled(row: Any, trace: Array, change: float) -> float:
    """The paper's stopping rule: the first iteration at full chi that changes less than this."""
    steady = (np.diff(row.trace_iteration) == 1) & (row.trace_chi[:-1] >= row.chi_used)
    found = row.trace_iteration[1:][steady & (abs(np.diff(trace)) < change)]
    return float(found[0]) if len(found) else math.inf


def _off_critical(data: Evidence) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = data.rows("off_critical", "h", least=2, model="transverse-ising")
    return rows[rows.h != 0.5], rows[rows.h == 0.5]


def off_critical_error(data: Evidence) -> Finding:
    rows, _ = _off_critical(data)
    fields = ", ".join(f"{h:g}" for h in rows.h)
    return f"at most {rows.error.max():.1e} at h = {fields}", rows.error.max() < 1e-9


def off_critical_iterations(data: Evidence) -> Finding:
    away, at = (
        [_settled(row, row.trace_energy, 1e-10) for row in data.traced(rows)]
        for rows in _off_critical(data)
    )
    return f"{min(away):g} to {max(away):g}, against {at[0]:g} at h = 0.5", max(away) < at[0]


def _run(data: Evidence, method: str) -> Any:
    return data.traced(data.rows("convergence", **_CONVERGENCE, method=method))[0]


def iterations(data: Evidence) -> Finding:
    row = _run(data, "als")
    count = _settled(row, row.trace_energy, 1e-10)
    return f"{count:g} at N = 6, χ = 8", count < 1e3


def _first_staying_below(row: Any, error: float) -> int | None:
    errors = middle_bond_trace(row)[np.isfinite(row.trace_iteration)]
    stays = np.maximum.accumulate(errors[::-1])[::-1] <= error
    return int(np.argmax(stays)) if stays.any() else None


def thirty_iterations(data: Evidence) -> Finding:
    row = _run(data, "als")
    sample = _first_staying_below(row, 1e-5)
    count = math.inf if sample is None else row.trace_iteration[sample]
    return f"below 1e-5 from iteration {count:g} on", count < 30 * _ABOUT


def contraction(data: Evidence) -> Finding:
    row = _run(data, "contraction-truncation")
    last, errors = np.nanargmax(row.trace_iteration), middle_bond_trace(row)
    if row.trace_iteration[last] < 1e4:
        raise MissingDataError
    text = f"{errors[np.argmax(row.trace_iteration >= 1e4)]:.1e} after 10000"
    return f"{text}, {errors[last]:.1e} after {row.trace_iteration[last]:g}", errors[last] < 1e-3


def speed_up(data: Evidence) -> Finding:
    fast, slow = _run(data, "als"), _run(data, "contraction-truncation")
    error = middle_bond_trace(slow)[np.nanargmax(slow.trace_iteration)]
    sample = _first_staying_below(fast, error)
    ratio = 0 if sample is None else slow.cpu_time / fast.trace_cpu_time[sample]
    expected = published.CPU_TIMES["contraction-truncation"] / published.CPU_TIMES["als"]
    text = f"{ratio:.0f} times, to the error {error:.1e} that the slower scheme reached"
    return text, ratio > expected / _ABOUT


def cost(data: Evidence) -> Finding:
    rows = data.rows("epsilon_scan", "epsilon", **CRITICAL_CHAIN)
    rows = rows[rows.epsilon.between(1e-6, 1e-3)]
    if len(rows) < 2:
        raise MissingDataError
    ratio = rows.cpu_time.max() / rows.cpu_time.min()
    counts = f"{rows.iterations.min():g} to {rows.iterations.max():g} iterations"
    return f"CPU times within a factor of {ratio:.1f}; {counts}", ratio < _ABOUT


def bath_spectrum(data: Evidence) -> Finding:
    rows = data.rows("bond_profile", "N", **ENERGY_ERROR_SETTINGS, method="als")
    gap = np.nanmax(abs(np.stack(list(rows.bath_spectrum - rows.spectrum))))
    return f"they differ by at most {gap:.1e}", gap < 1e-7


def larger_clusters(data: Evidence) -> Finding:
    rows = data.rows("ising2d", "chi", "Lx", "Ly", **CRITICAL_NETWORK)
    steps = [np.diff(part.error) < 0 for axis in ("Lx", "Ly") for _, part in curves(rows, axis)]
    better = np.concatenate(steps)
    if not better.size:
        raise MissingDataError
    return f"the error falls in {better.sum()} of {better.size} steps", better.all()


def _table(data: Evidence, *names: str) -> dict[str, Any]:
    """By their labels. In grids that have only the other variant of NCD, that stands in."""
    found = table_rows(data.frames)
    labels = [OTHER_NCD if name == "NCD" and name not in found else name for name in names]
    if not found.keys() >= set(labels):
        raise MissingDataError
    return {label: next(data.noted(found[label]).itertuples()) for label in labels}


def table_entry(name: str, data: Evidence) -> Finding:
    ((label, row),), printed = _table(data, name).items(), published.ISING2D_ERRORS[name]
    agrees = abs(row.error - float(printed)) <= published.rounding(printed)
    text = f"{row.error:.3e} after {row.iterations:g} iterations"
    return text if label == name else f"{label}: {text}", agrees


def most_accurate(data: Evidence) -> Finding:
    errors = {name: row.error for name, row in _table(data, *published.ISING2D_ERRORS).items()}
    text = "; ".join(f"{name}: {error:.2e}" for name, error in errors.items())
    return text, errors["AOP (3,3)"] == min(errors.values())


def _network_run(data: Evidence, method: str) -> pd.DataFrame:
    return data.rows("ising2d_methods", **CRITICAL_NETWORK, chi=16, method=method)


def network_iterations(data: Evidence) -> Finding:
    row = data.traced(_network_run(data, "als"))[0]
    early, count = (_settled(row, row.trace_free_energy, change) for change in (1e-10, 1e-12))
    return f"{count:g} from a random start; 1e-10 after {early:g}", count < 100


def modified_itebd(data: Evidence) -> Finding:
    new, old = (_network_run(data, method).iloc[0] for method in ("modified-itebd", "itebd"))
    text = f"{new.iterations:g} iterations in {new.cpu_time:.1f} s, against {old.iterations:g}"
    return f"{text} in {old.cpu_time:.1f} s", new.converged and new.cpu_time < old.cpu_time
