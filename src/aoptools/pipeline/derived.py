"""Whether a dataset, a figure, a table or the report is up to date.

Its job leaves a receipt with the digests of all that it has read and written. So a changed order,
a changed input and a damaged output all make it stale, whatever the dates of the files.
"""

from collections.abc import Callable, Iterable
from typing import Any

from aoptools.files import file_digest, write_text
from aoptools.pipeline.receipts import read_note
from aoptools.study import layout
from aoptools.study.points import digest


def _of_files(paths: Iterable[str]) -> str:
    return digest([file_digest(path) for path in paths])


def _of_inputs(order: dict[str, Any]) -> str:
    return digest([order, _of_files(order["reads"])])


def _receipt(inputs: str, step: str, name: str) -> str:
    return f"{inputs} {_of_files(layout.outputs(step, name))}"


def make(step: str, order: dict[str, Any], run: Callable[[dict[str, Any]], None]) -> None:
    name, inputs = order["name"], _of_inputs(order)  # first, as they may change during the job
    run(order)
    write_text(layout.derived_receipt(step, name), _receipt(inputs, step, name))


def is_current(step: str, order: dict[str, Any]) -> bool:
    stored = read_note(layout.derived_receipt(step, order["name"]))
    return stored == _receipt(_of_inputs(order), step, order["name"])
