"""Write the report, and the few lines that end a run."""

from typing import Any

from aoptools.pipeline.report import write_report


def run(order: dict[str, Any]) -> None:
    shown = (order["studies"], order["own"], order["figures"], order["tables"])
    write_report(*shown, order["warnings"])
