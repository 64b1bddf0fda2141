"""Whatever happens after a look changes nothing that the look gives."""

import dataclasses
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
from pymc_gpdesign.trial.timeline.moments import Calendar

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


def with_another_future(timeline, t, rng):
    """Those yet to enter are others, and every outcome still to come is another at another time."""
    calendar = timeline.calendar
    now, enrolled = timeline.looks[t].moment(calendar)
    count, open_ = len(calendar.entry), calendar.end > now
    later = now + rng.exponential(0.2, count - enrolled).cumsum()
    entry = np.append(calendar.entry[:enrolled], later)
    end = np.where(open_, np.maximum(entry, now) + rng.exponential(3, count), calendar.end)
    data = {
        k: np.append(v[:enrolled], rng.permutation(v[enrolled:])) for k, v in timeline.data.items()
    }
    if "time" in data:
        data["time"] = np.where(open_, end - entry, data["time"])
        data["event"] = np.where(open_, rng.integers(2, size=count), data["event"])
        changed = Calendar(entry, end, data["event"] == 1)
    else:
        data["y"] = np.where(open_, with_losses(rng, count, 5)["y"], data["y"])
        changed = Calendar(entry, end, ~np.isnan(data["y"]), {"y": end})
    return dataclasses.replace(timeline, data=data, calendar=changed)


@pytest.mark.parametrize("looks", LOOKS)
@pytest.mark.parametrize("outcome", ["times", "values"])
@given(rep=st.integers(0, 10**6), t=st.integers(0, 1))
def test_no_look_sees_the_future(outcome, looks, rep, t):
    run = repetitions(outcome, looks)
    [timeline], seeds = run.draw(rep, np.array([-0.3]))
    other = with_another_future(timeline, t, np.random.default_rng(rep))
    np.testing.assert_equal(*(own.observe(t, followed_up=False).data for own in (timeline, other)))
    before, after = (run.analyse([own], seeds) for own in (timeline, other))
    for name in ("logit_pp", "ip_sketch", "fp_sketch"):
        np.testing.assert_array_equal(before[name][:, : t + 1], after[name][:, : t + 1])
    assert np.isfinite(before["fp_sketch"][:, t]).all()
    assert before["logit_pp"][0, -1] != after["logit_pp"][0, -1]
