"""Laplace's method against statsmodels and closed forms."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from scipy import stats

import pymc_gpdesign as gpd

from models import (
    posterior,
    regression,
    regression_data,
    survival_data,
)


def test_laplace_refuses_a_kinked_loss_whose_prior_supplies_a_hessian():
    with pm.Model():
        x, y = pm.Data("x", np.zeros((3, 3))), pm.Data("y", np.zeros(3))
        beta = pm.Normal("beta", 0, 1, shape=3)
        pm.Deterministic("effect", beta[1])
        pm.Potential("loss", -pt.maximum(0.25 * (y - x @ beta), 0.75 * (x @ beta - y)).sum())
        design = gpd.Design(target="effect", lower=0, method="laplace")
    with pytest.raises(ValueError, match="kinks"):
        posterior(design, regression_data(np.random.default_rng(0), 100, 0))


def test_laplace_matches_least_squares_with_a_vector_and_a_deterministic():
    data = regression_data(np.random.default_rng(0), 80, 1)
    ols = sm.OLS(data["y"], data["x"]).fit()
    design = gpd.Design(
        regression("squared"),
        target="effect",
        lower=0,
        learning_rate=1 / ols.scale,
        method="laplace",
    )
    found = posterior(design, data)
    assert (found["estimate"], found["posterior_sd"]) == pytest.approx(
        (ols.params[1], ols.bse[1]), rel=1e-4
    )


def test_laplace_follows_a_transformed_target_with_many_parameters():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=(200, 4))])
    y = rng.poisson(np.exp(x @ [0.2, 0.15, 0, -0.3, 0.1]))
    with pm.Model(coords={"row": range(3), "coefficient": range(5)}):
        design_matrix = pm.Data("x", x[:3], dims=("row", "coefficient"))
        beta = pm.Flat("beta", dims="coefficient", initval=np.full(5, 0.1))
        pm.Deterministic("ratio", pm.math.exp(beta[1]))
        observed = pm.Data("y", y[:3], dims="row")
        pm.Poisson("obs", pm.math.exp(design_matrix @ beta), observed=observed, dims="row")
        design = gpd.Design(target="ratio", lower=1.05, upper=1.4, method="laplace")
    glm = sm.GLM(y, x, family=sm.families.Poisson()).fit(tol=1e-12)
    found = posterior(design, {"x": x, "y": y})
    assert found["pp"] == pytest.approx(
        np.diff(stats.norm.cdf(np.log([1.05, 1.4]), glm.params[1], glm.bse[1]))[0], abs=1e-5
    )
    assert [found["ci_lower"], found["ci_upper"]] == pytest.approx(
        np.exp(glm.conf_int()[1]), rel=1e-5
    )


def test_laplace_takes_pymcs_censored_likelihood():
    with pm.Model():
        time, event, arm = survival_data()
        rate = pt.exp(pm.Flat("log_rate") + pm.Flat("theta") * arm)
        upper = pt.where(event, np.inf, time)
        pm.Censored("obs", pm.Exponential.dist(rate), lower=None, upper=upper, observed=time)
        design = gpd.Design(target="theta", upper=0, method="laplace")
    data = {"time": [1, 2, 3, 4, 5], "event": [1, 0, 1, 0, 1], "arm": [0, 1, 1, 0, 0]}
    found = posterior(design, data)
    assert found["estimate"] == pytest.approx(np.log((1 / 5) / (2 / 10)), abs=1e-6)
    assert found["posterior_sd"] == pytest.approx(np.sqrt(1 + 1 / 2), rel=1e-5)
