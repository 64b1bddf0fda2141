"""The search against normal theory and brute force."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.sizing.search.crossing import stays_above_from

import median
import reference
from models import QUIET, UNCHECKED, beta_binomial, binary, normal, normal_design, normal_mean
from normal_trials import power
from reference import binomial_se


def test_the_median_example():
    result = gpd.find_sample_size(
        median.design,
        null=median.null,
        alternative=median.alternative,
        alpha=0.05,
        power=0.9,
        n_start=180,
        **UNCHECKED,
    )
    assert result.rules.success == pytest.approx(reference.MEDIAN_GAMMA, abs=0.005)
    true_power = np.interp(result.n, reference.MEDIAN_N, reference.MEDIAN_POWER)
    assert true_power == pytest.approx(0.9, abs=0.012)
    sims = gpd.simulate(median.design, median.alternative, [80, 180], **QUIET)
    lines = power(sims, gpd.Rules(success=reference.MEDIAN_GAMMA), reference.MEDIAN_N)
    assert lines == pytest.approx(reference.MEDIAN_POWER, abs=0.012)


def equivalence_power(n, truth, gamma, margin=0.3):
    def excess(mean):
        return np.diff(stats.norm.cdf([-margin, margin], mean, n**-0.5))[0] - gamma

    edge = optimize.brentq(excess, 0, 1) if excess(0) > 0 else 0
    return np.diff(stats.norm.cdf([-edge, edge], truth, n**-0.5))[0]


def test_equivalence_lines_and_sample_size():
    design = normal_design(lower=-0.3, upper=0.3)
    sims = gpd.simulate(design, normal(0.05), [30, 150], **QUIET)
    sizes = [40, 50, 60, 90, 120, 200]
    found = gpd.operating_characteristics(sims, gpd.Rules(success=0.95), sizes)
    exact = [equivalence_power(n, 0.05, 0.95) for n in sizes]
    assert (abs(found["power"] - exact) <= 3 * found["power_se"]).all()
    result = gpd.find_sample_size(
        design,
        null=normal(0.3),
        alternative=normal(0.05),
        alpha=0.05,
        power=0.8,
        n_start=60,
        **UNCHECKED,
    )
    gamma = result.rules.success
    assert equivalence_power(result.n, 0.05, gamma) == pytest.approx(
        0.8, abs=3 * binomial_se(0.8, 10_000)
    )
    assert equivalence_power(result.n, 0.3, gamma) == pytest.approx(
        0.05, abs=3 * binomial_se(0.05, 10_000)
    )


def test_an_informative_prior_is_calibrated_at_the_recommended_size():
    result = gpd.find_sample_size(
        normal_design(normal_mean(0.3, 0.15)),
        null=normal(0),
        alternative=normal(0.2),
        alpha=0.05,
        power=0.8,
        n_start=30,
        **UNCHECKED,
    )
    n, prior = result.n, 0.15**-2
    critical = (special.ndtri(result.rules.success) * np.sqrt(n + prior) - 0.3 * prior) / np.sqrt(n)
    assert stats.norm.sf(critical) == pytest.approx(0.05, abs=3 * binomial_se(0.05, 10_000))
    assert stats.norm.sf(critical - 0.2 * np.sqrt(n)) == pytest.approx(
        0.8, abs=3 * binomial_se(0.8, 10_000)
    )
    assert result.curve["gamma"].sel(n=30).item() > result.rules.success + 0.002


@pytest.mark.parametrize("n_start", [10, 150, 2000])
def test_rules_that_hold_alpha_are_kept_from_any_start(n_start):
    rules = gpd.Rules(success=0.975)
    result = gpd.find_sample_size(
        normal_design(),
        null=normal(0),
        alternative=normal(0.25),
        alpha=0.05,
        power=0.9,
        n_start=n_start,
        rules=rules,
        reps=4000,
        **UNCHECKED,
    )
    assert result.rules == rules
    assert stats.norm.cdf(0.25 * result.n**0.5 - 1.96) == pytest.approx(
        0.9, abs=4 * binomial_se(0.9, 4000)
    )
    assert result.confirmed["met"]
    assert result.confirmed["power"] != result.estimated["power"]


@pytest.mark.filterwarnings("ignore:.*lines give power")  # as they must
def test_a_miss_is_refined():
    def noisier_when_large(rng, n, truth):  # no line through small sizes can foresee this
        return {"y": rng.normal(truth * (1 if n < 50 else 0.8), 1, n)}

    result = gpd.find_sample_size(
        normal_design(),
        null=normal(0),
        alternative=gpd.Scenario(noisier_when_large, 0.25),
        alpha=0.05,
        power=0.8,
        n_start=20,
        n_second=45,
        rules=gpd.Rules(success=0.975),
        reps=4000,
        **UNCHECKED,
    )
    assert not result.confirmations["met"][0]
    assert result.confirmed["met"]
    assert stats.norm.cdf(0.2 * result.n**0.5 - 1.96) == pytest.approx(
        0.8, abs=4 * binomial_se(0.8, 4000)
    )


def test_discrete_data_give_the_size_from_which_power_stays_above_target():
    def exact(n, p, gamma=0.975):
        k = np.arange(n + 1)
        return stats.binom.pmf(k, n, p)[stats.beta.sf(0.2, 0.6 + k, 0.4 + n - k) >= gamma].sum()

    design = gpd.Design(beta_binomial(), target="p", lower=0.2, method="quadrature")
    result = gpd.find_sample_size(
        design,
        null=binary(0.2),
        alternative=binary(0.45),
        alpha=0.06,
        power=0.8,
        n_start=20,
        rules=gpd.Rules(success=0.975),
        reps=4000,
        **UNCHECKED,
    )
    noise = 3 * binomial_se(0.8, 4000)
    first = next(n for n in range(5, 80) if exact(n, 0.45) >= 0.8)
    assert (
        min(exact(n, 0.45) for n in range(first, 80)) < 0.8 - noise
    )  # the first crossing is a trap
    assert min(exact(n, 0.45) for n in range(result.n, 80)) >= 0.8 - noise
    assert exact(result.n - 1, 0.45) < 0.8 + noise
    summary = " ".join(result.summary().split())
    assert "by simulating each size near it" in summary
    assert re.search(rf"alternative are counted in [\d,]+ trials at n = {result.n}\.", summary)


@given(crossing=st.integers(3, 3000), dip=st.integers(0, 6))
def test_the_search_returns_the_last_crossing(crossing, dip):
    def passes(n):
        return n >= crossing and n != crossing + dip

    assert stays_above_from(passes, 2, 0, 10**5) == crossing + dip + 1
