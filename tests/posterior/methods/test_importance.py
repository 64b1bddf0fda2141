"""Importance sampling against closed forms and grids."""

import functools
import json

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_gpdesign as gpd

from exact import borrowing, on_grid, rare_events, simulated, student, unknown_variance, zoo_design
from marks import unplanned_look
from models import posterior


def assert_unbiased(sims, expected):
    """Assert that the error over seeds is small, and no larger than is stated."""
    errors = sims["probit"].values - expected
    assert abs(errors.mean()) < 0.03
    assert errors.std() < 1.3 * np.sqrt((sims["probit_se"] ** 2).mean()) < 0.065


@pytest.mark.parametrize("z", [0.3, 1.96, 3.2])
def test_students_t_with_few_degrees_of_freedom(z):
    y = np.random.default_rng(0).normal(size=7)
    lower = student(y).isf(special.ndtr(z))
    design = gpd.Design(unknown_variance(), target="mu", lower=lower, method="importance")
    sims = simulated(design, {"y": y}, 100)
    assert_unbiased(sims, z)
    assert sims["ci_upper"].mean() == pytest.approx(student(y).ppf(0.975), abs=0.05 * stats.sem(y))


@pytest.mark.quick
def test_a_mixture_prior_in_conflict():
    data = {"size": np.array([30, 60]), "r": np.array([15, 40])}
    assert_unbiased(
        simulated(zoo_design("robust_map", method="importance"), data, 100), borrowing(data)
    )


def test_an_arm_without_events():
    data, expected = rare_events((3, 0), 150)
    assert_unbiased(simulated(zoo_design("rare", method="importance"), data, 100), expected)


@functools.cache
def two_groups(loss):
    with pm.Model() as model:
        arm, x, y = (pm.Data(name, np.zeros(3)) for name in ("arm", "x", "y"))
        cut = pm.Normal("a", 0, 2) + pm.Normal("theta", 0, 2) * arm
        terms = (
            pt.maximum(0.75 * (x - cut), 0.25 * (cut - x))
            if loss == "check"
            else pt.neq(x > cut, y > 0)
        )
        pm.Potential("loss", -terms.sum())
    return model


@pytest.mark.parametrize("loss", ["check", "step"])
def test_losses_with_kinks_and_steps_by_default(loss):
    rng, arm = np.random.default_rng(0), np.arange(80) % 2
    x = rng.normal(0.5 * arm, 1)
    y = 1.0 * (0.3 * rng.logistic(size=80) < x - 0.5 * arm)

    def total_loss(cut, rows):
        r = x[rows] - (grid := np.linspace(-9, 9, 18_001))[:, None]
        terms = np.maximum(0.75 * r, -0.25 * r) if loss == "check" else (r > 0) != (y[rows] > 0)
        return np.interp(cut, grid, terms.sum(axis=1))

    expected = on_grid(
        lambda a, theta: (
            -total_loss(a, arm == 0) - total_loss(a + theta, arm == 1) - (a**2 + theta**2) / 8
        ),
        lambda a, theta: theta > 0,
        (-3, 3),
        (-4, 4),
    )
    design = gpd.Design(two_groups(loss), target="theta", lower=0)
    sims = simulated(design, {"arm": arm, "x": x, "y": y}, 100)
    assert json.loads(sims.attrs["method_shares"]) == {"importance": 1}
    assert_unbiased(sims, expected)


@functools.cache
def two_modes():
    with pm.Model() as model:
        arm, y, centre = (
            pm.Data("arm", np.zeros(3)),
            pm.Data("y", np.zeros(3)),
            pm.Data("centre", 0.0),
        )
        effect = (pm.Normal("theta", 1, 1) - centre) ** 2
        pm.Normal("obs", pm.Flat("a") + effect * arm, 1, observed=y)
    return model


@pytest.mark.parametrize("method", ["auto", "importance"])
@pytest.mark.parametrize(("centre", "n"), [(0, 10), (0, 20_000), (0.5, 100)])
def test_a_second_mode_is_found_for_every_seed(method, centre, n):
    arm, theta = np.arange(n) % 2, np.linspace(-4, 5, 900_001)
    density = special.softmax(
        stats.norm.logpdf(theta, 1) - n / 8 * ((theta - centre) ** 2 - 2) ** 2
    )
    design = gpd.Design(two_modes(), target="theta", lower=centre, method=method)
    sims = simulated(design, {"arm": arm, "y": 2.0 * arm, "centre": np.array(centre)}, 20)
    assert sims["probit"].values == pytest.approx(
        special.ndtri(density[theta > centre].sum()), abs=0.15
    )


def test_it_fails_on_an_improper_posterior():
    with pm.Model():
        arm, y = pm.Data("arm", np.zeros(3)), pm.Data("y", np.zeros(3, int))
        pm.Bernoulli("obs", logit_p=pm.Flat("a") + pm.Flat("theta") * arm, observed=y)
        design = gpd.Design(target="theta", upper=0, method="importance")
    with pytest.raises(ValueError, match="failed on every data set"):
        simulated(design, rare_events((4, 0), 20)[0])


def test_real_data_get_many_more_draws():
    data = {"size": np.array([30, 60]), "r": np.array([15, 40])}
    found = posterior(zoo_design("robust_map"), data)
    assert found["method"] == "importance"
    assert 0 < found["pp_se"] < 5e-4
    assert found["pp"] == pytest.approx(special.ndtr(borrowing(data)), abs=4 * found["pp_se"])


@pytest.mark.parametrize("method", ["auto", "importance"])
@unplanned_look
def test_its_draws_serve_predictive_probabilities(method):
    y = np.random.default_rng(1).normal(0.4, 1, 8)
    design = gpd.Design(unknown_variance(), target="mu", lower=0, predictive="model", method=method)
    found = posterior(design, {"y": y}, rules=gpd.Rules(success=0.95, futility=0.1), n_max=30)
    rng = np.random.default_rng(2)
    sd = y.std(ddof=1) * np.sqrt(7 / rng.chisquare(7, (200_000, 1)))
    future = rng.normal(rng.normal(y.mean(), sd / 8**0.5), sd, (200_000, 22))
    whole = np.hstack([np.tile(y, (200_000, 1)), future])
    expected = (stats.ttest_1samp(whole, 0, axis=1, alternative="greater").pvalue <= 0.05).mean()
    assert found["fp"] == pytest.approx(expected, abs=3.5 * found["fp_se"])
