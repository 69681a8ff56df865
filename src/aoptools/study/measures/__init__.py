"""The kinds of measurement. Each says which keys it takes, what it calls, and what that costs."""

from collections.abc import Mapping
from typing import Any

from aoptools.study.measures.base import Measurement
from aoptools.study.measures.correlators import Expect, StructureFactor
from aoptools.study.measures.entanglement import Entanglement
from aoptools.study.measures.excitations import Excitations, Gap, SpectralFunction
from aoptools.study.measures.susceptibility import Susceptibility
from aoptools.study.measures.topology import Polarisation, ProjectiveIndex

MEASUREMENTS: dict[str, type[Measurement]] = {
    x.key: x
    for x in (
        Expect,
        StructureFactor,
        Susceptibility,
        Excitations,
        Gap,
        SpectralFunction,
        Entanglement,
        Polarisation,
        ProjectiveIndex,
    )
}


def measurement_of(given: Mapping[str, Any]) -> Measurement:
    (key,) = given.keys() & MEASUREMENTS.keys()
    return MEASUREMENTS[key](given)
