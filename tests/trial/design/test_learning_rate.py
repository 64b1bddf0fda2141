"""Learning rates against SciPy, statsmodels and their error rates."""

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import stats

import pymc_gpdesign as gpd

from models import (
    QUIET,
    adjusted_cox,
    normal_design,
    posterior,
    recording,
    regression,
    regression_data,
)
from reference import binomial_se


def regression_design(loss, learning_rate, **options):
    return gpd.Design(
        regression(loss),
        target="effect",
        lower=0,
        learning_rate=learning_rate,
        method="laplace",
        **options,
    )


def test_median_rate_is_twice_scipys_kernel_density():
    x = np.random.default_rng(0).gamma(2, size=75)
    bandwidth = 0.9 * min(x.std(ddof=1), stats.iqr(x) / 1.34) * 75**-0.2
    density = stats.gaussian_kde(x, bandwidth / x.std(ddof=1))(np.median(x))[0]
    assert gpd.MedianRate("x")({"x": x}) == pytest.approx(2 * density)


def test_a_function_is_evaluated_for_each_data_set_and_analysis():
    generate, seen = recording(regression_data)
    design = regression_design("squared", lambda data: 1 / data["y"].var(), looks=(1, 1.5))
    sims = gpd.simulate(design, gpd.Scenario(generate, 0), 20, reps=5, cores=1, **QUIET).isel(n=0)
    expected = [[1 / data["y"][:n].var() for n in (20, 30)] for data in seen[-5:]]
    np.testing.assert_allclose(sims["learning_rate"], expected)
    x = seen[-1]["x"]
    assert sims["posterior_sd"][-1, -1] ** 2 == pytest.approx(
        np.linalg.inv(x.T @ x)[1, 1] / expected[-1][-1], rel=1e-4
    )


def test_sandwich_gives_whites_standard_error():
    data = regression_data(np.random.default_rng(0), 150, 1)
    white = sm.OLS(data["y"], data["x"]).fit(cov_type="HC0").bse[1]
    assert posterior(regression_design("squared", "sandwich"), data)[
        "posterior_sd"
    ] == pytest.approx(white, rel=1e-5)


def test_sandwich_approaches_the_robust_standard_error_of_a_cox_model():
    rng = np.random.default_rng(0)
    arm, x = rng.integers(2, size=500), rng.normal(size=(500, 2))
    time = rng.weibull(1 + 2 * arm) * np.exp(0.3 * x[:, 0])  # hazards that are not proportional
    fitted = sm.PHReg(time, np.column_stack([arm, x])).fit()
    design = gpd.Design(
        adjusted_cox("breslow"), target="theta", upper=0, learning_rate="sandwich", method="laplace"
    )
    found = posterior(design, {"time": time, "event": np.ones(500), "arm": arm, "x": x})
    robust = _lin_wei_sd(time, np.column_stack([arm, x]), fitted.params)
    assert found["posterior_sd"] == pytest.approx(robust, rel=0.02)
    assert found["posterior_sd"] * found["learning_rate"] ** 0.5 != pytest.approx(robust, rel=0.02)


def _lin_wei_sd(time, x, beta):
    weights = (time[None, :] >= time[:, None]) * np.exp(x @ beta)
    weights /= weights.sum(axis=1, keepdims=True)
    centred = x[None] - (weights @ x)[:, None]
    scores = np.einsum("iip->ip", centred) - np.einsum("ij,ijp->jp", weights, centred)
    inverse = np.linalg.inv(np.einsum("ij,ijp,ijq->pq", weights, centred, centred))
    return np.sqrt((inverse @ scores.T @ scores @ inverse)[0, 0])


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_sandwich_restores_the_error_rate_that_a_wrong_rate_loses(loss):
    def error_rate(learning_rate):
        sims = gpd.simulate(
            regression_design(loss, learning_rate),
            gpd.Scenario(regression_data, 0),
            600,
            reps=3000,
            **QUIET,
        )
        return gpd.operating_characteristics(sims, gpd.Rules(success=0.95))["power"].item()

    assert error_rate(1.0) > 0.15
    assert error_rate("sandwich") == pytest.approx(0.05, abs=3 * binomial_se(0.05, 3000))


def test_an_undefined_rate_fails_its_own_fit_aloud():
    design = regression_design("squared", lambda data: np.nan if data["y"][0] > 3 else 1.0)
    with pytest.warns(gpd.DesignWarning, match="fits failed"):
        sims = gpd.simulate(
            design, gpd.Scenario(regression_data, 50), 40, reps=60, max_failed=1, **QUIET
        )
    assert 0 < sims["failed"].sum() < 60
    assert (sims["failed"] == sims["logit_pp"].isnull()).all()
    with pytest.warns(gpd.DesignWarning, match="fits failed"):
        power = gpd.operating_characteristics(sims, gpd.Rules(success=0.9))["power"]
    assert power.item() == pytest.approx(1 - sims["failed"].mean().item())


ROWS = np.linspace(-1, 1, 100)
RATES = [0.25, lambda data: 0.25, gpd.MedianRate("y"), "sandwich", "bootstrap"]


def test_a_plain_models_rate_goes_on_its_loss_and_never_on_its_prior():
    with pm.Model() as model:
        mu = pm.Flat("mu")
        pm.Potential("prior", -7 * mu**2)
        pm.Potential("loss", -((ROWS - mu) ** 2).sum() / 2)
    design = normal_design(model, data={"y": ROWS}, learning_rate=0.25)
    assert posterior(design, {"y": ROWS})["posterior_sd"] == pytest.approx((14 + 25) ** -0.5)


def test_a_plain_model_whose_only_potential_is_a_prior_gets_no_rate():
    with pm.Model() as model:
        pm.Normal("observed", mu := pm.Flat("mu"), 1, observed=ROWS)
        pm.Potential("prior", -7 * mu**2)
    for rate in RATES:
        with pytest.raises(ValueError, match="reads no data is a prior"):
            normal_design(model, data={"y": ROWS}, learning_rate=rate)


def test_a_rate_that_the_user_put_on_a_prior_is_reported():
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3))
        pm.Normal("observed", mu := pm.Normal("mu", y.mean(), 10), 1, observed=y)
        pm.Potential("prior", -pm.Data("omega", 1.0) * (mu / pm.Data("scale", 3.0)) ** 2)
    for rate in RATES:
        is_estimated = isinstance(rate, str | gpd.MedianRate)
        with pytest.raises(ValueError if is_estimated else gpd.DesignWarning, match="only a prior"):
            posterior(normal_design(model, learning_rate=rate), {"y": ROWS})
