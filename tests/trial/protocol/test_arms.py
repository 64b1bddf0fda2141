"""Arms that are dropped, against MAMS; and allocation that follows the results, against adaptr."""

import dataclasses
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from marks import extended, full_and_small
from models import QUIET
from recorded_designs import cox_arms_model
from reference import binomial_se
from several import (
    ADAPTIVE,
    ARMS,
    DOSE_FIGURES,
    DOSE_RULES,
    DOSES,
    ONE_WORKS,
    H,
    adaptive,
    doses,
    gains,
    rates,
)

REPS = 6000


def near(found, name, expected, **at):
    error = found[f"{name}_se"].sel(at).values
    return found[name].sel(at).values == pytest.approx(expected, abs=3 * error.max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "steered"),
    [
        ((0, 0, 0, 0), False),
        (ONE_WORKS, True),
        extended(ONE_WORKS, False),
        extended((0.545, 0, 0, 0), True),
        extended((0.545,) * 4, False),
    ],
)
def test_four_doses_and_a_control(truth, steered):
    stop_under = DOSE_RULES if steered else None
    sims = gpd.simulate(doses(), gains(*truth), 220, reps=REPS, stop_under=stop_under, **QUIET)
    found = gpd.operating_characteristics(sims, DOSE_RULES).sel(n=220, hypothesis="a")
    names = ("power", "claimed", "leading", "false_claim", "expected_n")
    assert [
        name
        for name, own in zip(names, DOSE_FIGURES[truth], strict=True)
        if not near(found, name, own)
    ] == []
    assert (sims["arm_subjects"].sel(analysis=1) == 44).all()
    assert set(np.unique(gpd.trial_outcomes(sims, DOSE_RULES)["arm_subjects"])) == {44, 88}


@pytest.mark.slow
@full_and_small(10_000, 1000)
def test_the_search_finds_the_published_size_and_reports_it(reps, spread, tmp_path):
    z = np.array([2**0.5, 1]) * 2.1
    result = gpd.find_sample_size(
        doses(method="laplace"),
        null=gains(0, 0, 0, 0),
        alternative=gains(*ONE_WORKS),
        alpha=0.05,
        power=0.9,
        n_start=180,
        rules=dataclasses.replace(DOSE_RULES, success=special.ndtr(z)),
        power_of="a",
        leading=True,
        reps=reps,
        mcmc_check=False,
        **QUIET,
    )
    assert result.n == pytest.approx(220, abs=5 * spread)
    assert special.ndtri(result.rules.success) == pytest.approx([3.068, 2.169], abs=0.06 * spread)
    assert result.summary(kind="arms").index.tolist() == ["control", *DOSES]
    page = gpd.report(result, tmp_path / "report.html").read_text()
    assert "its places are not reused" in page
    assert "claiming a with the highest PP" in page
    assert gpd.plot_lines(result, hypothesis="b").viz["figure"]
    for backend in ("plotly", "bokeh"):
        assert gpd.plot_claims(result, backend=backend).viz["figure"]


def test_a_ratio_is_exact_and_reused_places_go_to_the_rest():
    design = doses(ratio=[2, 1, 1, 1, 1], reuse=True)
    with pytest.raises(ValueError, match="stop_under=rules"):
        gpd.simulate(design, gains(0, 0, 0, 0), 60, **QUIET)
    sims = gpd.simulate(
        design, gains(0.5, -5, -5, 0.5), 60, reps=50, stop_under=DOSE_RULES, **QUIET
    )
    counts = sims["arm_subjects"].sel(n=60)
    assert (counts.sel(analysis=1) == [20, 10, 10, 10, 10]).all()
    both = sims["open"].sel(n=60, analysis=2).sum("arm") == 3
    assert both.sum() > 20
    assert (counts.sel(analysis=2)[both] == [50, 25, 10, 10, 25]).all()
    with pytest.raises(ValueError, match="later data followed the rules"):
        gpd.operating_characteristics(sims, dataclasses.replace(DOSE_RULES, success=0.99))


def test_where_arms_borrow_from_each_other_dropping_must_be_simulated():
    sims = gpd.simulate(
        doses(shrinks=True, method="laplace"), gains(0.2, 0, 0, 0), 100, reps=50, **QUIET
    )
    with pytest.raises(ValueError, match="Simulate with stop_under"):
        gpd.operating_characteristics(sims, DOSE_RULES)


@pytest.mark.slow
@pytest.mark.parametrize("full", [True, extended(False)])
def test_response_adaptive_randomization(full):
    _, superior, alike, size, *by_arm, _ = ADAPTIVE[full, (0.25, 0.2, 0.3)]
    design, rules = adaptive(full)
    sims = gpd.simulate(
        design, rates(0.25, 0.2, 0.3, full=full), 300, reps=800, stop_under=rules, **QUIET
    )
    found = gpd.operating_characteristics(sims, rules).sel(n=300)
    assert near(found, "claimed", superior, hypothesis="B")
    assert found["all_true_claims"] == found["claimed"].sel(hypothesis="B")
    assert near(found, "expected_n", size)
    assert near(found, "expected_arm_n", by_arm)
    assert not full or near(found, "claimed", alike, hypothesis="alike")


def table(*events):
    return {"arm": np.repeat(ARMS, 100), "y": np.concatenate([np.arange(100) < k for k in events])}


@pytest.mark.quick
def test_a_real_trial_gets_each_arms_decision_and_its_next_allocation():
    design, rules = adaptive()
    found = gpd.analyze(design, table(25, 20, 30), rules=rules, analysis=1, random_seed=1)
    assert found["best"].values == pytest.approx([0.1911, 0.7780, 0.0309], abs=0.004)
    assert found["pp"].sel(hypothesis="alike") == pytest.approx(0.1046, abs=0.004)
    assert found["next_allocation"].values == pytest.approx([0.2, 0.6, 0.2])
    later = gpd.analyze(design, table(25, 20, 45), rules=rules, analysis=1, random_seed=1)
    assert later["arm_decision"].values.tolist() == ["continue", "continue", "dropped"]
    assert later["next_allocation"].sel(arm="C") == 0
    alone = gpd.analyze(
        design, table(25, 10, 45), rules=rules, analysis=2, dropped="A", random_seed=1
    )
    assert alone["decision"] == "success"
    assert alone["arm_decision"].values.tolist() == ["dropped", "claimed", "dropped"]
    with pytest.raises(ValueError, match="unknown arm"):
        gpd.analyze(design, table(1, 1, 1) | {"arm": ["D"] * 300}, rules=rules, analysis=1)


def test_steered_trials_resume_travel_and_replay(tmp_path):
    (design, rules), scenario = adaptive(looks=(1, 2, 3)), rates(0.3, 0.15, 0.3)
    options = QUIET | {"stop_under": rules}
    whole = gpd.simulate(design, scenario, 100, reps=30, **options)
    gpd.simulate(design, scenario, 100, reps=10, checkpoint=tmp_path, **options)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        resumed = gpd.simulate(
            design, scenario, 100, reps=30, checkpoint=tmp_path, executor=pool, **options
        )
    xr.testing.assert_equal(whole, resumed)
    assert gpd.load(tmp_path)["done"].all()
    trial = gpd.replay(design, scenario, whole, rep=7)
    last = gpd.trial_outcomes(whole, rules).isel(n=0, rep=7)
    assert trial.summaries["arm_subjects"].tolist() == last["arm_subjects"].values.tolist()


@pytest.mark.parametrize("require", ["any", "each"])
def test_steered_designs_are_calibrated_and_sized_by_direct_simulation(require, tmp_path):
    design = doses(reuse=True, method="laplace")
    template, null = gpd.Rules(posterior_futility=0.6, require=require), gains(0, 0, 0, 0)
    result = gpd.find_sample_size(
        design,
        null=null,
        alternative=gains(*ONE_WORKS),
        alpha=0.1,
        power=0.8,
        n_start=70,
        rules=template,
        power_of="a",
        reps=2000,
        mcmc_check=False,
        **QUIET,
    )
    assert "direct simulation, with common random numbers" in " ".join(str(result).split())
    page = gpd.report(result, tmp_path / "report.html").read_text()
    assert not any(words in page for words in ("McGree", "probit lines", "lines give power"))
    rules = gpd.calibrate(design, template, null=null, n=result.n, alpha=0.1, reps=2000, **QUIET)
    for own in (result.rules, rules):
        error = brute_force(result.n, own, (0, 0, 0, 0))[0]
        assert error == pytest.approx(0.1, abs=3 * binomial_se(0.1, 2000))
    if require == "any":
        power = brute_force(result.n, result.rules, ONE_WORKS)[1]
        assert power == pytest.approx(result.estimated["power"], abs=3 * binomial_se(0.8, 2000))


def brute_force(n, rules, truth, reps=100_000):
    """Any claim, and one for the first dose, when closed arms' places are shared out."""
    rng, means, bar = np.random.default_rng(0), np.append(0, truth), stats.norm.ppf(rules.success)
    first = rng.normal(means * n / 5, np.sqrt(n / 5), (reps, 5))
    z = (first[:, 1:] - first[:, :1]) / np.sqrt(2 * n / 5)
    kept = z >= stats.norm.ppf(rules.posterior_futility)
    more = n / (1 + kept.sum(axis=1, keepdims=True))
    total = first + rng.normal(means * more, np.sqrt(more))
    later = (total[:, 1:] - total[:, :1]) / np.sqrt(2 * (n / 5 + more))
    claims = np.where((z >= bar).any(axis=1, keepdims=True), z >= bar, kept & (later >= bar))
    return claims.any(axis=1).mean(), claims[:, 0].mean()


def test_final_predictions_know_the_arms():
    design = doses(predictive="model", method="laplace")
    arm = np.arange(100) % 5
    y = np.array([0, 0.6, 0.3, 0, -0.2])[arm]
    rules = gpd.Rules(success=0.975, futility=0.1, require="any")
    found = gpd.analyze(design, {"arm": arm, "y": y}, rules=rules, n_max=200, random_seed=1)
    exact = special.ndtr(np.sqrt(2) * y[1:5] * np.sqrt(10) - 1.96)
    assert found["fp"].values == pytest.approx(exact, abs=0.015)
    assert found["hypothesis_decision"].values.tolist() == ["open", "open", "dropped", "dropped"]
    sims = gpd.simulate(
        design, gains(0.3, 0, 0, 0), 50, reps=20, predictive_draws=40, stop_under=rules, **QUIET
    )
    assert gpd.operating_characteristics(sims, rules)["expected_n"] < 100


def test_a_survival_trial_takes_several_arms():
    design = gpd.Design(
        cox_arms_model(),
        hypotheses={
            arm: H(f"theta[{k}]", upper=0, arm=arm) for k, arm in enumerate(["low", "high"])
        },
        arms=gpd.Arms(["placebo", "low", "high"], control="placebo"),
        looks=gpd.Events(1, 2),
        predictive=survival.Breslow(),
        method="laplace",
    )
    trial = survival.Trial(
        hazard=survival.Exponential(0.1),
        log_hazard_ratio={"low": 0.3, "high": -0.5},
        accrual_rate=15,
        subjects=450,
    )
    rules = gpd.Rules(success=(None, 0.975), futility=0.1, require="each")
    sims = gpd.simulate(
        design, trial, 120, reps=200, predictive_draws=40, stop_under=rules, **QUIET
    )
    estimates = sims["estimate"].sel(n=120, analysis=1)
    assert estimates.mean("rep").values == pytest.approx([0.3, -0.5], abs=3 * 0.25 / 200**0.5)
    subjects = gpd.operating_characteristics(sims, rules)["expected_arm_n"].sel(n=120)
    assert subjects.sel(arm="low") < 0.8 * subjects.sel(arm="high")


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ([0.7, 0.5, -0.2], "negative"),
        ([0.5, 0.3, 0.1], "sum to 0.9"),
        ([1 / 3] * 3, "closed arm 'C'"),
        ([0.5, 0.5], "a value for each"),
    ],
)
def test_a_bad_allocation_is_named(shares, message):
    design, rules = adaptive(full=False, allocation=lambda state: shares)
    with pytest.raises(ValueError, match=message):
        gpd.simulate(
            design, rates(0.2, 0.2, 0.9, full=False), 300, reps=20, stop_under=rules, **QUIET
        )


def test_an_unknown_arm_is_named():
    with pytest.raises(ValueError, match="unknown arm 'e'"):
        dataclasses.replace(doses(), hypotheses={"e": H("gain[a]", lower=0, arm="e")})


@pytest.mark.parametrize(
    ("events", "subjects"),
    [
        ((25, 20, 30), (100, 100, 100)),
        ((110, 220, 140), (450, 900, 480)),
        ((45, 60, 40), (200, 260, 120)),
    ],
)
def test_the_chance_that_a_lagging_arm_is_best_allows_for_skewness(events, subjects):
    """With the correlation at the mode its probit is 0.03 too high, and too few arms close."""
    posteriors = [stats.beta(1 + k, 1 + n - k) for k, n in zip(events, subjects, strict=True)]
    exact = [
        own.expect(lambda x, own=own: np.prod([p.sf(x) for p in posteriors if p is not own]))
        for own in posteriors
    ]
    y = np.concatenate([np.arange(n) < k for k, n in zip(events, subjects, strict=True)])
    data = {"arm": np.repeat([0, 1, 2], subjects), "y": y}
    design, rules = adaptive(full=False, looks=(1, 2))
    design = dataclasses.replace(design, method="third_order")
    found = gpd.analyze(
        design, data, rules=gpd.Rules(success=rules.success, require="any"), analysis=1
    )
    assert special.ndtri(found["pp"].values) == pytest.approx(special.ndtri(exact), abs=0.015)


def test_places_cannot_go_unused_under_an_allocation_function():
    with pytest.warns(gpd.DesignWarning, match="reuse=False has no effect"):
        gpd.Arms(["old", "new"], reuse=False, allocation=lambda state: [0.5, 0.5])
