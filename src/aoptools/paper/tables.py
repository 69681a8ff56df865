"""The paper's table of methods, and the table of fits."""

import math

import pandas as pd

from aoptools.paper.analysis import FITS, Frames, fitted_curves, ising2d_rows, published_error
from aoptools.paper.claims import claims
from aoptools.study.present.frames import label


def ising2d(frames: Frames) -> pd.DataFrame:
    table = [
        (name, row.error, float(published_error(name)), row.iterations, row.converged)
        for name, rows in ising2d_rows(frames).items()
        for row in rows.itertuples()
    ]
    return pd.DataFrame(
        table, columns=["method", "computed", "published", "iterations", "converged"]
    )


def fits(frames: Frames) -> pd.DataFrame:
    table = []
    for name, fit in FITS.items():
        found = fitted_curves(fit, frames[fit.study]) if fit.study in frames else ()
        for key, rows, line in found:
            for part in ("slope", "intercept") if line else ():
                assert line
                value, error = getattr(line, part), getattr(line, f"{part}_error")
                reference = float(fit.published(rows).get(part, math.nan))
                row = (name, fit.form, label(key), part, value, error, reference)
                table.append((*row, line.r_squared, line.points))
    columns = ["fit", "form", "curve", "coefficient", "computed", "standard_error", "published"]
    return pd.DataFrame(table, columns=[*columns, "r_squared", "points"])


BUILDERS = {"ising2d": ising2d, "fits": fits, "claims": claims}
