"""Losses whose plain posteriors have the wrong spread. Each gives a design, a scenario and an n."""

import functools

import numpy as np
import pymc as pm
from scipy import stats

import pymc_gpdesign as gpd


@functools.cache
def line(loss, quantile=0.5):
    with pm.Model() as model:
        arm, y, omega = (
            pm.Data("arm", np.zeros(3)),
            pm.Data("y", np.zeros(3)),
            pm.Data("omega", 1.0),
        )
        effect = pm.Normal("effect", 0, 1e4)
        r = y - effect * arm
        if loss == "rank":
            total = abs(r[:, None] - r[None, :]).sum() / y.shape[0]
        else:
            r = r - pm.Normal("base", 0, 1e4)
            total = (r**2 / 2 if loss == "squared" else r * (quantile - (r < 0))).sum()
        pm.Potential("loss", -omega * total)
    return model


def unequal_spreads(quantile=0.5, scale=1.0):
    def generate(rng, n, truth):
        arm = np.arange(n) % 2
        noise = rng.normal(size=n) - stats.norm.ppf(quantile)
        return {"arm": arm, "y": truth * arm + scale * (1 + 2 * arm) * noise}

    return gpd.Scenario(generate, 0.5 * scale)


def quantile_regression(quantile=0.75, scale=1.0, learning_rate="sandwich"):
    design = gpd.Design(
        line("check", quantile), target="effect", lower=0, learning_rate=learning_rate
    )
    return design, unequal_spreads(quantile, scale), 300


def least_squares(learning_rate="sandwich"):
    design = gpd.Design(
        line("squared"), target="effect", lower=0, learning_rate=learning_rate, method="laplace"
    )
    return design, unequal_spreads(), 300


def ranks():
    return (
        gpd.Design(line("rank"), target="effect", lower=0, learning_rate="sandwich"),
        unequal_spreads(),
        60,
    )


@functools.cache
def auc_model():
    with pm.Model() as model:
        ill, well, omega = (
            pm.Data("ill", np.ones(3)),
            pm.Data("well", np.zeros(3)),
            pm.Data("omega", 1.0),
        )
        auc = pm.Uniform("auc", 0, 1)
        pm.Potential("loss", -omega * ((auc - (ill[:, None] > well[None, :])) ** 2).mean())
    return model


def auc(learning_rate="sandwich"):
    def generate(rng, n, truth):
        shift = np.sqrt(5) * stats.norm.ppf(truth)
        return {"ill": rng.normal(shift, 2, n // 3), "well": rng.normal(0, 1, n - n // 3)}

    return (
        gpd.Design(auc_model(), target="auc", lower=0.5, learning_rate=learning_rate),
        gpd.Scenario(generate, 0.75),
        300,
    )


def site_data(rng, n, truth):
    """Forty sites, whose rows are mixed."""
    site = rng.permutation(np.arange(n) % 40)
    return {
        "site": site,
        "arm": site % 2,
        "y": truth * (site % 2) + rng.normal(size=40)[site] + rng.normal(size=n),
    }


def clusters(learning_rate="sandwich", **options):
    design = gpd.Design(
        line("squared"),
        target="effect",
        lower=0,
        learning_rate=learning_rate,
        cluster="site" if isinstance(learning_rate, str) else None,
        method="laplace",
        **options,
    )
    return design, gpd.Scenario(site_data, 0.5), 300


@functools.cache
def median_model():
    with pm.Model() as model:
        y, omega = pm.Data("y", np.zeros(3)), pm.Data("omega", 1.0)
        pm.Potential("loss", -omega * abs(y - pm.Normal("median", 0, 1e3)).sum())
    return model


def skewed_median(learning_rate="sandwich"):
    def generate(rng, n, truth):
        return {"y": truth * rng.lognormal(0, 1, n)}

    design = gpd.Design(median_model(), target="median", lower=0, learning_rate=learning_rate)
    return design, gpd.Scenario(generate, 10.0), 300


def two_targets(learning_rate="sandwich"):
    hypotheses = {name: gpd.Hypothesis(name, lower=0) for name in ("base", "effect")}

    def generate(rng, n, truth):
        arm = rng.random(n) < 0.3
        return {
            "arm": arm,
            "y": truth["base"] + truth["effect"] * arm + (1 + 2 * arm) * rng.normal(size=n),
        }

    design = gpd.Design(line("squared"), hypotheses=hypotheses, learning_rate=learning_rate)
    return design, gpd.Scenario(generate, {"base": 0.1, "effect": 0.5}), 300


def coverage(case, reps, **options):
    sims = gpd.simulate(*case, reps=reps, random_seed=1, progressbar=False, **options)
    return gpd.operating_characteristics(sims, gpd.Rules(success=0.975))["coverage"].values[0]
