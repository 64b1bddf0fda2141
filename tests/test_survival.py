"""Survival trials and their predictives."""

import dataclasses
import functools
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from scipy import integrate, interpolate, stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.simulation.pilot import run_pilot
from pymc_gpdesign.simulation.repetitions import Job, Repetitions
from pymc_gpdesign.trial.design import problem_of
from pymc_gpdesign.trial.survival.allocation import FollowUpPlan
from pymc_gpdesign.trial.survival.completion import SurvivalCompletion
from pymc_gpdesign.trial.survival.trial import censored_snapshot

import orvac
import reference
from models import QUIET, adjusted_cox, posterior, survival_data
from reference import binomial_se
from survival_designs import RULES, SIMULATIONS, cox, cox_model, exponential, exponential_model

EXPONENTIAL = survival.Exponential(0.4)


def trial(hazard=EXPONENTIAL, **options):
    options = {"log_hazard_ratio": -0.8, "accrual_rate": 10, "follow_up": 5} | options
    return survival.Trial(hazard=hazard, **options)


def spline_cumulative(t):
    log_hazard = interpolate.CubicSpline([1, 2, 4], np.log([0.2, 0.6, 0.3]), bc_type="natural")
    grid = np.linspace(0, 5, 5001)
    return np.interp(
        t,
        grid,
        integrate.cumulative_trapezoid(np.exp(log_hazard(grid.clip(1, 4))), grid, initial=0),
    )


def assert_follows(time, event, cumulative_hazard):
    """Within the Dvoretzky-Kiefer-Wolfowitz band at the 0.001 level."""
    grid = np.linspace(0.01, 4.99, 100)
    found = ((time[:, None] <= grid) & (event[:, None] == 1)).mean(axis=0)
    assert found == pytest.approx(
        -np.expm1(-cumulative_hazard(grid)), abs=1.95 / np.sqrt(len(time))
    )


@pytest.mark.parametrize(
    ("hazard", "cumulative"),
    [
        (EXPONENTIAL, lambda t: 0.4 * t),
        (survival.Weibull(0.08, 2.25), lambda t: 0.08 * t**2.25),
        (
            survival.Piecewise([1, 2], [0.5, 0, 0.2]),
            lambda t: 0.5 * np.minimum(t, 1) + 0.2 * np.maximum(t - 2, 0),
        ),
        (survival.Piecewise([1], [0.5, 0]), lambda t: 0.5 * np.minimum(t, 1)),
        (survival.Spline([1, 2, 4], [0.2, 0.6, 0.3]), spline_cumulative),
        (np.sqrt, np.sqrt),
    ],
)
def test_times_follow_each_baseline(hazard, cumulative):
    data = trial(hazard).generate(np.random.default_rng(0), 40_000, -0.8)
    assert (data["time"][data["event"] == 0] == 5).all()
    for arm in (0, 1):
        rows = data["arm"] == arm
        assert_follows(
            data["time"][rows],
            data["event"][rows],
            lambda t, arm=arm: cumulative(t) * np.exp(-0.8 * arm),
        )


def test_covariates_dropout_and_unequal_allocation():
    scenario = trial(
        dropout_rate=0.2,
        allocation=2 / 3,
        covariates=lambda rng, n: {"x": rng.normal(size=(n, 2))},
        covariate_effects={"x": [0.5, -0.3]},
    )
    data = scenario.generate(np.random.default_rng(0), 4000, -0.8)
    fitted = sm.PHReg(data["time"], np.column_stack([data["arm"], data["x"]]), data["event"]).fit()
    assert (abs(fitted.params - [-0.8, 0.5, -0.3]) < 3 * fitted.bse).all()
    lost = ((data["event"] == 0) & (data["time"] < 5)).sum()
    assert lost / data["time"].sum() == pytest.approx(0.2, rel=3 / np.sqrt(lost))
    assert data["arm"].mean() == pytest.approx(2 / 3, abs=3 * binomial_se(2 / 3, 4000))


def test_blocks_follow_each_stage_and_a_completion_finishes_an_open_block():
    plan, rng = FollowUpPlan.of(5, [0.5, 0.75], 4, (12, 28)), np.random.default_rng(0)
    arms = plan.allocate(rng, np.zeros(0), 28, 500)
    assert (arms.reshape(500, 7, 4).sum(axis=2) == [2, 2, 2, 3, 3, 3, 3]).all()
    assert len(np.unique(arms[:, :4], axis=0)) == 6
    assert not plan.allocate(rng, np.array([1, 1]), 4, 50).any()


def test_the_calendar_events_and_pending_subjects():
    sims = gpd.simulate(
        cox, trial(log_hazard_ratio=0), 100, reps=2000, predictive_draws=0, **QUIET
    ).isel(n=0)
    means, errors = sims.mean("rep"), 3 * sims.drop_vars("sample_size").std("rep") / np.sqrt(2000)
    assert means["calendar_time"][0] == pytest.approx(10, abs=errors["calendar_time"][0].item())
    in_follow_up = 1 + 10 * (1 - np.exp(-2)) / 0.4
    assert means["pending"].values == pytest.approx(
        [in_follow_up, 0], abs=errors["pending"][0].item()
    )
    assert means["events"][1] == pytest.approx(
        100 * (1 - np.exp(-2)), abs=errors["events"][1].item()
    )
    waited = sims["calendar_time"].diff("analysis")
    assert 0 < waited.min() < waited.max() <= 5 + 1e-9
    duration = gpd.operating_characteristics(sims, RULES[5])["expected_duration"]
    assert duration.item() == pytest.approx(means["calendar_time"][1].item())


@pytest.mark.parametrize(
    "predictive", [survival.Breslow(), survival.Spline(), survival.Exponential()], ids=repr
)
def test_a_pending_subjects_unseen_time_changes_no_interim_summary(predictive):
    design = gpd.Design(
        exponential_model,
        target="theta",
        upper=0,
        looks=(1, 2),
        predictive=predictive,
        method="laplace",
    )
    scenario, kinds = trial(dropout_rate=0.1), ("ip", "fp")
    run = Repetitions(
        Job(design, scenario, run_pilot(design, [scenario], 50, kinds, 0), 0, kinds, 200), 50
    )
    cohort = scenario._recruit(design, (50, 100)).draw(np.random.default_rng(0), -0.8)
    unseen = np.append(cohort.observe(0, followed_up=False).pending, np.ones(50, bool))
    assert unseen[:50].sum() > 10
    changes = {"time": 4.999, "event": 1 - cohort.data["event"]}
    data = cohort.data | {
        name: np.where(unseen, value, cohort.data[name]) for name, value in changes.items()
    }
    seeds = np.arange(6).reshape(1, 2, 3)
    before, after = (
        run.analyse([c], seeds) for c in (cohort, dataclasses.replace(cohort, data=data))
    )
    interim = [name for name in before if not name.endswith("_complete")]
    assert {"ip_sketch", "fp_sketch", "logit_pp", "events", "pending", "calendar_time"} <= set(
        interim
    )
    for name in interim:
        np.testing.assert_array_equal(before[name][:, 0], after[name][:, 0], err_msg=name)
    assert before["logit_pp"][0, 1] != after["logit_pp"][0, 1]


@functools.cache
def weibull_model():
    with pm.Model() as model:
        time, event, arm = survival_data()
        eta = pm.Normal("theta", 0, 3) * arm + pm.Normal("log_rate", 0, 3)
        shape = pm.LogNormal("shape", 0, 1)
        log_hazard = eta + pt.log(shape) + (shape - 1) * pt.log(time)
        pm.Potential("loss", (event * log_hazard - pt.exp(eta) * time**shape).sum())
    return model


@functools.cache
def piecewise_model():
    with pm.Model() as model:
        time, event, arm = survival_data()
        eta = pm.Normal("theta", 0, 3) * arm
        early, late = pm.Normal("early", 0, 3), pm.Normal("late", 0, 3)
        cumulative = pt.exp(early) * pt.minimum(time, 2) + pt.exp(late) * pt.maximum(time - 2, 0)
        pm.Potential(
            "loss",
            (event * (eta + pt.where(time < 2, early, late)) - pt.exp(eta) * cumulative).sum(),
        )
    return model


def completions(model, predictive, data, pending, points, rows):
    problem = problem_of(gpd.Design(model, target="theta", upper=0))
    complete = SurvivalCompletion(
        problem, list(data), predictive, FollowUpPlan.of(5, 0.5, None, (rows,))
    )
    batches = list(
        complete(censored_snapshot(data, pending), np.array(points), rows, np.random.default_rng(0))
    )
    return {
        name: np.concatenate(
            [
                np.broadcast_to(b.columns[name], (b.size, *b.columns[name].shape[1:]))
                for b in batches
            ]
        )
        for name in data
    }


@pytest.mark.parametrize(
    ("model", "predictive", "point", "cumulative"),
    [
        (lambda: exponential_model, survival.Exponential(), [np.log(0.4)], lambda t: 0.4 * t),
        (weibull_model, survival.Weibull(), np.log([0.08, 2.25]), lambda t: 0.08 * t**2.25),
        (
            piecewise_model,
            survival.Piecewise([2]),
            np.log([0.1, 0.7]),
            lambda t: 0.1 * t + 0.6 * np.maximum(t - 2, 0),
        ),
    ],
    ids=["exponential", "weibull", "piecewise"],
)
def test_a_parametric_completion_extends_pending_subjects_and_censors_again(
    model, predictive, point, cumulative
):
    data = {
        "time": np.array([0.7, 1.5, 5.0]),
        "event": np.array([1, 0, 0]),
        "arm": np.array([0, 1, 1]),
    }
    done = completions(
        model(), predictive, data, np.array([False, True, False]), [[-0.5, *point]] * 20_000, 4
    )
    assert (done["time"][:, [0, 2]] == [0.7, 5]).all()
    assert (done["event"][:, [0, 2]] == [1, 0]).all()
    assert (done["time"][done["event"] == 0] == 5).all()
    assert_follows(
        done["time"][:, 1],
        done["event"][:, 1],
        lambda t: np.exp(-0.5) * (cumulative(t.clip(1.5)) - cumulative(1.5)),
    )
    controls = done["arm"][:, 3] == 0
    assert_follows(done["time"][controls, 3], done["event"][controls, 3], cumulative)


def test_breslows_completion_matches_a_hand_calculation():
    data = {
        "time": np.array([1.0, 2, 3, 0]),
        "event": np.array([1, 1, 0, 0]),
        "arm": np.array([0, 1, 0, 0]),
    }
    done = completions(
        cox_model,
        survival.Breslow(),
        data,
        np.array([False, False, True, True]),
        [[np.log(2)]] * 20_000,
        4,
    )
    at_two = 1 / (1 + 2 + 1) + 1 / (2 + 1)
    assert_follows(
        done["time"][:, 3],
        done["event"][:, 3],
        lambda t: np.interp(t, [0, 1, 2, 6], [0, 1 / 4, at_two, 3 * at_two]),
    )


@pytest.mark.parametrize("predictive", [survival.Breslow(), survival.Spline()], ids=repr)
def test_future_subjects_resemble_the_enrolled_with_covariates_and_dropout(predictive):
    scenario = trial(
        survival.Weibull(0.2, 1.5),
        dropout_rate=0.1,
        covariates=lambda rng, n: {"x": rng.normal(size=(n, 2))},
        covariate_effects={"x": [0.5, -0.3]},
    )
    data = scenario.generate(np.random.default_rng(0), 8000, -0.8)
    done = completions(
        adjusted_cox("breslow"), predictive, data, np.zeros(8000, bool), [[-0.8, 0.5, -0.3]], 16_000
    )
    future = {name: values[0, 8000:] for name, values in done.items()}
    assert (
        stats.ks_2samp(*(d["time"] * (2 * d["event"] - 1) for d in (data, future))).pvalue > 0.001
    )
    fitted = sm.PHReg(
        future["time"], np.column_stack([future["arm"], future["x"]]), future["event"]
    ).fit()
    assert (abs(fitted.params - [-0.8, 0.5, -0.3]) < 3 * fitted.bse).all()


def test_the_splines_uncertainty_reaches_the_completions():
    data = trial(log_hazard_ratio=0).generate(np.random.default_rng(0), 200, 0)
    done = completions(cox_model, survival.Spline(), data, np.zeros(200, bool), [[0.0]] * 500, 4200)
    rates = done["event"][:, 200:].sum(axis=1) / done["time"][:, 200:].sum(axis=1)
    # The Poisson error of a rate from the observed events, plus that from the completed ones.
    assert np.log(rates).std() == pytest.approx(np.sqrt(1.05 / data["event"].sum()), rel=0.15)


def test_a_loss_in_log_time_takes_the_subject_who_has_just_enrolled():
    design = gpd.Design(
        weibull_model(),
        target="theta",
        upper=0,
        looks=(1, 2),
        predictive=survival.Weibull(),
        method="laplace",
    )
    sims = gpd.simulate(
        design, trial(survival.Weibull(0.08, 2.25)), 150, reps=100, predictive_draws=20, **QUIET
    )
    assert not sims["failed"].any()
    assert sims["estimate"].mean("rep").values[0] == pytest.approx([-0.8, -0.8], abs=0.08)


def test_a_predictive_of_the_wrong_family_is_refused():
    for model, message in (
        (weibull_model(), "Exponential proportional hazards"),
        (cox_model, "this loss has none"),
    ):
        design = gpd.Design(
            model,
            target="theta",
            upper=0,
            looks=(1, 2),
            predictive=survival.Exponential(),
            method="laplace",
        )
        with pytest.raises(ValueError, match=message):
            gpd.simulate(design, trial(), 80, reps=2, **QUIET)


@pytest.mark.parametrize(
    "design",
    [cox, exponential, dataclasses.replace(cox, predictive=survival.Spline())],
    ids=["breslow", "exponential", "spline"],
)
class TestEdgeCases:
    def analyse(self, design, time, event, arm, pending):
        data = {"time": time, "event": event, "arm": arm, "pending": pending}
        rules = gpd.Rules(success=0.6, interim_success=0.9, futility=0.05)
        return posterior(design, data, rules=rules, n_max=60, follow_up=5, predictive_draws=2000)

    def test_nobody_pending_makes_ip_the_verdict_on_pp(self, design):
        for arm, verdict in (([0, 0, 1, 1], 1), ([1, 1, 0, 0], 0)):
            assert (
                self.analyse(design, [1, 2, 4, 5], [1, 1, 1, 0], arm, [False] * 4)["ip"] == verdict
            )

    def test_no_events_do_not_stop_the_trial(self, design):
        found = self.analyse(design, [1, 1, 2, 2], [0] * 4, [0, 1, 0, 1], [True] * 4)
        assert 0.2 < found["fp"] < 0.8
        assert found["decision"] == "continue"

    def test_an_empty_arm_leaves_the_future_open(self, design):
        found = self.analyse(
            design, [1, 2, 3, 1], [1, 1, 0, 0], [0] * 4, [False, False, True, True]
        )
        assert (found["pp"], found["ip"]) == (pytest.approx(0.5), 0)
        assert 0.35 < found["fp"] < 0.6

    def test_zero_follow_up_gives_the_prior(self, design):
        found = self.analyse(design, [0] * 4, [0] * 4, [0, 1, 0, 1], [True] * 4)
        assert found["pp"] == pytest.approx(0.5)
        # The model's prior predicts events, half of which favour treatment; the others see none.
        expected = 0.5 * (design is exponential)
        assert found["fp"] == pytest.approx(expected, abs=3 * found["fp_se"])
        assert found["failed_refits"] == 0


@pytest.mark.parametrize("numbers", SIMULATIONS)
def test_the_six_designs_match_brute_force_and_only_design_4_drifts(numbers):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gpd.DesignWarning)
        sims = gpd.simulate(
            *SIMULATIONS[numbers], [45, 95], reps=1200, predictive_draws=400, **QUIET
        )
        gpd.operating_characteristics(sims, RULES[numbers[1]], 70)
    assert sum("estimand drifts" in str(w.message) for w in caught) == (2 if 4 in numbers else 0)
    for number in numbers:
        expected = reference.SURVIVAL_POWER.loc[number].loc[[45, 95]]
        found = gpd.operating_characteristics(sims, RULES[number])
        assert (
            abs(found["power"].values - expected["power"])
            < 3 * np.hypot(found["power_se"].values, expected["se"])
        ).all()


def test_orvac_under_the_null_matches_brute_force():
    truth, gamma, reps, success, futility, _ = reference.ORVAC[2]
    rules = orvac.rules(gamma)
    sims = gpd.simulate(
        orvac.design("breslow"),
        orvac.trial(truth),
        195,
        reps=200,
        predictive_draws=200,
        stop_under=rules,
        **QUIET,
    )
    found = (
        gpd.operating_characteristics(sims, rules).isel(n=0).sel(analysis=reference.ORVAC_ANALYSES)
    )
    assert (abs(found["futility"][:4] - futility) < 3 * binomial_se(futility, reps, 200)).all()
    assert found["power"] == pytest.approx(success[-1], abs=3 * binomial_se(success[-1], reps, 200))
