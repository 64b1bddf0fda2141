"""Sizing by the width of an interval, and n to a stated margin."""

import logging

import numpy as np
import pytest
from scipy import special

import pymc_gpdesign as gpd
from pymc_gpdesign.sizing.search.algorithm import search

import closed_form
from models import QUIET, UNCHECKED, normal, normal_design
from reference import binomial_se
from two_arms import difference, two_means


def design(**options):
    return gpd.Design(two_means(False), target="d", **options)


@pytest.mark.parametrize(
    ("bounds", "wish", "least"),
    [
        ({}, {"mean_width": 0.5}, 124),
        ({}, {"power": 0.8, "rules": gpd.Rules(width=0.5)}, 134),
        ({}, {"power": 0.9, "rules": gpd.Rules(width=0.5)}, 138),
        ({"lower": 0}, {"power": 0.8, "rules": gpd.Rules(width=0.5, success=0.975)}, 137),
    ],
)
def test_the_least_size_is_that_of_students_interval(bounds, wish, least, tmp_path):
    result = gpd.find_sample_size(
        design(**bounds), alternative=difference(0.4), n_start=100, **wish, **QUIET
    )
    assert result.n == pytest.approx(least, abs=2)
    assert result.confirmed["met"]
    gpd.save(result, tmp_path / "result.nc")
    page = gpd.report(gpd.load(tmp_path / "result.nc"), tmp_path / "report.html").read_text()
    assert "95% credible interval is at most 0.5" in page


def test_stopping_once_the_interval_is_narrow():
    sims = gpd.simulate(design(looks=(1, 1.2, 1.4, 1.6)), difference(0.4), 100, **QUIET)
    found = gpd.operating_characteristics(sims, gpd.Rules(width=0.5)).sel(n=100)
    assert (abs(found["ended"] - [0.0195, 0.3470, 0.5652, 0.0684]) < 3 * found["ended_se"]).all()
    assert abs(found["expected_n"] - 267.30 / 2) < 3 * found["expected_n_se"]
    assert abs(found["coverage"] - 0.9492) < 3 * found["coverage_se"]


def test_lines_for_a_width_hold_between_distant_sizes():
    sims = gpd.simulate(design(), difference(0.4), [60, 240], **QUIET)
    found = gpd.operating_characteristics(sims, gpd.Rules(width=0.5), 134)
    assert found["power"] == pytest.approx(0.8238, abs=0.015)


def test_a_threshold_on_pp_needs_bounds_and_plain_rules_need_a_null():
    with pytest.raises(ValueError, match="give lower, upper or both"):
        gpd.find_sample_size(
            design(),
            null=difference(0),
            alternative=difference(1),
            alpha=0.05,
            power=0.8,
            n_start=9,
        )
    with pytest.raises(TypeError, match="both `null` and `alpha`"):
        gpd.find_sample_size(design(lower=0), alternative=difference(1), power=0.8, n_start=9)
    with pytest.raises(ValueError, match="cannot be joined with `width`"):
        gpd.Rules(width=0.5, futility=0.1)


def test_a_margin_is_reached_announced_and_resumed(caplog, tmp_path):
    def run():
        return gpd.find_sample_size(
            normal_design(),
            null=normal(0),
            alternative=normal(0.2),
            alpha=0.05,
            power=0.8,
            n_start=100,
            n_margin=0.02,
            checkpoint=tmp_path,
            **UNCHECKED,
        )

    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        result = run()
    assert " fits: about" in caplog.text
    assert np.abs(np.subtract(result.n_interval, result.n)).max() <= 0.02 * result.n
    assert result.n == pytest.approx(155, abs=5)
    stored = (tmp_path / "gpdesign.checkpoint").stat().st_size
    assert run().n_interval == result.n_interval
    assert (tmp_path / "gpdesign.checkpoint").stat().st_size == stored


@pytest.mark.slow
def test_confirmed_power_is_not_selected_for_being_high():
    gaps = []
    for seed in range(150):
        result = search(closed_form.TrialSource(seed), closed_form.goal(None, confirm=True))
        true = special.ndtr(
            closed_form.EFFECT * result.n**0.5 - special.ndtri(result.rules.success)
        )
        gaps.append(result.confirmed["power"] - true)
    assert abs(np.mean(gaps)) < 3 * binomial_se(0.8, 150 * closed_form.REPS)


def test_a_width_keeps_the_interval_that_it_was_meant_for(tmp_path):
    design, options = normal_design(), {"reps": 50, "confirm": False} | UNCHECKED
    result = gpd.find_sample_size(
        design,
        alternative=normal(0),
        power=0.8,
        rules=gpd.Rules(width=0.5),
        n_start=40,
        ci_prob=0.9,
        **options,
    )
    assert result.n == np.ceil((2 * special.ndtri(0.95) / 0.5) ** 2)
    data = {"y": np.zeros(result.n)}
    gpd.save(result, tmp_path / "result.nc")
    gpd.save(result.rules, tmp_path / "rules.nc")
    for rules in (gpd.load(tmp_path / "result.nc").rules, gpd.load(tmp_path / "rules.nc")):
        assert gpd.analyze(design, data, rules=rules)["decision"] == "success"
    assert gpd.analyze(design, data, rules=gpd.Rules(width=0.5))["decision"] == "failure"
    usual = gpd.simulate(design, normal(0), 40, reps=5, **QUIET)
    for call in (
        lambda: gpd.analyze(design, data, rules=rules, ci_prob=0.95),
        lambda: gpd.simulate(design, normal(0), 40, stop_under=rules),
        lambda: gpd.operating_characteristics(usual, rules),
        lambda: gpd.operating_grid(design, normal, rules, 40, over={"truth": [0]}),
        lambda: gpd.find_sample_size(
            design, alternative=normal(0), power=0.8, rules=rules, n_start=40
        ),
    ):
        with pytest.raises(ValueError, match="width is for a 90% credible interval"):
            call()
