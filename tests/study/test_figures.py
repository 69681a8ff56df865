"""A study's figure and its part of the report, from datasets that are made up without a solver."""

import html
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from legibility import checked, tick_labels
from matplotlib.markers import MarkerStyle

import aoptools as aop
from aoptools.pipeline import report
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.present.drawing import house_style, look
from aoptools.study.present.frames import capped
from aoptools.study.present.overview import draw_overview
from aoptools.study.present.tables import points_table, write_table

pytestmark = pytest.mark.slow

CHI, XI = "\u03c7", "correlation length \u03be"
ENERGY, ENTROPY, VARIANCE = "energy per site", "entanglement entropy", "energy variance per site"
FIELDS = [0.2, 0.4, 0.6, 0.8]
OWN = {"own": {"hamiltonian": "K*S[0]@S[1]", "site": ["spin-1", "spin-1/2"]}}
LINE, PLANE = {"parameters": {"h": FIELDS}}, {"h": [*FIELDS, 1.0], "g": FIELDS}


def made_up(models=None, **study):
    """A dataset with the study's own axes. Its errors fall as 1/chi^2."""
    config = {"models": models or {}, "studies": {"mine": {"model": "xy", **study}}}
    study = load_config([], config, check=False).studies["mine"]
    data = xr.Dataset(coords=study.grid, attrs={"study": "mine", "settings": study.to_json()})
    zero = xr.DataArray(np.zeros([len(x) for x in study.axes.values()]), study.axes, study.axes)
    x, chi = zero + 1, zero + data.get("D", data.get("chi", 8))
    for axis, values in study.axes.items():
        if axis not in ("chi", "D", "seed", "max_iterations"):
            x = x + xr.DataArray(np.linspace(0, 1, len(values)), dims=axis)
    variance = 1e-2 * x / chi**2
    return data.assign(
        **{name: np.sin(x) for name in study.measure} | {study.kind.value: variance - x},
        variance=variance,
        exact=zero + np.nan,
        entropy=x * np.log(chi),
        correlation_length=x * chi,
        spectrum=zero + xr.DataArray([0.8, 0.6], dims="schmidt"),
        converged=zero == 0,
        failed=zero != 0,
        problem=zero.astype(str).where(False, ""),
        point=zero.astype(str).where(False, "point"),
        iterations=zero + 10,
        cpu_time=zero + 1,
    )


def extrapolated(data):
    limit = (data.energy - data.variance).isel(chi=0, drop=True)
    data = data.assign(energy_extrapolated=limit, energy_extrapolated_error=1.5e-6)
    return data.assign(central_charge=0.5, central_charge_error=0.012)


def stopped(data, at, iterations=10):
    data.converged.loc[at], data.iterations.loc[at] = False, iterations
    data["problem"] = data.problem.where(data.converged | data.failed, "Raise max_iterations.")
    return data


def failed(data, at):
    data.converged.loc[at], data.failed.loc[at] = False, True
    for name in (name for name in data.data_vars if data[name].dtype.kind == "f"):
        data[name] = data[name].where(~data.failed)
    return data.assign(problem=data.problem.where(~data.failed, "Failed. MemoryError"))


def drawn(data, compared=None):
    return checked(draw_overview, data, compared)


def pairs(canvas):
    panels = [ax for ax in canvas.axes if ax.get_label() != "<colorbar>"]
    return [(ax.get_xlabel(), " ".join(ax.get_ylabel().split())) for ax in panels]


def legend(canvas, section=0):
    return [text.get_text() for x in canvas.subfigs[section].legends for text in x.get_texts()]


def caption(canvas, section=0):
    return " ".join(canvas.subfigs[section].get_suptitle().split())


def lines(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


def test_quantities_go_against_the_parameter_with_a_curve_for_each_chi():
    data = made_up(parameters={"h": FIELDS[:2]}, chi=[4, 8, 16], measure={"m": "Sz[0]"})
    canvas = drawn(extrapolated(data))
    assert pairs(canvas) == [
        *(("h", y) for y in (ENERGY, "m", ENTROPY, XI, VARIANCE)),
        (f"1/{CHI}", VARIANCE),
        (VARIANCE, ENERGY),
        (XI, "R\u00e9nyi entropy $S_{1/2}$"),
    ]
    assert legend(canvas) == [f"{CHI} = {chi}" for chi in (4, 8, 16)]
    assert lines(canvas.axes[0], f"{CHI} = 8")[0].get_ydata() == pytest.approx(data.energy[:, 1])
    assert "h = 0.4: c = 0.500(12)" in legend(canvas, 1)
    limit = canvas.axes[6]
    assert limit.containers[0].lines[0].get_xydata().tolist() == [[0, pytest.approx(-2)]]
    assert "h = 0.4: limit \u22122.0000000(15)" in limit.get_title("left")


@pytest.mark.parametrize(
    ("study", "along"),
    [
        ({"chi": [4, 8, 16]}, f"1/{CHI}"),
        ({"chi": 4, "N": [2, 4, 6]}, "N"),
        ({"chi": 4, "method": ["als", "canonical"]}, "method"),
        ({"chi": [4, 8, 16], "model": ["xy", "xxz"]}, "model"),
        ({"chi": [4, 8, 16], "model": "square-heisenberg", "width": [4, 6]}, "width"),
        ({"chi": [4, 8, 16], "model": "hubbard", "fixed": {"n": ["1/2", 1]}}, "n"),
        ({"chi": [4, 8, 16], "model": "square-heisenberg", "D": [2, 3]}, "1/D"),
        ({"chi": [4, 8], "model": "classical-ising", "parameters": {"T": [1, 2]}}, "T"),
    ],
)
def test_a_physical_axis_comes_before_a_numerical_one(study, along):
    assert pairs(drawn(made_up(**study)))[0][0] == along


def test_flat_panels_are_left_out_and_named():
    data = made_up(chi=[4, 8], N=[2, 4], measure={"zero": "Sy[0]", "level": "Sz[0]"})
    canvas = drawn(data.assign(zero=1e-12 * data.entropy))
    assert not {"zero", "level"} & {y for _, y in pairs(canvas)}
    assert re.search("not drawn: .*zero = 0, level", caption(canvas))


def test_there_is_no_convergence_to_show_for_exact_states():
    data = made_up(parameters={"h": FIELDS}, chi=[4, 8, 16])
    data = data.assign(energy=data.energy - data.variance, variance=1e-15 * data.entropy)
    assert pairs(drawn(data)) == [("h", y) for y in (ENERGY, ENTROPY, XI)]


def test_the_legend_and_the_caption_count_only_the_curves_that_are_drawn():
    canvas = drawn(made_up(parameters={"h": PLANE["h"]}, chi=[4, 8]))
    assert pairs(canvas)[-1] == (VARIANCE, ENERGY)
    assert legend(canvas, 1) == ["h = 1"]
    assert "(1 of 5)" in caption(canvas, 1)


def test_a_setting_whose_points_all_failed_is_not_in_the_legend():
    canvas = drawn(failed(made_up(**LINE, chi=[4, 8]), {"chi": 8}))
    assert legend(canvas) == [f"{CHI} = 4"]


def test_long_tick_labels_are_thinned_out():
    canvas = drawn(made_up(parameters={"h": [0.5000001, 0.5000003, 0.5000006]}, chi=4))
    labels = [x.get_text() for x in tick_labels(canvas.axes[0].xaxis)]
    assert 2 <= len(labels) <= 4
    assert "0.5000001" in labels[0]


def test_a_reference_beyond_a_colour_bar_is_not_in_the_legend():
    references = {"energy": {"within": -2, "beyond": 5}}
    assert legend(drawn(made_up(parameters=PLANE, chi=4, references=references))) == ["within"]


def test_two_parameters_give_maps_at_the_best_setting():
    data = made_up(parameters=PLANE, chi=[4, 8], epsilon=[1e-3, 1e-2])
    canvas = drawn(data := failed(stopped(data, {"h": 0.4, "g": 0.6}), {"h": 0.8, "g": 0.2}))
    assert pairs(canvas)[:4] == [("h", "g")] * 4
    meshes = [ax.collections[0] for ax in canvas.axes[:8:2]]
    assert [x.colorbar.ax.get_ylabel() for x in meshes] == [ENERGY, ENTROPY, XI, VARIANCE]
    best = data.energy.sel(chi=8, epsilon=1e-3).T
    np.testing.assert_equal(meshes[0].get_array().filled(np.nan), best)
    assert f"{CHI} = 8, \u03b5 = 0.001" in caption(canvas)
    assert "4 of 80 points failed" in caption(canvas)
    assert lines(canvas.axes[0], "not converged")[0].get_xydata().tolist() == [[0.4, 0.6]]
    assert legend(canvas) == ["failed", "not converged"]


def test_a_map_names_its_slice_and_passes_over_a_setting_that_failed():
    parameters = {"T": FIELDS, "h": FIELDS, "Jx": [1, 2, 3]}
    data = made_up(model="classical-ising", parameters=parameters, chi=[4, 8])
    assert f"Jx = 2, {CHI} = 4" in caption(drawn(failed(data, {"chi": 8})))


def test_a_short_second_axis_gives_curves_too():
    canvas = drawn(made_up(parameters={"g": [2, 8], "h": FIELDS}, chi=4))
    assert legend(canvas) == ["g = 2", "g = 8"]
    assert pairs(canvas)[0] == ("h", ENERGY)
    assert canvas.subfigs[1].axes[0].get_yticks().tolist() == [2, 8]


def odd_lengths(**study):
    data = made_up(**study)
    data.correlation_length.values.flat[:4] = [0, np.inf, np.nan, 1e5]
    return data


def test_an_infinite_length_is_marked_and_a_zero_one_is_drawn():
    canvas = drawn(odd_lengths(parameters={"h": PLANE["h"]}, chi=4))
    ax = canvas.axes[pairs(canvas).index(("h", XI))]
    assert ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] <= 0
    assert lines(ax, "infinite")[0].get_xdata().tolist() == [0.4]


def test_one_point_shows_its_numbers_and_its_spectrum():
    canvas = drawn(made_up(chi=10, references={"energy": {"known": -1}}))
    assert "\u22120.9999" in [text.get_text() for text in canvas.axes[0].texts]
    assert pairs(canvas)[1:] == [("index", "Schmidt value"), ("model", ENERGY)]
    assert legend(canvas) == ["known"]


def test_references_follow_the_axis():
    data = made_up(chi=[4, 8], references={"chi": {"mine": 5}, "energy": {"theirs": -1.5}})
    ax = drawn(data).axes[0]
    assert lines(ax, "mine")[0].get_xdata() == [0.2, 0.2]
    assert lines(ax, "theirs")[0].get_ydata() == [-1.5, -1.5]
    assert ax.get_ylim()[0] < -1.5


ODD_TEXT = {"h": {r"$\nonsense{$": 0.5, "_hidden": 0.7}, "entropy": {"very long " * 30: 3}}
AWKWARD = {  # by a text that the figure must have
    "6 of 300 curves": lambda: made_up(**LINE, chi=list(range(2, 302))),
    "MemoryError": lambda: failed(made_up(chi=[4, 8]), {}),
    r"\$\nonsense{\$  _hidden": lambda: stopped(made_up(**LINE, references=ODD_TEXT), {}),
    "infinite": lambda: odd_lengths(parameters=PLANE, references=ODD_TEXT),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("expected", AWKWARD)
def test_no_caption_or_legend_meets_a_panel_or_leaves_the_page(expected):
    canvas = drawn(AWKWARD[expected]())
    assert expected in " ".join([caption(canvas), *legend(canvas)])
    with house_style():
        texts = [x.get_window_extent() for sub in canvas.subfigs for x in sub.legends + sub.texts]
        boxes = [ax.get_tightbbox() for ax in canvas.axes]
    assert not any(ax.texts or ax.get_legend() for ax in canvas.axes)
    for text, other in (*itertools.product(texts, boxes), *itertools.combinations(texts, 2)):
        assert not text.overlaps(other)
    assert all(canvas.bbox.padded(1).contains(*x) for text in texts for x in text.corners())


def test_every_marker_is_convex_unlike_the_cross():
    for index in range(20):
        (outline,) = MarkerStyle(look(index)["marker"]).get_path().to_polygons()
        (dx, dy) = np.diff(outline, axis=0).T
        turns = dx * np.roll(dy, 1) - dy * np.roll(dx, 1)
        assert len(outline) > 3
        assert (turns > -1e-9).all() or (turns < 1e-9).all()


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (png := Path(layout.figure("mine")[1])).parent.mkdir(parents=True)

    def page(data):
        monkeypatch.setattr(report, "open_study", lambda name: data)
        write_table("mine", points_table(data))
        png.write_bytes(bytes(24))
        report.write_report(["mine"], ["mine"], [], [])
        return Path(layout.REPORT).read_text("utf-8")

    return page


def above_the_figure(page):
    top = page[page.index("<h2>mine") : page.index("<img")]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", top)).split())


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ({"model": "haldane"}, ["d*Sz[0]**2", "site spin-1", "period 1", "d 0 (default)"]),
        ({"chi": [4, 8]}, ["chi 4, 8", "seed 0 (default)", "max_iterations 2000", "tol automatic"]),
        ({"parameters": {"h": 0.1234567}, "error": 1e-4}, ["h 0.1234567", "error 0.0001"]),
        ({"models": OWN, "model": "own", "parameters": {"K": [1, 2]}}, ["period 2", "K 1, 2"]),
        ({"method": ["als", "canonical"], "chi": 4}, ["0.0001 for als, 0 for canonical"]),
        ({"model": "hubbard", "fixed": {"n": "1/2"}, "chi": 4}, ["n 1/2 fixed", "site electron"]),
        ({"model": "square-ising", "D": 2}, ["- h*X[0,0]", "chi 6 D\u00b2 or as needed (default)"]),
        ({"model": "kagome-heisenberg", "width": 2, "chi": 4}, ["S[0,0,2]", "wrap yes (default)"]),
        ({"model": "dimers", "chi": 4}, ["Close-packed dimers", "free_energy per site"]),
    ],
)
def test_the_page_shows_the_model_and_all_settings(page_of, study, expected):
    text = above_the_figure(page_of(made_up(**study)))
    assert [x for x in expected if x not in text] == []


def test_the_page_names_a_tensor_file_and_escapes_text(page_of):
    np.save("<b>.npy", np.ones((2, 2, 2, 2)))
    page = page_of(made_up({"own": {"tensor": "<b>.npy"}}, model="own", measure={"m": "<script>"}))
    assert not re.search("<b>|<script>", page)
    assert "tensor <b>.npy" in above_the_figure(page)
    assert "m <script>" in above_the_figure(page)


def test_only_a_point_at_the_studys_own_cap_is_capped():
    data = made_up(chi=[2, 4, 8, 16], max_iterations=[10, 500])
    data = failed(stopped(stopped(data, {"chi": 4}), {"chi": 8}, iterations=500), {"chi": 16})
    assert capped(data).dims == data.converged.dims
    assert capped(data).values.tolist() == [[0, 0], [1, 0], [1, 1], [0, 0]]
    by_default = stopped(made_up(chi=[2, 4]), {}, 2000).assign_coords(max_iterations=2000)
    assert not capped(by_default).any()


def test_a_capped_point_is_listed_without_a_banner(page_of):
    data = stopped(made_up(chi=[2, 4, 8], max_iterations=10), {"chi": 4})
    page = page_of(data)
    assert not re.search('class="warning"|id="problems"', page)
    assert re.search(f"Capped points.*{CHI} = 4.*Raise max_iterations", page, re.DOTALL)

    page = page_of(stopped(data, {"chi": 8}, iterations=7))
    assert 'class="warning">Of 3 points, 0 failed and 1 did not converge' in page


def test_a_compared_study_is_a_curve_or_a_level():
    grid = {"model": "square-ising", "parameters": {"h": [1, 2, 3]}}
    tube = made_up(**grid, width=[4, 6], chi=[8, 16])
    best = tube.energy.sel(width=6, chi=16)
    for fields, expected in (([1, 2, 3], best.values), (2, [float(best.sel(h=2))] * 2), (5, None)):
        canvas = drawn(made_up(**grid | {"parameters": {"h": fields}}, D=[2, 3]), tube)
        lines = [x for x in canvas.axes[0].lines if x.get_label().startswith("mine: ")]
        assert bool(lines) == (expected is not None)
        for line in lines:
            assert line.get_ydata() == pytest.approx(expected)
            assert "width = 6" in line.get_label()
    with pytest.raises(aop.InputError, match=r"compare.*No other study"):
        made_up(chi=4, compare="mine")


def test_a_compared_parameter_is_not_taken_for_the_setting_of_its_name():
    models = {"own": {"hamiltonian": "S[0,0]@S[1,0] + D*Sz[0,0]**2", "site": "spin-1"}}
    grid = {"model": "own", "parameters": {"D": [0.5, 1, 2]}}
    tube = made_up(models, **grid, width=3, chi=8)
    canvas = drawn(made_up(models, **grid, D=[2, 3]), tube)
    line = next(x for x in canvas.axes[0].lines if x.get_label().startswith("mine: "))
    assert line.get_xydata() == pytest.approx(np.transpose([tube.D, tube.energy]))
