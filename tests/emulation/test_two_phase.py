"""Emulated simulations give the figures of exact ones, however poor the emulator is."""

import functools

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from emulated import emulated, fitted_exactly
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign.common.tails import logit_to_probit, probit_to_logit
from pymc_gpdesign.emulation import two_phase

import several
import zoo
from models import normal, normal_design, regression, regression_data

RULES = gpd.Rules(success=0.975)
N, EFFECT = 50, 0.4
POWER = stats.norm.cdf(EFFECT * N**0.5 - stats.norm.ppf(0.975))


def assert_agrees(design, scenario, n, rules, reps, names=("power",)):
    """The correction's error is a part of the standard error, so three of those are ample."""
    sims = emulated(design, scenario, n, rules, reps=reps, cores=2)
    exact = fitted_exactly(design, scenario, sims)
    fitted = np.flatnonzero(~sims["emulated"].values[0])
    assert fitted.size < sims.sizes["rep"]
    for name in ("logit_pp", "estimate", "ci_lower", "truth"):
        xr.testing.assert_equal(sims[name].isel(rep=fitted), exact[name].isel(rep=fitted))
    found, expected = (gpd.operating_characteristics(each, rules) for each in (sims, exact))
    for name in names:
        assert (abs(found[name] - expected[name]) <= 3 * found[f"{name}_se"] + 1e-12).all(), name
    return sims, found


@pytest.mark.quick
def test_few_fits_give_the_precision_of_exact_trials():
    names = ("power", "bias", "coverage", "interval_width")
    sims, found = assert_agrees(normal_design(), normal(EFFECT), N, RULES, 4000, names)
    assert (~sims["emulated"]).sum() < 400
    assert found["power_se"] <= np.sqrt(found["power"] * (1 - found["power"]) / 4000)
    assert found["exact_trials"] == found["estimated_trials"] == (~sims["emulated"]).sum()
    assert sims["ci_lower"].where(sims["emulated"]).isnull().all()
    outcomes = gpd.trial_outcomes(sims, RULES)
    xr.testing.assert_equal(outcomes["emulated"], sims["emulated"])


def shifted(probits, rng):
    return probits + 0.3


def reversed_far_from_the_threshold(probits, rng):
    return np.where(rng.random(probits.shape) < 0.1, 4 - probits, probits)


def unrelated(probits, rng):
    return rng.normal(size=probits.shape)


@pytest.mark.parametrize("spoil", [shifted, reversed_far_from_the_threshold, unrelated])
def test_an_emulator_that_is_wrong_and_sure_of_itself_biases_nothing(spoil, monkeypatch):
    emulate, rng = two_phase.emulate, np.random.default_rng(0)

    def wrong(*arguments):
        right = emulate(*arguments)
        probits = spoil(logit_to_probit(right.summaries["logit_pp"]), rng)
        return right._replace(summaries=right.summaries | {"logit_pp": probit_to_logit(probits)})

    monkeypatch.setattr(two_phase, "emulate", wrong)
    # With the usual floor, far more runs would be needed to tell a bias from noise.
    monkeypatch.setattr(two_phase, "LEAST_CHANCE_IN_CONFIRMATION", 0.25)
    runs = [
        emulated(normal_design(), normal(EFFECT), N, RULES, reps=800, seed=k) for k in range(30)
    ]
    figures = xr.concat([gpd.operating_characteristics(sims, RULES) for sims in runs], "run")
    uncorrected = np.mean([sims["logit_pp"] > probit_to_logit(1.96) for sims in runs])
    errors, ses = figures["power"].values - POWER, figures["power_se"].values
    se_of_mean = np.sqrt(np.mean(ses**2) / len(runs))
    assert abs(uncorrected - POWER) > 4 * se_of_mean
    assert abs(errors.mean()) < 3 * se_of_mean
    assert 0.001 < stats.chi2.cdf(np.sum((errors / ses) ** 2), len(runs)) < 0.999


def with_rare_outliers():
    def generate(rng, n, truth):
        data = regression_data(rng, n, truth)
        return data | {"y": data["y"] + 60 * (rng.random(n) < 0.0003)}

    design = gpd.Design(regression("squared"), target="effect", lower=0, learning_rate="sandwich")
    return design, None, gpd.Scenario(generate, 0.5), 80


@pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")
@pytest.mark.parametrize(
    "example", [zoo.conflict, zoo.quantile, zoo.rare, zoo.cluster, with_rare_outliers]
)
def test_models_on_which_the_emulator_is_poor(example):
    design, _, alternative, n = example()
    assert_agrees(design, alternative, n, RULES, 800)


@functools.cache
def spike_and_slab():
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3))
        mean = pm.Normal("mu", 0, 2) + 0.2 * pm.Bernoulli("is_shifted", 0.3)
        pm.Normal("obs", mean, 1, observed=y)
    return gpd.Design(model, target="mu", lower=0, draws=150, tune=50)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")
def test_a_model_with_a_discrete_parameter():
    assert_agrees(spike_and_slab(), normal(0.9), N, RULES, 300)


def test_several_looks_with_pending_outcomes_and_futility():
    rules = gpd.Rules(success=(0.999, 0.99, 0.975), posterior_futility=0.4)
    scenario = normal(stats.norm(0.25, 0.1), accrual_rate=10, delay=1.0)
    names = ("success", "futility", "ended", "expected_n", "expected_duration")
    sims, found = assert_agrees(normal_design(looks=(1, 2, 3)), scenario, 40, rules, 3000, names)
    assert sims["logit_pp_complete"].notnull().all()
    assert (found["success_se"] ** 2 <= found["success"] * (1 - found["success"]) / 3000).all()


@pytest.mark.parametrize("hypotheses", [several.ENDPOINTS, several.JOINT])
def test_several_hypotheses(hypotheses):
    design = several.endpoints(hypotheses=hypotheses, looks=(1, 2))
    rules = gpd.Rules(success=0.98, require="each" if len(hypotheses) > 1 else "all")
    names = ("power", "claimed", "all_true_claims", "expected_n")
    assert_agrees(design, several.effects(0.4, 0.3), 60, rules, 2000, names)


def test_equivalence():
    design = normal_design(lower=-0.4, upper=0.4)
    assert_agrees(design, normal(0.05), N, gpd.Rules(success=0.95), 2000)


@pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")
def test_after_a_failed_fit_every_trial_is_fitted():
    design = gpd.Design(
        regression("squared"),
        target="effect",
        lower=0,
        learning_rate=lambda data: np.nan if data["y"][0] > data["y"][1:].max() else 1.0,
    )
    scenario = gpd.Scenario(regression_data, 0.5)
    sims = emulated(design, scenario, 60, RULES, reps=500)
    assert sims["failed"].any()
    xr.testing.assert_identical(sims, fitted_exactly(design, scenario, sims))


def test_an_emulator_that_does_not_pay_is_dropped(monkeypatch):
    design, _, alternative, n = zoo.ancova()
    assert "emulated" in emulated(design, alternative, n, RULES, reps=2000, is_optional=True)
    rng = np.random.default_rng(0)
    monkeypatch.setattr(
        "pymc_gpdesign.posterior.features.newton_steps.NewtonFeatures.of",
        lambda self, problem, batch, layout: rng.normal(size=(batch.size, 5)),
    )
    sims = emulated(design, alternative, n, RULES, reps=2000, is_optional=True)
    xr.testing.assert_identical(sims, fitted_exactly(design, alternative, sims))
