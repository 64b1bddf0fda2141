"""Looks at numbers of events and on dates, against brute force, rpact and closed forms."""

import numpy as np
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from event_trials import BRUTE_FORCE, FIRST_EVENTS, RAMP, RULES, cox_design, event_trial
from marks import extended, full_and_small
from models import QUIET, UNCHECKED, normal, normal_data, normal_design
from reference import binomial_se


def assert_mean(values, expected):
    error = values.std("rep") / np.sqrt(values.sizes["rep"])
    assert (abs(values.mean("rep") - expected) <= 3 * error + 1e-9).all()


@pytest.mark.parametrize("effect", BRUTE_FORCE)
@pytest.mark.parametrize("reps", [extended(20_000), 4000])
def test_an_event_driven_trial_agrees_with_brute_force(effect, reps):
    trials, success, futility, means = BRUTE_FORCE[effect]
    sims = gpd.simulate(cox_design(), event_trial(effect), FIRST_EVENTS, reps=reps, **QUIET)
    found = gpd.operating_characteristics(sims, RULES).isel(n=0)
    shares = [*np.diff(found["success"], prepend=0), found["power"], found["futility"][-1]]
    expected = np.array([*success, sum(success), futility])
    assert (abs(shares - expected) <= 3 * binomial_se(expected, reps, trials) + 5e-5).all()
    for name, mean in zip(("duration", "n", "events"), means, strict=True):
        error = found[f"expected_{name}_se"] * np.sqrt(1 + reps / trials)
        assert abs(found[f"expected_{name}"] - mean) <= 3 * error
    assert (sims["events"] == [80, 160, 240]).all()


@pytest.mark.slow
@full_and_small(20_000, 2000)
def test_the_search_finds_the_events_for_a_known_power(reps, spread):
    result = gpd.find_sample_size(
        cox_design(),
        null=event_trial("no effect"),
        alternative=event_trial(),
        alpha=0.025,
        power=0.8952,
        n_start=60,
        rules=RULES,
        reps=reps,
        **UNCHECKED,
    )
    assert result.sample_sizes[-1] == pytest.approx(240, rel=0.03 * spread)
    assert "events at the first of 3" in result.summary()
    looks = result.summary(kind="analyses")
    assert looks["mean time"].tolist() == pytest.approx([20.13, 28.96, 38.71], rel=0.03 * spread)
    assert looks["mean subjects"].tolist() == pytest.approx([257.0, 386.7, 400], rel=0.03 * spread)


# From rpact 3.3.4's getEventProbabilities and getNumberOfSubjects. Its accrual is not random, which
# matters only near a cap.
@pytest.mark.filterwarnings("ignore:By laplace")
@pytest.mark.parametrize(
    ("options", "n", "events", "subjects"),
    [
        (
            {"dropout_rate": -np.log([0.95, 0.8]) / 12},
            400,
            [9.7039, 36.2660, 108.7600],
            [75, 165, 315],
        ),
        (
            {
                "hazard": survival.Piecewise([6], [0.08, 0.03]),
                "log_hazard_ratio": np.log(0.7),
                "accrual_rate": None,
                "accrual_time": 18,
                "allocation": 2 / 3,
                "block_size": 3,
                "dropout_rate": -np.log(0.9) / 12,
            },
            300,
            [27.4522, 65.4291, 127.2188],
            [300 * 8 / 18, 300 * 14 / 18, 300],
        ),
    ],
    ids=["piecewise accrual", "a fixed accrual time"],
)
def test_events_and_subjects_on_given_dates_are_rpacts(options, n, events, subjects):
    design = cox_design(looks=gpd.Dates(8, 14, 24))
    trial = event_trial(subjects=None, **options)
    sims = gpd.simulate(design, trial, n, reps=20_000, **QUIET)
    assert_mean(sims["events"], events)
    assert_mean(sims["subjects"], subjects)
    assert (sims["calendar_time"] == [8, 14, 24]).all()


@pytest.mark.quick
def test_looks_at_completed_outcomes_see_just_that_many():
    def generate(rng, n, truth):
        return {"y": np.where(rng.random(n) < 0.2, np.nan, rng.normal(truth, 1, n))}

    scenario = gpd.Scenario(generate, 0.3, accrual_rate=5, delay=4)
    sims = gpd.simulate(normal_design(looks=gpd.Events(1, 2)), scenario, 40, reps=2000, **QUIET)
    assert (abs(sims["posterior_sd"] ** -2 - [40, 80]) < 1e-4).all()
    assert_mean(sims["calendar_time"], np.array([40, 80]) / 0.8 / 5 + 4)
    assert_mean(sims["subjects"], np.array([40, 80]) / 0.8 + 5 * 4)
    assert_mean(sims["lost"], np.array([10, 20]))


def test_error_is_spent_by_the_outcomes_seen_on_each_date():
    design = normal_design(looks=gpd.Dates(6, 12))
    sims = gpd.simulate(design, normal(0, accrual_time=8, delay=4), 200, reps=20_000, **QUIET)
    rules = gpd.calibrate(sims, alpha=0.05, spending="pocock")
    spent = gpd.operating_characteristics(sims, rules)["success"].values[0]
    assert spent == pytest.approx(0.05 * np.log1p((np.e - 1) * np.array([0.25, 1])), abs=3e-4)


@pytest.mark.parametrize(
    ("looks", "trial", "sizes"),
    [
        (gpd.Events(1, 2), {"subjects": None}, [50, 80, 120]),
        (gpd.Events(1, 2), {"subjects": lambda n: 3 * n}, [50, 80, 120]),
        (
            gpd.Dates(15, 30),
            {"accrual_rate": None, "accrual_time": 18, "subjects": None},
            [200, 300, 450],
        ),
    ],
)
def test_lines_agree_with_direct_simulation(looks, trial, sizes):
    sims = gpd.simulate(cox_design(looks=looks), event_trial(**trial), sizes, reps=6000, **QUIET)
    rules = gpd.Rules(success=(0.995, 0.975), posterior_futility=0.5)
    direct, drawn = (
        gpd.operating_characteristics(own, rules, sizes[1]) for own in (sims, sims.isel(n=[0, 2]))
    )
    gap = abs(direct["success"] - drawn["success"])
    assert (gap < 3 * np.hypot(direct["success_se"], drawn["success_se"])).all()
    for name in ("expected_n", "expected_events", "expected_duration"):
        assert drawn[name].item() == pytest.approx(direct[name].item(), rel=0.03)


@pytest.mark.quick
def test_a_trial_short_of_events_ends_with_its_last_follow_up_and_is_counted():
    trial = event_trial("no effect", subjects=100, dropout_rate=0, cured_fraction=0.4)
    with pytest.warns(gpd.DesignWarning, match="never reach their number of events"):
        sims = gpd.simulate(cox_design(looks=gpd.Events(1, 2)), trial, 30, reps=2000, **QUIET)
    with pytest.warns(gpd.DesignWarning, match="never reach"):
        found = gpd.operating_characteristics(sims, gpd.Rules(success=(None, 0.975)))
    short = stats.binom.cdf(59, 100, 0.6)
    assert found["short_share"].item() == pytest.approx(short, abs=3 * binomial_se(short, 2000))
    assert sims["calendar_time"].max() < 1e3
    assert not sims["failed"].any()


@pytest.mark.slow
def test_a_moving_estimand_sends_the_search_to_direct_simulation(tmp_path):
    with pytest.warns(gpd.DesignWarning, match="estimand moves with n.*direct simulation"):
        result = gpd.find_sample_size(
            cox_design(),
            null=event_trial("no effect"),
            alternative=event_trial("delayed effect"),
            alpha=0.025,
            power=0.8629,
            n_start=45,
            rules=RULES,
            **UNCHECKED,
        )
    assert result.n == pytest.approx(FIRST_EVENTS, rel=0.03)
    assert abs(result.alternative_sims["n"] / result.n - 1).min() <= 0.02
    gpd.save(result, tmp_path / "result.nc")
    page = gpd.report(gpd.load(tmp_path / "result.nc"), tmp_path / "report.html").read_text()
    assert "events have been observed" in page
    assert "by simulating each estimate of it in turn" in page


@pytest.mark.slow
def test_a_search_on_dates_finds_the_total_to_enrol(tmp_path):
    result = gpd.find_sample_size(
        normal_design(looks=gpd.Dates(6, 10)),
        null=normal(0, accrual_time=8, delay=4),
        alternative=normal(0.25, accrual_time=8, delay=4),
        alpha=0.03,
        power=0.8,
        n_start=100,
        rules=gpd.Rules(success=(None, 0.975)),
        **UNCHECKED,
    )
    assert result.n == pytest.approx((2.8016 / 0.25) ** 2 / 0.75, rel=0.05)
    assert "at 6 and 10 units of time" in gpd.report(result, tmp_path / "report.html").read_text()
    gpd.plot_lines(result, backend="none")


def simulated(looks, n=40, **options):
    return lambda: gpd.simulate(cox_design(looks=looks), event_trial(**options), n, **QUIET)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (simulated(gpd.Events(1, 3), 140), r"needs 420 events.*at most 400"),
        (simulated(gpd.Events(1, 3), 100, cured_fraction=0.5), "supply about 1"),
        (simulated(gpd.Events(1, 3), [40, 140]), "At n=140"),
        (simulated((1, 2), 300), "subjects=400"),
        (simulated(gpd.Dates(0.1, 5)), "before anyone enrols"),
        (simulated(gpd.Events(1), accrual_rate=None, accrual_time=9, subjects=None), "`subjects`"),
        (lambda: gpd.Dates(14, 8), "out of order"),
        (lambda: gpd.Dates(0, 8), "before anyone enrols"),
        (lambda: gpd.Events(80, 160), "start at 1"),
        (lambda: event_trial(strata=[0.5, 0.6]), "must sum to 1"),
        (lambda: event_trial(hazard=[survival.Exponential(1)] * 2), "as many shares"),
        (lambda: event_trial(accrual_time=12), "not both"),
        (lambda: gpd.Scenario(normal_data, 0, accrual_rate=RAMP, accrual_time=3), "not both"),
        (lambda: event_trial(cured_fraction=1), "cured_fraction"),
        (lambda: event_trial(effect_over_time=3), "effect_over_time"),
        (lambda: gpd.simulate(normal_design(looks=gpd.Dates(3)), normal(0), 9), "a calendar"),
    ],
)
def test_an_impossible_plan_is_refused_before_the_run(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
