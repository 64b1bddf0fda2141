"""Posteriors in closed form or on a grid, and models that have them."""

import dataclasses
import functools

import numpy as np
import pymc as pm
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.common.tails import logit_to_probit

import zoo
from models import QUIET


def probit(found):
    return float(logit_to_probit(found["logit_pp"]))


def simulated(design, data, reps=1, n=10, **options):
    """One data set through `simulate`, which fits it as it does any trial."""
    scenario = gpd.Scenario(lambda rng, n, truth: data, 0)
    sims = gpd.simulate(design, scenario, n, reps=reps, **QUIET | options).isel(n=0, analysis=0)
    return sims.assign(probit=("rep", logit_to_probit(sims["logit_pp"].values)))


@functools.cache
def unknown_variance():
    """Under these flat priors, mu has Student's t distribution."""
    with pm.Model() as model:
        y, mu = pm.Data("y", np.zeros(3)), pm.Flat("mu")
        pm.Deterministic("ratio", pm.math.exp(mu))
        pm.Normal("obs", mu, pm.math.exp(pm.Flat("log_sd")), observed=y)
    return model


def student(y):
    return stats.t(len(y) - 1, y.mean(), stats.sem(y))


def on_grid(log_density, inside, first, second):
    """The probit of an event's probability, from the middles of 1,500 cells along two axes."""
    a, b = np.meshgrid(
        *(low + (np.arange(1500) + 0.5) * (high - low) / 1500 for low, high in (first, second))
    )
    return special.ndtri(special.softmax(log_density(a, b))[inside(a, b)].sum())


def borrowing(data):
    """The robust MAP model of the zoo."""
    size, r = data["size"], data["r"]

    def log_density(a, d):
        prior = np.log(0.8 * stats.norm.pdf(a, -1.1, 0.3) + 0.2 * stats.norm.pdf(a, -1.1, 2))
        likelihood = sum(r[i] * x - size[i] * np.logaddexp(0, x) for i, x in enumerate((a, a + d)))
        return prior + stats.norm.logpdf(a + d, -1.1, 2) + likelihood

    return on_grid(log_density, lambda a, d: d > 0, (-6, 4), (-5, 5))


def rare_events(events, size):
    """The zoo's logistic model with vague priors, and its data."""
    y = np.concatenate([np.arange(size) < count for count in events]).astype(int)

    def log_density(a, theta):
        terms = zip(events, (a, a + theta), strict=True)
        return sum(k * x - size * np.logaddexp(0, x) for k, x in terms) - (a**2 + theta**2) / 200

    data = {"arm": np.repeat([0, 1], size), "y": y}
    return data, on_grid(log_density, lambda a, theta: theta < 0, (-14, 0), (-50, 10))


@functools.cache
def model_of(name):
    return getattr(zoo, name)()[0].model


def zoo_design(name, **options):
    """On one copy of the model, so that tests share its compiled code."""
    return dataclasses.replace(getattr(zoo, name)()[0], model=model_of(name), **options)


def balanced_clusters(data):
    """Return the probit of Pr(effect > 0) in `multilevel.clusters_with`, from a grid of both sds.

    Given them, the arms' means are normal.
    """
    y = data["y"].reshape(-1, 10)
    means, clusters = y.mean(axis=1).reshape(-1, 2), len(y)
    tau, sigma = np.arange(0.002, 6, 0.004)[:, None], np.arange(0.3, 2.5, 0.01)
    variance = tau**2 + sigma**2 / 10  # of a cluster's mean
    log_density = -(tau**2) / 2 - sigma**2 / 8 - 9 * clusters * np.log(sigma)
    log_density -= y.var(axis=1).sum() * 10 / (2 * sigma**2) + clusters / 2 * np.log(variance)
    design = np.array([[1.0, 0.0], [1.0, 1.0]])
    precision = len(means) * design.T @ design / variance[..., None, None] + np.eye(2) / 25
    score = design.T @ means.sum(axis=0) / variance[..., None]
    covariance = np.linalg.inv(precision)
    centre = (covariance @ score[..., None])[..., 0]
    log_density += ((centre * score).sum(axis=-1) - (means**2).sum() / variance) / 2
    weights = special.softmax(log_density - np.linalg.slogdet(precision)[1] / 2)
    return -special.ndtri(
        (weights * special.ndtr(-centre[..., 1] / covariance[..., 1, 1] ** 0.5)).sum()
    )
