"""What the commands print alike."""

import math
from typing import Any

ROUGH = ("variance", "error_estimate", "shift", "residual", "cpu_time")  # shown to few digits


def as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_json, value))
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not math.isfinite(value) else value
