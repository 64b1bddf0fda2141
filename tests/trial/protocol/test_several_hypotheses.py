"""Two endpoints, against exact values that agree with Sozu, Sugimoto, Hamasaki and Evans."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.trial.decisions.evidence import Recorded
from pymc_gpdesign.trial.decisions.outcomes import decide
from pymc_gpdesign.trial.design.design import thresholds_of

from marks import full_and_small
from models import QUIET
from reference import binomial_se
from several import BOTH, EITHER, ENDPOINTS, JOINT, H, effects, endpoints

REPS = 10_000


def near(expected, reps=REPS):
    return pytest.approx(expected, abs=3 * binomial_se(expected, reps))


def found(design, scenario, n, rules):
    return gpd.operating_characteristics(gpd.simulate(design, scenario, n, **QUIET), rules).isel(
        n=0
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("hypotheses", "rules", "truth", "n", "expected"),
    [
        (ENDPOINTS, BOTH, (0.47, 0.48), 87, 0.8010),
        (ENDPOINTS, BOTH, (0, 0), 87, 0.0046),
        (ENDPOINTS, BOTH, (0, 0.48), 87, 0.0249),
        (ENDPOINTS, EITHER, (0.47, 0.48), 61, 0.8027),
        (ENDPOINTS, EITHER, (0, 0), 61, 0.0232),
        (JOINT, BOTH, (0.47, 0.48), 91, 0.8048),
    ],
)
@pytest.mark.lowest_versions
def test_one_analysis(hypotheses, rules, truth, n, expected):
    own = found(endpoints(hypotheses=hypotheses), effects(*truth), n, rules)
    assert own["power"] == near(expected)
    assert own["false_claim"] == (0 if all(truth) else own["power"])


def test_two_looks_with_claims_at_one_look_or_kept():
    sims = gpd.simulate(endpoints(looks=(1, 2)), effects(0.47, 0.48), 45, **QUIET)
    together, kept = (
        gpd.operating_characteristics(sims, gpd.Rules(success=(0.995, 0.978), require=own)).isel(
            n=0
        )
        for own in ("all", "each")
    )
    assert together["success"][0] == near(0.2160)
    assert together["power"] == near(0.8035)
    assert 2 * together["expected_n"] == pytest.approx(
        160.56, abs=6 * together["expected_n_se"].item()
    )
    assert kept["all_true_claims"] == near(0.8049)
    assert kept["all_true_claims"] > together["power"]


@pytest.mark.parametrize("method", ["laplace", "third_order", "importance", "mcmc"])
def test_a_joint_event_has_the_bivariate_normal_probability(method):
    y = np.random.default_rng(0).normal(0.3, 1, (30, 2))
    design = endpoints(hypotheses=ENDPOINTS | JOINT, method=method)
    pp = gpd.analyze(design, {"y": y}, rules=BOTH, random_seed=1)["pp"].values
    z = y.mean(axis=0) * np.sqrt(15)
    exact = [*special.ndtr(z), stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(z)]
    assert pp == pytest.approx(exact, abs=0.025 if method == "mcmc" else 0.003)


def test_lines_keep_the_dependence_between_hypotheses():
    sims = gpd.simulate(endpoints(), effects(0.47, 0.48), [45, 130], reps=20_000, **QUIET)
    assert gpd.operating_characteristics(sims, BOTH, 87)["power"] == pytest.approx(0.8010, abs=0.01)
    assert gpd.operating_characteristics(sims, EITHER, 61)["power"] == pytest.approx(
        0.8027, abs=0.01
    )


def test_lines_pair_trials_within_each_configuration_of_truths():
    scenario = effects(0.5 * pm.Bernoulli.dist(0.5), 0.5 * pm.Bernoulli.dist(0.5))
    sims = gpd.simulate(endpoints(), scenario, [30, 120], **QUIET)
    own = gpd.operating_characteristics(sims, gpd.Rules(success=0.975, require="each"), 70)
    # One hypothesis is false in half the trials, and both in a quarter.
    assert own["false_claim"] == near(0.025 / 2 + (0.05 - 0.0046) / 4)
    assert own["false_discovery_rate"] < own["false_claim"]


@pytest.mark.slow
@full_and_small(10_000, 1000)
def test_the_search_holds_the_error_rate_at_the_worst_null(reps, spread, tmp_path):
    nulls = [effects(0, 0), effects(0, 3), effects(3, 0)]
    result = gpd.find_sample_size(
        endpoints(),
        null=nulls,
        alternative=effects(0.47, 0.48),
        alpha=0.025,
        power=0.8,
        n_start=70,
        n_margin=0.02 * spread,
        reps=reps,
        **QUIET,
    )
    assert result.n == pytest.approx(87, rel=0.03 * spread)
    assert result.rules.success == pytest.approx(0.975, abs=0.002 * spread)
    assert result.confirmed["error_by_null"].argmin("null") == 0
    gpd.save(result, tmp_path / "result.nc")
    again = gpd.load(tmp_path / "result.nc")
    assert len(again.other_null_sims) == 2
    assert str(again) == str(result)
    assert (
        "succeeds if every hypothesis passes" in gpd.report(again, tmp_path / "r.html").read_text()
    )


def test_calibrating_co_primary_endpoints_with_both_effects_zero_is_warned_of():
    sims = gpd.simulate(endpoints(), effects(0, 0), 87, **QUIET)
    with pytest.warns(
        gpd.DesignWarning, match=r"d\[0\] > 0 is false, on its bound, and d\[1\] > 0 by a wide"
    ):
        assert gpd.calibrate(sims, alpha=0.025).success < 0.95
    either = gpd.calibrate(sims, gpd.Rules(require="any"), alpha=0.025)
    assert either.success == pytest.approx(0.98652, abs=3 * binomial_se(0.025, REPS) * 0.58)


def test_spending_and_thresholds_by_name():
    sims = gpd.simulate(endpoints(looks=(1, 2)), effects(0, 0), 45, **QUIET)
    template = gpd.Rules(success={"first": 0.99, "second": (None, 0.98)}, require="any")
    rules = gpd.calibrate(sims, template, alpha=0.05, spending=[0.02, 0.05])
    assert rules.success["second"][0] is None
    spent = gpd.operating_characteristics(sims, rules)["success"].values[0]
    assert spent == pytest.approx([0.02, 0.05], abs=5e-4)


def test_predictive_probabilities_by_hypothesis_are_normal_theorys():
    design = endpoints(looks=(1, 2), predictive=complete, method="laplace")
    y = np.random.default_rng(1).normal(0.4, 1, (40, 2))
    rules = gpd.Rules(success={"first": 0.975, "second": 0.9}, futility=0.05)
    own = gpd.analyze(design, {"y": y}, rules=rules, n_max=80, predictive_draws=3000, random_seed=1)
    z = y.mean(axis=0) * np.sqrt(20)
    exact = special.ndtr(np.sqrt(2) * z - special.ndtri([0.975, 0.9]))
    assert own["fp"].values == pytest.approx(exact, abs=3 * binomial_se(0.5, 3000))
    sims = gpd.simulate(design, effects(0.3, 0.3), 20, reps=20, predictive_draws=20, **QUIET)
    assert gpd.predictive_probabilities(sims, 0.9)["fp"].dims == (
        "n",
        "rep",
        "analysis",
        "hypothesis",
    )


def complete(rng, data, parameters, n):
    more = effects(0, 0).generate(rng, n - len(data["y"]), parameters)
    return {"y": np.vstack([data["y"], more["y"]])}


@given(st.integers(0, 10**6), st.sampled_from(["all", "any", "each"]))
def test_decisions_match_a_plain_loop_over_trials(seed, require):
    pp = np.random.default_rng(seed).random((30, 3, 2))
    rules = gpd.Rules(
        success={"first": 0.7, "second": 0.8}, posterior_futility=0.2, require=require
    )
    arrays = {"logit_pp": special.logit(pp)}
    outcomes = decide(Recorded.of(arrays, np.empty(0)), thresholds_of(THREE_LOOKS, rules))
    for i, trial in enumerate(pp):
        left, claimed = {0, 1}, set()
        for t, own in enumerate(trial):
            wins = {h for h in left if own[h] >= (0.7, 0.8)[h]}
            losses = {h for h in left if own[h] < 0.2}
            wins = wins if require != "all" or len(wins) == 2 else set()
            claimed, left = claimed | wins, left - wins - losses
            if t == 2 or not left or (wins and require == "any") or (losses and require == "all"):
                break
        assert (set(np.flatnonzero(outcomes.final.claimed[:, i])), outcomes.last[i]) == (
            claimed,
            t,
        )


THREE_LOOKS = endpoints(looks=(1, 2, 3))
SIDES = {"better": H("d[0]", lower=0), "worse": H("d[0]", upper=0)}


@pytest.mark.parametrize(
    ("hypotheses", "scenario", "rules", "message"),
    [
        (ENDPOINTS, effects(0, 0), gpd.Rules(success={"third": 0.9}), "unknown hypothesis 'third'"),
        (
            ENDPOINTS,
            gpd.Scenario(lambda *_: {}, {"d[0]": 0}),
            BOTH,
            r"no truth for the target 'd\[1\]'",
        ),
        (ENDPOINTS, gpd.Scenario(lambda *_: {}, 0), BOTH, "several targets"),
        (SIDES, effects(0, 0), BOTH, "can never succeed.*exclude each other"),
        (ENDPOINTS, effects(0, 0), gpd.Rules(success={"first": 1}), "can never succeed"),
        (JOINT, effects(0, 0), gpd.Rules(width=1), "no one target"),
    ],
)
def test_bad_input_is_named(hypotheses, scenario, rules, message):
    with pytest.raises(ValueError, match=message):
        gpd.simulate(
            endpoints(hypotheses=hypotheses), scenario, 20, reps=5, stop_under=rules, **QUIET
        )
