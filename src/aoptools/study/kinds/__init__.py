"""The kinds of model. Each says which keys it takes, how it is solved, and what that costs."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from aoptools.errors import InputError, brief, choices
from aoptools.formulas.drives import TIME
from aoptools.formulas.formula import outline
from aoptools.formulas.sites import names_of, sites_named
from aoptools.study.kinds.base import Stationary
from aoptools.study.kinds.chain import CHAIN
from aoptools.study.kinds.classical import read_tensor, tensor_digest
from aoptools.study.kinds.cubic import CUBIC
from aoptools.study.kinds.cylinder import CYLINDER
from aoptools.study.kinds.network import NETWORK
from aoptools.study.kinds.quench import QUENCHES
from aoptools.study.kinds.square import SQUARE
from aoptools.study.kinds.thermal import THERMALS
from aoptools.study.kinds.walked import Walked
from aoptools.study.points import Model

KINDS: dict[str, Stationary] = {x.name: x for x in (CHAIN, SQUARE, CYLINDER, NETWORK, CUBIC)}
_WALKED: dict[str, Walked] = {x.name: x for x in (*QUENCHES.values(), *THERMALS.values())}


def kind_of(model: Model) -> Stationary | Walked:
    return _WALKED.get(model.kind) or KINDS[model.kind]


def built_in(name: str, other_names: Iterable[str] = ()) -> Model:
    for kind in KINDS.values():
        if name in kind.entries:
            return Model(name, kind.name, dict(kind.entries[name].defaults))
    known = [*other_names, *itertools.chain(*(kind.entries for kind in KINDS.values()))]
    raise InputError(f"Unknown model {brief(name)}. {choices(name, dict.fromkeys(known))}")


def formula_model(
    name: str,
    hamiltonian: str,
    site: str | Sequence[str],
    period: int,
    defaults: dict[str, float],
    swept: Collection[str] = (),
) -> Model:
    """`swept` are the names that its studies give values to."""
    formula, used, indices = outline(hamiltonian, {*defaults, *swept})
    for unused in sorted(defaults.keys() - used):
        raise InputError(f"The formula has no parameter {unused!r}. {choices(unused, used)}")
    provided = {TIME, "y", "width"} if indices > 1 else {TIME}  # unless the user gives a value
    used = [x for x in used if x not in provided - {*defaults, *swept}]
    definition: dict[str, object] = {"hamiltonian": formula, "site": names_of(sites_named(site))}
    kind = (CHAIN, SQUARE, CYLINDER)[indices - 1]
    if kind.has_period:
        definition["period"] = period
    elif period != 1:
        raise InputError(f"A {kind.name} has no period. Remove it.")
    return Model(name, kind.name, {key: defaults.get(key) for key in used}, definition)


def tensor_model(name: str, path: str) -> Model:
    tensor = read_tensor(path)
    kind = CUBIC if tensor.ndim == 6 else NETWORK
    return Model(name, kind.name, {}, {"digest": tensor_digest(tensor)}, path)


def as_asked(model: Model, settings: Collection[str]) -> Model:
    """A width puts a square lattice on a cylinder. A time or a temperature makes it a walk."""
    kind = CYLINDER.name if kind_of(model) is SQUARE and "width" in settings else model.kind
    is_quench, is_thermal = "time" in settings or "initial" in settings, "temperature" in settings
    if is_quench and is_thermal:
        raise InputError("A study has either `temperature`, or `time` and `initial`. Remove one.")
    if not (is_quench or is_thermal):
        return replace(model, kind=kind)
    if kind not in QUENCHES:
        what, keys = (
            ("evolve in time", "time and initial")
            if is_quench
            else ("take a temperature", "it, or sweep a parameter")
        )
        mend = "Give it a width" if kind == SQUARE.name else f"Remove {keys}"
        raise InputError(f"Only chains and cylinders {what}, and no {kind}. {mend}.")
    return replace(model, kind=(QUENCHES[kind] if is_quench else THERMALS[kind]).name)
