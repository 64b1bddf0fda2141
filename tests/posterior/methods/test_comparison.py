"""An approximation that is asked for by name is used, with a warning if its error is large."""

import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

import zoo
from exact import unknown_variance, zoo_design
from models import QUIET, normal, posterior, survival_data

RULES = gpd.Rules(success=0.975)
BOTH_NUMBERS = r"By laplace, posteriors .*PP is [01]\.\d+ where the posterior gives [01]\.\d+"


def power(design, scenario, n, reps):
    sims = gpd.simulate(design, scenario, n, reps=reps, **QUIET)
    return gpd.operating_characteristics(sims, RULES)["power"].item()


def test_a_cluster_trial():
    scenario = zoo.cluster()[2]
    with pytest.warns(gpd.DesignWarning, match=BOTH_NUMBERS):
        assert power(zoo_design("cluster", method="laplace"), scenario, 28, 50) < 0.3
    # By the t test on the clusters' means, which is close to this posterior's test.
    expected = stats.nct.sf(stats.t.ppf(0.975, 26), 26, 0.35 / np.sqrt((0.05 + 0.95 / 20) / 7))
    assert power(zoo_design("cluster"), scenario, 28, 500) == pytest.approx(expected, abs=0.06)


@functools.cache
def cox():
    with pm.Model() as model:
        time, event, arm = survival_data()
        pm.Potential("loss", -survival.cox_loss(pm.Normal("theta", 0, 10) * arm, time, event))
    return model


def prevention(**options):
    return gpd.Design(cox(), target="theta", upper=np.log(0.9), **options)


def vaccine(ratio):
    hazard = survival.Exponential(0.003)
    return survival.Trial(
        hazard=hazard, log_hazard_ratio=np.log(ratio), accrual_rate=100, follow_up=12
    )


def test_rare_events_in_a_simulation_and_a_grid():
    with pytest.warns(gpd.DesignWarning, match=BOTH_NUMBERS):
        assert power(prevention(method="laplace"), vaccine(0.01), 1000, 100) < 0.4
    assert power(prevention(), vaccine(0.01), 1000, 100) > 0.98
    with pytest.warns(gpd.DesignWarning, match=f"At ratio=0.01: {BOTH_NUMBERS}") as caught:
        gpd.operating_grid(
            prevention(method="laplace"),
            vaccine,
            RULES,
            1000,
            over={"ratio": [0.01, 1]},
            reps=20,
            **QUIET,
        )
    assert len(caught) == 1


def test_real_data_have_an_error_that_covers_the_approximations():
    data = {
        "time": np.r_[np.arange(1, 19) / 2, np.full(982, 12.0)],
        "event": np.arange(1000) < 18,
        "arm": np.arange(1000) >= 500,
    }
    exact = posterior(prevention(), data, rules=RULES)
    with pytest.warns(gpd.DesignWarning, match=BOTH_NUMBERS):
        found = posterior(prevention(method="laplace"), data, rules=RULES)
    assert (exact["decision"], found["decision"]) == ("success", "failure")
    assert found["pp_se"] == pytest.approx(exact["pp"] - found["pp"], rel=0.01)


@pytest.mark.quick
def test_predictive_refits():
    design = prevention(inner_method="laplace", predictive=survival.Breslow(), looks=(1, 2))
    with pytest.warns(
        gpd.DesignWarning, match="By laplace, predictive refits at n=600.*inner_method"
    ):
        gpd.simulate(design, vaccine(0.01), 600, reps=2, predictive_draws=10, **QUIET)


def test_a_loss_with_steps():
    with pm.Model() as model:
        x, y = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3))
        pm.Potential("loss", -pt.neq(x > pm.Normal("theta", 0, 2), y > 0).sum())

    def generate(rng, n, truth):
        x = rng.normal(1, 1, n)
        return {"x": x, "y": 1.0 * (0.3 * rng.logistic(size=n) < x - truth)}

    def estimates(method):
        design = gpd.Design(model, target="theta", lower=0.5, method=method)
        return gpd.simulate(design, gpd.Scenario(generate, 1), 200, reps=20, **QUIET)["estimate"]

    with pytest.warns(gpd.DesignWarning, match=BOTH_NUMBERS):
        assert (estimates("laplace") == 0).all()
    assert estimates("auto").mean() == pytest.approx(1, abs=0.1)


def test_every_size_is_compared():
    design = gpd.Design(unknown_variance(), target="mu", lower=0, method="laplace")
    with pytest.warns(gpd.DesignWarning, match="at n=5,"):
        sims = gpd.simulate(design, normal(0.3), [5, 200], reps=10, **QUIET)
    assert (
        gpd.diagnose(sims.sel(n=[200])).query("check == 'approximation'")["status"].item() == "ok"
    )
