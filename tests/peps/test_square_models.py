"""Models of the square lattice that need two sublattices, diagonals or complex tensors."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from conftest import point_of

import aoptools as aop
from aoptools.algorithms.run import History
from aoptools.peps.ansatz import choose
from aoptools.peps.ascent import Candidate
from aoptools.study.kinds import kind_of

pytestmark = pytest.mark.slow

HEISENBERG = "S[0,0]@S[1,0] + S[0,0]@S[0,1]"
HOPPING = "-(bdag[0,0]*(b[1,0] + b[0,1]) + b[0,0]*(bdag[1,0] + bdag[0,1]))"


def solved(formula, site="spin-1/2", **options):
    return aop.ground_state(aop.Square(formula, site), **{"D": 2, "chi": 8} | options)


def spin_at(state, x, y):
    return np.array([state.expect(f"S{axis}[{x},{y}]") for axis in "xyz"])


@pytest.fixture(scope="module")
def canted():
    return solved(HEISENBERG + " - 1.7*Sz[0,0]")


@pytest.mark.parametrize(
    ("formula", "site", "energy"),
    [
        (f"-({HEISENBERG})", "spin-1/2", -0.5),
        (f"-0.7*({HEISENBERG}) + 0.3*Sx[0,0] - 0.4*Sy[0,0]", "spin-1", -1.4 - 0.5),
        (f"{HEISENBERG} - 4.1*Sz[0,0]", "spin-1/2", 0.5 - 2.05),
        (f"{HOPPING} + 4.3*n[0,0]", "boson-2", 0),
        ("Z[0,0]*(Z[1,0] + Z[0,1] - 3.9)", "spin-1/2", -2),
        ("Z[0,0]*(Z[1,0] + Z[0,1] - 4.1)", "spin-1/2", -2.1),
        ("Z[0,0]*(Z[1,0] + Z[0,1] + 0.6*Z[1,1] + 0.6*Z[1,-1])", "spin-1/2", -1.2),
        ("n[0,0]*(n[1,0] + n[0,1] + n[1,1] + n[1,-1] - 0.6)", "boson-1", -0.15),
    ],
)
def test_product_states_are_exact(formula, site, energy):
    state = solved(formula, site, chi=None)
    assert (state.energy, state.D) == (pytest.approx(energy, abs=1e-9), 2)
    assert state.correlation_length == 0


def test_a_field_cants_the_two_sublattices(canted):
    here, there = spin_at(canted, 0, 0), spin_at(canted, 0, 1)
    np.testing.assert_allclose(here, there * [-1, -1, 1], atol=1e-4)
    assert canted.tensors.shape == (2, 2, 2, 2, 2, 2, 2)
    assert canted.energy < -0.5 - 1.7**2 / 16 - 0.1  # mean field
    above, below = (solved(f"{HEISENBERG} - {h}*Sz[0,0]", initial=canted) for h in (1.71, 1.69))
    assert (below.energy - above.energy) / 0.02 == pytest.approx(here[2], abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "factor", "shift"),
    [
        (HEISENBERG + " - 1.7*(0.6*Sx[0,0] - 0.8*Sz[0,0])", 1, 0),
        (HEISENBERG + " - 1.7*(0.48*Sx[0,0] + 0.64*Sy[0,0] + 0.6*Sz[0,0])", 1, 0),
        (f"1e-4*({HEISENBERG} - 1.7*Sz[3,5]) + 2", 1e-4, 2),
    ],
)
def test_the_direction_of_the_field_and_the_units_do_not_matter(canted, formula, factor, shift):
    assert (solved(formula).energy - shift) / factor == pytest.approx(canted.energy, abs=1e-6)


def test_two_sublattices_are_saved_rebuilt_and_pickled(canted, tmp_path):
    canted.save(tmp_path / "canted.nc")
    gauges = np.random.default_rng(0).standard_normal((2, 2)) + 2 * np.eye(2)
    gauged = canted.tensors
    gauged[0, 0], gauged[1, 0] = (
        gauged[0, 0] @ gauges,
        np.einsum("suldr,Ll->suLdr", gauged[1, 0], np.linalg.inv(gauges)),
    )
    for other in (
        aop.load(tmp_path / "canted.nc"),
        pickle.loads(pickle.dumps(canted)),
        aop.PEPS(gauged, canted.model, 8),
    ):
        assert other.energy == pytest.approx(canted.energy, abs=1e-7)
        assert other.expect("Sx[0,0]*Sx[2,1]") == pytest.approx(
            canted.expect("Sx[0,0]*Sx[2,1]"), abs=1e-5
        )


def test_the_axes_of_the_spins_do_not_matter():
    formula = "-{Z}[0,0]*({Z}[1,0] + 0.5*{Z}[0,1] + 0.3) + 0.7*{X}[0,0]*{X}[1,0] - 0.4*{X}[0,0]"
    axes = ("XZ", "ZX", "YZ", "XY")
    energies = [solved(formula.format(X=X, Z=Z)).energy for X, Z in axes]
    assert energies == pytest.approx([energies[0]] * 4, abs=1e-6)


def test_fluctuations_turn_the_order_away_from_that_of_mean_field():
    lattice = (
        "Sx[0,0]*(0.264*Sx[1,0] + 0.768*Sx[0,1] + 0.465) + Sy[0,0]*(0.607*Sy[1,0] + 0.255*Sy[0,1])"
        " + Sz[0,0]*(0.783*Sz[0,1] - 0.972*Sz[1,0] + 0.191) - 0.281*(S[0,0]@S[1,1] + S[0,1]@S[1,0])"
    )
    assert abs(solved(lattice, D=1).expect("Sy[0,0]")) < 1e-4
    # A cylinder of width 6 has 0.42, and the energy -0.457. The best real state has -0.439.
    state = solved(lattice)
    assert abs(state.expect("Sy[0,0]")) > 0.4
    assert state.energy < -0.454


def test_couplings_that_differ_under_a_mirror():
    formula = "-Z[0,0]*Z[1,0] - 0.8*Z[0,0]*Z[0,1] + 0.4*X[0,0]*Z[1,0] - 4.5*X[0,0]"
    state, tube = solved(formula), aop.ground_state(aop.Cylinder(formula, width=5), 8, tol=1e-4)
    assert state.energy == pytest.approx(tube.energy, rel=5e-4)
    for term in ("X[0,0]*Z[1,0]", "Z[0,0]*X[1,0]"):
        assert state.expect(term) == pytest.approx(tube.expect(term), abs=2e-2)


def test_j1_j2_on_its_neel_side():
    state = aop.ground_state(aop.Square.named("square-j1-j2", j2=0.5), D=2, chi=16)
    assert state.energy == pytest.approx(-0.47039243, abs=1e-7)
    assert np.linalg.norm(spin_at(state, 0, 0)) == pytest.approx(0.30427, abs=2e-5)
    terms = f"{HEISENBERG} + 0.5*(S[0,0]@S[1,1] + S[0,1]@S[1,0])"
    assert state.expect(terms) == pytest.approx(state.energy, abs=1e-9)
    assert state.expect("S[0,0]@S[-300,41]") == pytest.approx(-(0.30427**2), abs=2e-5)


def test_j1_j2_has_stripes_at_large_j2():
    state = aop.ground_state(aop.Square.named("square-j1-j2", j2=0.8), D=2, chi=12)
    along, across = sorted(state.expect(f"S[0,0]@S[{x}]") for x in ("0,1", "1,0"))
    assert along < -0.3 and across > 0.15
    assert state.energy < -0.54  # Néel order gives -0.39


def test_a_mott_insulator_needs_bonds_of_both_signs():
    formula = HOPPING + " + 15*n[0,0]*(n[0,0] - 1) - 12*(n[0,0] - 1)"
    state = solved(formula, "boson-2", D=3, chi=9)
    assert state.energy == pytest.approx(-0.27325853, rel=1e-4)
    assert state.expect("n[0,0]") == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("lattice", "chain", "D"),
    [
        ("S[0,0]@S[1,0]", "-Sx[0]*Sx[1] + Sy[0]*Sy[1] - Sz[0]*Sz[1]", 3),
        ("Z[0,0]*Z[0,1] - 1.05*X[0,0] - 0.5*Z[0,0]", "Z[0]*Z[1] - 1.05*X[0] - 0.5*Z[0]", 2),
    ],
)
def test_uncoupled_chains_are_matrix_product_states(lattice, chain, D):
    expected = aop.ground_state(aop.Chain(chain), D, N=1).energy
    assert solved(lattice, D=D).energy == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "formula",
    [
        HEISENBERG + " + S[0,0]@S[1,1]",
        f"-({HEISENBERG}) + 0.03*(Sz[0,0]*Sx[1,0] - Sx[0,0]*Sz[1,0])",
        f"-({HEISENBERG}) + 0.1*(Sz[0,0]*Sx[1,0] - Sx[0,0]*Sz[1,0]) - 0.001*Sz[0,0]",
        HEISENBERG + " + 0.5*(Sz[0,0]*Sx[0,1] - Sx[0,0]*Sz[0,1]) + 0.05*Sz[0,0]*Sz[1,0]",
        "Z[0,0]*(Z[1,0] + Z[0,1] + Z[1,1] - 2.3)",
    ],
    ids=["120 degrees", "slow spiral", "in a field", "pinned spiral", "three sublattices"],
)
def test_an_order_of_longer_period_is_flagged(formula):
    with pytest.warns(aop.ConvergenceWarning, match="spiral or a crystal.*Cylinder"):
        assert not solved(formula, D=1).converged


def test_a_start_in_the_wrong_phase_does_not_win():
    def blume_capel(crystal_field):
        return f"-Sz[0,0]*(Sz[1,0] + Sz[0,1]) + {crystal_field}*Sz[0,0]**2 - 0.3*Sx[0,0]"

    ordered, empty = (solved(blume_capel(x), "spin-1") for x in (1.9, 2.1))
    assert abs(ordered.expect("Sz[0,0]")) > 0.9 > 0.1 > abs(empty.expect("Sz[0,0]"))
    again = solved(blume_capel(2.1), "spin-1", initial=ordered)
    assert again.energy == pytest.approx(empty.energy, abs=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_the_spins_flop_before_mean_field_lets_them(seed):
    state = aop.ground_state(aop.Square.named("square-xxz", delta=3, h=5.4), D=2, chi=8, seed=seed)
    # A cylinder of width 4 has -1.612 and 0.236. Néel order has -1.555 and 0.
    assert state.energy < -1.6
    assert state.expect("Sz[0,0] + Sz[1,0]") / 2 == pytest.approx(0.236, abs=0.01)


def test_stripes_beat_the_ferromagnet_before_they_do_in_mean_field():
    state = solved(f"-({HEISENBERG}) + 0.41*(S[0,0]@S[1,1] + S[0,0]@S[1,-1])")
    assert state.energy < -0.5 + 0.41 / 2 - 0.005
    assert state.expect("S[0,0]@S[1,1]") < 0


def test_a_plateau_that_fluctuations_select_is_among_the_starts():
    lattice = aop.Square(f"{HEISENBERG} + 0.6*(S[0,0]@S[1,1] + S[0,0]@S[1,-1]) - 2.2*Sz[0,0]")
    starts = choose(lattice._lattice, (1, 1), np.random.default_rng(0)).seeds
    assert [0, 1, 1, 1] in [sorted(abs(x.tensors[:, :, 0]).ravel().round(2)) for x in starts]


def test_a_start_from_another_model_does_no_harm():
    def large_d(anisotropy, **options):
        return solved(f"{HEISENBERG} + {anisotropy}*Sz[0,0]**2", "spin-1", **options)

    assert large_d(10, initial=large_d(20)).energy == pytest.approx(large_d(10).energy, abs=1e-6)


def test_indices_and_the_frame_of_a_state(canted):
    grid = canted.expect("Sx[0,0]*Sx[x,y]", x=[[1], [2]], y=range(3))
    assert grid.shape == (2, 3)
    assert grid[1, 1] == canted.expect("Sx[0,0]*Sx[2,1]")
    far, order = canted.expect("Sx[0,0]*Sx[900000,-700001]"), canted.expect("Sx[0,0]")
    assert far == pytest.approx(-(order**2), abs=1e-5)
    for state in (canted, solved(HEISENBERG)):
        rebuilt = aop.PEPS(state.tensors, state.model, state.chi, state.staggered)
        assert rebuilt.energy == pytest.approx(state.energy, abs=1e-9)


def test_a_supercell_with_two_sublattices():
    formula = "Z[0,0]*(Z[1,0] + Z[0,1]) - 1.9*X[0,0] - 0.7*Z[0,0]"
    single, dimers = (solved(formula, D=1, cluster=size) for size in ((1, 1), (2, 1)))
    assert solved(formula).energy < dimers.energy < single.energy - 1e-4
    assert dimers.expect("Z[0,0]*Z[0,1]") < -0.5


@pytest.mark.filterwarnings("ignore:.*Raise chi")
@pytest.mark.parametrize("seed", range(3))
def test_the_best_heisenberg_state_at_d_3_has_a_hidden_symmetry(seed):
    """Noise alone ends at -0.66770, at this chi."""
    assert solved(HEISENBERG, D=3, chi=18, seed=seed).energy < -0.66777


def test_a_checkpoint_of_two_sublattices_resumes(tmp_path):
    point, log, snapshots = point_of("square-xxz", {"D": 2, "chi": 16}), History(), []
    point = replace(point, model=replace(point.model, parameters={"delta": 0.7, "h": 1.1}))
    kind = kind_of(point.model)
    log.observers.append(lambda _, iterate: snapshots.append(kind.snapshot(point, iterate, log)))
    whole = kind.solve(point, log)
    snapshots[-2]._checkpoint().write(tmp_path / "checkpoint.nc")
    initial, resumed = aop.load(tmp_path / "checkpoint.nc"), History()
    resumed.continue_from(initial.history)
    rest = kind.solve(point, resumed, initial)
    assert rest.arrays["energy"] == pytest.approx(whole.arrays["energy"], abs=1e-8)
    assert rest.arrays["iterations"] < whole.arrays["iterations"] + 10


def test_a_run_ends_at_the_last_state_that_a_fresh_environment_confirms(monkeypatch):
    """Here every fresh environment after the first is made to find a far higher energy."""
    audits = []

    def audited(*arguments):
        audits.append(trial := Candidate(*arguments))
        trial.value -= len(audits) > 1
        return trial

    monkeypatch.setattr("aoptools.peps.optimise.Candidate", audited)
    monkeypatch.setattr("aoptools.peps.optimise._AUDIT", 2)
    state = solved(HEISENBERG, chi=24)
    assert len(audits) == 2
    np.testing.assert_allclose(state.tensors, audits[0].tensors, atol=1e-12)
    assert state.energy == pytest.approx(-0.66023109, abs=1e-7)
