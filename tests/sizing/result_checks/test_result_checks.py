"""Each check fires on a design built to break it, and none on well-behaved ones."""

import dataclasses
import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

import closed_form
import median
import survival_designs
from models import QUIET, UNCHECKED, beta_binomial, binary, normal, normal_design, normal_mean
from reference import binomial_se

RULES = gpd.Rules(success=0.975)


def fired(table):
    warned = table[table["status"] == "warning"]
    assert warned["advice"].str.len().all()
    return set(warned["check"])


def simulate(design, scenario, n, reps=1000, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpd.DesignWarning)
        return gpd.simulate(design, scenario, n, reps=reps, **QUIET | options)


def data(draw, truth=0):
    return gpd.Scenario(lambda rng, n, truth: {"y": draw(rng, n)}, truth)


def laplace_for_a_rare_event():
    design, scenario = (
        gpd.Design(beta_binomial(), target="p", upper=0.3, method="laplace"),
        binary(0.05),
    )
    return gpd.diagnose(simulate(design, scenario, 15, 50), design=design, scenario=scenario)


def predicting():
    design = normal_design(looks=(1, 2), predictive="model")
    return simulate(design, normal(0.3), 20, 40, predictive_draws=100)


def loops_that_ended_early():
    sims = predicting()
    sims["fp_draws"] = xr.full_like(sims["failed"], 10, int)
    return gpd.diagnose(sims, gpd.Rules(success=0.975, futility=0.5))


def refits_that_mixed_poorly():
    sims = predicting()
    poor = xr.full_like(sims["failed"], 30, int)
    return gpd.diagnose(sims.assign(poor_refits=poor, refits_by_mcmc=poor))


def an_estimand_that_moves_with_follow_up():
    """A larger trial has its events sooner after entry, and its estimates are 0.5 sd higher."""
    sims = closed_form.simulations(0.2, [50, 100], (1,), 1000, 0)
    is_larger, ones = sims["n"] == 100, xr.ones_like(sims["estimate"])
    sims = sims.assign(
        estimate=sims["estimate"] + 0.05 * is_larger,
        events=ones * sims["n"],
        subjects=ones * sims["n"] * (2 + is_larger),
    )
    return gpd.diagnose(sims.assign_attrs(looks_by="events"))


def too_few_events():
    sims = closed_form.simulations(0.2, [50], (1,), 1000, 0)
    return gpd.diagnose(sims.assign(short=sims["failed"] | (sims["rep"] < 20)))


BROKEN = {
    "predictive loops": loops_that_ended_early,
    "estimand across n": an_estimand_that_moves_with_follow_up,
    "events reached": too_few_events,
    # A shift that the whole trial shares keeps the mean skewed at any n.
    "normal estimator": lambda: gpd.diagnose(
        simulate(
            normal_design(),
            data(lambda rng, n: np.full(n, (rng.exponential() - 1) * n**-0.5)),
            [40, 80],
        )
    ),
    "stable variance": lambda: gpd.diagnose(
        simulate(
            normal_design(normal_mean(0.3, 0.15)),
            data(lambda rng, n: rng.normal(0.3, (1 + 44 / n) ** 0.5, n), 0.3),
            [20, 200],
        )
    ),
    "posterior variance": lambda: gpd.diagnose(
        simulate(normal_design(), data(lambda rng, n: rng.normal(0, 2**0.5, n)), [40, 80])
    ),
    "estimand drift": lambda: gpd.diagnose(
        simulate(*survival_designs.SIMULATIONS[3, 4], 45, predictive_draws=0)
    ).query("check not in ('posterior variance', 'estimand')"),
    "estimand": lambda: gpd.diagnose(
        simulate(normal_design(), data(lambda rng, n: rng.normal(2, 1, n), np.log(2)), 40)
    ),
    "approximation": laplace_for_a_rare_event,
    "lines": lambda: gpd.diagnose(
        simulate(
            normal_design(),
            data(lambda rng, n: rng.normal(0.3 if n == 60 else 0.2, 1, n), 0.2),
            [40, 60, 80],
        ),
        RULES,
    ),
    "extrapolation": lambda: gpd.diagnose(
        simulate(normal_design(), normal(0.2), [20, 40]), RULES, 400
    ),
    "information seen": lambda: gpd.diagnose(
        simulate(normal_design(looks=(1, 2)), normal(0.2, accrual_rate=10, delay=8), [100, 400]),
        RULES,
    ),
    "predictive draws": lambda: gpd.diagnose(
        simulate(
            normal_design(looks=(1, 2), predictive="model"),
            normal(0.2),
            20,
            10,
            predictive_draws=100,
        ),
        gpd.Rules(success=0.975, futility=0.02),
    ),
    "effective draws": lambda: gpd.diagnose(
        simulate(normal_design(method="mcmc"), normal(0.2), 20, 10), gpd.Rules(success=0.9995)
    ),
    "sampler": lambda: gpd.diagnose(
        simulate(normal_design(method="mcmc", draws=50, tune=50), normal(0.2), 20, 10)
    ),
}


@pytest.mark.parametrize("check", BROKEN)
def test_a_check_fires_on_the_design_that_breaks_it(check):
    assert fired(BROKEN[check]()) == {check}


def test_the_sampler_check_covers_the_refits():
    warned = refits_that_mixed_poorly().query("status == 'warning'")
    assert [finding[:17] for finding in warned["finding"]] == ["30% of the refits"]


def test_the_variance_check_says_how_to_mend_the_learning_rate():
    design = dataclasses.replace(median.design, learning_rate=10.0, method="quadrature")
    [row] = (
        gpd.diagnose(simulate(design, median.null, 150, 2000))
        .query("status == 'warning'")
        .itertuples()
    )
    mended = dataclasses.replace(design, learning_rate=10 / row.value)
    assert f"divide the learning rate by {row.value:.3g}" in row.advice
    assert not fired(gpd.diagnose(simulate(mended, median.null, 150, 2000)))


WELL_BEHAVED = {
    "median": lambda: (
        median.design,
        median.null,
        median.alternative,
        {"n_start": 180, "power": 0.9},
    ),
    "rpact, constant": lambda: (normal_design(looks=(1, 2, 3)), normal(0), normal(0.2), {}),
    "rpact, O'Brien-Fleming": lambda: (
        normal_design(looks=(1, 2, 3)),
        normal(0),
        normal(0.2),
        {"spending": "obrien-fleming"},
    ),
    "design 1": lambda: (
        survival_designs.exponential,
        *(survival_designs.trial(survival.Exponential(0.4), effect) for effect in (0, -0.8)),
        {"rules": survival_designs.RULES[1]},
    ),
    "design 5": lambda: (
        survival_designs.cox,
        *(survival_designs.trial(survival_designs.weibull, effect) for effect in (0, -0.8)),
        {"rules": survival_designs.RULES[5]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WELL_BEHAVED)
def test_a_well_behaved_design_stays_quiet(name):
    design, null, alternative, options = WELL_BEHAVED[name]()
    options = {"alpha": 0.025, "power": 0.8, "n_start": 45, "reps": 2000} | options
    result = gpd.find_sample_size(design, null=null, alternative=alternative, **options | QUIET)
    table = gpd.diagnose(result)
    assert set(table["status"]) == {"ok"}
    assert {
        "normal estimator",
        "stable variance",
        "posterior variance",
        "approximation",
        "lines",
    } <= set(table["check"])
    assert not fired(gpd.diagnose(result.alternative_sims))
    assert "Warning" not in result.summary()


def sometimes_undefined(share):
    """A normal mean whose learning rate is undefined in this share of data sets."""
    with pm.Model() as model:
        y, omega = pm.Data("y", np.zeros(3)), pm.Data("omega", 1.0)
        pm.Potential("loss", -omega * ((y - pm.Flat("mu")) ** 2).sum() / 2)
    return normal_design(
        model, learning_rate=lambda d: np.nan if d["y"][0] * 1e6 % 1 < share else 1.0
    )


def test_failed_fits_stay_in_the_denominator_with_their_reason():
    with pytest.warns(gpd.DesignWarning, match="learning rate was undefined"):
        result = gpd.find_sample_size(
            sometimes_undefined(0.1),
            null=normal(0),
            alternative=normal(0.3),
            alpha=0.05,
            power=0.8,
            n_start=90,
            reps=2000,
            **UNCHECKED,
        )
    sims, found = result.alternative_sims, result.confirmed
    reason = sims["failure_reason"]
    meanings = reason.attrs["flag_meanings"].split()
    assert (reason == sims["failed"] * meanings.index("no_learning_rate")).all()
    assert found["failed_share"] == pytest.approx(0.1, abs=3 * binomial_se(0.1, 2000))
    assert found["power"] + found["failed_share"] <= 1
    assert found["coverage"] == pytest.approx(0.95 * 0.9, abs=3 * found["coverage_se"].item())
    assert found["estimated_trials"] == round(2000 * (1 - found["failed_share"].item()))
    assert "failed fits could move it by" in result.summary()
    assert (result.summary(kind="characteristics")["failed_fits"] > 0.08).all()
    table = gpd.diagnose(result)
    assert set(table.query("status == 'warning'")["check"]) <= {"failed fits", "search"}
    assert result.summary().count("Warning:") == (table["status"] == "warning").sum()


def test_a_large_share_of_failures_is_an_early_error_that_keeps_the_trials():
    design = sometimes_undefined(0.5)
    with pytest.raises(ValueError, match=r"above max_failed=0\.2.*learning rate") as caught:
        gpd.simulate(design, normal(0), 20, reps=100_000, **QUIET)
    assert 0 < caught.value.sims["done"].sum() < 10_000
    assert simulate(design, normal(0), 20, 200, max_failed=1)["failed"].mean() > 0.3
