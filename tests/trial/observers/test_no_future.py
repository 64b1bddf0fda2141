"""Whatever happens after a look changes nothing that the look gives."""

import copy
import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.trial.analysis.methods import Methods

from event_trials import cox_design, cox_model, event_trial
from models import normal_design

LOOKS = {"enrolment": (1, 1.5, 2), "events": gpd.Events(1, 1.5, 2), "dates": gpd.Dates(5, 8, 30)}


def with_losses(rng, n, truth):
    return {"y": np.where(rng.random(n) < 0.2, np.nan, rng.normal(truth, 1, n))}


@functools.cache
def repetitions(outcome, looks):
    if outcome == "times":
        design = cox_design(cox_model(True), looks=LOOKS[looks], predictive=survival.Breslow())
        scenario = event_trial(hazard=survival.Exponential(0.3), strata=[0.4, 0.6], subjects=90)
    else:
        design = normal_design(looks=LOOKS[looks], predictive="model")
        scenario = gpd.Scenario(
            with_losses, 0.3, accrual_rate=6, delay=lambda rng, n: rng.exponential(2, n)
        )
    job = Job(design, scenario, Methods("laplace", "laplace"), 1, Prediction(("ip", "fp"), 20))
    return Repetitions(job, 70 if looks == "dates" else 25)


def with_another_future(run, trial, t, rng):
    """Those yet to enter are others, and every outcome still to come is another at another time."""
    stage = trial.stages[t]
    now, enrolled = stage.looks[t].moment(stage.calendar)
    count, pending = len(stage.calendar.entry), stage.calendar.end > now
    later = now + rng.exponential(0.2, count - enrolled).cumsum()
    entry = np.append(stage.calendar.entry[:enrolled], later)
    wait = np.maximum(now - entry, 0) + rng.exponential(3, count)
    data = {
        k: np.append(v[:enrolled], rng.permutation(v[enrolled:])) for k, v in stage.data.items()
    }
    other = copy.copy(trial)
    if "time" in data:
        data["time"] = np.where(pending, wait, data["time"])
        data["event"] = np.where(pending, rng.integers(2, size=count), data["event"])
    else:
        data["y"] = np.where(pending, with_losses(rng, count, 5)["y"], data["y"])
        other._delays = np.where(pending, wait, trial._delays)
    calendar = run._recruitment.observer.calendar(data, entry, other._delays)
    other.stages = [stage._replace(data=data, calendar=calendar)] * len(trial.stages)
    return other


@pytest.mark.parametrize("looks", LOOKS)
@pytest.mark.parametrize("outcome", ["times", "values"])
@given(rep=st.integers(0, 10**6), t=st.integers(0, 1))
def test_no_look_sees_the_future(outcome, looks, rep, t):
    run = repetitions(outcome, looks)
    [trial], seeds = run.draw([rep], np.array([-0.3]))
    other = with_another_future(run, trial, t, np.random.default_rng(rep))
    np.testing.assert_equal(*(each.observe(t, followed_up=False).data for each in (trial, other)))
    before, after = (run.analyse([each], seeds) for each in (trial, other))
    for name in ("logit_pp", "ip_sketch", "fp_sketch"):
        np.testing.assert_array_equal(before[name][:, : t + 1], after[name][:, : t + 1])
    assert np.isfinite(before["fp_sketch"][:, t]).all()
    assert before["logit_pp"][0, -1] != after["logit_pp"][0, -1]
