"""Find the points that a claim rests on, and notice when they are missing or unconverged."""

from typing import Any

import pandas as pd

from aoptools.paper.analysis import Frames, PaperFit, fitted_curves
from aoptools.study.fits import StraightLine
from aoptools.study.present.frames import where


class MissingDataError(Exception):
    """The grids lack the points that a claim is about."""


class Evidence:
    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.unconverged = False

    def noted(self, rows: pd.DataFrame) -> pd.DataFrame:
        self.unconverged |= not rows.converged.all()
        return rows

    def _matching(self, study: str, settings: dict[str, Any]) -> pd.DataFrame:
        if study not in self.frames:
            raise MissingDataError
        return where(self.frames[study], **settings)

    def rows(self, study: str, *along: str, least: int = 1, **settings: Any) -> pd.DataFrame:
        """The points with these settings, along some axes; of any other axis, the first value."""
        rows = self._matching(study, settings)
        for axis in rows.attrs["axes"]:
            if axis not in along and len(rows):
                rows = rows[rows[axis] == rows[axis].iloc[0]]
        if len(rows) < least:
            raise MissingDataError
        return self.noted(rows)

    def traced(self, rows: pd.DataFrame) -> list[Any]:
        if "trace_iteration" not in rows or not len(rows):
            raise MissingDataError
        return list(rows.itertuples())

    def lines(self, fit: PaperFit, **settings: Any) -> list[StraightLine]:
        rows = self._matching(fit.study, settings)
        lines = [line for _, _, line in fitted_curves(fit, rows) if line]
        if not lines:
            raise MissingDataError
        return lines

    def line(self, fit: PaperFit, **settings: Any) -> StraightLine:
        return self.lines(fit, **settings)[0]
