"""A value that the model cannot take is named, however rare the trial that has it."""

import functools
import re

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from models import QUIET, beta_binomial, normal_data, normal_design, posterior


@functools.cache
def by_site(first=0):
    with pm.Model() as model:
        y, site = pm.Data("y", np.zeros(3)), pm.Data("site", np.full(3, first))
        effects = pm.Normal("u", shape=2)[site - first if first else site]
        pm.Normal("obs", pm.Normal("mu") + effects, observed=y)
    return model


def sites(rng, n):
    return {"y": rng.normal(size=n), "site": rng.integers(2, size=n)}


def rarely(design, generate, name, value, message, share=0.002):
    """The error must name the first repetition that has the value."""

    def spoiled(rng, n, truth):
        data = generate(rng, n)
        if truth < share:
            data[name] = np.where(np.arange(n) == 4, value, data[name])
        return data

    truth, options = pm.Uniform.dist(), {"reps": int(6 / share), "cores": 1} | QUIET
    truths = gpd.simulate(normal_design(), gpd.Scenario(normal_data, truth), 20, **options)["truth"]
    start = f"^In repetition {(truths.values[0] < share).argmax()}: .*"
    with pytest.raises(
        ValueError,
        match=start + re.escape(f"{name!r} has the value {value} in row 4") + f".*{message}",
    ):
        gpd.simulate(design, gpd.Scenario(spoiled, truth), 20, **options)


@pytest.mark.quick
@pytest.mark.parametrize("index", [2, -1, 10**9])
def test_a_rare_index_out_of_range(index):
    rarely(normal_design(by_site()), sites, "site", index, "array of length 2")


@pytest.mark.parametrize("method", ["auto", "importance", "mcmc"])
def test_every_method_checks_indices(method):
    design = normal_design(by_site(), method=method, draws=50, tune=50)
    rarely(design, sites, "site", 2, "array of length 2", share=0.02)


def test_a_computed_index_does_not_count_from_the_end():
    def from_one(rng, n):
        return sites(rng, n) | {"site": rng.integers(1, 3, n)}

    rarely(normal_design(by_site(1)), from_one, "site", 0, "gives the index -1")


def test_an_index_from_the_users_covariates_is_checked_before_outcomes_are_drawn():
    design = normal_design(
        by_site(),
        looks=(1, 2),
        predictive="model",
        future_covariates=lambda rng, n: {"site": np.full(n, 7)},
    )
    with pytest.raises(ValueError, match="'site' has the value 7 in row 20"):
        posterior(design, sites(np.random.default_rng(0), 20), n_max=40)


@pytest.mark.parametrize("method", ["third_order", "mcmc"])
def test_an_index_inside_a_loop_is_checked(method):
    with pm.Model():
        y, site = pm.Data("y", np.zeros(3)), pm.Data("site", np.zeros(3, int))
        effects, mu = pm.Normal("u", shape=2), pm.Normal("mu")
        terms = pytensor.scan(
            lambda k, u, mu, y, site: ((y - k * mu - u[site]) ** 2).sum(),
            sequences=np.arange(2.0),
            non_sequences=[effects, mu, y, site],
            return_updates=False,
        )
        pm.Potential("loss", -terms.sum())
        design = gpd.Design(target="mu", lower=0, method=method, draws=50, tune=50)

    def generate(rng, n, truth):
        return {"y": np.ones(2), "site": np.array([0, 10**9 if rng.random() < 0.02 else 1])}

    with pytest.raises(ValueError, match=r"In repetition \d+: .*'site' runs from 0 to 1000000000"):
        gpd.simulate(design, gpd.Scenario(generate, 0), 2, reps=500, **QUIET)
    with pytest.raises(ValueError, match="'site' runs from 0 to 1000000000"):
        posterior(design, {"y": np.ones(2), "site": [0, 10**9]})


@pytest.mark.parametrize("short", ["y", "site"])
@pytest.mark.parametrize("method", ["laplace", "importance"])
def test_a_rare_column_that_is_too_short_is_never_read_past_its_end(short, method):
    def generate(rng, n, truth):
        data = sites(rng, n)
        return data | {short: data[short][: 2 if rng.random() < 0.01 else n]}

    with pytest.raises(ValueError, match=r"In repetition \d+: .*these shapes"):
        gpd.simulate(
            normal_design(by_site(), method=method), gpd.Scenario(generate, 0), 50, **QUIET
        )


def test_a_constant_index_may_count_from_the_end():
    with pm.Model():
        y = pm.Data("y", np.zeros(3))
        pm.Potential("loss", -((y[[0, -1]] - pm.Flat("mu")) ** 2).sum())
        design = gpd.Design(target="mu", lower=0, method="laplace")
    assert posterior(design, {"y": [1.0, 50, 3]})["estimate"] == pytest.approx(2)


def test_a_stray_code_that_would_get_its_own_level_is_pointed_out():
    with pm.Model(coords={"group": ["placebo", "active"]}):
        y, arm = pm.Data("y", np.zeros(3)), pm.Data("arm", [0, 1, 1])
        pm.Normal("obs", pm.Normal("mu") + pm.Normal("u", dims="group")[arm], observed=y)
        design = gpd.Design(target="mu", lower=0, method="laplace")
    with pytest.warns(gpd.DesignWarning, match="'arm' has the value 9 in row 2"):
        posterior(design, {"y": np.ones(4), "arm": [0, 1, 9, 1]})


@pytest.mark.quick
@pytest.mark.parametrize(("value", "message"), [(2, "support"), (99, "support"), (0.5, "truncate")])
def test_a_rare_value_in_a_binary_outcome(value, message):
    design = gpd.Design(beta_binomial(), target="p", lower=0.5)
    rarely(design, lambda rng, n: {"y": rng.integers(2, size=n)}, "y", value, message)


@functools.cache
def positive(family):
    with pm.Model() as model:
        y, mean = pm.Data("y", np.ones(3)), pm.math.exp(pm.Normal("mu"))
        {
            "count": lambda: pm.Poisson("obs", mean, observed=y),
            "count in a loss": lambda: pm.Potential(
                "loss", pm.logp(pm.Poisson.dist(mean), y.astype(int)).sum()
            ),
            "gamma": lambda: pm.Gamma("obs", 2, 1 / mean, observed=y),
            "uniform": lambda: pm.Uniform("obs", 0, 10 * mean, observed=y),
        }[family]()
    return model


def counts(rng, n):
    return {"y": rng.integers(1, 5, n).astype(float)}


@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        ("count", 1.5, "whole number"),
        ("count", -1, "support"),
        ("count in a loss", 1.5, "whole number"),
        ("count in a loss", -1, "support"),
        ("gamma", 0, "support"),
    ],
)
def test_a_rare_value_that_no_parameter_explains(family, value, message):
    rarely(normal_design(positive(family), method="auto"), counts, "y", value, message)


def test_a_value_that_some_parameter_explains_is_not_accused():
    def generate(rng, n, truth):
        return {"y": np.append(rng.uniform(1, 2, n), 1e4 if rng.random() < 0.02 else 1)}

    design = normal_design(positive("uniform"), method="mcmc", draws=50, tune=50)
    with pytest.warns(gpd.DesignWarning) as caught:
        sims = gpd.simulate(design, gpd.Scenario(generate, 0), 5, reps=200, **QUIET)
    assert sims["failed"].any()
    assert "at the initial point" in str(caught[0].message)


@pytest.mark.parametrize("loss", [survival.cox_loss, survival.exponential_loss])
def test_a_rare_miscoded_time_or_event(loss):
    with pm.Model():
        days, died, arm = (pm.Data(name, np.ones(3)) for name in ("days", "died", "arm"))
        pm.Potential("loss", -loss(pm.Normal("mu") * arm, days, died))
        design = gpd.Design(target="mu", lower=0, method="laplace")

    def generate(rng, n):
        return {"days": rng.random(n), "died": rng.integers(2, size=n), "arm": np.arange(n) % 2}

    rarely(design, generate, "died", 2, "1 for an event")
    rarely(design, generate, "days", -3, "at least 0")


@pytest.mark.quick
def test_a_predictive_functions_data_are_checked_too():
    def predictive(rng, data, parameters, n):
        return {"y": np.append(data["y"], np.full(n - len(data["y"]), 2))}

    design = gpd.Design(beta_binomial(), target="p", lower=0.5, looks=(1, 2), predictive=predictive)
    with pytest.raises(ValueError, match="'y' has the value 2 in row 3"):
        posterior(design, {"y": [0, 1, 1]}, n_max=6)
