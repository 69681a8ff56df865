"""Cylinders and open strips."""

from collections.abc import Collection, Mapping
from typing import Any

from aoptools.errors import InputError
from aoptools.models.catalogue import CYLINDERS
from aoptools.models.public import Cylinder
from aoptools.study.kinds import lines
from aoptools.study.points import Point


class _Cylinders(lines.Lines):
    name, entries, keys = "cylinder", CYLINDERS, lines.KEYS | {"width", "wrap", "twist"}
    methods = lines.CANONICAL

    def check_keys(self, given: Collection[str], prefix: str = "") -> None:
        if "D" in given and "width" not in given:
            raise InputError(
                f"This model has no PEPS, and needs a cylinder. Give {prefix}width in place of D."
            )
        super().check_keys(given, prefix)

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return super()._defaults(given) | {"width": None, "wrap": True}

    def _model(self, point: Point) -> Cylinder:
        model, width, wrap = point.model, point.settings["width"], point.settings["wrap"]
        if width is None:
            raise InputError("width is missing. Give the cells around the cylinder, such as 4.")
        twist = point.settings.get("twist")
        if model.definition:
            return Cylinder(
                width=width, wrap=wrap, twist=twist, parameters=model.values, **model.definition
            )
        return Cylinder.named(model.name, width, wrap, twist=twist, **model.values)


CYLINDER = _Cylinders()
