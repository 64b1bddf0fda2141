"""MCMC against exact posteriors and ArviZ."""

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.methods.mcmc import r_hat_and_ess

import median
from models import (
    QUIET,
    posterior,
)


@pytest.mark.lowest_versions
def test_mcmc_agrees_with_quadrature_data_set_by_data_set():
    def run(method):
        design = gpd.Design(
            median.model,
            target="theta",
            lower=1.1,
            learning_rate=gpd.MedianRate("x"),
            method=method,
        )
        return gpd.simulate(design, median.null, 80, reps=100, **QUIET)

    exact, sampled = run("quadrature"), run("mcmc")
    pp = special.expit(exact["logit_pp"])
    z = (special.expit(sampled["logit_pp"]) - pp) / np.sqrt(pp * (1 - pp) / sampled["ess"])
    assert abs(z.mean()) < 0.3
    assert 0.6 < z.std() < 1.25
    assert abs(z).max() < 4
    assert sampled["r_hat"].max() < 1.05
    assert (sampled["divergences"] == 0).all()


@pytest.mark.lowest_versions
def test_a_discrete_parameter_uses_pymcs_step_methods_reproducibly():
    with pm.Model():
        y = pm.Data("y", np.zeros(3))
        effect = pm.Deterministic("effect", pm.Bernoulli("on", 0.5) * pm.Normal("size", 0, 1))
        pm.Normal("obs", effect, 1, observed=y)
        design = gpd.Design(target="effect", lower=0, draws=3000)
    n, mean = 10, 0.55
    odds = stats.norm.pdf(mean, 0, np.sqrt(1 + 1 / n)) / stats.norm.pdf(mean, 0, np.sqrt(1 / n))
    exact = odds / (1 + odds) * stats.norm.cdf(n * mean / np.sqrt(n + 1))
    found = posterior(design, {"y": np.full(n, mean)})
    assert found["method"] == "mcmc"
    assert found["pp"] == pytest.approx(exact, abs=4 * found["pp_se"])
    assert posterior(design, {"y": np.full(n, mean)})["pp"] == found["pp"]


@given(seed=st.integers(0, 10**6), shift=st.sampled_from([0, 1]), stretch=st.sampled_from([1, 3]))
def test_diagnostics_are_arvizs(seed, shift, stretch):
    draws = np.random.default_rng(seed).normal([[0], [shift]], [[1], [stretch]], (2, 200)).round(1)
    axes = {"chain_axis": 0, "draw_axis": 1}
    expected = float(array_stats.rhat(draws, **axes)), float(array_stats.ess(draws, **axes))
    assert r_hat_and_ess(draws) == pytest.approx(expected)
