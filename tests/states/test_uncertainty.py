"""Error bars, against exact values. benchmarks/uncertainties.py has the long sweep."""

import numpy as np
import observables
import pytest

import aoptools as aop
from aoptools.states.error_bars import error_bar

pytestmark = pytest.mark.filterwarnings("ignore::aoptools.ContinuumWarning")


@pytest.mark.parametrize("power", [1 / 8, 1 / 4, 1 / 2])
def test_a_power_law_is_read_exactly(power):
    variances = np.array([1e-6, 2e-5, 3e-4])
    values = 1 + variances**power
    bar = error_bar(values[0], list(values), variances)
    assert values[0] - 1 <= bar * (1 + 1e-9) < 1.3 * (values[0] - 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The mean of")
def test_a_sample_of_the_sweep():
    ratios = []
    for seed in range(100, 100 + len(observables.FAMILIES)):
        case = observables.drawn(seed)[1]
        state = aop.ground_state(case.model, 16)
        ratios += [state.uncertainty(x.quantity) / abs(x.on(state) - x.exact) for x in case.known]
    assert np.mean(np.greater(ratios, 1 / 2)) >= 0.9 and np.median(ratios) < 10


@pytest.mark.parametrize(
    "options", [{"chi": 1}, {"chi": 3}, {"error": 1e-3}, {"chi": 24, "tol": 1e-3}]
)
def test_rough_states(options):
    state = aop.ground_state(aop.Chain("-X[0]*X[1] - 1.3*Z[0]"), **options)
    exact = aop.ground_state(state.model, 24).expect("Z[0]")
    assert 0.5 < state.uncertainty("Z[0]") / abs(state.expect("Z[0]") - exact) < 10


def test_an_exact_state_has_no_error():
    state = aop.ground_state(aop.Chain.named("aklt"), 8)
    assert state.uncertainty("Sz[0]*Sz[r]", r=[1, 5]).max() < 1e-9
    assert state.uncertainty(lambda x: x.entropy) < 1e-9


def test_bond_states_that_only_a_run_has_left_give_a_finite_bar():
    state = aop.ground_state(aop.Chain("-S[0]@S[1] - 0.2*S[0]@S[2]"), 16)
    assert state.uncertainty("S[0]@S[5]") < 1e-9


@pytest.mark.parametrize("chi", [12, 16, 24])
@pytest.mark.parametrize(("v", "w", "m"), [(0.6, 1.1, 0.31), (0.5757, 1.4243, 0.5657)])
def test_the_correlation_length_of_an_insulator(v, w, m, chi):
    formula = f"-({v}*cdag[0]*c[1] + {w}*cdag[1]*c[2] + h.c.) + {m}*(n[0] - n[1])"
    state = aop.ground_state(aop.Chain(formula, "fermion", period=2), chi)
    error = 2 / np.arccosh((v**2 + w**2 + m**2) / (2 * v * w)) - state.correlation_length
    assert 0.5 < state.uncertainty(lambda x: x.correlation_length) / error < 10


def test_arrays_of_any_length_and_the_truncations_in_a_file(tmp_path):
    state = aop.ground_state(aop.Chain("-X[0]*X[1] - 1.1*Z[0]"), 18)
    bars = state.uncertainty(lambda x: x.spectrum)
    assert bars.shape == state.spectrum.shape and bars[0] < 1e-6
    state.save(tmp_path / "state.nc")
    again = aop.load(tmp_path / "state.nc")
    assert "_truncations" in vars(again)
    assert again.uncertainty(lambda x: x.spectrum) == pytest.approx(bars, rel=1e-6)


@pytest.mark.slow
def test_a_critical_gap_is_zero_within_its_bar():
    state = aop.ground_state(aop.Chain.named("haldane", d=0.968), 40, conserve=True)
    with pytest.warns(aop.ContinuumWarning, match="uncertainty") as caught:
        gap = state.gap()
    assert "upper bound" not in str(caught[0].message)
    assert abs(gap) < 2 * state.uncertainty(lambda x: x.gap()) < 0.05


@pytest.mark.parametrize("quantity", [3, lambda x: x.charges, lambda x: None, lambda x: "a"])
def test_bad_quantities(quantity):
    with pytest.raises(aop.InputError, match="function"):
        aop.ground_state(aop.Chain("-Z[0]"), 1).uncertainty(quantity)
