"""Real time, against closed forms, free fermions and diagonalised rings."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import j0
from solvable_quenches import Term, free_densities, quench

import aoptools as aop
from aoptools.algorithms.evolution.driver import Driver
from aoptools.algorithms.evolution.gates import Gates

XX = aop.Chain("Sx[0]*Sx[1] + Sy[0]*Sy[1]")
NEEL = aop.product_state(XX, ["up", "down"])
GENERIC = "Sx[0]*Sx[1] + 0.6*Sy[0]*Sy[1] - 0.3*Sz[0]*Sz[1] + 0.4*Sx[0] + 0.2*Sz[0]"
CANTED = [[1, 0.3], [0.2, 1j]]


def last(*arguments, **options):
    *_, state = aop.evolve(*arguments, **options)
    return state


@pytest.fixture
def without_gates(monkeypatch):
    return lambda: monkeypatch.setattr("aoptools.solve.quenches.group_size", lambda terms: None)


@pytest.fixture
def steps(monkeypatch):
    """The times at which the fine state has been after each pair of steps."""
    found, advanced = [], Driver._advanced

    def noted(*arguments):
        found.append((result := advanced(*arguments))[1].time)
        return result

    monkeypatch.setattr(Driver, "_advanced", noted)
    return found


@pytest.mark.parametrize("error", [1e-3, 1e-5, 1e-8])
def test_the_neel_quench(error):
    times = [0, 0.3, 1.1, 1.1, 2.5]
    states = list(aop.evolve(NEEL, times, error=error))
    assert [x.time for x in states] == times
    for now in states:
        assert abs(2 * now.expect("Sz[0]") - j0(2 * now.time)) <= max(2 * now.error, 1e-15)
        assert now.converged and now.error <= error and now.charges == {"Sz": 0}
        assert now.expect("Sz[0] + Sz[1]") == pytest.approx(0, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_seeded_quenches(seed):
    true, estimates, converged, _ = quench(seed)[1].run(1e-3)
    assert converged.all() and true.max() < min(1e-3, 3 * estimates.max() + 1e-12)


def test_the_loschmidt_rate_through_two_cusps():
    before = aop.ground_state(aop.Chain("-X[0]*X[1] - 3*Z[0]"), error=1e-10)
    times, k = np.linspace(0, 3.6, 19), (np.arange(4000) + 0.5) * np.pi / 4000
    turn = np.arctan2(np.sin(k), 0.5 - np.cos(k)) - np.arctan2(np.sin(k), 3 - np.cos(k))
    phases = np.outer(times, 2 * np.hypot(np.sin(k), 0.5 - np.cos(k)))
    exact = -np.log(1 - (np.sin(turn) * np.sin(phases)) ** 2).mean(axis=1) / 2
    states = aop.evolve(before, times, aop.Chain("-X[0]*X[1] - 0.5*Z[0]"))
    assert [-2 * math.log(x.overlap(before)) for x in states] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("by_gates", [True, False])
@pytest.mark.parametrize("reach", [2, 3])
def test_couplings_that_skip_sites(reach, by_gates, without_gates):
    """These are `reach` Neel chains within each other."""
    if not by_gates:
        without_gates()
    model = aop.Chain(f"Sx[0]*Sx[{reach}] + Sy[0]*Sy[{reach}]")
    now = last(aop.product_state(model, ["up"] * reach + ["down"] * reach), [0.7], error=1e-3)
    assert 2 * now.expect("Sz[1]") == pytest.approx(j0(1.4), abs=1e-3)


def test_both_steppers_agree_and_return(without_gates):
    start, back = aop.product_state(aop.Chain(GENERIC), CANTED), aop.Chain(f"-({GENERIC})")
    found = []
    for method in ("gates", "tdvp"):
        found.append(now := last(start, [2]))
        returned = last(now, [2], back)
        assert now._run.method == method and returned.error > now.error
        assert abs(returned.density_matrix([0]) - start.density_matrix([0])).max() < 1e-4
        assert returned.overlap(start) == pytest.approx(1, abs=1e-6)
        without_gates()
    assert abs(found[0].density_matrix([0, 1]) - found[1].density_matrix([0, 1])).max() < 1e-4


def test_scale_shift_and_basis_change_nothing():
    def mean(formula, states, operator, time):
        return last(aop.product_state(aop.Chain(formula), states), [time]).expect(operator)

    plain = mean(GENERIC, ["up", "+x"], "Z[0]", 1.5)
    assert mean(f"1e5*({GENERIC}) + 7e6", ["up", "+x"], "Z[0]", 1.5e-5) == pytest.approx(
        plain, 1e-8
    )
    turned = GENERIC.translate(str.maketrans("xyz", "yzx"))
    assert mean(turned, ["+x", "+y"], "X[0]", 1.5) == pytest.approx(plain, 1e-8)


def test_an_infinite_sum():
    model = aop.Chain("sum(Z[0]*Z[r]/r**2 for r in range(1, inf))")
    now = last(aop.product_state(model, ["+x"]), [0.4])
    exact = np.prod(np.cos(0.8 / np.arange(1.0, 1e4) ** 2) ** 2)
    assert now.expect("X[0]") == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize(("length", "time", "error"), [(2.2, 0.84, 2e-4), (40, 0.016, 1e-2)])
def test_long_couplings_from_a_product_state(length, time, error):
    couplings = f"(Z[0]*Z[2*r-1] + 0.25*Z[1]*Z[2*r+1]) * exp(-r/{length})"
    model = aop.Chain(f"sum({couplings} for r in range(1, inf))", period=2)
    now = last(aop.product_state(model, ["+x"]), np.linspace(0, time, 8), error=error)
    angles = time * np.exp(-np.arange(1, 2000) / length)
    exact = np.prod(np.cos(2 * angles) * np.cos(angles / 2) ** 2)
    assert abs(now.expect("X[1]") - exact) < now.error < error


def tilted_ferromagnet(length, tilt, times, **options):
    """The states under Ising couplings that fall exponentially, each with its true error."""
    model = aop.Chain(f"sum(exp(-r/{length}) * Z[0]*Z[r] for r in range(1, inf))")
    z, x = (1 - tilt**2) / (1 + tilt**2), 2 * tilt / (1 + tilt**2)
    for now in aop.evolve(aop.product_state(model, [[1, tilt]]), times, **options):
        angles = 2 * now.time * np.exp(-np.arange(1, 2000) / length)
        exact = x * np.prod(np.cos(angles) + 1j * z * np.sin(angles)) ** 2
        yield now, abs(now.expect("X[0]") + 1j * now.expect("Y[0]") - exact)


@pytest.mark.parametrize(("length", "tilt", "time"), [(3, 0.05, 2), (10, 0.03, 1.5)])
def test_steps_resolve_the_field_of_many_aligned_spins(length, tilt, time):
    ((now, true),) = tilted_ferromagnet(length, tilt, [time], error=1e-3)
    assert now.converged
    assert true < 1.5e-3


@pytest.mark.parametrize(("length", "tilt", "times"), [(1, 0.2, range(1, 11)), (1.4, 0.25, [0.6])])
def test_narrow_bonds_follow_an_infinite_sum(length, tilt, times):
    results = list(tilted_ferromagnet(length, tilt, times, error=1e-3))
    assert all(now.converged and true < 1e-3 for now, true in results)


def test_aligned_spins_precess_freely_under_an_isotropic_infinite_sum():
    model = aop.Chain("Z[0] - sum(S[0]@S[r]/r**3.3 for r in range(1, inf))")
    now = last(aop.product_state(model, [[1, 0.2]]), [1, 2], error=2e-4)
    assert now.expect("Sp[0]") == pytest.approx(0.2 / 1.04 * np.exp(4j), abs=1e-4)


@pytest.mark.parametrize(("chi", "tilt"), [(1, 0.05), (2, 0.1)])
def test_small_losses_at_a_ceiling_add_up(chi, tilt):
    with pytest.warns(aop.ConvergenceWarning, match="too small"):
        results = list(tilted_ferromagnet(3, tilt, [1, 2, 4, 8], error=1e-2, chi=chi))
    assert all(true < 3e-2 for now, true in results if now.converged)


def test_an_infinite_sum_whose_far_terms_alone_are_driven():
    model = aop.Chain("sum((1 + time*(r-1)*(r-2)*(r-3)) * Z[0]*Z[r]/5**r for r in range(1, inf))")
    now = last(aop.product_state(model, ["+x"]), [1.0])
    r = np.arange(1.0, 60)
    angles = (2 + (r - 1) * (r - 2) * (r - 3)) / 5**r
    assert now.expect("X[0]") == pytest.approx(np.prod(np.cos(angles) ** 2), abs=1e-4)


@pytest.mark.parametrize("by_gates", [True, False])
def test_a_weak_coupling_is_not_truncated_away(by_gates, without_gates):
    """One step gives it less weight than the cutoff."""
    if not by_gates:
        without_gates()
    model = aop.Chain("Z[0] + 2e-3*Z[0]*Z[1]")
    now = last(aop.product_state(model, ["+x"]), [60], error=1e-2)
    assert abs(now.expect("X[0] + 1j*Y[0]")) == pytest.approx(math.cos(0.24) ** 2, abs=1e-2)


def test_a_strong_field_does_not_freeze_the_hopping():
    model = aop.Chain("Sx[0]*Sx[1] + Sy[0]*Sy[1] + 40*Sz[0]")
    now = last(aop.product_state(model, ["up", "down"]), [2], error=3e-2)
    assert 2 * now.expect("Sz[0]") == pytest.approx(j0(4), abs=3e-2)


def test_a_hop_across_a_ring_follows_one_within_it():
    """A coupling acts on the sites behind a bond as they move, and not as they were."""
    strip = aop.Cylinder("0.5*cdag[1,0]*c[0,0] + cdag[0,1]*c[0,0] + h.c.", 5, "fermion", wrap=False)
    now = last(aop.product_state(strip, [[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]]), [0.3])
    assert now._run.method == "tdvp"
    hopping = np.kron(np.roll(np.eye(12), 1, 0), np.eye(5) / 2) + np.kron(
        np.eye(12), np.eye(5, k=1)
    )
    orbitals = expm(-0.3j * (hopping + hopping.T))[:, np.isin(np.arange(60) % 10, (0, 9))]
    exact = orbitals[0].conj() @ orbitals[6]
    assert now.expect("cdag[0,0]*c[1,1]") == pytest.approx(exact, abs=1e-4)


def test_errors_of_calls_in_a_row_add_up():
    now = NEEL
    for _ in range(12):
        now = last(now, [0.3], error=1e-3)
    assert abs(2 * now.expect("Sz[0]") - j0(7.2)) < now.error
    with pytest.warns(aop.ConvergenceWarning, match="With the error of its start"):
        assert not last(now, [0.1], error=1e-4).converged


@pytest.mark.parametrize("field", ["1/(time - 0.5)", "1/(time - 0.5)**2", "1/cos(pi*time)"])
def test_a_drive_that_diverges_is_refused_at_once(field):
    with pytest.raises(aop.InputError, match=r"beyond all bounds near time 0\.5"):
        aop.evolve(NEEL, [1.3], aop.Chain(f"{field} * X[0]"))


def test_dense_times_take_no_shorter_steps(steps):
    sparse = last(NEEL, [4])
    count = len(steps)
    dense = last(NEEL, np.linspace(0, 4, 41))
    assert len(steps) - count <= 2 * count
    assert dense.expect("Sz[0]") == pytest.approx(sparse.expect("Sz[0]"), abs=1e-4)


def test_it_works_only_as_far_as_it_is_asked(steps):
    assert next(aop.evolve(NEEL, range(1, 1000))).time == 1
    assert len(steps) == 1


def test_a_step_that_is_too_long_is_found_out(monkeypatch, steps):
    monkeypatch.setattr(Gates, "constant", 1e-9)
    model = aop.Chain("-Z[0]*Z[1] - 0.3*X[0] - 0.6*Z[0]")
    states = list(aop.evolve(aop.product_state(model, ["up"]), range(0, 21, 4), error=1e-4))
    assert any(b < a for a, b in itertools.pairwise(steps))
    assert [x.time for x in states] == list(range(0, 21, 4)) and states[-1].converged
    monkeypatch.undo()
    finer = last(states[0], [20], error=1e-5)
    assert abs(states[-1].density_matrix([0]) - finer.density_matrix([0])).max() < 1e-4


@pytest.mark.parametrize("by_gates", [True, False])
def test_a_ceiling_ends_the_trust(by_gates, without_gates):
    if not by_gates:
        without_gates()
    with pytest.warns(aop.ConvergenceWarning, match="chi = 12 is too small") as caught:
        states = list(aop.evolve(NEEL, np.arange(1, 13) / 2, error=1e-3, chi=12))
    (warning,) = caught
    end = float(re.search(r"up to time (\S+)\.", str(warning.message))[1])
    assert 2 < end < 4 and states[-1].chi <= 12 and states[-1].error > 1e-3
    for now in states:
        assert now.converged == (now.time <= end)
        assert not now.converged or abs(2 * now.expect("Sz[0]") - j0(2 * now.time)) < 1e-3
    with pytest.warns(aop.ConvergenceWarning, match="past its own end of trust"):
        assert not last(states[-1], [0.01]).converged


def test_the_memory_is_a_ceiling_too(monkeypatch):
    monkeypatch.setenv("AOPTOOLS_MEMORY_MB", "1")
    with pytest.warns(aop.ConvergenceWarning, match="The memory holds only"):
        assert not last(NEEL, [8]).converged


@pytest.mark.parametrize("by_gates", [True, False])
def test_a_resonant_drive(by_gates, without_gates):
    if not by_gates:
        without_gates()
    model = aop.Chain("0.4*(cos(3*time)*X[0] + sin(3*time)*Y[0]) + 1.5*Z[0]")
    now = last(aop.product_state(model, ["up"]), [2], error=1e-3)
    assert now.expect("Z[0]") == pytest.approx(math.cos(1.6), abs=1e-3)
    assert now.energy == pytest.approx(1.5 * math.cos(1.6), abs=2e-3)
    rotating = now.expect("cos(3*time)*Y[0] - sin(3*time)*X[0]")
    assert rotating == pytest.approx(-math.sin(1.6), abs=1e-3)


@pytest.mark.parametrize(
    ("field", "angle"),
    [
        ("500*exp(-(1000*(time - 1.2345))**2)", math.sqrt(math.pi) / 2),
        ("(time//0.7 % 2)", 0.7),
        ("(1 if time > 1.93 else 0)", 0.07),
        ("(1 + tanh(1e4*(time - 1.9)))", 0.2),
    ],
)
def test_no_pulse_or_jump_is_stepped_over(field, angle):
    """Before them H vanishes. Its last time is too far off to show the pulse beforehand."""
    start = aop.product_state(aop.Chain(f"{field}*X[0]"), ["up"])
    now = next(aop.evolve(start, [2, 2.3] if "%" in field else [2, 50]))
    assert now.expect("Z[0] + 1j*Y[0]") == pytest.approx(np.exp(-2j * angle), abs=1e-4)


def test_a_drive_may_bring_a_longer_term_that_breaks_a_charge():
    pulse = "20*exp(-(100*(time - 0.31))**2)"
    terms = [Term("-1", (0, 0), (1, 0)), Term(pulse, (0, 0), (2, 0), is_pair=True)]
    model = aop.Chain(" + ".join(x.text(1) for x in terms), "fermion")
    now = next(aop.evolve(aop.product_state(model, [1, 0]), [0.6, 9000], error=1e-3))
    exact = free_densities(terms, [1, 0], [0.6])[0, 0]
    assert now.density_matrix([0]) == pytest.approx(exact, abs=1e-3)
    assert "n" not in now.charges


def test_a_drive_goes_on_where_it_stopped():
    model = aop.Chain("time*X[0]")
    half = last(aop.product_state(model, ["up"]), [1])
    assert last(half, [0.5]).expect("Z[0]") == pytest.approx(math.cos(1.5**2), abs=1e-4)
    assert last(half, [0.5], model).expect("Z[0]") == pytest.approx(math.cos(1.25), abs=1e-4)


def test_time_may_be_a_parameter_and_else_has_no_ground_state():
    with pytest.raises(aop.InputError, match="depends on `time`, so it has no ground state"):
        aop.ground_state(aop.Cylinder("-time*X[0,0]", width=2), 2)
    model = aop.Chain("-time*X[0]", parameters={"time": 2})
    assert aop.ground_state(model, 1).energy == pytest.approx(-2)
    now = last(aop.product_state(model, ["up"]), [0.3])
    assert now.expect("Z[0]") == pytest.approx(math.cos(1.2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"times": [2, 1]}, "must rise"),
        ({"times": [0, math.nan]}, "real number"),
        ({"times": []}, "at least one"),
        ({"times": None}, "real number"),
        ({"times": [-1]}, "under -H"),
        ({"times": itertools.count()}, "list"),
        ({"times": [1e9]}, "too long"),
        ({"error": 0}, "between"),
        ({"chi": 0}, "whole number"),
        ({"model": aop.Chain("S[0]@S[1]", "spin-1")}, "different lattices"),
        ({"model": aop.Square("Z[0,0]*Z[1,0]")}, "Chain or a Cylinder"),
        ({"model": aop.Chain("X[0] + 1j*time*Z[0]")}, "At time = .* not Hermitian"),
        ({"state": ["up"]}, "product_state"),
    ],
)
def test_bad_calls_are_refused_at_once(arguments, cause):
    with pytest.raises(aop.InputError, match=cause):
        aop.evolve(**{"state": NEEL, "times": [1]} | arguments)
