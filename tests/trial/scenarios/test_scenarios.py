"""Scenarios from a function, the model and pilot data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


def test_a_scenario_resamples_pilot_data():
    pilot = pd.DataFrame({"y": np.random.default_rng(0).exponential(2, 25), "site": "a"})

    def shift(rng, rows, truth):
        return {"y": rows["y"] - pilot["y"].mean() + truth}

    scenario = gpd.Scenario.from_pilot(pilot, 0.5, effect=shift)
    estimates = gpd.simulate(normal_design(), scenario, 100, reps=2000, **QUIET)["estimate"]
    sd = pilot["y"].std(ddof=0) / 10
    assert estimates.mean() == pytest.approx(0.5, abs=3 * sd / 2000**0.5)
    assert estimates.std() == pytest.approx(sd, rel=0.05)
    assert "25 pilot subjects" in repr(scenario)


@pytest.mark.parametrize(
    "truth",
    [pm.Normal.dist(0.2, 0.1), stats.norm(0.2, 0.1), 0.2 + 0.1 * pm.Normal.dist()],
    ids=["pymc", "scipy", "expression"],
)
def test_a_random_truth_is_drawn_for_each_repetition(truth):
    sims = gpd.simulate(normal_design(), normal(truth), 400, reps=1500, **QUIET)
    assert stats.kstest(sims["truth"][0], stats.norm(0.2, 0.1).cdf).pvalue > 0.001
    assert (sims["estimate"] - sims["truth"]).std() == pytest.approx(0.05, rel=0.06)


def test_a_scenario_from_the_model_needs_only_covariates():
    with pm.Model():
        x, y = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3))
        mean = pm.Normal("intercept") + pm.Normal("slope") * x
        latent = pm.Normal.dist(mean, pm.HalfNormal("sigma"))
        pm.Censored("obs", latent, lower=-50, upper=None, observed=y)
        design = gpd.Design(target="slope", lower=0)
    scenario = gpd.Scenario.from_model(
        design,
        0.5,
        parameters={"intercept": 2, "sigma": 3},
        covariates=lambda rng, n: {"x": np.arange(n) % 5},
    )
    rng = np.random.default_rng(0)
    first, second = scenario.generate(rng, 5000, 0.7), scenario.generate(rng, 5000, 0.7)
    noise = [(data["y"] - 2 - 0.7 * data["x"]) / 3 for data in (first, second)]
    assert stats.kstest(noise[0], "norm").pvalue > 0.001
    assert abs(np.corrcoef(noise)[0, 1]) < 0.05
    per_arm = gpd.Scenario.from_model(
        design,
        0.5,
        parameters={"intercept": 2, "sigma": 3},
        covariates=lambda rng, n: {"x": np.tile([0, 1], n)},
    )
    assert per_arm.generate(rng, 7, 0.5)["y"].shape == (14,)
    with pytest.raises(ValueError, match="No value for 'sigma'"):
        gpd.Scenario.from_model(design, 0.5, parameters={"intercept": 2})
