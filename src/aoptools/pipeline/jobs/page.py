"""Write the report, and the few lines that end a run."""

from typing import Any

from aoptools.files import write_text
from aoptools.pipeline.report import write_report
from aoptools.study import layout


def run(order: dict[str, Any]) -> None:
    write_report(order["studies"], order["own"], order["figures"], order["tables"])
    write_text(layout.SUMMARY, "")
