"""Random effects whose number follows the data."""

import functools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.compiler import derivatives
from pymc_gpdesign.posterior.methods import mcmc

from exact import simulated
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
    """Return Pr(mu > 0), with the random effects integrated out by Gauss-Hermite quadrature."""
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
    compiles, original = [], mcmc.compile_sampler

    def counting(graph, data, layout):
        compiles.append(layout.size)
        return original(graph, data, layout)

    monkeypatch.setattr(mcmc, "compile_sampler", counting)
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


@pytest.mark.parametrize("method", ["auto", "third_order", "importance"])
@pytest.mark.parametrize("sites", [6, 40])
def test_binary_outcomes_match_numerical_integration(method, sites):
    rng = np.random.default_rng(sites)
    data = clusters(rng, sites * CLUSTER_SIZE)
    eta = rng.normal(2 / sites**0.5, 0.7, sites)[data["cluster"]]
    data["y"] = rng.binomial(1, special.expit(eta))
    sims = simulated(gpd.Design(logistic_model(), target="mu", lower=0, method=method), data, 8)
    assert sims["probit"].mean() == pytest.approx(special.ndtri(exact_pp(data["y"])), abs=0.05)


@functools.cache
def meta_analysis(centred):
    with pm.Model() as model:
        y, mu, tau = pm.Data("y", np.zeros(8)), pm.Flat("mu"), pm.HalfNormal("tau", 1)
        u = (
            pm.Normal("u", mu, tau, shape=y.shape)
            if centred
            else mu + tau * pm.Normal("z", shape=y.shape)
        )
        pm.Deterministic("first", u[0])
        pm.Normal("obs", u, 0.5, observed=y)
    return model


def exact_meta_analysis(y, target):
    """Return the probit of Pr(target > 0), from a grid of tau, given which it is normal."""
    tau = np.arange(0.0005, 6, 0.001)
    total, k = tau**2 + 0.25, len(y)
    weights = special.softmax(-(tau**2 + (k - 1) * np.log(total) + k * y.var() / total) / 2)
    shrink = 0.25 / total if target == "first" else 1
    mean = shrink * y.mean() + (1 - shrink) * y[0]
    variance = shrink**2 * total / k + (1 - shrink) * 0.25
    return special.ndtri(weights @ special.ndtr(mean / np.sqrt(variance)))


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize(
    ("target", "groups", "method"),
    [
        *[("mu", 8, method) for method in ("auto", "third_order")],
        ("mu", 2000, "auto"),
        *[("first", 40, method) for method in ("auto", "importance")],
    ],
)
def test_normal_outcomes_match_the_closed_form(centred, target, groups, method):
    y = np.random.default_rng(0).normal(0, 0.6, groups)
    y += 1.2 / groups**0.5 - y.mean()
    y[0] += 0.8 * (target == "first")
    design = gpd.Design(meta_analysis(centred), target=target, lower=0, method=method)
    sims = simulated(design, {"y": y}, 16)
    assert sims.attrs["method"] == method.replace("auto", "nested_laplace")
    assert sims["probit"].mean() == pytest.approx(exact_meta_analysis(y, target), abs=0.03)


@pytest.mark.parametrize("method", ["nested_laplace", "third_order", "importance"])
def test_random_intercepts_and_slopes_match_generalized_least_squares(method):
    with pm.Model():
        y, time = pm.Data("y", np.zeros((5, 3))), np.arange(3.0)
        u, v = pm.Normal("u", 0, 1, shape=y.shape[0]), pm.Normal("v", 0, 0.5, shape=y.shape[0])
        pm.Normal("obs", u[:, None] + (pm.Flat("slope") + v[:, None]) * time, 1, observed=y)
        design = gpd.Design(target="slope", lower=0, method=method)
    y = np.random.default_rng(0).normal(0.25 * time, 1.5, (30, 3))
    weights = np.linalg.solve(1 + 0.25 * np.outer(time, time) + np.eye(3), time)
    expected = (y @ weights).sum() / np.sqrt(30 * weights @ time)
    tolerance = 0.04 if method == "importance" else 1e-3
    assert simulated(design, {"y": y}, 8)["probit"].mean() == pytest.approx(expected, abs=tolerance)


@pytest.mark.quick
@pytest.mark.lowest_versions
def test_one_kernel_serves_every_number_of_clusters(monkeypatch):
    design = gpd.Design(meta_analysis(True), target="mu", lower=0, method="third_order")
    simulated(design, {"y": np.arange(9.0) / 4})
    compiles = []
    monkeypatch.setattr(derivatives, "compile_kernel", compiles.append)
    assert simulated(design, {"y": np.arange(17.0) / 8})["estimate"].item() == pytest.approx(
        1, abs=0.01
    )
    assert not compiles
