"""Without a `tol`, a run ends once the state is as good as its chi allows."""

import pytest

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
@pytest.mark.parametrize("chis", [(8, 14), (24, 40)])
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
