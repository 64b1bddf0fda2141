"""The third-order tail area against closed forms."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_gpdesign as gpd

from exact import on_grid, probit, simulated, student, unknown_variance, zoo_design
from marks import unplanned_look
from models import beta_binomial, posterior

pytestmark = pytest.mark.quick


@given(seed=st.integers(0, 10**6), n=st.integers(12, 200), z=st.floats(-5, 5), ratio=st.booleans())
@pytest.mark.lowest_versions
def test_students_t_on_any_scale_of_the_target(seed, n, z, ratio):
    y = np.random.default_rng(seed).normal(1, 2, n)
    exact, scale = student(y), np.exp if ratio else np.asarray
    lower = float(scale(exact.isf(special.ndtr(z))))
    design = gpd.Design(
        unknown_variance(), target="ratio" if ratio else "mu", lower=lower, method="third_order"
    )
    found = simulated(design, {"y": y}).isel(rep=0)
    assert found["probit"].item() == pytest.approx(z, abs=0.005 + 4 * abs(z) / n**2)
    interval = [found[name].item() for name in ("ci_lower", "estimate", "ci_upper")]
    levels = exact.cdf(np.log(interval) if ratio else interval)
    assert special.ndtri(levels) == pytest.approx([-1.96, 0, 1.96], abs=0.03)


def test_two_bounds_and_the_sd():
    y = np.random.default_rng(0).normal(0.1, 1, 25)
    design = gpd.Design(
        unknown_variance(), target="mu", lower=-0.4, upper=0.4, method="third_order"
    )
    found, exact = posterior(design, {"y": y}, ci_prob=0.5), student(y)
    assert found["pp"] == pytest.approx(exact.cdf(0.4) - exact.cdf(-0.4), abs=1e-3)
    assert special.expit(found["logit_above"]) == pytest.approx(exact.sf(0.4), rel=0.02)
    assert found["posterior_sd"] == pytest.approx(exact.std(), rel=0.02)
    assert [found["ci_lower"], found["ci_upper"]] == pytest.approx(exact.interval(0.5), abs=0.003)


@given(successes=st.integers(4, 60), failures=st.integers(4, 60), z=st.floats(-4, 4))
def test_the_beta_distribution_through_its_centre(successes, failures, z):
    lower = stats.beta(0.6 + successes, 0.4 + failures).isf(special.ndtr(z))
    design = gpd.Design(beta_binomial(), target="p", lower=lower, method="third_order")
    found = posterior(design, {"y": np.repeat([1, 0], [successes, failures])})
    assert probit(found) == pytest.approx(z, abs=0.01)
    assert abs(found["pp"] - special.ndtr(z)) <= 3 * found["pp_se"]


def test_a_difference_of_two_proportions():
    data = {"arm": np.repeat([0, 1], 30), "y": np.r_[np.arange(30) < 6, np.arange(30) < 15] * 1}
    expected = on_grid(
        lambda p, d: stats.beta.logpdf(p, 7, 25) + stats.beta.logpdf(p + d, 16, 16),
        lambda p, d: d > 0.1,
        (0, 1),
        (-0.5, 1),
    )
    design = zoo_design("risk_difference", lower=0.1, method="third_order")
    assert simulated(design, data)["probit"].item() == pytest.approx(expected, abs=0.01)


def test_far_tails_keep_their_order():
    noise = np.random.default_rng(0).normal(size=30)
    design = gpd.Design(unknown_variance(), target="mu", lower=0, method="third_order")
    probits = [
        simulated(design, {"y": noise + shift})["probit"].item()
        for shift in np.geomspace(0.5, 500, 25)
    ]
    assert (np.diff(probits) > 0).all()


@pytest.mark.parametrize("method", ["third_order", "auto"])
@unplanned_look
def test_a_predictive_probability_of_the_beta_binomial(method):
    with pm.Model():
        pm.Bernoulli("obs", pm.Uniform("p"), observed=pm.Data("y", np.zeros(3, int)))
        design = gpd.Design(target="p", lower=0.5, predictive="model", method=method)
    rules = gpd.Rules(success=0.95, futility=0.1)
    found = posterior(
        design, {"y": np.arange(20) < 12}, rules=rules, n_max=100, predictive_draws=40_000
    )
    more = np.arange(81)
    succeeds = stats.beta.sf(0.5, 13 + more, 9 + 80 - more) >= 0.95
    assert found["pp"] == pytest.approx(stats.beta.sf(0.5, 13, 9), abs=3 * found["pp_se"])
    assert 0 < found["pp_se"] < 1e-3
    assert found["fp"] == pytest.approx(
        stats.betabinom.pmf(more, 80, 13, 9) @ succeeds, abs=3 * found["fp_se"]
    )
    assert found["inner_method"] == "third_order"
