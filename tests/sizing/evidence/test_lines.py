"""Lines against normal theory."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design
from normal_trials import power, sequential
from reference import binomial_se

pytestmark = pytest.mark.quick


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
