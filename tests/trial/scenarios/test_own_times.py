"""A user's own times to an event, and models with pm.Censored."""

import functools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from event_trials import cox_design
from models import QUIET, normal_design, posterior
from reference import binomial_se


@functools.cache
def censored(time_name="time", event_name="event"):
    with pm.Model() as model:
        time, event, arm = (pm.Data(name, np.ones(3)) for name in (time_name, event_name, "arm"))
        rate = pm.math.exp(pm.Normal("a", 0, 10) + pm.Normal("theta", 0, 10) * arm)
        upper = pm.math.switch(event, np.inf, time)
        pm.Censored("obs", pm.Exponential.dist(rate), None, upper, observed=time)
    return model


def delayed_effect(rng, n, truth):
    """A median of 12 months, no effect for 4, and follow-up for 24."""
    arm, untreated = np.arange(n) % 2, rng.exponential(12 / np.log(2), n)
    time = np.where(untreated < 4, untreated, 4 + (untreated - 4) * np.exp(-truth * arm))
    return {"time": np.minimum(time, 24), "event": time < 24, "arm": arm}


def log_rank(time, event, arm):
    order = np.argsort(-time)
    event, arm = event[order], arm[order]
    share = np.cumsum(arm) / np.arange(1, len(arm) + 1)
    return -(event * (arm - share)).sum() / np.sqrt((event * share * (1 - share)).sum())


@pytest.mark.filterwarnings("ignore:The estimand drifts")
def test_a_generators_times_are_censored_at_each_look():
    n, reps, truth, rng, wins = 200, 6000, np.log(0.6), np.random.default_rng(0), []
    for _ in range(reps):
        whole, entry = delayed_effect(rng, 2 * n, truth), rng.exponential(1 / 20, n).cumsum()
        time, event, arm = (column[:n] for column in whole.values())
        seen = entry[-1] - entry
        interim = log_rank(np.minimum(time, seen), event & (time <= seen), arm)
        wins.append(interim >= 0 and log_rank(**whole) > 1.96)
    scenario = gpd.Scenario(delayed_effect, truth, accrual_rate=20)
    sims = gpd.simulate(cox_design(looks=(1, 2)), scenario, n, reps=reps, **QUIET)
    rules = gpd.Rules(success=(None, 0.975), posterior_futility=0.5)
    power = gpd.operating_characteristics(sims, rules)["power"].item()
    assert power == pytest.approx(np.mean(wins), abs=3 * binomial_se(power, reps, reps))


def test_times_that_would_be_seen_whole_at_an_interim_are_refused():
    with pytest.raises(ValueError, match="follow-up that has not happened yet"):
        gpd.simulate(cox_design(looks=(1, 2)), gpd.Scenario(delayed_effect, 0), 30)


def test_times_under_other_names_have_looks_by_events():
    def generate(rng, n, truth):
        own = delayed_effect(rng, n, truth).values()
        return dict(zip(["days", "died", "arm"], own, strict=True))

    design = cox_design(censored("days", "died"), looks=gpd.Events(1, 2))
    sims = gpd.simulate(design, gpd.Scenario(generate, 0, accrual_rate=9), 50, reps=50, **QUIET)
    assert (sims["events"] == [50, 100]).all()
    assert sims["posterior_sd"].mean("rep").values[0] == pytest.approx([0.283, 0.2], rel=0.03)


@pytest.mark.parametrize(
    ("names", "predictive"),
    [
        (("time", "event"), "model"),
        (("days", "died"), "model"),
        (("time", "event"), survival.Exponential()),
    ],
)
def test_a_censored_likelihood_is_completed_from_the_time_survived(names, predictive):
    rng, arm = np.random.default_rng(2), np.arange(80) % 2
    whole, seen = rng.exponential(10 * np.exp(0.5 * arm)), rng.uniform(1, 20, 80)
    data = {names[0]: np.minimum(whole, seen), names[1]: whole < seen, "arm": arm}
    found = posterior(
        cox_design(censored(*names), looks=(1, 2), predictive=predictive),
        data | {"pending": whole >= seen},
        rules=gpd.Rules(success=0.975, futility=0.05),
        n_max=160,
        follow_up=20,
    )
    # By conjugate draws of each arm's rate and a Wald test, 20,000 times.
    assert found["fp"] == pytest.approx(0.593, abs=3 * binomial_se(0.593, 10_000, 20_000))
    assert (found["decision"], found["failed_refits"]) == ("continue", 0)


def test_a_likelihood_that_reads_its_own_outcome_is_not_run_forwards():
    with pm.Model() as model:
        y = pm.Data("y", np.ones(3))
        pm.Normal("obs", pm.Normal("mu") + 0.1 * y.mean(), observed=y)
    with pytest.raises(ValueError, match="computed from 'y' itself"):
        posterior(normal_design(model, looks=(1, 2), predictive="model"), {"y": [1, 2]}, n_max=4)


def assigned(shares, cap):
    """Return a `generate` that has these shares in arm 1 in its two halves, and this cap."""

    def generate(rng, n, truth):
        arm = (rng.random(n) < np.repeat(shares, [n // 2, n - n // 2])).astype(int)
        time = rng.exponential(np.exp(-truth * arm))
        return {"time": np.minimum(time, cap), "event": time < cap, "arm": arm}

    return generate


@pytest.mark.parametrize(
    ("shares", "cap"),
    [((0.5, 0.5), 2), ((0.55, 0.55), 6.5), ((1 / 8, 1 / 8), np.inf), ((0.5, 0.75), 2)],
)
def test_predictions_follow_the_generators_allocation_and_cap(shares, cap):
    design = cox_design(looks=(1, 2), predictive=survival.Breslow())
    scenario = gpd.Scenario(assigned(shares, cap), 0, accrual_rate=5)
    plan = scenario._recruit(design, (50, 100)).follow_up
    assert plan.follow_up == cap
    assert plan.shares == pytest.approx(np.repeat(shares, 50), abs=4 * binomial_se(0.5, 20_000))


def test_a_units_rows_enter_together_and_are_censored_apart():
    def generate(rng, n, truth):
        subject = np.arange(n).repeat(2)
        time = rng.exponential(np.tile([5, 20], n))
        return {"subject": subject, "arm": subject % 2, "time": time, "event": np.ones(2 * n)}

    scenario, reps = gpd.Scenario(generate, 0, accrual_time=10, unit="subject"), 400
    sims = gpd.simulate(cox_design(looks=gpd.Dates(5, 12)), scenario, 60, reps=reps, **QUIET)
    entry = np.linspace(0, 10, 100_001)
    for analysis, date in ((1, 5), (2, 12)):
        followed = (date - entry).clip(min=0)
        events = 60 * np.mean(2 - np.exp(-followed / 5) - np.exp(-followed / 20))
        for name, expected in (("subjects", 60 * min(date / 10, 1)), ("events", events)):
            counts = sims[name].sel(analysis=analysis)
            assert counts.mean() == pytest.approx(expected, abs=4 * counts.std().item() / reps**0.5)


@pytest.mark.parametrize("share", [1 / 8, 3 / 7, 0.37, 0.55])
@pytest.mark.parametrize("n", [10, 300])
def test_a_small_trials_allocation_is_measured_as_well_as_a_large_ones(share, n):
    design = cox_design(looks=(1, 2), predictive=survival.Breslow())
    scenario = gpd.Scenario(assigned((share, share), 2), 0, accrual_rate=5)
    shares = scenario._recruit(design, (n, 2 * n)).follow_up.shares
    assert shares == pytest.approx(share, abs=4 * binomial_se(share, 20_000))


@pytest.mark.parametrize("block", [[0, 1], [1, 0, 0, 0, 0, 0, 0, 0], [0, 1, 0, 1, 0, 1, 0]])
def test_arms_that_take_turns_are_predicted_to_within_one_subject(block):
    def generate(rng, n, truth):
        return delayed_effect(rng, n, truth) | {"arm": np.resize(block, n)}

    design = cox_design(looks=(1, 2), predictive=survival.Breslow())
    plan = gpd.Scenario(generate, 0, accrual_rate=5)._recruit(design, (27, 55)).follow_up
    assert plan.shares == pytest.approx(np.mean(block), abs=1 / 55)


def capped(cap_of):
    """Return a `generate` whose truth is the log hazard of all, with the caps cap_of(rng, arm)."""

    def generate(rng, n, truth):
        arm, time = np.arange(n) % 2, rng.exponential(np.exp(-truth), n)
        cap = cap_of(rng, arm)
        return {"time": np.minimum(time, cap), "event": time < cap, "arm": arm}

    return generate


def difference_of_dates(rng, arm):
    entry = rng.uniform(0, 100, len(arm))
    return (entry + 2.1) - entry


@pytest.mark.parametrize(
    ("cap_of", "truth", "cap"),
    [
        (lambda rng, arm: 7.0, 0, 7),  # which 1 in 1,100 reach
        (difference_of_dates, 0, 2.1),
        *[(lambda rng, arm: 5.0, stats.uniform(-1, width), 5) for width in (4, 8)],
    ],
)
def test_the_cap_is_found_and_nobody_at_it_counts_as_a_dropout(cap_of, truth, cap):
    design = cox_design(looks=(1, 2), predictive=survival.Breslow())
    scenario = gpd.Scenario(capped(cap_of), truth, accrual_rate=5)
    found = scenario._recruit(design, (50, 100)).follow_up.follow_up
    assert found == pytest.approx(cap)
    assert found <= np.min(cap_of(np.random.default_rng(1), np.zeros(1000)))


def test_a_cap_for_each_arm_is_not_taken_for_dropout_in_silence():
    design = cox_design(looks=(1, 2), predictive=survival.Breslow())
    scenario = gpd.Scenario(capped(lambda rng, arm: 1 + arm), 0, accrual_rate=5)
    with pytest.warns(gpd.DesignWarning, match="censors 1[89]% of the subjects at 1,"):
        scenario._recruit(design, (50, 100)).check_scenario()


@pytest.mark.parametrize("looks", [(1, 2), gpd.Events(1), gpd.Dates(5)])
@pytest.mark.parametrize("delay", [3, [1, 2], lambda rng, n: rng.random(n), "arm"])
def test_times_to_an_event_take_no_delay(looks, delay):
    scenario = gpd.Scenario(delayed_effect, 0, accrual_rate=9, delay=delay)
    with pytest.raises(ValueError, match="`delay` cannot apply"):
        gpd.simulate(cox_design(looks=looks), scenario, 30)


def test_a_look_on_a_date_cannot_wait_for_the_end_of_follow_up():
    scenario = gpd.Scenario(delayed_effect, 0, accrual_rate=9, delay=0)
    with pytest.warns(gpd.DesignWarning, match="whole follow-up on entry"):
        gpd.simulate(cox_design(looks=gpd.Dates(9)), scenario, 100, reps=2, **QUIET)
