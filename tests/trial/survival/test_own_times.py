"""Predictives and scenarios that do not suit a survival model are refused."""

import functools

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from models import normal_design, posterior, survival_data


def interim_times(rng, n):
    time = rng.exponential(size=n)
    return {"time": time.clip(0, 1), "event": time < 1, "arm": np.arange(n) % 2}


@functools.cache
def censored(time_name="time", event_name="event"):
    with pm.Model() as model:
        time, event, arm = (pm.Data(name, np.ones(3)) for name in (time_name, event_name, "arm"))
        times = pm.Exponential.dist(pm.math.exp(pm.Normal("a") + pm.Normal("mu") * arm))
        pm.Censored("obs", times, None, pm.math.switch(event, np.inf, time), observed=time)
    return model


def test_a_censored_likelihood_is_not_run_forwards():
    data = interim_times(np.random.default_rng(0), 20)
    design = normal_design(censored(), looks=(1, 2), predictive="model")
    with pytest.raises(ValueError, match="cannot extend a censored time"):
        posterior(design, data | {"pending": ~data["event"]}, n_max=40, follow_up=3)
    design = normal_design(censored("days", "died"), looks=(1, 2), predictive="model")
    with pytest.raises(ValueError, match="computed from 'days' itself"):
        posterior(design, dict(zip(["days", "died", "arm"], data.values(), strict=True)), n_max=40)


@pytest.mark.parametrize("names", [("time", "event"), ("days", "died")])
@pytest.mark.parametrize("timing", [{}, {"accrual_rate": 20, "delay": 1}])
def test_a_generators_times_are_not_seen_whole_at_an_interim(names, timing):
    def generate(rng, n, truth):
        return dict(zip([*names, "arm"], interim_times(rng, n).values(), strict=True))

    with pytest.raises(ValueError, match="follow-up that has not happened yet"):
        gpd.simulate(
            normal_design(censored(*names), looks=(1, 2)), gpd.Scenario(generate, 0, **timing), 30
        )


@pytest.mark.parametrize("predictive", [survival.Breslow, survival.Spline])
@pytest.mark.parametrize("named", [None, "eta"])
def test_a_stratified_loss_is_not_completed_from_one_baseline(predictive, named):
    with pm.Model():
        (time, event, arm), stratum = survival_data(), pm.Data("stratum", np.ones(3))
        eta = pm.Deterministic("eta", pm.Normal("mu") * arm)
        masks = [pm.math.eq(stratum, k) for k in (0, 1)]
        pm.Potential("loss", -sum(survival.cox_loss(eta[m], time[m], event[m]) for m in masks))
        design = gpd.Design(
            target="mu",
            upper=0,
            looks=(1, 2),
            method="laplace",
            predictive=predictive(linear_predictor=named),
        )
    data = interim_times(np.random.default_rng(0), 40) | {"stratum": np.arange(40) // 20}
    with pytest.raises(ValueError, match="reads 'stratum' outside"):
        posterior(design, data | {"pending": ~data["event"]}, n_max=80, follow_up=3)
