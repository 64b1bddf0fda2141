"""Models that several test files share, so that each compiles once per process."""

import functools
from pathlib import Path

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

DATA = Path(__file__).parents[1] / "data"
QUIET = {"progressbar": False, "random_seed": 1}
# For searches that are not about the approximation, which would compile a sampler too.
UNCHECKED = QUIET | {"mcmc_check": False}


@functools.cache
def normal_mean(prior_mean=0.0, prior_sd=1e4):
    """Unit variance, so the posterior is normal and every design has a closed form."""
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3))
        mu = pm.Normal("mu", prior_mean, prior_sd)
        pm.Normal("obs", mu, 1, observed=y)
    return model


def normal_design(model=None, **options):
    options = {"lower": 0, "method": "laplace"} | options
    return gpd.Design(model or normal_mean(), target="mu", **options)


def normal_data(rng, n, truth):
    return {"y": rng.normal(truth, 1, n)}


def normal(truth, **options):
    return gpd.Scenario(normal_data, truth, **options)


@functools.cache
def beta_binomial():
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3, int))
        p = pm.Beta("p", 0.6, 0.4)
        pm.Bernoulli("obs", p, observed=y)
    return model


def binary(truth):
    return gpd.Scenario(lambda rng, n, p: {"y": rng.random(n) < p}, truth)


@functools.cache
def regression(loss):
    with pm.Model() as model:
        x, y = pm.Data("x", np.zeros((3, 3))), pm.Data("y", np.zeros(3))
        omega = pm.Data("omega", 1.0)
        beta = pm.Normal("beta", 0, 1e3, shape=3)
        pm.Deterministic("effect", beta[1])
        r = y - x @ beta
        huber = pm.math.switch(abs(r) < 1.345, r**2 / 2, 1.345 * (abs(r) - 1.345 / 2))
        pm.Potential("loss", -omega * (r @ r / 2 if loss == "squared" else huber.sum()))
    return model


def regression_data(rng, n, truth):
    """The noise is heavier than normal, and larger in the smaller arm."""
    arm = rng.random(n) < 0.3
    x = np.column_stack([np.ones(n), arm, rng.normal(size=n)])
    return {"x": x, "y": x @ [1, truth, 0.5] + (2 + 2 * arm) * rng.standard_t(8, n)}


def survival_data():
    return [pm.Data(name, np.ones(3)) for name in ("time", "event", "arm")]


@functools.cache
def adjusted_cox(ties):
    with pm.Model() as model:
        time, event, arm = survival_data()
        x, omega = pm.Data("x", np.ones((3, 2))), pm.Data("omega", 1.0)
        theta, beta = pm.Flat("theta"), pm.Flat("beta", shape=2)
        loss = survival.cox_loss(theta * arm + x @ beta, time, event, ties=ties)
        pm.Potential("loss", -omega * loss)
    return model


def recording(generate):
    """A generator that keeps what it returns, and the list that it keeps it in."""
    seen = []

    def wrapped(rng, n, truth):
        seen.append(generate(rng, n, truth))
        return seen[-1]

    return wrapped, seen


def posterior(design, data, **options):
    found = gpd.analyze(
        design, data, **{"rules": gpd.Rules(success=0.95), "random_seed": 1} | options
    )
    return {name: value.item() for name, value in found.items()} | found.attrs


SEEDS = 200
