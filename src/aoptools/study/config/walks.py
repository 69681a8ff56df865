"""The `initial` of a quench, and what each kind of study cannot measure."""

from typing import Any

from aoptools.errors import InputError, brief
from aoptools.formulas.spelling import plain_name
from aoptools.study.config import values
from aoptools.study.config.grids import Study

_MAX_SAMPLES = 10**6  # points, times the times or temperatures of each


def _plain(states: Any) -> Any:
    if isinstance(states, dict):
        raise ValueError(f"product takes a list such as [up, down], not {brief(states)}.")
    return list(map(_plain, states)) if isinstance(states, list) else str(states).strip().lower()


def initial_state(given: Any) -> dict[str, Any]:
    """The parameters of a ground state are arithmetic on those of the study."""
    entries = (given if isinstance(given, dict) else {str(given): None}).items()
    match [(str(key).strip().lower().replace(" ", "_").replace("-", "_"), x) for key, x in entries]:
        case [("product", states)] if states:
            return {"product": _plain(states if isinstance(states, list | dict) else [states])}
        case [("ground_state", dict() | None | "" as parameters)]:
            pairs = (parameters or {}).items()
            return {"ground_state": {plain_name(x.strip()): values.arithmetic(y) for x, y in pairs}}
    raise ValueError(
        "Give a product, as in {product: [up, down]}, or the parameters of a ground state, as in "
        f"{{ground_state: {{h: 2}}}}. {brief(given)} is neither."
    )


def _check_quench(study: Study) -> None:
    spectral = (name for name, x in study.measurements.items() if x.needs_ground_state)
    for name in (*study.overlaps, *spectral):
        raise InputError(
            f"The measurement {name} needs ground states, and a quench has none. Remove it. "
            "The overlap with the initial state is in `loschmidt_rate`."
        )


def _check_thermal(study: Study) -> None:
    pure = (name for name, x in study.measurements.items() if not x.takes_thermal_states)
    for name in (*study.overlaps, *pure):
        raise InputError(
            f"The measurement {name} needs pure states. At a temperature, measure a formula, "
            "`expect`, `structure_factor` or `susceptibility`."
        )


def check_walk(study: Study) -> None:
    """Also that no other study asks for what needs one."""
    if study.times:
        _check_quench(study)
    if study.temperatures:
        _check_thermal(study)
    for name, measurement in study.measurements.items():
        if not (measurement.takes_pure_states or study.temperatures):
            raise InputError(f"The measurement {name} needs a `temperature`. Add one.")
    if (samples := study.size * len(study.places)) > _MAX_SAMPLES:
        raise InputError(
            f"Its points and {study.walked}s make {samples} samples, and the limit is "
            f"{_MAX_SAMPLES}. Make the grids coarser."
        )
