"""The figures of measurements, from datasets that are made up without a solver."""

import numpy as np
import pytest
import xarray as xr
from conftest import run_in_process
from legibility import checked
from test_figures import CHI, caption, drawn, legend, lines, made_up, pairs

from aoptools.pipeline.plan import Plan
from aoptools.study.config.grids import Study
from aoptools.study.config.loading import load_config
from aoptools.study.present.measured import draw_measurement
from aoptools.study.present.measured.decay import decay_of

pytestmark = pytest.mark.slow

R = np.arange(1, 101)
ZONE = {"from": 0, "to": "pi", "steps": 5}


def measured(entry, parts, **study):
    """`parts` gives the variables of the measurement `m`, from the coordinates."""
    data = made_up(measure={"m": entry}, **study)
    data = data.assign_coords(Study.from_json(data.settings).coordinates)
    everywhere = data.converged
    given = {"m_converged": everywhere, "m_problem": data.problem} | parts(data)
    for name, values in given.items():
        data[name] = values.broadcast_like(everywhere).transpose(*everywhere.dims, ...).copy()
        data[name].attrs = {"measurement": "m", "long_name": "m"}
    return data


def figure_of(data):
    return checked(draw_measurement, data, "m")


@pytest.mark.parametrize(
    ("values", "decay"),
    [
        (np.exp(-R / 6) / np.sqrt(R), "exponential"),
        (np.exp(-R / 30), "exponential"),
        (np.maximum(3.0**-R, 1e-17), "exponential"),
        (R**-0.25, "power law"),
        (np.exp(-R / 60) / R, "power law"),  # as a finite chi cuts it off
        (R % 2 / R**2, "power law"),
        (np.cos(0.7 * R) / R, "power law"),
        (0.37 + np.exp(-R / 6), "none"),
        (0.01 + 1 / R**2, "none"),
        (0 * R, "none"),
        (1 / R[:2], "none"),
    ],
)
def test_how_a_correlator_decays(values, decay):
    assert decay_of(R[: len(values)], abs(values)) == decay


def test_each_point_gets_the_scales_that_fit_it():
    def parts(data):
        forms = [0.2 + np.exp(-data.r), (-1) ** data.r / data.r, np.exp(-data.r / 4)]
        return {"m": xr.concat(forms, data.h), "m_converged": (data.h != 3) | (data.chi != 4)}

    entry = {"expect": "X[0]*X[r]", "r": {"from": 1, "to": 50}}
    canvas = figure_of(measured(entry, parts, parameters={"h": [1, 2, 3]}, chi=[4, 8]))
    scales = [(ax.get_xscale(), ax.get_yscale()) for ax in canvas.axes]
    assert scales == [("linear", "linear"), ("log", "log"), ("linear", "log")]
    assert lines(canvas.axes[1], f"{CHI} = 8")[0].get_ydata() == pytest.approx(1 / R[:50])
    assert legend(canvas) == [f"{CHI} = 4", f"{CHI} = 8", "negative", "not converged"]
    assert [len(lines(ax, "not converged")) for ax in canvas.axes] == [0, 0, 1]


def test_structure_factors_share_a_panel_and_a_cylinder_has_a_curve_for_each_ky():
    entry, scan = {"structure_factor": "Z[0]", "k": ZONE}, {"parameters": {"h": [1, 2]}}
    canvas = figure_of(measured(entry, lambda x: {"m": x.k * x.h / x.chi}, chi=[4, 8], **scan))
    assert lines(canvas.axes[0], "h = 2")[0].get_ydata()[-1] == pytest.approx(np.pi / 4)
    assert canvas.axes[1].get_title("left") == "(b) h = 2"

    entry = {"structure_factor": "Z[0,0]", "kx": ZONE, "ky": [0, "pi"]}
    tube = measured(entry, lambda x: {"m": x.kx + x.ky}, model="square-ising", width=[2, 4], chi=4)
    assert legend(canvas := figure_of(tube)) == ["ky = 0", "ky = \u03c0"]
    assert pairs(canvas) == [("$k_x$", "$S(k)$")] * 2


def test_bands_show_their_continuum_and_name_the_points_without_any():
    def parts(data):
        band = (2 + np.cos(data.k)).where(data.h == 1)
        problem = data.problem.where(data.h == 1, "No $walls.")
        edge = {"m_edge": 0 * band + 2.5, "m_in_continuum": band > 2.5}
        return {"m": band, "m_problem": problem} | edge

    data = measured({"excitations": 1, "k": ZONE}, parts, parameters={"h": [1, 2]}, chi=4)
    (ax,) = (canvas := figure_of(data)).axes
    assert legend(canvas) == ["in the continuum", "continuum"]
    assert r"No value for 1 of 2 points. The first: No \$walls." in caption(canvas)
    sharp, bounds, _ = ax.lines
    assert np.isnan(sharp.get_ydata()).tolist() == [True, True, False, False, False]
    assert bounds.get_xdata() == pytest.approx([0, np.pi / 4])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == 2.5
    assert not figure_of(data.assign(m=data.m.where(False))).axes


def test_a_spectral_function_is_a_map_at_the_best_setting():
    def parts(data):
        return {"m": data.chi + data.k * data.omega, "m_converged": data.chi == 4}

    entry = {"spectral_function": "Z[0]", "k": ZONE, "omega": [0, 1, 2, 3]}
    data = measured(entry, parts, chi=[4, 8])
    ax = figure_of(data).axes[0]
    np.testing.assert_equal(ax.collections[0].get_array().data, data.m.sel(chi=8).T.values)
    assert ax.get_title("left") == "not converged"
    few = measured(entry | {"k": [0, 1]}, parts, chi=8)
    assert legend(figure_of(few)) == ["k = 0", "k = 1", "not converged"]


def test_the_entanglement_spectrum_goes_by_charge_where_there_is_one():
    def parts(data):
        values = xr.DataArray([[0.8, 0.6]], dims=("cut", "schmidt"))
        return {"m": values, "m_Sz": (5 * values - 3.5).where(data.h == 1)}

    canvas = figure_of(measured({"entanglement": True}, parts, parameters={"h": [1, 2]}, chi=4))
    assert [x for x, _ in pairs(canvas)] == ["h", "Sz", "index"]
    middles = np.mean(canvas.axes[1].collections[0].get_segments(), axis=1)
    assert middles == pytest.approx(np.array([[0.5, -np.log(0.64)], [-0.5, -np.log(0.36)]]))


def levels_in(ax):
    """The middles of its bars."""
    return np.mean(ax.collections[0].get_segments(), axis=1)


def test_each_cut_has_its_levels_though_their_mean_charges_nearly_agree():
    def parts(data):
        values = xr.DataArray([[0.8, 0.6], [0.96, 0.28]], dims=("cut", "schmidt"))
        return {"m": values, "m_n": values.copy(data=[[0.5, -0.5], [0.5 + 1e-7, -0.5 + 1e-7]])}

    first, second = figure_of(measured({"entanglement": True}, parts, chi=4)).axes
    assert [x.get_title("left") for x in (first, second)] == ["(a) cut 0", "(b) cut 1"]
    assert levels_in(second)[:, 1] == pytest.approx(-2 * np.log([0.96, 0.28]))


def test_a_cylinder_is_cut_between_its_rings():
    def parts(data):
        values = np.outer(np.exp(-np.arange(12) / 2), [1, np.nan])
        return {"m": xr.DataArray(values, dims=("cut", "schmidt"))}

    def tubes(width):  # the level on the left of site i is i, and a lattice cell has two sites
        study = {"model": "honeycomb-heisenberg", "width": width, "chi": 4}
        return figure_of(measured({"entanglement": True}, parts, **study))

    canvas = tubes(3)
    assert "between two rings" in caption(canvas)
    assert [ax.lines[0].get_ydata()[0] for ax in canvas.axes] == pytest.approx([0, 6])
    second_cut = tubes([2, 3]).axes[1]
    assert lines(second_cut, "1 level")[0].get_xydata() == pytest.approx(np.array([[2, 4], [3, 6]]))


def test_a_sweep_has_the_levels_of_all_its_points_against_the_parameter():
    fields = np.arange(1, 10)

    def parts(data):
        second = xr.where(data.h < 5, 1.001, data.h) * data.chi / 8
        levels = xr.concat([0 * second + 1, second], "schmidt").expand_dims("cut")
        return {"m": np.exp(-levels / 2), "m_converged": data.h != 9}

    data = measured({"entanglement": True}, parts, parameters={"h": fields.tolist()}, chi=[4, 8])
    ax = (canvas := figure_of(data)).axes[0]
    assert legend(canvas) == ["1 level", "2 levels", "not converged"]
    singles = [[h, level] for h in fields[4:] for level in (1, h)]
    assert lines(ax, "1 level")[0].get_xydata() == pytest.approx(np.array(singles))
    assert lines(ax, "2 levels")[0].get_xdata().tolist() == [1, 2, 3, 4]
    assert lines(ax, "not converged")[0].get_xdata().tolist() == [9]
    assert "6 of 9 points" in caption(canvas, 1)


def test_the_levels_of_the_hubbard_chain_at_quarter_filling(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = {"model": "hubbard", "fixed": {"n": "1/2", "Sz": 0}, "chi": 24, "max_iterations": 3}
    study["measure"] = {"m": {"entanglement": True}}
    data = run_in_process(Plan(load_config([], {"studies": {"mine": study}})))["mine"]
    canvas, first = figure_of(data), data.sel(cut=0).dropna("schmidt")
    assert [x for x, _ in pairs(canvas)] == ["Sz", "n"] * 4
    charges, levels = levels_in(canvas.axes[1]).T
    assert levels == pytest.approx(-2 * np.log(first.m.values))
    assert charges == pytest.approx(first.m_n.values, abs=0.4)  # equal levels stand side by side


def test_a_setting_with_only_upper_bounds_keeps_its_entry():
    def parts(data):
        band = 2 + np.cos(data.k) + 1 / data.chi
        return {"m": band, "m_edge": 0 * band + 0.5, "m_in_continuum": band > 0}

    canvas = figure_of(measured({"excitations": 1, "k": ZONE}, parts, chi=[4, 8]))
    assert legend(canvas) == [f"{CHI} = 4", f"{CHI} = 8", "in the continuum", "continuum"]


def test_a_gap_has_its_own_marks_in_the_figure_of_the_study():
    def parts(data):
        return {"m": data.h**2, "m_converged": data.h != 1, "m_in_continuum": data.h == 3}

    energy, gap, *_ = drawn(measured({"gap": True}, parts, parameters={"h": [1, 2, 3]}, chi=4)).axes
    assert not lines(energy, "not converged")
    assert lines(gap, "not converged")[0].get_xydata().tolist() == [[1, 1]]
    assert [x.get_xydata().tolist() for x in gap.lines if x.get_marker() == "v"] == [[[3, 9]], []]
