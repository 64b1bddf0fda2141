"""IP and FP against closed forms."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd

from marks import unplanned_look
from models import (
    beta_binomial,
    normal_design,
    posterior,
    regression,
)
from normal_predictions import normal_predictive
from reference import LEE_LIU, binomial_se

FUTILITY = gpd.Rules(success=0.975, futility=0.1)


def complete_normal(rng, data, parameters, n):
    y = np.append(data["y"], np.full(n - len(data["y"]), np.nan))
    y[np.isnan(y)] = rng.normal(parameters["mu"], 1, np.isnan(y).sum())
    return {"y": y}


@pytest.mark.lowest_versions
@unplanned_look
def test_lee_and_liu():
    design = gpd.Design(beta_binomial(), target="p", lower=0.6, predictive="model")
    data = pd.DataFrame({"y": np.repeat([1, 0], [16, 7]), "note": "ignored"})
    found = posterior(
        design, data, rules=gpd.Rules(success=0.9, futility=0.1), n_max=40, predictive_draws=40_000
    )
    assert found["fp"] == pytest.approx(LEE_LIU, abs=3 * found["fp_se"])
    assert found["fp_se"] == pytest.approx(binomial_se(LEE_LIU, 40_000), rel=0.01)
    assert found["decision"] == "continue"


@pytest.mark.parametrize(
    ("options", "draws"),
    [
        ({"predictive": "model"}, 20_000),
        ({"predictive": complete_normal}, 5000),
        ({"predictive": "model", "method": "quadrature"}, 5000),
        ({"predictive": "model", "method": "mcmc", "draws": 20_000}, 2000),
        ({"predictive": "model", "inner_method": "mcmc", "draws": 500, "tune": 100}, 300),
    ],
    ids=["model", "function", "quadrature", "mcmc outside", "mcmc inside"],
)
@pytest.mark.lowest_versions
def test_ip_and_fp_of_a_normal_mean(options, draws):
    y = np.r_[np.full(30, 0.33), np.full(10, np.nan)]
    found = posterior(
        normal_design(looks=(1, 2), **options),
        {"y": y},
        rules=FUTILITY,
        n_max=80,
        predictive_draws=draws,
    )
    for kind, total in (("ip", 40), ("fp", 80)):
        exact = normal_predictive(0.33 * 30**0.5, 30, total, 0.975)
        assert found[kind] == pytest.approx(exact, abs=3 * binomial_se(exact, draws))
        assert found[f"{kind}_se"] == pytest.approx(
            binomial_se(found[kind], draws, found.get("ess", np.inf))
        )
    assert found["inner_method"] == options.get(
        "inner_method",
        {"quadrature": "quadrature", "mcmc": "third_order"}.get(options.get("method"), "laplace"),
    )


@unplanned_look
def test_fp_of_a_count_matches_the_negative_binomial():
    with pm.Model():
        pm.Poisson("obs", pm.Gamma("rate", 2, 1), observed=pm.Data("y", np.zeros(3, int)))
        design = gpd.Design(target="rate", upper=3, predictive="model", method="quadrature")
    future = np.arange(300)
    succeeds = stats.gamma.cdf(3, 2 + 24 + future, scale=1 / 31) >= 0.975
    exact = stats.nbinom.pmf(future, 26, 11 / 31)[succeeds].sum()
    found = posterior(design, {"y": np.repeat([2, 3], [6, 4])}, rules=FUTILITY, n_max=30)
    assert found["fp"] == pytest.approx(exact, abs=3 * found["fp_se"])


@pytest.mark.parametrize(
    ("future_covariates", "information"), [(None, 20), (lambda rng, n: {"x": np.full(n, 3.0)}, 180)]
)
@unplanned_look
def test_future_covariates_are_resampled_or_planned(future_covariates, information):
    model = slope_model()
    design = gpd.Design(
        model,
        target="slope",
        lower=0,
        predictive="model",
        method="laplace",
        future_covariates=future_covariates,
    )
    x = np.tile([-1.0, 1.0], 10)
    found = posterior(design, {"x": x, "y": 0.3 * x}, rules=FUTILITY, n_max=40)
    exact = normal_predictive(0.3 * 20**0.5, 20, 20 + information, 0.975)
    assert found["fp"] == pytest.approx(exact, abs=3 * found["fp_se"])


@functools.cache
def slope_model():
    with pm.Model() as model:
        x = pm.Data("x", np.zeros(3))
        pm.Normal("obs", pm.Flat("slope") * x, 1, observed=pm.Data("y", np.zeros(3)))
    return model


@unplanned_look
def test_a_modelled_covariate_feeds_the_outcome():
    with pm.Model():
        x, y = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3))
        mu = pm.Flat("mu")
        pm.Normal("x_obs", mu, 1, observed=x)
        pm.Normal("y_obs", mu + 5 * x, 1, observed=y)  # x and y - 5x each measure mu
        design = gpd.Design(target="mu", lower=0, predictive="model", method="laplace")
    found = posterior(
        design, {"x": np.full(10, 0.3), "y": np.full(10, 1.8)}, rules=FUTILITY, n_max=30
    )
    assert found["fp"] == pytest.approx(
        normal_predictive(0.3 * 20**0.5, 20, 60, 0.975), abs=3 * found["fp_se"]
    )


@unplanned_look
def test_the_learning_rate_is_evaluated_on_the_completed_data():
    lengths = set()

    def rate(data):
        lengths.add(len(data["y"]))
        return 1.0 if len(data["y"]) == 12 else 1e-6

    def complete(rng, data, parameters, n):
        x = np.resize(data["x"], (n, 3))
        return {"x": x, "y": np.append(data["y"], x[12:] @ parameters["beta"])}

    design = gpd.Design(
        regression("squared"),
        target="effect",
        lower=0,
        learning_rate=rate,
        predictive=complete,
        method="laplace",
    )
    x = np.random.default_rng(0).normal(size=(12, 3))
    found = posterior(
        design, {"x": x, "y": 5 * x[:, 1]}, rules=FUTILITY, n_max=24, predictive_draws=50
    )
    assert (found["pp"], found["fp"], lengths) == (pytest.approx(1), 0, {12, 24})
