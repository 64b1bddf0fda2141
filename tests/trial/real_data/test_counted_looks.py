"""Predictions and real data where looks fall by events or on dates."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from event_trials import RULES, cox_design, event_trial
from models import QUIET, normal, normal_design, posterior
from survival_designs import exponential_model


def normal_prediction(z, share):
    """Of success, when this share of the final information has given the statistic z."""
    return stats.norm.cdf((z - 1.96 * np.sqrt(share)) / np.sqrt(1 - share))


@pytest.mark.parametrize(
    ("looks", "n", "model", "predictive"),
    [
        (gpd.Events(1, 2), 100, None, survival.Breslow()),
        (gpd.Dates(22, 33), 400, exponential_model, survival.Exponential()),
    ],
)
def test_fp_of_a_survival_trial_follows_normal_theory(looks, n, model, predictive):
    design = cox_design(model, looks=looks, predictive=predictive)
    trial = event_trial(subjects=400 if isinstance(looks, gpd.Events) else None)
    sims = gpd.simulate(design, trial, n, reps=100, predictive_draws=500, **QUIET).isel(n=0)
    share = sims["events"][:, 0] / sims["events"][:, 1].mean()
    expected = normal_prediction(-(sims["estimate"] / sims["posterior_sd"])[:, 0], share)
    gaps = gpd.predictive_probabilities(sims, 0.975)["fp"].values[0, :, 0] - expected
    assert abs(gaps.mean()) < 0.01
    assert gaps.std() < 0.03


@pytest.mark.parametrize(
    ("looks", "n_max", "date", "final"),
    [(gpd.Events(1, 2), 80, None, 80), (gpd.Dates(6, 9), 90, 6, 70)],
)
def test_real_outcomes_are_completed_as_far_as_the_final_look(looks, n_max, date, final):
    y = np.r_[np.resize([-0.75, 1.25], 40), np.full(20, np.nan)]
    found = posterior(
        normal_design(looks=looks, predictive="model"),
        {"y": y, "entry": np.arange(1, 61) / 10},
        rules=gpd.Rules(success=0.975, futility=0.1),
        n_max=n_max,
        date=date,
        scenario=normal(0, accrual_rate=10, delay=2),
    )
    z = ndtri(found["pp"])
    assert found["ip"] == pytest.approx(normal_prediction(z, 40 / 60), abs=3 * found["ip_se"])
    assert found["fp"] == pytest.approx(normal_prediction(z, 40 / final), abs=3 * found["fp_se"])


def test_real_events_tell_which_analysis_it_is():
    sims = gpd.simulate(cox_design(), event_trial("no effect"), 80, reps=20, **QUIET)
    ends = gpd.trial_outcomes(sims, RULES).isel(n=0)
    decisions = set()
    for rep in (ends["futility"].values.argmax(), ends["futility"].values.argmin()):
        last = int(ends["last_analysis"][rep])
        data = gpd.replay(cox_design(), event_trial("no effect"), sims, rep=rep, analysis=last).data
        decisions.add(posterior(cox_design(), data, rules=RULES, n_max=240)["decision"])
    assert decisions == {"futility", "failure"}
    with pytest.raises(ValueError, match="`scenario`"):
        posterior(
            cox_design(predictive=survival.Breslow()),
            data | {"pending": data["event"] == 0},
            rules=gpd.Rules(success=0.975, futility=0.1),
            n_max=720,
        )
