"""What objects show in a notebook."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_gpdesign as gpd

import median
import survival_designs
from markup import MARKUP, Page
from models import normal, normal_design

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


def test_objects_show_short_text_and_html():
    rules = gpd.Rules(success=(None, 0.975), futility=0.1)
    assert repr(rules) == "Rules(success=(None, 0.975), futility=0.1)"
    shown = [
        (rules, "0.975"),
        (median.design, "theta > 1.1"),
        (median.alternative, "TruncatedNormal(1.2, 0.075"),
        (survival_designs.SIMULATIONS[5, 6][1], "Weibull(rate=0.08, shape=2.25)"),
    ]
    for item, fact in shown:
        assert fact in repr(item)
        assert fact in Page(item._repr_html_()).text
        assert len(repr(item)) < 400
    with pm.Model():
        pm.Normal("obs", pm.Normal(MARKUP.replace("/", "")), observed=pm.Data("y", np.zeros(3)))
        page = Page(gpd.Design(target=MARKUP.replace("/", ""), lower=0)._repr_html_())
    assert "script" not in page.tags


def test_a_results_tables_and_tree(sequential_result):
    result = sequential_result
    figures = result.summary(kind="characteristics")
    assert figures.loc["power", "confirmed"] == result.confirmed["power"]
    assert figures.loc["type I error", "estimated_se"] == result.estimated["type_i_error_se"]
    assert result.summary(kind="analyses")["subjects"].tolist() == list(result.sample_sizes)
    stopping = result.summary(kind="stopping")["confirmed under H0"]
    assert stopping["success"].iloc[-1] == result.confirmed["type_i_error"]
    assert result.summary(kind="estimation").loc["bias", "H1"] == result.confirmed["bias"]
    pd.testing.assert_frame_equal(result.summary(kind="diagnostics"), gpd.diagnose(result))
    tree = result.to_datatree()
    assert tree["null_sims"].to_dataset().identical(result.null_sims)
    assert tree.attrs["recommended_n"] == result.n
    assert f"{result.confirmed['power'].item():.4f}" in Page(result._repr_html_()).text


def test_a_search_shows_one_bar_and_nothing_else(capfd):
    gpd.find_sample_size(
        normal_design(),
        null=normal(0),
        alternative=normal(0.3),
        alpha=0.05,
        power=0.8,
        n_start=50,
        reps=500,
        random_seed=1,
    )
    shown = capfd.readouterr()
    assert re.fullmatch(r"Simulated .* (\d+)/\1 in \d+ s\s*", shown.out)
    assert all("refits" in line or line.endswith("...") for line in shown.err.splitlines())


def test_the_summary_keeps_estimated_and_confirmed_figures_apart(sequential_result):
    result = sequential_result
    [row] = [line for line in result.summary().splitlines() if line.startswith("power")]
    cells = [
        f"{s['power'].item():.4f} ({s['power_se'].item():.4f})"
        for s in (result.estimated, result.confirmed)
    ]
    assert row.split()[-4:] == " ".join(cells).split()
    assert str(result.rules.success) in repr(result)
    assert "Not confirmed" in dataclasses.replace(result, confirmations=None).summary()
