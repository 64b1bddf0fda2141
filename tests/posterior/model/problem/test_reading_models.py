"""All that a model says is read, and read again when it changes."""

import threading

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.trial.inputs.user_code import call

from models import QUIET, normal, normal_design, posterior

DATA = {"y": np.linspace(0, 2, 20)}


def test_a_shared_variable_is_read_at_each_call():
    prior_sd = pytensor.shared(10.0)
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("mu", 0, prior_sd), observed=pm.Data("y", np.zeros(3)))
    design = normal_design(model)
    for sd in (10.0, 0.01):
        prior_sd.set_value(sd)
        assert posterior(design, DATA)["estimate"] == pytest.approx(20 / (20 + sd**-2))


def test_a_new_design_sees_what_a_custom_log_density_now_reads():
    settings = {"sd": 1.0}
    with pm.Model() as model:
        pm.CustomDist(
            "obs",
            pm.Flat("mu"),
            logp=lambda y, mu: -(((y - mu) / settings["sd"]) ** 2) / 2,
            observed=pm.Data("y", np.zeros(3)),
        )
    for settings["sd"] in (1.0, 3.0):
        found = posterior(normal_design(model), DATA)
        assert found["posterior_sd"] == pytest.approx(settings["sd"] / 20**0.5)


def test_a_start_from_the_prior_does_not_defeat_the_seed():
    def run():
        with pm.Model() as model:
            mu = pm.Normal("mu", 0, 10, initval="prior")
            pm.Normal("obs", mu, observed=pm.Data("y", np.zeros(3)))
        return gpd.simulate(normal_design(model, method="mcmc"), normal(0.3), 20, reps=3, **QUIET)

    xr.testing.assert_identical(run(), run())


def two_arms():
    with pm.Model() as model:
        y, arm = pm.Data("y", np.zeros(3)), pm.Data("arm", np.zeros(3))
        mean = pm.Normal("a", 0, 10) + pm.Normal("mu", 0, 10) * arm
        pm.Normal("obs", mean, pm.HalfNormal("sd", 2), observed=y)
    return model


@pytest.mark.parametrize("method", ["laplace", "auto", "mcmc"])
def test_a_single_precision_model_gives_the_double_precision_answer(method):
    def generate(rng, n, truth):
        return {"arm": np.arange(n) % 2, "y": rng.normal(5 + truth * (np.arange(n) % 2))}

    def run(method):
        predictive = "model" if method == "laplace" else None
        design = normal_design(two_arms(), method=method, looks=(1, 2), predictive=predictive)
        options = {"reps": 6, "predictive_draws": 400} | QUIET
        return gpd.simulate(design, gpd.Scenario(generate, 0.1), 1000, **options)

    double = run(method if method != "mcmc" else "auto")
    with pytensor.config.change_flags(floatX="float32"):
        single = run(method)
    # MCMC's median has an error of about 0.04 posterior sd.
    errors = (single["estimate"] - double["estimate"]) / double["posterior_sd"]
    assert abs(errors).max(skipna=False) < (0.2 if method == "mcmc" else 1e-4)
    if method == "laplace":
        fp = [gpd.predictive_probabilities(sims, 0.975)["fp"] for sims in (single, double)]
        assert abs(fp[0] - fp[1]).max() < 0.01


@pytest.mark.quick
def test_a_users_function_never_sees_a_compilations_settings():
    seen = []
    thread = threading.Thread(
        target=call, args=[lambda: seen.append(pytensor.config.numba__fastmath)]
    )
    with pytensor.config.change_flags(numba__fastmath=True):
        with compiling():
            thread.start()
            thread.join(0.2)
        thread.join()
    assert seen == [True]
