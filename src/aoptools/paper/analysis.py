"""The quantities and fits that the figures, tables and claims share."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aoptools.linalg.arrays import Array
from aoptools.models.exact import ISING_CRITICAL_TEMPERATURE
from aoptools.paper import published
from aoptools.study.fits import StraightLine, fit_line
from aoptools.study.present.frames import curves, where

Frames = Mapping[str, pd.DataFrame]
CRITICAL_NETWORK: dict[str, Any] = {"model": "ising-plaquette", "T": ISING_CRITICAL_TEMPERATURE}
OTHER_NCD = "NCD (variant without MPS)"


def bond_error(rows: pd.DataFrame, bond: int | None = None) -> Array:
    """E - E_exact of one bond; by default the middle one, E_56 at N = 10."""
    bonds = rows.N // 2 if bond is None else bond % rows.N
    return np.array([row[i] for row, i in zip(rows.bond_energies, bonds, strict=True)]) - np.array(
        rows.exact
    )


def middle_bond_trace(row: Any) -> Array:
    """The relative error of the middle bond at each sample."""
    return np.abs(row.trace_bond_energies[:, row.N // 2] / row.exact - 1)


def _log(values: Any) -> Array:
    size = np.abs(np.asarray(values, float))
    return np.log(np.where(size > 0, size, np.nan))


def _log_shift(rows: pd.DataFrame, values: Array) -> Array:
    """From the smallest epsilon, over the range where that stands in for zero."""
    epsilon = rows.epsilon.to_numpy()
    far = epsilon >= 100 * epsilon.min() * (1 - 1e-9)
    return np.where(far, _log(values - values[epsilon.argmin()]), np.nan)


class PaperFit(NamedTuple):
    study: str
    form: str
    along: str
    y: Callable[[pd.DataFrame], Any]
    x: Callable[[Any], Any] = _log
    reference: tuple[Mapping[str, Any], Mapping[str, str]] | None = None  # settings, coefficients

    def line(self, rows: pd.DataFrame) -> StraightLine | None:
        rows = rows[rows.converged]
        return fit_line(self.x(rows[self.along]), self.y(rows)) if len(rows) else None

    def published(self, rows: pd.DataFrame) -> Mapping[str, str]:
        """The paper's coefficients, if it has any for these settings."""
        if self.reference and len(where(rows, **self.reference[0])):
            return self.reference[1]
        return {}


FITS = {
    "middle-bond": PaperFit(
        "bond_convergence",
        "ln|E_mid - E_exact| against χ",
        "chi",
        lambda rows: _log(bond_error(rows)),
        np.asarray,
        (published.MIDDLE_BOND_SETTINGS, published.MIDDLE_BOND_FIT),
    ),
    "energy-error": PaperFit(
        "bond_profile",
        "ΔE against ln N",
        "N",
        lambda rows: rows.error,
        reference=(published.ENERGY_ERROR_SETTINGS, published.ENERGY_ERROR_FIT),
    ),
    "entropy-chi": PaperFit(
        "entanglement", "S against log2 χ", "chi", lambda r: r.entropy, np.log2
    ),
    "entropy-N": PaperFit("entanglement", "S against log2 N", "N", lambda r: r.entropy, np.log2),
    "free-energy": PaperFit(
        "ising2d", "ln(error) against ln χ", "chi", lambda rows: _log(rows.error)
    ),
    "trotter-bond": PaperFit(
        "epsilon_scan",
        "ln(shift of E_12) against ln ε",
        "epsilon",
        lambda rows: _log_shift(rows, bond_error(rows, 1)),
    ),
    "trotter-energy": PaperFit(
        "epsilon_scan",
        "ln(shift of E) against ln ε",
        "epsilon",
        lambda rows: _log_shift(rows, rows.energy.to_numpy()),
    ),
}


def fitted_curves(
    fit: PaperFit, frame: pd.DataFrame
) -> Iterator[tuple[dict[str, Any], pd.DataFrame, StraightLine | None]]:
    for key, rows in curves(frame, fit.along):
        yield key, rows, fit.line(rows)


def ising2d_rows(frames: Frames) -> dict[str, pd.DataFrame]:
    """The points of the paper's table, by its column heads; those in the grids only."""
    wanted = {
        "iTEBD": ("ising2d_methods", "itebd", 1),
        "NCD": ("ising2d_methods", "ncd-mps", 1),
        OTHER_NCD: ("ising2d_methods", "ncd", 1),
        "AOP (1,1)": ("ising2d", "als", 1),
        "AOP (3,3)": ("ising2d", "als", 3),
    }
    found = {
        name: where(frames[study], **CRITICAL_NETWORK, method=method, chi=16, Lx=size, Ly=size)
        for name, (study, method, size) in wanted.items()
        if study in frames
    }
    return {name: rows.head(1) for name, rows in found.items() if len(rows)}


def published_error(name: str) -> str:
    """Of a row of that table. Both readings of NCD stand beside the one published value."""
    return published.ISING2D_ERRORS["NCD" if name == OTHER_NCD else name]
