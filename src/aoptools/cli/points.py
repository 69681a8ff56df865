"""From the options of a command to a point."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from aoptools.errors import InputError, brief
from aoptools.formulas.numerals import read_number
from aoptools.formulas.spelling import by_plain_name
from aoptools.models.catalogue import with_defaults
from aoptools.models.fillings import filling
from aoptools.study import kinds
from aoptools.study.kinds.classical import is_tensor_file
from aoptools.study.points import OPTIONAL, SETTINGS, Model, Point


def named_value(text: str) -> tuple[str, float]:
    name, is_pair, value = text.partition("=")
    if not is_pair or "," in value:
        raise InputError(f"Cannot read the parameter {brief(text)}. Write it as h=0.5.")
    try:
        return name.strip(), read_number(value)
    except InputError as error:
        raise InputError(f"Cannot read the parameter {brief(text)}. {error}") from None


def _fixed(texts: Sequence[str]) -> dict[str, float]:
    means: dict[str, float] = {}
    for text in ",".join(texts).split(","):
        name, is_pair, value = (part.strip() for part in text.partition("="))
        if not is_pair:
            raise InputError(f"Cannot read --fixed {brief(text)}. Write it as n=3/4.")
        if name in means:
            raise InputError(f"--fixed names {brief(name)} twice. Keep one.")
        means[name] = filling(name, value)
    return means


def _model(arguments: argparse.Namespace, values: dict[str, float]) -> Model:
    text = arguments.model.strip()
    if "[" in text and not is_tensor_file(text):
        period = 1 if arguments.period is None else arguments.period
        sites = (arguments.site or "spin-1/2").split(",")
        return kinds.formula_model("formula", text, sites, period, values)
    if arguments.site is not None or arguments.period is not None:
        raise InputError("--site and --period go with a formula. Remove them.")
    is_file = is_tensor_file(text)
    model = kinds.tensor_model("tensor", text) if is_file else kinds.built_in(text.lower())
    with_defaults(model.name, model.values, values)
    return model


def point_of(arguments: argparse.Namespace, **of_quench: Any) -> Point:
    values, options = by_plain_name(map(named_value, arguments.parameter)), vars(arguments)
    given = {key: options[key] for key in (*SETTINGS, *OPTIONAL) if options.get(key) is not None}
    if "fixed" in given:
        given["fixed"] = _fixed(given["fixed"])
    given = of_quench | given
    model = kinds.as_asked(_model(arguments, values), given)
    kind = kinds.kind_of(model)
    kind.check_keys(given.keys() - {"measure"}, "--")
    if not given.keys() & {"D", "error"}:
        given.setdefault("chi", 32)
    return kind.point(replace(model, parameters=model.parameters | values), given)
