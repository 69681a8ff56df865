"""Error bars, derived quantities and labels in studies; and studies that follow a branch."""

import re

import numpy as np
import pytest
from conftest import ROOT, run_in_process
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import aoptools as aop
from aoptools.pipeline.plan import Plan
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.present.overview import draw_overview
from aoptools.study.present.tables import points_table

ISING = {"model": "transverse-ising", "parameters": {"h": [0.6, 0.8, 1]}, "chi": 4}
TUBE = {
    "hamiltonian": "-(cdag[0,1]*c[0,0] + exp(2j*pi*y/width)*cdag[1,0]*c[0,0] + h.c.)",
    "site": "fermion",
}
PUMP = {"model": "tube", "width": 3, "chi": 8, "fixed": {"n": "1/3"}, "twist": {"n": "2*pi*turns"}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(study):
    return Plan(load_config([], {"studies": {"mine": study}, "models": {"tube": TUBE}}))


def dataset(study):
    plan = planned(study)
    plan.form_batches([], on_cluster=False)
    return run_in_process(plan)["mine"]


@pytest.mark.slow
def test_error_bars_are_stored_carried_along_and_drawn():
    measure = {"m": "Sz[0]", "gap": {"gap": True}, "c": {"expect": "Sx[0]*Sx[r]", "r": [1, 4]}}
    measure |= {"m_error": "Sz[1]", "F": {"overlap": "h"}}
    derive = {"both": "2*gap - m/h", "root": "sqrt(both)", "per_site": "c/r"}
    labels = {"both": r"$\Delta_c$ / $J$", "h": "$h_z$"}
    data = dataset(ISING | {"measure": measure, "derive": derive, "labels": labels})
    first, second = (aop.load(layout.point(x)) for x in data.point.values[:2])
    assert data.m_error_[0] == first.uncertainty("Sz[0]") and data.m_error[0] > 0.3
    assert data.c_error[0].values == pytest.approx(first.uncertainty("Sx[0]*Sx[r]", r=[1, 4]))
    assert (
        abs(data.gap - (data.h - 0.5)) < 2 * data.gap_error
    ).all() and data.gap_error.max() < 1e-2
    assert data.both.values == pytest.approx((2 * data.gap - data.m / data.h).values)
    assert data.both_error.values == pytest.approx(
        (2 * data.gap_error + data.m_error_ / data.h).values
    )
    assert np.isnan(data.root[0]) and data.root_error[2] == pytest.approx(
        float(data.both_error[2] / 2 / data.root[2]), rel=1e-2
    )
    assert data.per_site.dims == ("h", "r") and data.both_converged.all()
    assert data.F[0] == pytest.approx(first.overlap(second)) and np.isnan(data.F[2])
    assert 0 < data.F_error[0] < 1 - data.F[0] and (data.entropy_error > 0).all()
    assert {"m_error_", "gap_error", "both", "both_error", "F"} <= {*points_table(data)}

    draw_overview(canvas := Figure(), data)
    (ax,) = (x for x in canvas.axes if x.get_ylabel() == labels["both"])
    (bars,) = (x for x in ax.collections if isinstance(x, LineCollection))
    assert ax.get_xlabel() == "$h_z$"
    assert np.ptp(bars.get_segments()[0][:, 1]) == pytest.approx(2 * float(data.both_error[0]))


@pytest.mark.parametrize(
    ("model", "axis"),
    [("transverse-ising", {"h": [0.1, 0.11, 0.12, 0.13]}), ("xxz", {"delta": [4, 4.1, 4.2, 4.3]})],
)
def test_a_fidelity_does_not_depend_on_which_ordered_state_was_found(model, axis):
    study = {"model": model, "parameters": axis, "chi": 4, "seed": [0, 1]}
    data = dataset(study | {"measure": {"F": {"overlap": next(iter(axis))}}})
    assert data.F.min() > 0.9999 and data.F_converged.all()


def test_false_order_is_marked():
    data = dataset(
        {
            "model": "xxz",
            "parameters": {"delta": [0.5, 3]},
            "chi": 6,
            "measure": {"m": "abs(Sz[0])"},
        }
    )
    assert data.m_by_truncation.values.tolist() == [True, False]
    assert data.m_error[0] >= data.m[0] > 0.01 and "translation: order" in data.broken.values[1]


@pytest.mark.slow
def test_a_pump():
    turns = {"from": 1, "to": 0, "steps": 5}
    study = PUMP | {
        "parameters": {"turns": turns},
        "follow": "turns",
        "measure": {"Q": {"polarization": "n"}},
    }
    data = dataset(study)
    assert float(data.Q[0] - data.Q[-1]) == pytest.approx(1, abs=0.05)
    assert data.Q_error.max() < 0.2
    longer = study | {"parameters": {"turns": [1, 0.75, 0.5, 0.4, 0.25, 0]}}
    assert sum("+" not in task for task in planned(longer).pending) == 3


@pytest.mark.slow
def test_the_hysteresis_loop_of_the_manual(workspace):
    (text,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/phases.md").read_text("utf-8"), re.DOTALL
    )
    workspace.write(text)
    assert workspace.jobs()["point"] == 2
    rising, falling = (workspace.dataset(x).m for x in ("rising", "loop"))
    assert rising.sel(h=0.1) < -0.9 and falling.sel(h=-0.1) > 0.9
    assert rising.sel(h=0.6) > 0.9 and falling.sel(h=-0.6) < -0.9


def test_the_projective_index():
    rotations = {"projective_index": ["exp(1j*pi*Sx[0])", "exp(1j*pi*Sz[0])"]}
    data = dataset(
        {"model": "haldane", "parameters": {"d": [-2, 0, 2]}, "chi": 6, "measure": {"I": rotations}}
    )
    np.testing.assert_equal(data.I.values, [np.nan, -1, 1])
    assert "not symmetric" in data.I_problem.values[0]


@pytest.mark.slow
def test_a_central_charge_says_how_far_it_has_looked():
    data = dataset({"model": "haldane", "parameters": {"d": 0.95}, "chi": [10, 16, 24, 32]})
    assert data.central_charge == pytest.approx(1, abs=0.2)
    assert data.central_charge_length == data.correlation_length.max()
    assert (
        f"up to a length of {data.central_charge_length:.0f}" in data.central_charge_caveat.item()
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"derive": {"a": "b + 1"}}, "uses 'b'"),
        ({"derive": {"a": "__import__('os')"}}, "Cannot read"),
        ({"derive": {"a": "energy.real"}}, "Cannot read"),
        ({"derive": {"energy": "1"}}, "cannot name"),
        ({"derive": {"a": [1]}}, "Give arithmetic"),
        ({"labels": {"nothing": "a"}}, "must be named"),
        ({"labels": {"h": r"$\nosuch$"}}, "Cannot typeset"),
        ({"labels": {"h": "$\theta$"}}, r"labels.h\).*single quotes"),
        ({"follow": "chi"}, r"follow\).*no parameter that the study sweeps"),
        ({"follow": "h", "parameters": {"h": [0, 1, 0.5]}}, "one way"),
        ({"measure": {"F": {"overlap": "g"}}}, "no parameter that the study sweeps"),
        ({"measure": {"Q": {"polarisation": "Sz"}}}, "changes it"),
        ({"measure": {"I": {"projective_index": "X[0]"}}}, "two symmetries"),
        ({"twist": {"Sz": 1}}, "does not apply to a chain"),
        (PUMP | {"parameters": {}}, "turns has no value"),
    ],
)
def test_bad_studies(more, message):
    with pytest.raises(aop.InputError, match=message):
        planned(ISING | more)
