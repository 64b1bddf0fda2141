"""Plots of a search's own result."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_gpdesign as gpd


def test_plot_power_draws_the_curve(sequential_result, tmp_path):
    plot = gpd.plot_power(sequential_result, visuals={"band": False, "line": {"color": "red"}})
    line = plot.viz["line"]["power"].values.item()
    np.testing.assert_array_equal(
        line.get_xydata().T, [sequential_result.curve[k] for k in ("n", "power")]
    )
    assert line.get_color() == "red"
    assert "band" not in plot.viz
    plot.savefig(tmp_path / "power.png")
    found = gpd.operating_characteristics(
        sequential_result.alternative_sims, sequential_result.rules, range(20, 60)
    )
    assert gpd.plot_power(found).viz["plot"]["power"].item().get_ylabel() == "Power"
    with pytest.raises(ValueError, match="no visual 'curve'"):
        gpd.plot_power(found, visuals={"curve": False})
    plt.close("all")


def test_plot_stopping_draws_a_line_per_analysis(sequential_result):
    lines = gpd.plot_stopping(sequential_result).viz["line"]["success"].values
    np.testing.assert_array_equal(
        [line.get_ydata() for line in lines], sequential_result.curve["success"].T
    )
    plt.close("all")
