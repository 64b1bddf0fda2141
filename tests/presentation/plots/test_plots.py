"""The plots draw the numbers that they are given, on every backend."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.special import expit, logit, ndtr, ndtri

import pymc_gpdesign as gpd
from pymc_gpdesign.presentation.plots import diagnostics_plot
from pymc_gpdesign.presentation.plots.boundaries_plot import plot_boundaries
from pymc_gpdesign.presentation.plots.diagnostics_plot import plot_diagnostics
from pymc_gpdesign.presentation.plots.lines_plot import plot_lines
from pymc_gpdesign.sizing.result_checks.conditions import conditions
from pymc_gpdesign.trial.rules.rules import rules_to_json

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]

Z = ndtri(0.975)
PREDICTIVE = gpd.Rules(success=0.95, interim_success=0.9, futility=0.2)
ODD_LABELS = ["_first", "$5 or $6", "<b>x</b>", "$$x^2$$"]
close = np.testing.assert_allclose


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def result(sequential_result):
    return sequential_result


def curve(n=(10, 20, 40), scale=50.0):
    n = np.array(n)
    success = np.outer(n / (n + scale), [0.5, 1])
    both = ("n", "analysis")
    return xr.Dataset(
        {
            "power": ("n", success[:, -1]),
            "power_se": ("n", np.full(len(n), 0.01)),
            "simulated": ("n", n == 20),
            "success": (both, success),
            "futility": (both, success / 4),
            "sample_size": (both, np.outer(n, [1, 3])),
        },
        {"n": n, "analysis": [1, 2]},
        {"reps": 400},
    )


def grid():
    cells = [[curve(scale=sd / effect) for sd in (10, 20)] for effect in (0.2, 0.4, 0.8)]
    joined = xr.combine_nested(cells, ["effect", "sd"], data_vars="all", combine_attrs="override")
    return joined.assign_coords(effect=[0.2, 0.4, 0.8], sd=[10, 20]).transpose("effect", "sd", ...)


def four_trials():
    """Success at analysis 1, futility at 2, success at 3, and neither."""
    pp = [[0.99, 0.9, 0.8], [0.6, 0.3, 0.2], [0.7, 0.8, 0.97], [0.6, 0.7, 0.9]]
    reaching = {"ip": [[19, 1], [4, 2], [6, 10], [5, 8]], "fp": [[18, 1], [8, 3], [12, 14], [9, 7]]}
    ranks, dims = np.arange(1, 21), ("n", "rep", "analysis")
    sims = xr.Dataset(
        {
            "logit_pp": (dims, logit([pp])),
            "truth": (dims[:2], np.zeros((1, 4))),
            "sample_size": (("n", "analysis"), [[10, 20, 30]]),
        },
        {"n": [10], "rep": range(4), "analysis": [1, 2, 3], "rank": ranks},
        {"looks": "[1, 2, 3]", "lower": 0.0, "upper": np.inf},
    )
    for kind, counts in reaching.items():
        counts = np.column_stack([counts, np.full(4, np.nan)])
        sims[f"{kind}_sketch"] = (*dims, "rank"), [logit(0.95) + counts[..., None] + 0.5 - ranks]
    return sims


def artist(plot, visual, panel, **at):
    return plot.viz[visual][panel].sel(at).item()


def pieces(line):
    """The unbroken stretches of a line, each over (point, xy)."""
    xy = line.get_xydata()
    parts = np.split(xy, np.flatnonzero(np.isnan(xy[:, 0])))
    return [part[~np.isnan(part[:, 0])] for part in parts]


def band_ends(band, x):
    vertices = band.get_paths()[0].vertices
    heights = vertices[vertices[:, 0] == x, 1]
    return heights.min(), heights.max()


def legend_labels(plot):
    return [text.get_text() for text in plot.viz["figure"].item().legends[0].get_texts()]


def test_power_marks_a_results_targets_and_confirmation(result):
    plot = gpd.plot_power(result, ci_prob=0.8)
    for name, goal in (("power", 0.8), ("type_i_error", 0.05)):
        found, fresh = result.estimated, result.confirmed
        sides = ndtri([0.1, 0.9])
        band = band_ends(artist(plot, "band", name), result.n)
        close(band, found[name].item() + sides * found[f"{name}_se"].item())
        close(artist(plot, "confirmed", name).get_offsets(), [[result.n, fresh[name]]])
        interval = artist(plot, "confirmed_interval", name).get_ydata()
        close(interval, fresh[name].item() + sides * fresh[f"{name}_se"].item())
        close(artist(plot, "target", name).get_ydata(), goal)
        close(artist(plot, "recommended", name).get_xdata(), result.n)
    assert {"confirmed", "target", "recommended n"} <= set(legend_labels(plot))


def test_power_overlays_designs_with_their_own_sizes(result):
    curves = {"b": curve(), "a": curve((15, 30), 20), "found": result}
    direct = curve((12, 33), 45)
    plot = gpd.plot_power(curves, simulated={"b": direct}, target=0.7)
    for label, item in curves.items():
        data = getattr(item, "curve", item)
        drawn = artist(plot, "line", "power", design=label).get_xydata().T
        close(drawn, [data["n"], data["power"]])
    close(artist(plot, "simulated", "power", design="b").get_offsets(), [[20, 20 / 70]])
    close(artist(plot, "direct", "power").get_offsets().T, [direct["n"], direct["power"]])
    intervals = np.array(pieces(artist(plot, "direct_interval", "power")))[..., 1]
    close(intervals, direct["power"].values[:, None] + [-0.01 * Z, 0.01 * Z])
    close(artist(plot, "target", "power", design="a").get_ydata(), 0.7)
    assert legend_labels(plot)[:3] == list(curves)


def test_power_gives_each_design_a_panel():
    plot = gpd.plot_power({"b": curve(), "a": curve(scale=5)}, target=0.9, cols=["design"])
    for label in "ab":
        line = artist(plot, "line", "power", design=label)
        assert line.axes.get_title() == label
        assert artist(plot, "target", "power", design=label).axes is line.axes


def test_a_grid_has_a_curve_per_cell_and_one_n_puts_the_effect_on_x():
    cells = grid()
    line = artist(gpd.plot_power(cells), "line", "power", effect=0.4, sd=20)
    close(line.get_ydata(), curve(scale=50)["power"])
    for one in (cells.sel(n=20), cells.sel(n=[20])):
        line = artist(gpd.plot_power(one), "line", "power", sd=10)
        close(line.get_xydata().T, [cells["effect"], cells["power"].sel(n=20, sd=10)])
        assert line.axes.get_xlabel() == "effect (n = 20)"
    plot = gpd.plot_stopping(cells, var_names="success")
    line = artist(plot, "line", "success", analysis=1, effect=0.4, sd=20)
    close(line.get_ydata(), curve(scale=50)["success"][:, 0])


def test_one_size_shows_as_a_point_with_an_interval():
    plot = gpd.plot_power(curve([10]))
    close(artist(plot, "simulated", "power").get_offsets(), [[10, 1 / 6]])
    close(artist(plot, "band", "power").get_ydata(), 1 / 6 + np.array([-Z, Z]) * 0.01)


def test_a_second_call_draws_on_the_same_collection(result):
    plot = gpd.plot_power(curve())
    gpd.plot_power(curve(scale=5), plot_collection=plot, visuals={"line": {"color": "red"}})
    assert [line.get_color() == "red" for line in artist(plot, "plot", "power").lines] == [0, 1]
    with pytest.raises(ValueError, match=r"no panel or colour for .*'type_i_error'"):
        gpd.plot_power(result, plot_collection=plot)


def test_stopping_by_analysis_is_at_the_recommended_size(result):
    plot = gpd.plot_stopping(result, against="analysis")
    for name in ("success", "futility"):
        close(artist(plot, "line", name).get_xydata().T, [[1, 2], result.estimated[name]])
        close(artist(plot, "confirmed", name).get_offsets()[:, 1], result.confirmed[name])
    other = int(result.curve["n"][0])
    plot = gpd.plot_stopping(result, against="analysis", n=other)
    close(artist(plot, "line", "success").get_ydata(), result.curve["success"][0])
    assert "confirmed" not in plot.viz


def test_stopping_by_sample_size_uses_stored_errors_or_binomial_ones():
    data, direct = curve().assign(futility_se=lambda d: 0 * d["futility"] + 0.003), curve([15])
    plot = gpd.plot_stopping(data, against="sample_size", simulated=direct, target=0.8)
    line = artist(plot, "line", "success", analysis=2)
    close(line.get_xydata().T, [[30, 60, 120], data["power"]])
    p, sides = 20 / 70, np.array([-Z, Z])
    band = band_ends(artist(plot, "band", "success", analysis=2), 60)
    close(band, p + sides * np.sqrt(p * (1 - p) / 400))
    close(band_ends(artist(plot, "band", "futility", analysis=2), 60), p / 4 + sides * 0.003)
    close(artist(plot, "direct", "success", analysis=2).get_offsets(), [[45, 15 / 65]])
    assert list(plot.viz["target"]) == ["success"]
    assert "band" not in gpd.plot_stopping(data).viz


def test_paths_end_where_their_trials_do():
    plot = plot_boundaries(four_trials(), PREDICTIVE)
    expected = {
        ("pp", "success"): [[0.99], [0.7, 0.8, 0.97]],
        ("pp", "futility"): [[0.6, 0.3]],
        ("pp", "inconclusive"): [[0.6, 0.7, 0.9]],
        ("ip", "success"): [[0.95], [0.3, 0.5]],
        ("fp", "futility"): [[0.4, 0.15]],
    }
    for (panel, outcome), paths in expected.items():
        drawn = pieces(artist(plot, "path", panel, outcome=outcome))
        for piece, path in zip(drawn, paths, strict=True):
            close(ndtr(piece[:, 1]), path)
            close(piece[:, 0].round(), 1 + np.arange(len(path)))
    ends = artist(plot, "end", "pp", outcome="success").get_offsets()
    close(ndtr(ends[:, 1]), [0.99, 0.97])
    for visual, panel, analyses, level in (
        ("success_boundary", "pp", [3], 0.95),
        ("success_boundary", "ip", [1, 2], 0.9),
        ("futility_boundary", "fp", [1, 2], 0.2),
    ):
        steps = np.array(pieces(artist(plot, visual, panel)))
        close(steps[..., 0].mean(axis=1), analyses)
        close(ndtr(steps[..., 1]), level)


def test_boundaries_show_only_what_the_rules_use_and_the_simulations_kept():
    sims = four_trials()
    plot = plot_boundaries(sims, gpd.Rules(success=(None, 0.99999, 0.9)))
    assert list(plot.viz["plot"]) == ["pp"]
    axes = artist(plot, "plot", "pp")
    ticks = dict(
        zip((t.get_text() for t in axes.get_yticklabels()), axes.get_yticks(), strict=True)
    )
    close(ndtr([ticks["≤ 0.001"], ticks["0.9"], ticks["≥ 1 - 1e-6"]]), [0.001, 0.9, 1 - 1e-6])
    stopped = plot_boundaries(sims.assign_attrs(stop_under=rules_to_json(PREDICTIVE)))
    assert list(stopped.viz["plot"]) == ["pp"]
    assert "stop_under" in artist(stopped, "plot", "pp").get_title()


def test_the_seed_chooses_the_paths(result):
    def ends(seed):
        drawn = plot_boundaries(result, paths=7, random_seed=seed).viz["end"]["pp"].values
        return np.vstack([points.get_offsets() for points in drawn]).tolist()

    first = ends(1)
    assert len(first) == 7
    assert first == ends(1) != ends(2)


@pytest.mark.parametrize(("lines", "back", "power"), [("probit", ndtr, 0.5), ("logit", expit, 1)])
def test_lines_run_straight_through_the_simulated_quantiles(result, lines, back, power):
    sims = result.alternative_sims.isel(n=[0, -1])
    plot = plot_lines(sims, result.rules, quantiles=[0.2, 0.5], lines=lines)
    x, y = artist(plot, "simulated", "pp", quantile=0.2).get_offsets().T
    close(x, sims["n"])
    close(back(y), expit(sims["logit_pp"].sel(analysis=2).quantile(0.2, "rep")))
    n, drawn = artist(plot, "line", "pp", quantile=0.2).get_xydata().T
    close(drawn, np.polyval(np.polyfit(x**power, y, 1), n**power), atol=0.02)
    gamma = np.ravel(result.rules.success)[-1]
    close(back(artist(plot, "success_boundary", "pp").get_ydata()), gamma)


def test_lines_of_a_result_have_each_analysiss_thresholds(result):
    plot = plot_lines(result, analysis=[1, 2], quantiles=0.5)
    close(ndtr(artist(plot, "futility_boundary", "pp", analysis=1).get_ydata()), 0.2)
    assert artist(plot, "futility_boundary", "pp", analysis=2) is None
    close(artist(plot, "recommended", "pp", analysis=2).get_xdata(), result.n)


def test_diagnostics_draw_the_conditions(result, monkeypatch):
    found = conditions(result.alternative_sims)
    plot, final = plot_diagnostics(result), found.sel(analysis=2)
    assert "drift" not in plot.viz["plot"]
    quantiles = pieces(artist(plot, "quantiles", "residual_quantile", analysis=2))[0]
    close(quantiles.T, [ndtri(found["level"]), final["residual_quantile"].isel(n=0)])
    for name in ("scaled_variance", "variance_ratio"):
        points = artist(plot, "points", name, analysis=2).get_offsets().T
        close(points, [final["sample_size"], final[name]])
    intervals = np.array(pieces(artist(plot, "interval", "variance_ratio", analysis=2)))
    close(np.ptp(intervals[..., 1], axis=1), 2 * Z * final["variance_ratio_se"])

    drift = (0 * found["sample_size"] + 0.3).where(found["analysis"] == 1)
    pending = found.assign(drift=drift, drift_se=drift / 10)
    monkeypatch.setattr(diagnostics_plot, "conditions", lambda sims: pending)
    plot = plot_diagnostics(result)
    close(artist(plot, "points", "drift", analysis=1).get_offsets()[:, 1], 0.3)
    axes = artist(plot, "plot", "drift")
    assert [line.get_ydata()[0] for line in axes.lines[-3:]] == [0, -0.15, 0.15]
    assert axes.get_ylim()[1] > 0.3 + Z * 0.03


@pytest.fixture(params=["plotly", "bokeh"])
def backend(request):
    pytest.importorskip(f"arviz_plots.backend.{request.param}")
    return request.param


def test_the_other_backends_draw_the_same_numbers(result, backend):
    for draw, visual, panel in (
        (gpd.plot_power, "line", "power"),
        (lambda r, **kw: gpd.plot_stopping(r, against="analysis", **kw), "line", "futility"),
        (plot_boundaries, "path", "pp"),
        (plot_lines, "line", "pp"),
        (plot_diagnostics, "line", "variance_ratio"),
    ):
        ours, theirs = (
            draw(result, backend=name).viz[visual][panel].values.flat[0]
            for name in ("none", backend)
        )
        drawn = theirs if backend == "plotly" else theirs.data_source.data
        close([drawn["x"], drawn["y"]], [ours["x"], ours["y"]])


def test_labels_stay_text_in_matplotlib():
    plot = gpd.plot_power(dict.fromkeys([*ODD_LABELS, r"$\nosuchcommand$"], curve()))
    plot.viz["figure"].item().canvas.draw()
    assert legend_labels(plot)[:4] == ["_first", r"\$5 or \$6", "<b>x</b>", r"\$\$x^2\$\$"]


def test_labels_stay_text_in_the_browser(backend):
    curves = dict.fromkeys(ODD_LABELS, curve())
    if backend == "plotly":
        figure = gpd.plot_power(curves, backend=backend).viz["figure"].item()
        names = [trace.name for trace in figure.data if trace.showlegend]
        assert names[:3] == ["_first", "&#36;5 or &#36;6", "&lt;b&gt;x&lt;/b&gt;"]
    else:
        plot = gpd.plot_power(curves, backend=backend, cols=["design"])
        titles = [panel.title.text for panel in plot.viz["plot"].values]
        assert [title.replace("\u200b", "") for title in titles] == ODD_LABELS
        assert "$$" not in titles[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: gpd.plot_power(r.alternative_sims), "operating_characteristics first"),
        (lambda r: gpd.plot_power({}), "dict is empty"),
        (lambda r: gpd.plot_power({1: r, "1": r}), "repeat as text"),
        (lambda r: gpd.plot_power({"a": curve(), "b": grid()}), "different dimensions"),
        (lambda r: gpd.plot_power({"a": r}, simulated=curve()), "labels among 'a'"),
        (lambda r: gpd.plot_power(r, simulated={"a": curve()}), "Give one Dataset"),
        (lambda r: gpd.plot_power(curve(), simulated=grid()), "same dimensions"),
        (lambda r: gpd.plot_power(grid().sel(sd=[10]), simulated=grid()), "sd = 20"),
        (lambda r: gpd.plot_power(r, target=80), "0.9 for 90%"),
        (lambda r: gpd.plot_power(curve(), target={"type_i_error": 0.05}), "panels are 'power'"),
        (lambda r: gpd.plot_power(r, var_names="success"), "var_names must be among"),
        (lambda r: gpd.plot_power(r, backend="ggplot"), "backend must be one of"),
        (lambda r: gpd.plot_power(r, cols=["design"]), "cols has 'design'"),
        (lambda r: gpd.plot_power(r, visuals={"line": "red"}), "dict of keyword arguments"),
        (lambda r: gpd.plot_power(r, plot_collection=plt.gca()), "must be a PlotCollection"),
        (lambda r: gpd.plot_stopping(r, against="time"), "against must be one of"),
        (lambda r: gpd.plot_stopping(r, n=30), "for against='analysis'"),
        (lambda r: gpd.plot_stopping(curve(), against="analysis"), "as in n=40"),
        (lambda r: gpd.plot_stopping(curve(), against="analysis", n=21), "nearest is 20"),
        (lambda r: gpd.plot_stopping(curve().sel(analysis=1)), r"sel\(analysis=\[1\]\)"),
        (lambda r: plot_boundaries(r.alternative_sims), "Give rules"),
        (lambda r: plot_boundaries(r, n=1), "need a simulated size"),
        (lambda r: plot_boundaries(r, paths=0), "paths must be"),
        (lambda r: plot_boundaries(r, random_seed="x"), "random_seed must be"),
        (lambda r: plot_boundaries(r, PREDICTIVE), "rules need IP"),
        (lambda r: plot_lines(r, analysis=3), "from 1 to 2"),
        (lambda r: plot_lines(r, quantiles=[]), "quantiles is empty"),
        (lambda r: plot_lines(r, lines="cubic"), "lines must be one of"),
        (lambda r: plot_lines(four_trials()), "needs two sizes"),
        (lambda r: plot_diagnostics(r.curve), "shows trials"),
    ],
)
def test_bad_input_is_explained(result, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(result)


def test_an_unconfirmed_result_has_no_confirmation(result):
    unconfirmed = dataclasses.replace(result, confirmations=None)
    assert "confirmed" not in gpd.plot_power(unconfirmed).viz
    assert "confirmed" not in gpd.plot_stopping(unconfirmed, against="analysis").viz
