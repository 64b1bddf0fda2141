"""The data of a survival trial."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, interpolate

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.trial.timeline.follow_up_plan import FollowUpPlan

from models import QUIET
from reference import binomial_se
from survival_designs import RULES, cox
from survival_trials import EXPONENTIAL, assert_follows, trial

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


def spline_cumulative(t):
    log_hazard = interpolate.CubicSpline([1, 2, 4], np.log([0.2, 0.6, 0.3]), bc_type="natural")
    grid = np.linspace(0, 5, 5001)
    return np.interp(
        t,
        grid,
        integrate.cumulative_trapezoid(np.exp(log_hazard(grid.clip(1, 4))), grid, initial=0),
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
    arms = plan.assign(rng.random((500, 28)), np.zeros(0))
    assert (arms.reshape(500, 7, 4).sum(axis=2) == [2, 2, 2, 3, 3, 3, 3]).all()
    assert len(np.unique(arms[:, :4], axis=0)) == 6
    assert not plan.assign(rng.random((50, 2)), np.array([1, 1])).any()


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


def test_a_changing_effect_a_cured_fraction_and_no_cap():
    effect = survival.Piecewise([1, 3], [0, 1, 0.5])
    scenario = trial(effect_over_time=effect, cured_fraction=(0.1, 0.3), follow_up=np.inf)
    data = scenario.generate(np.random.default_rng(0), 40_000, -0.8)
    assert np.isinf(data["time"][data["event"] == 0]).all()
    for arm, cured in enumerate([0.1, 0.3]):

        def cumulative(t, arm=arm, cured=cured):
            spans = np.diff(np.minimum(t[:, None], [0, 1, 3, np.inf]))
            own = 0.4 * spans @ np.exp(-0.8 * arm * np.array([0, 1, 0.5]))
            return -np.log(cured + (1 - cured) * np.exp(-own))

        assert_follows(*(data[k][data["arm"] == arm] for k in ("time", "event")), cumulative)
