"""Random effects whose number follows the data."""

import functools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.methods import mcmc

from models import QUIET, posterior, recording

CLUSTER_SIZE = 10


@functools.cache
def logistic_model():
    with pm.Model(coords={"site": range(2)}) as model:
        y, cluster = pm.Data("y", np.zeros(3, int)), pm.Data("cluster", np.zeros(3, int))
        mu, tau = pm.Normal("mu", 0, 1.5), pm.HalfNormal("tau", 1)
        z = pm.Normal("z", dims="site")
        pm.Bernoulli("obs", logit_p=(mu + tau * z)[cluster], observed=y)
    return model


def clusters(rng, n):
    return {"cluster": np.arange(n) // CLUSTER_SIZE}


def exact_pp(y):
    """Pr(mu > 0), with the random effects integrated out by Gauss-Hermite quadrature."""
    mu, tau = np.arange(-5, 5, 0.02) + 0.01, np.arange(0, 4, 0.05) + 0.025
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    p = special.expit(mu[:, None, None] + tau[:, None] * z)
    log_density = stats.norm.logpdf(mu, 0, 1.5)[:, None] + stats.norm.logpdf(tau)
    for k, count in zip(
        *np.unique(y.reshape(-1, CLUSTER_SIZE).sum(axis=1), return_counts=True), strict=True
    ):
        log_density += count * np.log(p**k * (1 - p) ** (CLUSTER_SIZE - k) @ weights)
    return special.softmax(log_density)[mu > 0].sum()


def test_hierarchical_logistic_matches_numerical_integration_with_one_compile_per_size(monkeypatch):
    design = gpd.Design(
        logistic_model(), target="mu", lower=0, looks=(1, 2), method="mcmc", target_accept=0.9
    )
    from_model = gpd.Scenario.from_model(
        design, 0.2, parameters={"tau": 0.7}, covariates=clusters, from_prior=["z"]
    )
    generate, seen = recording(from_model.generate)
    compiles, original = [], mcmc.sampler_for
    monkeypatch.setattr(mcmc, "sampler_for", lambda *a: compiles.append(a[2].size) or original(*a))
    sims = gpd.simulate(design, gpd.Scenario(generate, 0.2), 60, reps=16, cores=1, **QUIET).isel(
        n=0
    )
    assert compiles == [2 + 6, 2 + 12]
    exact = np.array([[exact_pp(data["y"][:n]) for n in (60, 120)] for data in seen[-16:]])
    z = (special.expit(sims["logit_pp"]) - exact) / np.sqrt(exact * (1 - exact) / sims["ess"])
    assert abs(z).max() < 4
    assert abs(z.mean()) < 3 / np.sqrt(z.size)


def test_a_scenario_from_the_model_draws_fresh_random_effects():
    design = gpd.Design(logistic_model(), target="mu", lower=0)
    scenario = gpd.Scenario.from_model(
        design, 0.5, parameters={"tau": 1.0}, covariates=clusters, from_prior=["z"]
    )
    totals = (
        scenario.generate(np.random.default_rng(0), 50_000, 0.5)["y"]
        .reshape(-1, CLUSTER_SIZE)
        .sum(axis=1)
    )
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    expected = (
        stats.binom.pmf(np.arange(11)[:, None], 10, special.expit(0.5 + z))
        @ weights
        / weights.sum()
    )
    assert stats.chisquare(np.bincount(totals), expected * len(totals)).pvalue > 0.001


def test_laplace_is_exact_for_normal_random_effects_sized_by_the_data():
    with pm.Model():
        y, cluster = pm.Data("y", np.zeros(3)), pm.Data("cluster", np.zeros(3, int))
        u = pm.Normal("u", pm.Flat("mu"), 0.5, shape=cluster.max() + 1)
        pm.Normal("obs", u[cluster], 1, observed=y)
        design = gpd.Design(target="mu", lower=0, method="laplace")
    rng = np.random.default_rng(0)
    for n in (40, 70):
        data = clusters(rng, n) | {"y": rng.normal(size=n)}
        found = posterior(design, data)
        assert found["estimate"] == pytest.approx(data["y"].mean())
        assert found["posterior_sd"] == pytest.approx(np.sqrt((0.25 + 0.1) / (n / 10)))
