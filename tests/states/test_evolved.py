"""Product states, the starts of an evolution, and what its states offer."""

import math
import pickle

import numpy as np
import pytest
from conftest import ROOT
from scipy.special import j0

import aoptools as aop

HEISENBERG = aop.Chain("S[0]@S[1]")
HUBBARD = aop.Chain.named("hubbard")
SAMPLES = ROOT / "tests/samples/format8"


def last(*arguments, **options):
    *_, state = aop.evolve(*arguments, **options)
    return state


@pytest.mark.parametrize(
    ("model", "states", "means", "charges"),
    [
        (HEISENBERG, [" Up", -0.5, "1/2"], {"Sz[1]": -0.5, "Sz[5]": 0.5}, ["Sz"]),
        (HEISENBERG, ["+x", "-x"], {"X[0]": 1, "X[1]": -1}, ["Sx"]),
        (HEISENBERG, ["-y", [2e200, 2e200j]], {"Y[0]": -1, "Y[1]": 1}, ["Sy"]),
        (HEISENBERG, np.array([[3, 4], [1, 0]]), {"X[0]": 0.96}, []),
        (HUBBARD, ["full", "up", 0, "down"], {"n[0]": 2, "Sz[1]": 0.5, "ndn[3]": 1}, ["n", "Sz"]),
        (HUBBARD, [[0, 1, 1, 0], "empty"], {"Sx[0]": 0.5}, ["n", "Sx"]),
        (aop.Chain("bdag[0]*b[1] + h.c.", "boson-3"), [3, 0], {"n[0]": 3}, ["n"]),
        (aop.Chain("Z[0] + Zdag[0]", "clock-4"), [1], {"Z[0]": 1j}, ["Z mod 4"]),
        (aop.Chain("S[0]@S[1]", ["spin-1/2", "spin-1"]), ["up"], {"Sz[1]": 1}, ["Sz"]),
        (
            aop.Cylinder.named("square-heisenberg", 4),
            [["up", "down"], ["down"]],
            {"Z[0,2]": 1, "Z[0,3]": -1, "Z[1,2]": -1, "Z[2,0]": 1},
            ["Sz"],
        ),
        (
            aop.Cylinder.named("honeycomb-heisenberg", 2),
            [[["up", "down"], ["down"]]],
            {"Z[0,0,0]": 1, "Z[0,0,1]": -1, "Z[3,1,0]": -1},
            ["Sz"],
        ),
    ],
)
def test_product_states(model, states, means, charges):
    state = aop.product_state(model, states)
    assert {x: state.expect(x) for x in means} == pytest.approx(means)
    assert (list(state.charges), state.model) == (charges, model)
    assert (state.time, state.error, state.converged, state.entropy) == (0, 0, True, 0)


@pytest.mark.parametrize(
    ("model", "states", "cause"),
    [
        (HEISENBERG, "up", "must be a list"),
        (HEISENBERG, [], "must be a list"),
        (HEISENBERG, ["upp"], "Did you mean 'up'"),
        (HEISENBERG, [1], "one of 0.5, -0.5"),
        (HEISENBERG, [[0, 0]], "not all zero"),
        (HEISENBERG, [[1, math.nan]], "NaN"),
        (HEISENBERG, ["up"] * 129, "limit is 128"),
        (HUBBARD, [1], "'up' or 'down'"),
        (HUBBARD, [[1, 1, 0, 0]], "one parity"),
        (aop.Cylinder.named("square-heisenberg", 3), [["up", "down"]], "list of 3"),
        (aop.Cylinder.named("square-heisenberg", 2), ["up", "down"], "Each ring"),
    ],
)
def test_bad_product_states(model, states, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.product_state(model, states)


def test_a_product_gets_the_charges_of_the_new_model():
    start = aop.product_state(aop.Chain("X[0] + Z[0]*Z[1] + Z[0]"), ["up", "down"])
    assert (start.charges, last(start, [0.1], HEISENBERG).charges) == ({}, {"Sz": 0})


def test_hidden_charges_are_found():
    """Of the AKLT state in a random gauge."""
    model, rng = aop.Chain.named("aklt"), np.random.default_rng(0)
    gauge, tensors = rng.normal(size=(2, 2)), aop.ground_state(model, 2).tensors
    tensors = [np.einsum("ab,bsc,cd->asd", gauge, A, np.linalg.inv(gauge)) for A in tensors]
    start, formula = aop.from_tensors(model, tensors), "S[0]@S[1] + 0.8*Sz[0]**2"
    kept = last(start, [0.5], aop.Chain(formula, "spin-1"))
    plain = last(start, [0.5], aop.Chain(f"{formula} + 1e-9*(Sx[0] + Sz[0])", "spin-1"))
    assert (kept.charges, plain.charges) == ({"Sz": 0}, {})
    assert kept.density_matrix([0, 1]) == pytest.approx(plain.density_matrix([0, 1]), abs=1e-6)


def test_a_charge_may_leave_a_remainder():
    start, formula = last(aop.product_state(HEISENBERG, ["up", "down"]), [0.6]), "X[0]*X[1]"
    kept = last(start, [0.4], aop.Chain(f"{formula} + 0.4*Z[0]", period=3))
    plain = last(start, [0.4], aop.Chain(f"{formula} + 0.4*Z[0] + 1e-9*X[0]", period=3))
    assert (kept.N, list(kept.charges), plain.charges) == (6, ["Sz mod 2"], {})
    assert kept.density_matrix([0, 4]) == pytest.approx(plain.density_matrix([0, 4]), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["als_state", "spiral_state", "tube_state", "twisted_state"])
def test_a_ground_state_stays_nearly_as_it_is(name):
    start = aop.load(SAMPLES / f"{name}.nc")
    now = last(start, [0.05], error=1e-3)
    assert now.energy == pytest.approx(start.energy, abs=1e-3)
    assert now.overlap(start) == pytest.approx(1, abs=1e-4)
    assert now.spiral == start.spiral


def test_a_spiral_precesses_in_a_field():
    start = aop.load(SAMPLES / "spiral_state.nc")
    now = last(start, [0.9], aop.Chain("Sz[0]"))
    expected = np.exp(-0.9j) * start.density_matrix([3])[0, 1]
    assert abs(expected) > 0.1 and now.expect("Sm[3]") == pytest.approx(expected, abs=1e-4)
    with pytest.raises(aop.InputError, match="spiral that does not repeat"):
        aop.evolve(start, [1], aop.Chain("Sx[0]"))


def test_a_screw_is_straightened_if_the_rows_differ():
    start = aop.ground_state(aop.Cylinder.named("square-heisenberg", 2), 12, conserve=True)
    formula = "S[0,0]@S[1,0] + {}*S[0,0]@S[0,1] + 0.3*Sz[0,0]*Sz[1,1]"
    wound, straight = (
        last(start, [0.3], aop.Cylinder(formula.format(x), 2)) for x in (0.5, "(0.5 + 1e-9*y)")
    )
    assert (wound._line.screw, straight._line.screw) == (1, 0)
    sites = [(0, 0), (1, 1), (2, 0)]
    assert wound.density_matrix(sites) == pytest.approx(straight.density_matrix(sites), abs=1e-5)


@pytest.mark.parametrize("error", [3e-2, 1e-4, 1e-7])
def test_its_canonical_form_is_exact(error):
    """Also where a narrow bond lies beside one that is truncated."""
    model = aop.Chain("S[0]@S[1] + S[1]@S[2] + 0.01*S[2]@S[3]", period=3)
    now = last(aop.product_state(model, ["up", "+x", "down"]), [2], error=error)
    means = [x.density_matrix([1, 3]) for x in (now, aop.from_tensors(model, now.tensors))]
    assert means[0] == pytest.approx(means[1], abs=1e-10)


def test_it_is_a_state_like_any_other(tmp_path):
    model = aop.Chain("Sx[0]*Sx[1] + Sy[0]*Sy[1] + time*Sz[0]")
    now = next(aop.evolve(aop.product_state(model, ["up", "down"]), [1.3, 4], error=1e-3))
    now.save(tmp_path / "now.nc")
    again = aop.from_tensors(model, now.tensors)
    assert again.expect("Sp[0]*Sm[3]") == pytest.approx(now.expect("Sp[0]*Sm[3]"), abs=1e-10)
    assert now.variance == pytest.approx(1 / 4, abs=1e-3)
    assert now.structure_factor("Sz[0]", 0) == pytest.approx(0, abs=1e-8)
    assert abs(now.expect("Sz[0]") - j0(2.6) / 2) < now.uncertainty("Sz[0]") < 1e-3
    for copy in (aop.load(tmp_path / "now.nc"), pickle.loads(pickle.dumps(now))):
        assert (copy.time, copy.error, copy.converged) == (1.3, now.error, True)
        assert copy.expect("time*Sz[0]") == pytest.approx(1.3 * now.expect("Sz[0]"), abs=1e-13)
        bars = [x.uncertainty(lambda state: state.entropy) for x in (copy, now)]
        assert bars[0] == pytest.approx(bars[1]) and 0 < bars[0] < 1e-2
    with pytest.raises(aop.InputError, match="has evolved in time"):
        now.gap()
    lowest = aop.ground_state(HEISENBERG, 8, initial=now)
    assert lowest.time == 0 and lowest.energy == pytest.approx(0.25 - math.log(2), abs=1e-3)
