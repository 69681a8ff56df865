"""The figure of a measurement that has dimensions of its own. docs/results.md describes each."""

from dataclasses import replace

import xarray as xr
from matplotlib.figure import Figure

from aoptools.study.present.measured import cones, curves, entanglement, spectra
from aoptools.study.present.measured.views import Measured
from aoptools.study.present.sections import Section, draw_sections

_SECTIONS = {
    "expect": curves.correlators,
    "structure_factor": curves.structure_factors,
    "excitations": spectra.bands,
    "spectral_function": spectra.spectral_functions,
    "entanglement": entanglement.spectra,
}


def draw_measurement(canvas: Figure, dataset: xr.Dataset, name: str) -> None:
    measured = Measured(dataset, name)
    draw = _SECTIONS[measured.kind.key]
    if measured.sweep.walked == "time" and "time" in measured.sweep.sizes and measured.kind.axes:
        draw = cones.cones
    sections = draw(measured) if measured.views else []
    first, *rest = sections or [Section(measured.caption(), [])]
    draw_sections(canvas, [replace(first, notes=[*measured.notes, *first.notes]), *rest])
