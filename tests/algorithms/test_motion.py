"""Without a `tol`, a run ends once the state is as good as its chi allows."""

import numpy as np
import pytest
from conftest import assert_right

import aoptools as aop

named = aop.Chain.named


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (named("xxz", delta=0.43), "Sz[0]*Sz[3]"),
        (named("transverse-ising"), "Sz[0]"),
        (named("haldane", d=0.17), "Sz[0]*Sz[3]"),
    ],
)
@pytest.mark.parametrize("chis", [(16, 26), (24, 40)])
def test_further_iterations_change_less_than_a_larger_chi_does(model, mean, chis):
    state = aop.ground_state(model, chis[0])
    fine, large = (aop.ground_state(model, x, tol=1e-7, initial=state, follow=True) for x in chis)
    assert state.residual > 10 * fine.residual
    for measure in (lambda x: x.energy, lambda x: x.entropy, lambda x: x.expect(mean)):
        assert abs(measure(state) - measure(fine)) < 0.5 * abs(measure(fine) - measure(large))
    assert 0 < 1 - state.energy / fine.energy < 0.1 * fine.error


def test_a_steady_state_needs_no_iteration_unless_h_has_changed():
    state = aop.ground_state(aop.Chain("-X[0]*X[1] - 1.04*Z[0]"), 18)
    assert aop.ground_state(state.model, 18, initial=state).iterations == 1
    step = 1e-5
    near = aop.Chain(f"-X[0]*X[1] - {1.04 + step}*Z[0]")
    fine = [aop.ground_state(x, 18, tol=1e-9, initial=state) for x in (state.model, near)]
    response = aop.ground_state(near, 18, initial=state).expect("Z[0]") - state.expect("Z[0]")
    assert response == pytest.approx(fine[1].expect("Z[0]") - fine[0].expect("Z[0]"), rel=0.05)


@pytest.mark.parametrize(("chi", "follow"), [(6, False), (6, True), (16, True)])
def test_a_small_chi_or_a_followed_branch_has_the_digits_for_a_finite_difference(chi, follow):
    first = aop.ground_state(named("haldane", d=0.36), chi)

    def curvature(step):
        models = (named("haldane", d=0.37 + x * step) for x in (-1, 0, 1))
        a, b, c = (aop.ground_state(x, chi, initial=first, follow=follow).energy for x in models)
        return (a - 2 * b + c) / step**2

    assert curvature(1e-4) == pytest.approx(curvature(1e-2), rel=1e-3)


@pytest.mark.slow
def test_the_error_of_a_dilute_band_is_not_hidden_by_an_unsettled_truncation():
    hopping = "-cdag[0]*c[1] - 0.737*cdag[0]*c[2]"
    model = aop.Chain(f"{hopping} + hc({hopping}) - 0.903*2*n[0]", "fermion")
    k = np.linspace(0, np.pi, 10**6)
    band = -2 * (np.cos(k) + 0.737 * np.cos(2 * k) + 0.903)
    assert_right(aop.ground_state(model, 32), np.trapezoid(np.minimum(band, 0), k) / np.pi, 3)
