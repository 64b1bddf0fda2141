"""Rules on IP and FP, in calibration and the search."""

import functools

import numpy as np
import pytest
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.presentation.protocol_text import protocol_paragraph

from models import (
    QUIET,
    UNCHECKED,
    normal,
    normal_design,
    normal_mean,
)
from normal_predictions import normal_predictive
from reference import binomial_se


def probits(sims, name="logit_pp"):
    return special.ndtri(special.expit(sims[name].isel(n=0, analysis=0).values))


@functools.cache
def delayed(truth, n):
    design = normal_design(looks=(1, 2), predictive="model")
    return gpd.simulate(
        design, normal(truth, accrual_rate=5, delay=3), n, reps=2000, predictive_draws=400, **QUIET
    )


@pytest.mark.parametrize("gamma", [0.8, 0.99])
def test_any_gamma_can_be_tried_on_stored_simulations(gamma):
    sims = delayed(0.25, (40, 90))
    seen = 40 - sims["pending"].isel(n=0, analysis=0).values
    assert seen.mean() == pytest.approx(
        40 - 16, abs=0.3
    )  # the last to enrol, and 5 a unit for 3 units
    found = gpd.predictive_probabilities(sims, gamma).isel(n=0, analysis=0)
    for kind, total in (("ip", 40), ("fp", 80)):
        exact = normal_predictive(probits(sims), seen, total, gamma)
        errors = found[kind].values - exact
        assert abs(errors.mean()) < 0.002
        assert errors.std() == pytest.approx(np.sqrt(np.mean(exact * (1 - exact)) / 400), rel=0.1)


def brute_force(n, truth, follow_up, reps=400_000):
    """Success at each analysis and futility, for the design of `delayed`, from normal theory."""
    rng = np.random.default_rng(0)
    seen = np.maximum(n - 1 - rng.poisson(15, reps), 1)
    sums = np.cumsum([rng.normal(truth * k, np.sqrt(k), reps) for k in (seen, n - seen, n)], axis=0)
    z = sums[0] / np.sqrt(seen)
    stops = normal_predictive(z, seen, n, 0.975) >= 0.8
    futile = ~stops & (normal_predictive(z, seen, 2 * n, 0.975) < 0.1)
    early = stops & (sums[1] / np.sqrt(n) >= 1.96) if follow_up else stops
    return (
        early.mean(),
        (early | ~stops & ~futile & (sums[2] / np.sqrt(2 * n) >= 1.96)).mean(),
        futile.mean(),
    )


@pytest.mark.parametrize("reading", ["stop", "follow_up"])
@pytest.mark.parametrize(
    ("n", "lines"), [(40, "probit"), (60, "probit"), (110, "probit"), (60, "logit")]
)
def test_rules_on_ip_and_fp_keep_their_joint_distribution(reading, n, lines):
    rules = gpd.Rules(
        success=0.975, interim_success=0.8, futility=0.1, after_interim_success=reading
    )
    found = gpd.operating_characteristics(delayed(0.25, (40, 90)), rules, n, lines=lines).isel(n=0)
    expected = np.array(brute_force(n, 0.25, reading == "follow_up"))
    scale = found["power_se"].item() / binomial_se(found["power"].item(), 2000)
    gaps = abs(np.array([*found["success"], found["futility"][0]]) - expected)
    assert (gaps < 3 * scale * binomial_se(expected, 2000)).all()


def test_following_up_takes_longer_and_only_removes_successes():
    at_once, later = (
        gpd.operating_characteristics(
            delayed(0.25, (40, 90)),
            gpd.Rules(success=0.975, interim_success=0.6, after_interim_success=reading),
            40,
        ).isel(n=0)
        for reading in ("stop", "follow_up")
    )
    stopped = at_once["success"][0].item()
    assert later["success"][0] < stopped - 0.02
    assert later["expected_n"] == at_once["expected_n"]
    assert later["expected_duration"] - at_once["expected_duration"] == pytest.approx(3 * stopped)
    assert at_once["expected_duration"] == pytest.approx(8 * stopped + 19 * (1 - stopped), abs=0.15)


@pytest.mark.parametrize(
    ("tune", "spending"),
    [
        ("success", None),
        ("interim_success", None),
        ("success", [0.01, 0.03]),
        ("interim_success", [0.01, 0.03]),
    ],
)
def test_calibration_tunes_gamma_or_xi(tune, spending):
    sims, template = delayed(0, 40), gpd.Rules(success=0.985, interim_success=0.6, futility=0.1)
    rules = gpd.calibrate(sims, template, alpha=0.03, tune=tune, spending=spending)
    found = gpd.operating_characteristics(sims, rules)["success"].values[0]
    assert 0.028 <= found[1] <= 0.03
    if spending:
        assert 0.008 <= found[0] <= 0.01
    elif tune == "interim_success":
        assert rules.success == 0.985
    assert (rules.interim_success == 0.6) == (tune == "success")


@pytest.mark.slow
def test_the_whole_search_with_predictive_rules():
    rules = gpd.Rules(success=0.975, interim_success=0.8, futility=0.1)
    options = {"accrual_rate": 5, "delay": 3}
    result = gpd.find_sample_size(
        normal_design(looks=(1, 2), predictive="model"),
        null=normal(0, **options),
        alternative=normal(0.25, **options),
        alpha=0.06,
        power=0.8,
        n_start=40,
        rules=rules,
        reps=1000,
        predictive_draws=200,
        **UNCHECKED,
    )
    assert result.rules == rules
    assert brute_force(result.n, 0.25, False)[1] == pytest.approx(
        0.8, abs=3 * binomial_se(0.8, 1000)
    )
    assert "success if IP >=" in result.summary()
    assert "200 completions of the data, drawn from the model's" in protocol_paragraph(result)


@pytest.mark.filterwarnings(
    "ignore:.*(sampling variance|estimates centre|Of 50 predictive)"
)  # all true
def test_predictive_rules_that_do_not_hold_alpha_are_calibrated():
    result = gpd.find_sample_size(
        normal_design(normal_mean(0.3, 0.15), looks=(1, 2), predictive="model"),
        null=normal(0),
        alternative=normal(0.3),
        alpha=0.05,
        power=0.8,
        n_start=25,
        rules=gpd.Rules(success=0.9, futility=0.1),
        binding=False,
        reps=400,
        predictive_draws=50,
        **UNCHECKED,
    )
    n, prior = 2 * result.n, 0.15**-2
    final = (special.ndtri(result.rules.success) * np.sqrt(n + prior) - 0.3 * prior) / np.sqrt(n)
    assert result.rules.futility == 0.1
    assert result.null_sims.sizes["n"] > 1
    assert stats.norm.sf(final) < 0.05 + 3 * binomial_se(0.05, 400)
