"""A function that builds the model gives, for any data, the model that it would build on them."""

import dataclasses
import math
import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model import density_near_start
from pymc_gpdesign.simulation.checkpoints.identity import differences, identify
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.trial.design.design import describe_model, problem_of

from models import QUIET, normal, posterior, recording
from reference import binomial_se

Y = np.random.default_rng(0).normal(size=40)


def generate(rng, n, truth):
    arm, x = rng.random(n) < 0.4, rng.normal(50, 10, n)
    return {"arm": arm, "x": x, "y": 5 + truth * arm + rng.normal(size=n)}


PILOT = generate(np.random.default_rng(1), 30, 0.5)


def t_test(data):
    y, n = data["y"], len(data["y"])
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 0, 10), pm.HalfNormal("sigma", 10)
        pm.Potential("fit", -n / 2 * pm.math.log(sigma**2) - ((y - mu) ** 2).sum() / (2 * sigma**2))
    return model


def test_the_power_is_that_of_the_t_test():
    design = gpd.Design(t_test, data={"y": Y}, target="mu", lower=0, method="third_order")
    sims = gpd.simulate(design, normal(0.283), 100, reps=4000, **QUIET)
    power = gpd.operating_characteristics(sims, gpd.Rules(success=0.975))["power"].item()
    expected = stats.nct.sf(stats.t.ppf(0.975, 99), 99, 0.283 * 10)
    assert power == pytest.approx(expected, abs=3 * binomial_se(expected, 4000))


def of_lengths(arm, x, y, mu):
    n = len(y)
    trend = np.arange(n) / (n - 1) + np.ones(y.shape) / math.log(n)
    pm.Potential("loss", -((y - mu * arm - trend * x) ** 2)[: n // 2].sum() / min(n, 60))


def of_values(arm, x, y, mu):
    design = np.column_stack([np.ones(len(y)), (x - x.mean()) / x.std(ddof=1)])
    beta = pm.Normal("beta", [np.median(y[~arm]), 0], 2.5 * y.std(), shape=2)
    pm.Normal("log y", design @ beta + mu * arm, max(y.std(), 1.5), observed=np.log(y))


def with_dims(arm, x, y, mu):
    model = pm.modelcontext(None)
    model.add_coords({"row": range(len(y)), "group": ["control", "treated"]})
    centred, y = pm.Data("x", x - x.mean(), dims="row"), pm.Data("y", y, dims="row")
    base = pm.Normal("base", y.mean(), 1, dims="group")
    pm.Normal("obs", base[arm.astype(int)] + mu * centred, 1, observed=y, dims="row")


def with_latent_rows(arm, x, y, mu):
    noise = pm.Normal("noise", 0, x.std(), shape=len(y))
    pm.Normal("y", mu * arm + noise, 1, observed=y)


def building(terms):
    def build(data):
        with pm.Model() as model:
            terms(data["arm"], data["x"], data["y"], pm.Normal("mu", 0.3, 5))
        return model

    return build


@pytest.mark.lowest_versions
@pytest.mark.parametrize("terms", [of_lengths, of_values, with_dims, with_latent_rows])
def test_the_density_is_that_of_a_model_built_on_the_new_data(terms):
    build = building(terms)
    design = gpd.Design(build, data=PILOT, target="mu", lower=0)
    design = pickle.loads(cloudpickle.dumps(design))
    for n in (17, 200):
        data = generate(np.random.default_rng(n), n, 2)
        model = build(data)
        point = model.initial_point()
        offsets = iter(0.01 * np.cos(np.arange(sum(value.size for value in point.values()))))
        point = {
            k: v + np.fromiter(offsets, float, v.size).reshape(v.shape) for k, v in point.items()
        }
        expected = model.compile_logp(mode="FAST_COMPILE")(point) + point["mu"]
        assert density_near_start(problem_of(design), data) == pytest.approx(expected, rel=1e-6)
        check_data(design, data, "data")


def shrunk(data, share=0.25):
    """The prior is centred at half the range, and is worth `share` of the rows."""
    y = data["y"].to_numpy()
    with pm.Model() as model:
        mu = pm.Normal("mu", np.ptp(y) / 2, (share * len(data)) ** -0.5)
        pm.Normal("y", mu, 1, observed=y)
    return model


def shrunk_mean(y):
    return (y.mean(axis=-1) + np.ptp(y, axis=-1) / 8) / 1.25


def shrunk_design(build=shrunk, **options):
    pilot = pd.DataFrame({"y": Y})
    return gpd.Design(build, data=pilot, target="mu", lower=0.6, method="laplace", **options)


def test_every_look_of_every_trial_has_its_own_constants(tmp_path):
    draw, seen = recording(lambda rng, n, truth: {"y": rng.normal(truth, 1, n)})
    design, scenario = shrunk_design(looks=(1, 2)), gpd.Scenario(draw, 0.2)
    sims = gpd.simulate(design, scenario, 15, reps=6, cores=1, **QUIET)
    expected = [[shrunk_mean(data["y"][:n]) for n in (15, 30)] for data in seen[-6:]]
    np.testing.assert_allclose(sims["estimate"][0], expected, rtol=1e-6)
    np.testing.assert_allclose(sims["posterior_sd"][0, 0], (1.25 * np.array([15, 30])) ** -0.5)
    assert sims.equals(gpd.simulate(design, scenario, 15, reps=6, cores=2, **QUIET))
    assert problem_of(dataclasses.replace(design, looks=(1, 3))).graph is problem_of(design).graph
    gpd.save(sims, tmp_path / "sims.nc")
    assert gpd.load(tmp_path / "sims.nc").equals(sims)
    assert "mu ~ Normal(mu=computed_from(y)" in describe_model(design)["model"]


def test_a_prediction_rebuilds_the_model_for_each_completed_data_set():
    y, draws = Y[:10] + 0.3, 300
    design = shrunk_design(looks=(1, 3), predictive="model")
    rules = gpd.Rules(success=(None, 0.8), futility=0.01)
    found = posterior(design, {"y": y}, rules=rules, n_max=30, predictive_draws=draws)
    rng = np.random.default_rng(0)
    future = rng.normal(rng.normal(shrunk_mean(y), 12.5**-0.5, (10**5, 1)), 1, (10**5, 20))
    completed = np.column_stack([np.tile(y, (10**5, 1)), future])
    expected = (stats.norm.sf(0.6, shrunk_mean(completed), 37.5**-0.5) > 0.8).mean()
    assert 0.2 < expected < 0.8
    assert found["fp"] == pytest.approx(expected, abs=3 * binomial_se(expected, draws))


def test_a_checkpoint_tells_functions_apart():
    def identity(build):
        return identify(shrunk_design(build), {"scenario": normal(0)}, {}, 10)

    assert differences(identity(shrunk), identity(lambda data: shrunk(data))) == []
    assert differences(identity(shrunk), identity(lambda data: shrunk(data, 0.3)))


def test_the_sandwich_counts_the_rows_that_it_leaves_out():
    def build(data):
        y, n = data["y"], len(data["y"])
        with pm.Model() as model:
            mu = pm.Flat("mu")
            pm.Potential("prior", -(mu**2) / 2e6)
            pm.Potential("loss", -((y - mu) ** 2).sum() * (1 / (n - 1)))
        return model

    options = {"target": "mu", "lower": 0, "learning_rate": "sandwich", "method": "laplace"}
    y = np.random.default_rng(2).exponential(size=400)
    found = posterior(gpd.Design(build, data={"y": Y}, **options), {"y": y})
    assert found["posterior_sd"] == pytest.approx(y.std() / 20, rel=0.005)


def in_a_loop(arm, x, y, mu):
    pm.Potential("loss", -sum(abs(y[i] - mu * x[i] * arm[i]) for i in range(len(y))))


def in_a_closure(arm, x, y, mu):
    pm.CustomDist("y", mu * arm * x, logp=lambda value, mu: -abs(value - mu) / y.std(), observed=y)


def at_random(arm, x, y, mu):
    pm.Normal("y", mu * arm * x, np.random.default_rng().uniform(), observed=y)


@pytest.mark.parametrize(
    ("build", "data", "message"),
    [
        (building(in_a_loop), PILOT, "other variables or operations"),
        (building(in_a_closure), PILOT, "inside a custom log density"),
        (building(at_random), PILOT, "nothing but its argument"),
        (lambda data: t_test({"y": Y}), {"y": Y}, "does not change with the values of 'y'"),
        (lambda data: None, PILOT, "return model"),
        (t_test, None, "data=pilot"),
    ],
)
def test_a_function_that_cannot_be_followed_is_refused(build, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gpd.Design(build, data=data, target="mu", lower=0)


def test_a_dependence_that_only_real_data_show_is_refused():
    def build(data):
        with pm.Model() as model:
            scale = 1e3 if data["y"].mean() > 500 else 1.0
            pm.Normal("y", pm.Normal("mu", 0, scale), 1, observed=data["y"])
        return model

    with pm.Model() as enclosing:
        design = gpd.Design(build, data={"y": Y}, target="mu", lower=0)
    assert not enclosing.named_vars
    with pytest.raises(ValueError, match=r"made the constant 1000\., where 1\. was expected"):
        posterior(design, {"y": Y + 600})
