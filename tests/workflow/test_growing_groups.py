"""Trials with more groups than the model was written for, against a closed form."""

import dataclasses
import functools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.compiler import draw_from_posterior
from pymc_gpdesign.posterior.model import Batch
from pymc_gpdesign.trial.design.design import problem_of

from models import QUIET, posterior

VISITS, BETWEEN_SD = 4, 0.5
# Of a subject's mean.
VARIANCE = BETWEEN_SD**2 + 1 / VISITS


@functools.cache
def six_subjects():
    with pm.Model():
        subject, y = pm.Data("subject", np.arange(6)), pm.Data("y", np.zeros(6))
        own = pm.Normal("own", pm.Flat("mu"), BETWEEN_SD, shape=6)
        pm.Normal("outcome", own[subject], 1, observed=y)
        return gpd.Design(target="mu", lower=0, method="laplace", looks=(1, 2))


def visits(rng, n, truth):
    subject = np.arange(n).repeat(VISITS)
    return {"subject": subject, "y": rng.normal(rng.normal(truth, BETWEEN_SD, n)[subject], 1)}


def from_model():
    def covariates(rng, n):
        return {"subject": np.arange(n).repeat(VISITS)}

    return gpd.Scenario.from_model(six_subjects(), 0.3, covariates=covariates)


def from_pilot():
    pilot = visits(np.random.default_rng(0), 12, 0)
    y = pilot["y"] - pilot["y"].mean()
    y *= np.sqrt(VARIANCE) / y.reshape(-1, VISITS).mean(axis=1).std()
    labelled = {"subject": [f"P{k}" for k in pilot["subject"]], "y": y}

    def shift(rng, rows, truth):
        return {"y": rows["y"] + truth}

    return gpd.Scenario.from_pilot(labelled, 0.3, effect=shift, unit="subject")


@pytest.mark.parametrize("scenario", [lambda: gpd.Scenario(visits, 0.3), from_model, from_pilot])
def test_each_look_has_the_subjects_who_have_entered(scenario):
    reps, sds = 200, np.sqrt(VARIANCE / np.array([15, 30]))
    sims = gpd.simulate(six_subjects(), scenario(), 15, reps=reps, **QUIET).isel(n=0)
    np.testing.assert_allclose(sims["posterior_sd"], np.tile(sds, (reps, 1)), rtol=1e-4)
    errors = (sims["estimate"].values - 0.3) / sds
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=4 / np.sqrt(reps))
    np.testing.assert_allclose(errors.std(axis=0), 1, atol=4 / np.sqrt(2 * reps))


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("laplace", 1e-3),
        pytest.param("third_order", 1e-3, marks=pytest.mark.extended),
        pytest.param("importance", 0.15, marks=pytest.mark.extended),
        pytest.param("mcmc", 0.15, marks=pytest.mark.extended),
    ],
)
def test_every_method_analyses_more_subjects(method, tolerance):
    design = dataclasses.replace(six_subjects(), method=method, looks=(1,))
    data, sd = visits(np.random.default_rng(1), 30, 0.3), np.sqrt(VARIANCE / 30)
    found = posterior(design, data)
    assert found["estimate"] == pytest.approx(data["y"].mean(), abs=tolerance * sd)
    assert found["posterior_sd"] == pytest.approx(sd, rel=tolerance)


def test_predictive_probabilities_are_refused_if_future_subjects_need_new_effects():
    design = dataclasses.replace(
        six_subjects(),
        predictive="model",
        future_covariates=lambda rng, n: {"subject": 15 + np.arange(n) // VISITS},
    )
    with pytest.raises(ValueError, match="final size from the start"):
        posterior(design, visits(np.random.default_rng(1), 15, 0.3), n_max=30 * VISITS)
    with pytest.raises(ValueError, match="final size from the start"):
        gpd.simulate(design, gpd.Scenario(visits, 0.3), 15, **QUIET)


def test_a_new_group_is_refused_whichever_completion_has_it():
    problem, subject = problem_of(six_subjects()), np.array([np.arange(6), np.arange(1, 7)])
    batch = Batch.of({"y": np.zeros(6)}, 2).with_columns(subject=subject)
    with pytest.raises(ValueError, match="final size from the start"):
        draw_from_posterior(problem, batch, ["y"], np.zeros((2, 7)), 3, np.random.default_rng(0))


def test_a_predictive_function_may_add_groups_to_real_data():
    def with_new_subjects(rng, data, parameters, n):
        new = visits(rng, n // VISITS - 15, parameters["mu"])
        new["subject"] += 15
        return {name: np.append(data[name], new[name]) for name in new}

    draws, data = 1000, visits(np.random.default_rng(1), 15, 0)
    data["y"] += 0.25 - data["y"].mean()
    design = dataclasses.replace(six_subjects(), predictive=with_new_subjects)
    found = posterior(design, data, n_max=30 * VISITS, predictive_draws=draws)
    # Under a flat prior, the final mean is normal around the present one, with the final variance.
    expected = stats.norm.cdf(0.25 / np.sqrt(VARIANCE / 30) - stats.norm.ppf(0.95))
    assert found["fp"] == pytest.approx(expected, abs=4 * np.sqrt(0.25 / draws))
