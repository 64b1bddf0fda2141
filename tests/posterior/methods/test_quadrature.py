"""Quadrature against closed forms."""

import functools

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_gpdesign as gpd

import median
from models import (
    beta_binomial,
    posterior,
)

pytestmark = pytest.mark.quick


@given(successes=st.integers(0, 60), failures=st.integers(1, 60), lower=st.floats(0.02, 0.7))
@pytest.mark.lowest_versions
def test_quadrature_matches_the_beta_distribution(successes, failures, lower):
    design = gpd.Design(
        beta_binomial(), target="p", lower=lower, upper=lower + 0.2, method="quadrature"
    )
    found = posterior(design, {"y": np.repeat([1, 0], [successes, failures])})
    exact = stats.beta(0.6 + successes, 0.4 + failures)
    assert found["logit_below"] == pytest.approx(
        np.log(exact.cdf(lower) / exact.sf(lower)), abs=1e-3
    )
    upper = lower + 0.2
    assert found["logit_above"] == pytest.approx(
        np.log(exact.sf(upper) / exact.cdf(upper)), abs=1e-3
    )
    assert found["estimate"] == pytest.approx(exact.median(), abs=2e-3 * exact.std())


def exact_median_logit(x, omega, bound):
    """Return the logit of Pr(theta > bound) under the absolute loss.

    The density is piecewise exponential between the data, on the prior's support (0, 10).
    """
    knots = np.unique(np.clip([0, 10, bound, *x], 0, 10))
    log_density = -omega * np.abs(x - knots[:, None]).sum(axis=1)
    drop = np.abs(np.diff(log_density))
    mass = np.maximum(log_density[1:], log_density[:-1]) + np.log(
        np.diff(knots) * special.exprel(-drop)
    )
    return special.logsumexp(mass[knots[:-1] >= bound]) - special.logsumexp(
        mass[knots[:-1] < bound]
    )


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 200),
    centre=st.sampled_from([-1, 0.1, 1.1, 1.3, 3, 12]),
)
def test_quadrature_is_accurate_with_kinks_and_a_bounded_prior(seed, n, centre):
    x = np.random.default_rng(seed).normal(centre, 0.3, n)
    design = gpd.Design(
        median.model, target="theta", lower=1.1, learning_rate=2.5, method="quadrature"
    )
    assert posterior(design, {"x": x})["logit_pp"] == pytest.approx(
        exact_median_logit(x, 2.5, 1.1), abs=5e-3
    )


@functools.cache
def two_modes():
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3))
        theta = pm.Normal("theta", 0.5, 1)
        pm.Deterministic("distance", abs(theta - 1))
        pm.Normal("obs", theta**2, 1, observed=y)
    return model


def test_quadrature_finds_a_second_mode():
    grid = np.linspace(-3, 3, 600_001)
    density = special.softmax(stats.norm.logpdf(grid, 0.5) - 50 * (grid**2 - 1) ** 2)
    design = gpd.Design(two_modes(), target="theta", lower=0, method="quadrature")
    assert posterior(design, {"y": np.ones(100)})["pp"] == pytest.approx(
        density[grid > 0].sum(), abs=1e-3
    )


def test_a_target_that_turns_is_integrated_by_quadrature_and_refused_by_laplace():
    grid = np.linspace(-3, 3, 600_001)
    density = special.softmax(stats.norm.logpdf(grid, 0.5) - 50 * (grid**2 - 1) ** 2)
    options, data = {"target": "distance", "upper": 0.05}, {"y": np.ones(100)}
    found = posterior(gpd.Design(two_modes(), method="quadrature", **options), data)
    assert found["pp"] == pytest.approx(density[abs(grid - 1) < 0.05].sum(), abs=2e-3)
    with pytest.raises(ValueError, match="monotone target"):
        posterior(gpd.Design(two_modes(), method="laplace", **options), data)
