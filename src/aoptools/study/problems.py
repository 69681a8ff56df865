"""Turn the description of a model or a point into what the solvers take, checking it."""

import hashlib
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from aoptools import api
from aoptools.baselines import itebd, ncd
from aoptools.baselines.diagonalisation import check_finite_chain
from aoptools.errors import InputError, brief, choices, whole_number
from aoptools.linalg.arrays import Array
from aoptools.models.catalogue import KINDS, named_tensor
from aoptools.models.chain import Chain, numeric_array
from aoptools.models.formula import outline
from aoptools.models.sites import site_named
from aoptools.models.square import Square
from aoptools.peps.solve import bond_dimensions, check_cubic, check_lattice
from aoptools.peps.state import check_in_line
from aoptools.ring.als import ALS
from aoptools.ring.cluster import Cluster, checked_size
from aoptools.ring.iteration import Method, Settings
from aoptools.ring.supercell import Supercell
from aoptools.study.points import DIAGONALISATIONS, NOT_FOR, Model, Point, Study

ITERATIVE = api.METHODS | {method.name: method for method in itebd.METHODS}
_METHODS = {"chain": [*ITERATIVE, *DIAGONALISATIONS], "network": [*ITERATIVE, "ncd"]}
_MAX_TENSOR_BYTES = 2**28


def built_in(name: str, other_names: Iterable[str] = ()) -> Model:
    for kind, entries in KINDS.items():
        if name in entries:
            return Model(name, kind, dict(entries[name].defaults))
    known = [*other_names, *itertools.chain(*KINDS.values())]
    raise InputError(f"Unknown model {brief(name)}. {choices(name, known)}")


def formula_model(
    name: str, hamiltonian: str, site: str, period: int, defaults: dict[str, float]
) -> Model:
    formula, used, is_square = outline(hamiltonian)
    for unused in sorted(defaults.keys() - used):
        raise InputError(f"The formula has no parameter {unused!r}. {choices(unused, used)}")
    if is_square and period != 1:
        raise InputError("A square lattice has no period. Remove it.")
    definition = {"hamiltonian": formula, "site": site_named(site).name} | (
        {} if is_square else {"period": period}
    )
    kind = "square lattice" if is_square else "chain"
    return Model(name, kind, {key: defaults.get(key) for key in used}, definition)


def read_tensor(path: str) -> Array:
    try:
        if Path(path).stat().st_size > _MAX_TENSOR_BYTES:
            raise InputError(f"{path} is larger than {_MAX_TENSOR_BYTES} bytes. Use smaller legs.")
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError:
        raise
    except (ValueError, EOFError):
        raise InputError(f"{path} holds no array of numbers. Write it with numpy.save.") from None


def tensor_digest(tensor: Array) -> str:
    header = f"{tensor.dtype} {tensor.shape}".encode()
    return hashlib.sha256(header + tensor.tobytes()).hexdigest()


def tensor_model(name: str, path: str) -> Model:
    tensor = read_tensor(path)
    kind = "cubic network" if tensor.ndim == 6 else "network"
    return Model(name, kind, {}, {"digest": tensor_digest(tensor)}, path)


def parameter_values(model: Model) -> dict[str, float]:
    return {name: value for name, value in model.parameters.items() if value is not None}


def chain_of(model: Model) -> Chain:
    if model.definition:
        return Chain(parameters=parameter_values(model), **model.definition)
    return Chain.named(model.name, **parameter_values(model))


def square_of(model: Model) -> Square:
    if model.definition:
        return Square(parameters=parameter_values(model), **model.definition)
    return Square.named(model.name, **parameter_values(model))


def tensor_of(model: Model) -> Array:
    if not model.path:
        return named_tensor(model.name, None, **parameter_values(model))
    tensor = read_tensor(model.path)
    if tensor_digest(tensor) != model.definition["digest"]:
        raise InputError(f"{model.path} changed while the workflow ran. Run it again.")
    return tensor


def is_tensor_file(source: str) -> bool:
    return source.lower().endswith(".npy")


def observable_of(model: Model, source: str) -> Array:
    """What a network's `measure` names: a tensor file, or a built-in observable."""
    if is_tensor_file(source):
        return read_tensor(source)
    if model.path:
        raise InputError(f"{brief(source)} must name a .npy file with the tensor to measure.")
    return named_tensor(model.name, source, **parameter_values(model))


def formula_of(source: str) -> tuple[str, bool]:
    """The formula of a quantum model's `measure`, and whether abs() encloses it."""
    enclosed = re.fullmatch(r"\s*abs\s*\((.*)\)\s*", source, re.DOTALL)
    return (enclosed[1], True) if enclosed else (source, False)


def settings_of(point: Point) -> Settings:
    given, chi = point.settings, point.settings["chi"]
    if "D" in given:
        _, chi = bond_dimensions(given["D"], chi)
    if chi is None:
        raise InputError("chi is missing. Give the bond dimension, as in `chi: [8, 16]`.")
    grow = given.get("start") != "random"
    return Settings(chi, given["tol"], given["seed"], given["max_iterations"], grow)


def method_of(point: Point) -> Method:
    return ITERATIVE[point.settings["method"]]


def supercell_of(point: Point) -> Supercell:
    N, epsilon = point.settings["N"], point.settings["epsilon"]
    return Supercell.checked(
        chain_of(point.model), method_of(point), settings_of(point).chi, N, epsilon
    )


def cluster_of(point: Point) -> Cluster:
    Lx, Ly, chi = point.settings["Lx"], point.settings["Ly"], settings_of(point).chi
    size = None if Lx is None else (Lx, Ly)
    if point.settings["method"] != "ncd":
        return Cluster.checked(tensor_of(point.model), method_of(point), chi, size)
    cluster = Cluster.checked(tensor_of(point.model), ALS, chi, size)  # the same symmetries
    if max(chi, *cluster.tensor.shape) > ncd.MAX_CHI or size != (1, 1):
        raise InputError(f"ncd takes Lx = Ly = 1, and chi and legs up to {ncd.MAX_CHI}.")
    return cluster


def _check_measure(point: Point, measure: dict[str, str]) -> None:
    model = point.model
    for source in measure.values():
        formula, _ = formula_of(source)
        if model.kind == "chain":
            chain_of(model)._read(formula)
        elif model.kind == "square lattice":
            for product in square_of(model)._read(formula):
                check_in_line(product, checked_size((point.settings["Lx"], point.settings["Ly"])))
        elif numeric_array("tensor", observable_of(model, source)).shape != tensor_of(model).shape:
            raise InputError(f"{source} must have the shape of the model's tensor.")


def check_point(point: Point, measure: dict[str, str]) -> None:
    model, given = point.model, point.settings
    _check_measure(point, measure)
    if model.kind == "square lattice":
        check_lattice(
            square_of(model), given["D"], settings_of(point).chi, (given["Lx"], given["Ly"])
        )
    elif model.kind == "cubic network":
        check_cubic(tensor_of(model), given["D"], settings_of(point).chi)
    else:
        _check_ring_point(point, bool(measure))


def _check_ring_point(point: Point, is_measured: bool) -> None:
    method, known = point.settings["method"], _METHODS[point.model.kind]
    if method not in known:
        raise InputError(f"No method {method!r} for a {point.model.kind}. {choices(method, known)}")
    if is_measured and method not in ITERATIVE:
        raise InputError(f"{method} keeps no state to measure. Remove `measure` from this study.")
    if point.model.is_network:
        cluster_of(point)
    elif method in DIAGONALISATIONS:
        whole_number("seed", point.settings["seed"], 0)
        check_finite_chain(
            chain_of(point.model), whole_number("N", point.settings["N"]), method == "ed-periodic"
        )
    else:
        supercell_of(point)


def check_study(study: Study, at_most: int) -> None:
    """Check the corners of the grid, and up to `at_most` points spread over it."""
    for key in NOT_FOR[study.kind]:
        if key in study.grid:
            raise InputError(f"{key} does not apply to a {study.kind}. Remove it.")
    ends = {
        key: values if isinstance(values[0], str) else sorted({values[0], values[-1]})
        for key, values in study.axes.items()
    }
    corners = Study(study.name, study.models, study.grid | ends, study.measure)
    for part in (corners, study) if corners != study else (study,):
        for point in itertools.islice(part.points(), 0, None, -(-part.size // at_most)):
            check_point(point, study.measure)
