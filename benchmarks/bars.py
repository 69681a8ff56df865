"""How often the error bars of a study cover the exact energy and central charge."""

import contextlib
import math
import tempfile
from typing import NamedTuple

import pandas as pd
from common import REFERENCES, publish

from aoptools.algorithms.run import History
from aoptools.study import layout
from aoptools.study.aggregate import aggregate
from aoptools.study.config.loading import load_config
from aoptools.study.extrapolate import extrapolations


class Case(NamedTuple):
    model: str
    charge: float | None = None  # None with a gap
    parameters: dict | None = None
    settings: dict | None = None

    @property
    def label(self):
        given = (self.parameters or {}) | (self.settings or {})
        given |= given.pop("fixed", {})
        return ", ".join([self.model, *(f"{key} = {x}" for key, x in given.items())])


# The method and its constants were chosen on the tuned models and grids alone. Keep it so.
CASES = {
    "tuned": [
        Case("transverse-ising", 1 / 2),
        Case("heisenberg", 1),
        Case("xxz", 1, {"delta": 0.5}),
        Case("xy", 1, {"g": 0, "h": 0.3}),
        Case("potts", 4 / 5),
        Case("takhtajan-babujian", 3 / 2),
        Case("uimin-lai-sutherland", 2),
        Case("hubbard", 1),
        Case("classical-ising", 1 / 2),
        Case("square-ice", 1),
        *(Case("transverse-ising", None, {"h": h}) for h in (0.49, 0.498, 0.501, 0.505, 0.52)),
        *(Case("xxz", None, {"delta": delta}) for delta in (1.25, 1.5)),
        *(Case("classical-ising", None, {"T": T}) for T in (2.26, 2.3)),
        Case("j1-j2", None, {"j2": 0.42}),
        *map(Case, ("haldane", "aklt", "ladder")),
    ],
    "held out": [
        Case("xy", 1 / 2, {"g": 0.5, "h": 1}),
        Case("xxz", 1, {"delta": -0.5}),
        Case("xx-dm", 1),
        Case("hubbard", 2, settings={"fixed": {"n": "1/2"}}),
        Case("square-heisenberg", 1, settings={"width": 3, "wrap": False}),
        Case("classical-potts", 4 / 5),
        Case("dimers", 1),
        Case("triangular-antiferromagnet", 1),
        Case("potts", None, {"g": 1.05}),
        Case("dimerised-xx", None, {"delta": 0.05}),
        Case("xxz", None, {"delta": 2}),
        Case("xy", None, {"g": 0.1, "h": 0.5}),
        Case("classical-potts", None, {"T": 1.01}),
        Case("hard-squares"),
    ],
}
GRIDS = {
    "tuned": [
        [4, 8, 16],
        [6, 10, 16],
        [6, 12, 24],
        [16, 20, 24],
        [8, 16, 32],
        [4, 8, 16, 32],
        [8, 12, 16, 24, 32],
        [16, 32, 64],
        [16, 24, 32, 48, 64],
    ],
    "held out": [
        [4, 6, 8, 12],
        [4, 8, 12, 16, 20],
        [8, 16, 24],
        [10, 16, 24],
        [10, 20, 32],
        [12, 24, 48],
        [24, 32, 48],
        [32, 48, 64],
        [8, 16, 32, 64],
        [20, 32, 48, 64],
    ],
}
CHIS = sorted({chi for grids in GRIDS.values() for grid in grids for chi in grid})
PUBLISHED = REFERENCES | {
    "hard-squares": -REFERENCES["hard-squares"],  # as a free energy
    "square-heisenberg": -0.600537,  # three legs, by DMRG
}


def solved(case):
    """The dataset of a study over all chi, and the name of its value."""
    given = {"model": case.model, "parameters": case.parameters or {}, "chi": CHIS}
    study = load_config([], {"studies": {"bars": given | (case.settings or {})}}).studies["bars"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for point in study.points():
            study.kind.solve(point, History()).write(layout.point(point.name))
        return aggregate(study, codes=()), study.kind.value


def trials(case, dataset, value):
    """One for each grid and quantity that can be checked."""
    exact = PUBLISHED.get(case.model, float(dataset.exact[0]))
    for part, grid in ((part, grid) for part, grids in GRIDS.items() for grid in grids):
        sweep = dataset.sel(chi=grid)
        found = extrapolations(sweep, value)
        # An energy's bar is measured against the error that it has without extrapolation.
        unextrapolated = abs(float(sweep[value][-1]) - exact)
        checks = [("central charge", "central_charge", case.charge or math.nan, case.charge)]
        if not math.isnan(exact):
            checks.append(("energy", f"{value}_extrapolated", exact, unextrapolated))
        for quantity, name, truth, unit in checks:
            number, bar = float(found[name]), float(found[f"{name}_error"])
            yield {
                "model": case.label,
                "grids": part,
                "quantity": quantity,
                "critical": bool(case.charge),
                "given": not math.isnan(number),
                "bars off": abs(number - truth) / bar,
                "width": bar / unit if unit else math.nan,
            }


def summary(frame, keys):
    for values, rows in frame.groupby(keys, sort=False):
        given = rows[rows.given]
        row = dict(zip(keys, values, strict=True))
        row |= {"sweeps": len(rows), "no number": len(rows) - len(given)}
        if given["bars off"].notna().any():
            row["within one bar"] = f"{(given['bars off'] <= 1).mean():.0%}"
            row["within two"] = f"{(given['bars off'] <= 2).mean():.0%}"
            row["median bar"] = f"{given.width.median():.1%}"
        yield row


def main():
    rows, flagged = [], []
    for part, cases in CASES.items():
        for case in cases:
            dataset, value = solved(case)
            rows += [{"models": part} | trial for trial in trials(case, dataset, value)]
            if chis := dataset.chi[~dataset.converged].values.tolist():
                flagged.append(f"Flagged, and so left out: {case.label} at chi = {chis}.")
    frame = pd.DataFrame(rows).sort_values("quantity", kind="stable")
    critical, gapped = frame[frame.critical], frame[~frame.critical]
    publish("bars", list(summary(critical, ["quantity", "models", "grids"])), *flagged)
    publish("bars_gapped", list(summary(gapped, ["quantity", "models"])))
    publish("bars_by_model", list(summary(frame, ["quantity", "model"])))


if __name__ == "__main__":
    main()
