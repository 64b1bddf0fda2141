"""The sandwich and the bootstrap, against other libraries, closed forms and coverage."""

import logging

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import pymc_gpdesign as gpd

import losses
import zoo
from exact import zoo_design
from models import QUIET, posterior
from reference import binomial_se


@pytest.mark.parametrize(
    ("case", "reps"),
    [
        (losses.quantile_regression, 500),
        (lambda: losses.quantile_regression(scale=300.0), 300),
        (lambda: losses.quantile_regression(scale=0.001), 300),
        (losses.skewed_median, 1000),
        (losses.auc, 300),
        (losses.ranks, 300),
        (losses.clusters, 2000),
        (losses.two_targets, 2000),
        (lambda: losses.least_squares("bootstrap"), 300),
        (lambda: losses.skewed_median("bootstrap"), 200),
        (lambda: losses.clusters("bootstrap"), 300),
    ],
    ids=[
        "quantile",
        "large",
        "small",
        "median",
        "auc",
        "ranks",
        "clusters",
        "two",
        "smooth",
        "kinked",
        "sites",
    ],
)
def test_intervals_cover(case, reps):
    assert losses.coverage(case(), reps) == pytest.approx(0.95, abs=3 * binomial_se(0.95, reps))


def test_one_rate_for_two_targets_does_not_cover():
    assert losses.coverage(losses.two_targets(0.3), 2000).min() < 0.9


def test_two_targets_each_get_whites_standard_error():
    design, scenario, n = losses.two_targets()
    data = scenario.generate(np.random.default_rng(0), n, scenario.truth)
    fitted = sm.OLS(data["y"], sm.add_constant(data["arm"] * 1.0)).fit(cov_type="HC0")
    found = gpd.analyze(design, data, rules=gpd.Rules(success=0.9), random_seed=1)
    assert found["posterior_sd"].values == pytest.approx(fitted.bse, rel=0.02)


def test_clusters_get_the_cluster_robust_standard_error():
    data = losses.site_data(np.random.default_rng(0), 300, 0.5)
    options = {"groups": data["site"], "use_correction": False}
    fitted = sm.OLS(data["y"], sm.add_constant(data["arm"])).fit(
        cov_type="cluster", cov_kwds=options
    )
    plain, corrected = (
        posterior(losses.clusters(small_sample=small_sample)[0], data)["posterior_sd"]
        for small_sample in (False, None)
    )
    assert plain == pytest.approx(fitted.bse[1], rel=1e-4)
    # Each of 20 sites in an arm has a leverage of about 1/20.
    assert corrected == pytest.approx(plain * 20 / 19, rel=0.005)


@pytest.mark.parametrize("rows_repeat", [False, True])
def test_the_correction_for_rows_is_hc3(rows_repeat):
    data = losses.unequal_spreads().generate(np.random.default_rng(0), 15, 0.5)
    if rows_repeat:
        data["y"] = np.sign(data["y"])
    design = gpd.Design(
        losses.line("squared"),
        target="effect",
        lower=0,
        learning_rate="sandwich",
        small_sample=True,
        method="laplace",
    )
    fitted = sm.OLS(data["y"], sm.add_constant(data["arm"])).fit(cov_type="HC3")
    assert posterior(design, data)["posterior_sd"] == pytest.approx(fitted.bse[1], rel=1e-4)


def test_an_auc_loss_gets_delongs_standard_error():
    design, scenario, n = losses.auc()
    data = scenario.generate(np.random.default_rng(0), n, 0.75)
    wins = data["ill"][:, None] > data["well"]
    variance = sum(wins.mean(axis=k).var(ddof=1) / wins.shape[1 - k] for k in (0, 1))
    assert posterior(design, data)["posterior_sd"] == pytest.approx(variance**0.5, rel=0.02)


@pytest.mark.parametrize("n_controls", [60, 45])
def test_a_win_ratio_has_the_rate_and_the_posterior_of_its_counts(n_controls):
    data = zoo.win_ratio()[2].generate(np.random.default_rng(0), 60, 0.4)
    data["control"] = data["control"][:n_controls]
    won = zoo.verdicts(**data)
    wins, defeats = (won > 0).sum(), (won < 0).sum()
    share = wins / (wins + defeats)
    residuals = (won > 0) - share * abs(won)
    scores = residuals.sum(axis=1), residuals.sum(axis=0)
    if n_controls == 60:  # arrays of one length are left out a row at a time, together
        scores = [sum(scores) - residuals.diagonal()]
    rate = (wins + defeats) * share * (1 - share) / (np.concatenate(scores) ** 2).sum()
    grid = np.linspace(-3, 3, 60_000)
    loglik = wins * special.log_expit(grid) + defeats * special.log_expit(-grid)
    weights = special.softmax(rate * loglik + stats.norm.logpdf(grid, 0, 5))
    found = posterior(zoo_design("win_ratio"), data)
    assert found["learning_rate"] == pytest.approx(rate, rel=1e-5)
    assert special.expit(found["logit_pp"]) == pytest.approx(weights[grid > 0].sum(), abs=1e-4)


def test_the_rate_for_a_median_is_twice_its_density():
    y = stats.norm.ppf((np.arange(2001) + 0.5) / 2001, scale=3)
    found = posterior(losses.skewed_median()[0], {"y": y})
    assert found["learning_rate"] == pytest.approx(2 * stats.norm.pdf(0, scale=3), rel=0.05)


def test_the_bootstrap_says_what_it_will_cost_and_repeats_itself(caplog):
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        first, second = (
            gpd.simulate(*losses.least_squares("bootstrap"), reps=10, cores=k, **QUIET)
            for k in (1, 2)
        )
    assert "10 trials, up to 4,000 fits" in caplog.text
    assert first["learning_rate"].equals(second["learning_rate"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "site"}, "is for learning_rate"),
        ({"learning_rate": 1.0, "small_sample": True}, "'sandwich' alone"),
        ({"learning_rate": "bootstrap", "cluster": "arm"}, "draws twice"),
        ({"learning_rate": "sandwich", "cluster": "ward"}, "cluster='ward' needs data"),
    ],
)
def test_units_that_make_no_sense_are_refused(options, message):
    def run():
        design = gpd.Design(losses.line("squared"), target="effect", lower=0, **options)
        gpd.simulate(design, losses.unequal_spreads(), 40, reps=2, **QUIET)

    with pytest.raises(ValueError, match=message):
        run()
