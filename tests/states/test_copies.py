"""Every public result can be pickled and deep-copied, whatever was asked of it before."""

import copy
import pickle

import numpy as np
import pytest

import aoptools as aop

pytestmark = pytest.mark.filterwarnings("ignore::aoptools.ContinuumWarning")

FAR = "-sum(X[0]*X[r] / 3**r for r in range(1, inf)) - 2*Z[0]"
FAR_RINGS = "-sum(X[0,0]*X[r,0] / 3**r for r in range(1, inf)) - X[0,0]*X[0,1] - 4*Z[0,0]"
NETWORK = aop.named_tensor("classical-ising", T=1.5)
CUBE = aop.named_tensor("cubic-ising", beta=0.4)
ISING = aop.Chain.named("transverse-ising", h=2)
LATTICE = aop.Square.named("square-ising", h=8)


def calls_of_state(operator, k, site):
    return {
        "uncertainty": (operator,),
        "density_matrix": ([site],),
        "projective_index": (f"2*{operator}",) * 2,
        "expect": (operator,),
        "structure_factor": (operator, k),
        "excitations": (k,),
        "gap": (),
        "continuum": (k,),
        "spectral_function": (operator, k, [1.0, 4.0], 0.5),
    }


ON_CHAIN, ON_CYLINDER = calls_of_state("Sz[0]", 0.3, 0), calls_of_state("Sz[0,0]", (0.3, 0), (0, 0))
# How to get each result, and the arguments of its methods.
RESULTS = {
    "infinite sum": (lambda: aop.ground_state(aop.Chain(FAR), 2), ON_CHAIN),
    "charges": (
        lambda: aop.ground_state(aop.Chain.named("xxz", delta=4), 2, fixed={"Sz": 0}),
        ON_CHAIN,
    ),
    "als": (lambda: aop.ground_state(ISING, 2, method="als"), ON_CHAIN),
    "cylinder": (lambda: aop.ground_state(aop.Cylinder(FAR_RINGS, 2), 2), ON_CYLINDER),
    "ring": (lambda: aop.trd(NETWORK, 2), {"expect": (NETWORK,)}),
    "slab": (lambda: aop.trd(CUBE, 2, D=1), {"expect": (CUBE,)}),
    "peps": (
        lambda: aop.ground_state(LATTICE, 4, D=2),
        {"expect": ("X[0,0]",), "evolve": (1e-3, 1)},
    ),
}


def copies_of(value):
    return [pickle.loads(pickle.dumps(value)), copy.deepcopy(value)]


def used(result, name, calls):
    try:
        member = getattr(result, name)
        return member(*calls[name]) if callable(member) else member
    except aop.InputError as error:
        if name not in ("projective_index", "spectrum_momenta"):  # not every state has these
            raise
        return error


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.slow
def test_a_result_is_copied_after_each_of_its_public_names(kind, tmp_path):
    solve, calls = RESULTS[kind]
    result, calls = solve(), calls | {"save": (tmp_path / "result.nc",)}
    calls |= {"overlap": (result,)}
    values = {}
    for name in (x for x in dir(result) if not x.startswith("_")):
        values[name] = used(result, name, calls)
        copies = copies_of(result)
        assert [repr(x) for x in copies] == [repr(result)] * 2

    for name, value in values.items():
        found = used(copies[0], name, calls)
        if isinstance(value, float | np.ndarray):
            np.testing.assert_allclose(found, value, atol=1e-7, err_msg=name)
        else:
            assert repr(found) == repr(value)


@pytest.mark.parametrize(
    "model",
    [
        aop.Chain(FAR),
        aop.Chain.from_bond(np.diag([-1, 1, 1, 0])),
        aop.Cylinder(FAR_RINGS, 2),
        LATTICE,
    ],
    ids=["chain", "bond", "cylinder", "square"],
)
def test_a_model_that_was_solved_has_copies_with_the_same_energy(model):
    options = {"D": 1} if model is LATTICE else {}
    energy = aop.ground_state(model, 1, **options).energy
    for other in copies_of(model):
        assert aop.ground_state(other, 1, **options).energy == pytest.approx(energy, abs=1e-10)
