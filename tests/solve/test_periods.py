"""A model that is written with a longer period than it has."""

import pytest

import aoptools as aop
from aoptools.models import exact


def written(terms, period, site="spin-1/2"):
    return aop.Chain(f"sum({terms} for i in range({period}))", site, period=period)


@pytest.mark.parametrize("conserve", [False, True])
@pytest.mark.parametrize("h", [1.3, -1.3])
def test_its_state_has_that_period(h, conserve):
    """With one sign of the field, the parity of a site is odd."""
    model = written(f"-Z[i]*Z[i+1] - {h}*X[i]", 4)
    state = aop.ground_state(model, 8, conserve=conserve)
    again = aop.ground_state(model, 8, conserve=conserve, initial=state, N=8)
    assert (state.N, again.N) == (4, 8)
    energy = 4 * exact.transverse_ising_energy(1.3 / 2)
    assert [state.energy, again.energy] == pytest.approx([energy] * 2, abs=1e-9)


def test_it_gains_as_much_from_the_longer_cell_as_a_given_one():
    model = written("-(cdag[i]*c[i+1] + h.c.)", 4, "fermion")
    free, given = (aop.ground_state(model, 2, N=N, conserve=False).energy for N in (None, 4))
    assert free == pytest.approx(given, abs=1e-9)


def test_a_warning_names_a_cell_that_it_can_have():
    with pytest.warns(aop.ConvergenceWarning, match="use N = 6") as caught:
        aop.ground_state(written("0.9*Z[i]*Z[i+1] - 0.47*X[i]", 3), 4, N=3)
    assert str(caught[0].message).count("not the ground state") == 1


@pytest.mark.parametrize("h", [5, -5])
def test_a_state_that_needs_no_further_run_keeps_its_energy(h):
    state = aop.ground_state(written(f"-Z[i]*Z[i+1] - {h}*X[i]", 2), 16, conserve=True)
    assert state.energy == pytest.approx(4 * exact.transverse_ising_energy(5 / 2), abs=1e-12)


@pytest.mark.filterwarnings("ignore::aoptools.ContinuumWarning")
@pytest.mark.parametrize("period", [2, 4])
def test_its_walls_are_those_of_the_true_period(period):
    terms = "Sx[i]*Sx[i+1] + Sy[i]*Sy[i+1] + 4.1*Sz[i]*Sz[i+1]"
    short, long = (aop.ground_state(written(terms, n), 12) for n in (1, period))
    assert long.gap(wall=True) == pytest.approx(short.gap(wall=True), abs=1e-6)
    edges = [state.continuum(0, change={"Sz": 1}) for state in (short, long)]
    assert edges[1] == pytest.approx(edges[0], abs=0.02)


def test_a_shift_that_keeps_its_state_makes_no_wall():
    state = aop.ground_state(written("-Z[i]*Z[i+1] - 1.7*X[i]", 2), 8)
    with pytest.raises(aop.InputError, match="no walls"):
        state.gap(wall=True)
