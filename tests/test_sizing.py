"""Lines, calibration and the search, against normal theory, rpact and brute force."""

import functools

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.sizing.crossing import stays_above_from

import median
import reference
from models import QUIET, UNCHECKED, beta_binomial, binary, normal, normal_design, normal_mean
from reference import binomial_se


@functools.cache
def sequential(truth, n, reps=20_000):
    return gpd.simulate(normal_design(looks=(1, 2, 3)), normal(truth), n, reps=reps, **QUIET)


def power(sims, rules, *n, **options):
    return gpd.operating_characteristics(sims, rules, *n, **options)["power"].values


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


@pytest.mark.parametrize("spending", reference.RPACT)
def test_rpact_thresholds_and_stopping_probabilities(spending):
    expected, reps = reference.RPACT[spending], 20_000
    rules = gpd.calibrate(sequential(0, 50), alpha=0.025, spending=spending)
    z = special.ndtri(np.broadcast_to(rules.success, 3))
    tail = stats.norm.sf(expected["z"])
    assert (
        abs(z - expected["z"]) < 3 * binomial_se(tail, reps) / stats.norm.pdf(expected["z"])
    ).all()
    n = round(expected["maximum_n"] / 3)
    exact_rules = gpd.Rules(success=special.ndtr(expected["z"]))
    found = gpd.operating_characteristics(sequential(0.2, (40, 110)), exact_rules, n).isel(n=0)
    stopping = np.diff(found["success"], prepend=0)
    assert stopping == pytest.approx(expected["success"], abs=3 * binomial_se(0.4, reps))
    assert found["expected_n"] == pytest.approx(expected["mean_n"], rel=0.015)


@given(
    alpha=st.floats(0.01, 0.2),
    spending=st.sampled_from([None, "pocock", "obrien-fleming"]),
    binding=st.booleans(),
)
def test_calibrated_rules_hold_alpha_and_waste_little(alpha, spending, binding):
    sims = sequential(0, 50, 4000)
    rules = gpd.calibrate(
        sims, gpd.Rules(posterior_futility=0.5), alpha=alpha, spending=spending, binding=binding
    )
    assert rules.posterior_futility == 0.5
    counted = rules if binding else gpd.Rules(success=rules.success)
    assert alpha - 0.002 < power(sims, counted)[0] <= alpha + 1e-9


def test_spending_follows_the_users_errors_and_skips_analyses():
    sims = sequential(0, 50)
    rules = gpd.calibrate(
        sims, gpd.Rules(success=(None, 0.9, 0.9)), alpha=0.05, spending=[0.01, 0.02, 0.05]
    )
    assert rules.success[0] is None
    found = gpd.operating_characteristics(sims, rules)["success"][0]
    assert found.values == pytest.approx([0, 0.02, 0.05], abs=3e-4)
    assert gpd.calibrate(sims, alpha=0.05, spending=[0, 0, 0.05]).success[:2] == (None, None)


def test_a_template_keeps_its_shape():
    rules = gpd.calibrate(
        sequential(0, 50), gpd.Rules(success=special.ndtr([3, 2, 1])), alpha=0.025
    )
    assert np.diff(special.ndtri(rules.success)) == pytest.approx([-1, -1], abs=2e-3)


def test_futility_matches_the_bivariate_normal():
    found = gpd.operating_characteristics(
        sequential(0.2, (40, 110)),
        gpd.Rules(success=(None, None, 0.975), posterior_futility=(0.7, None)),
        70,
    ).isel(n=0)
    mean, rho = 0.2 * np.sqrt([70, 210]), 3**-0.5
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(
        mean - special.ndtri([0.7, 0.975])
    )
    stopped = stats.norm.cdf(special.ndtri(0.7) - mean[0])
    assert found["power"] == pytest.approx(both, abs=3 * found["power_se"].item())
    assert found["futility"].values == pytest.approx(
        [stopped] * 3, abs=3 * binomial_se(stopped, 20_000)
    )
    assert found["expected_n"] == pytest.approx(210 - 140 * found["futility"][0].item())


def test_the_standard_error_of_a_line_is_its_spread_over_seeds():
    rules, sizes, runs = gpd.Rules(success=0.975), [20, 45, 100], []
    for seed in range(60):
        sims = gpd.simulate(
            normal_design(), normal(0.25), [30, 60], reps=400, progressbar=False, random_seed=seed
        )
        runs.append(gpd.operating_characteristics(sims, rules, sizes))
    spread = np.std([run["power"] for run in runs], axis=0, ddof=1)
    assert np.mean([run["power_se"] for run in runs], axis=0) == pytest.approx(spread, rel=0.3)


def test_logit_lines_are_the_papers():
    sims, gamma = sequential(0.2, (40, 110)), 0.99
    low, high = np.sort(sims["logit_pp"].isel(analysis=0), axis=1)
    expected = (low + (160 - 40) / 70 * (high - low) >= special.logit(gamma)).mean()
    assert power(sims, gpd.Rules(success=(gamma, None, None)), 160, lines="logit")[
        0
    ] == pytest.approx(expected)


def test_a_random_truth_is_binned():
    sims = gpd.simulate(
        normal_design(), normal(pm.Normal.dist(0.3, 0.2)), [20, 50], reps=20_000, **QUIET
    )
    n = np.array([10, 35, 100, 200])
    exact = stats.norm.cdf((0.3 * np.sqrt(n) - 1.96) / np.sqrt(1 + 0.04 * n))
    found = gpd.operating_characteristics(sims, gpd.Rules(success=0.975), n)
    assert (abs(found["power"] - exact) < 3 * found["power_se"]).all()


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


def test_calibration_leaves_a_tied_value_on_one_side():
    design = gpd.Design(beta_binomial(), target="p", lower=0.2, method="quadrature")
    gamma = gpd.calibrate(gpd.simulate(design, binary(0.2), 25, **QUIET), alpha=0.07).success
    k = np.arange(26)
    critical = k[stats.beta.sf(0.2, 0.6 + k, 25.4 - k) >= gamma][0]
    assert critical == stats.binom.isf(0.07, 25, 0.2) + 1


@given(crossing=st.integers(3, 3000), tooth=st.integers(0, 6))
def test_the_search_returns_the_last_crossing(crossing, tooth):
    def passes(n):
        return n >= crossing and n != crossing + tooth

    assert stays_above_from(passes, 2, 0, 10**5) == crossing + tooth + 1


def test_spending_uses_all_of_alpha_with_few_repetitions():
    sims = sequential(0, 50, 600)
    assert power(sims, gpd.calibrate(sims, alpha=0.025, spending="obrien-fleming")) == 0.025
