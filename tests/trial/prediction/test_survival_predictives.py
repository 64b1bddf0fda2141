"""Completing survival data."""

import dataclasses
import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.posterior.model import Censoring
from pymc_gpdesign.trial.design.design import problem_of
from pymc_gpdesign.trial.observers.censoring import censored_snapshot
from pymc_gpdesign.trial.prediction.survival_completion import SurvivalCompletion
from pymc_gpdesign.trial.subjects.rows import SubjectRows
from pymc_gpdesign.trial.timeline.follow_up_plan import FollowUpPlan

from marks import unplanned_look
from models import QUIET, adjusted_cox, posterior, survival_data
from survival_designs import cox, cox_model, exponential, exponential_model
from survival_trials import assert_follows, trial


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
        problem,
        SubjectRows((tuple(data),), (rows,), censoring=Censoring()),
        predictive,
        FollowUpPlan.of(5, 0.5, None, (rows,)),
    )
    batches = list(
        complete(
            censored_snapshot(data, pending, Censoring()),
            np.array(points),
            (rows,),
            np.random.default_rng(0),
        )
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


@pytest.mark.lowest_versions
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
# On four subjects Laplace's method is rightly doubted.
@pytest.mark.filterwarnings("ignore:By laplace")
@unplanned_look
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
