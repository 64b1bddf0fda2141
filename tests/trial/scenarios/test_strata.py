"""Strata in the loss, the trial and the predictives."""

import functools

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from pymc_gpdesign import Rules, survival

from event_trials import cox_design, cox_model, event_trial
from models import posterior, survival_data
from reference import binomial_se
from survival_trials import assert_follows, trial


@pytest.mark.quick
def test_a_stratified_fit_is_coxphs():
    i = np.arange(1, 41)
    arm, stratum = i % 2, i > 20
    time = 17 * i % 41 * (1 + stratum) * (1 + arm / 2) + i / 1000
    data = {"time": time, "event": i % 5 > 0, "arm": arm, "stratum": stratum}
    found = posterior(cox_design(cox_model(True), looks=(1,)), data)
    assert (found["estimate"], found["posterior_sd"]) == pytest.approx(
        (-0.72169, 0.41113), abs=1e-5
    )


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@given(
    seed=st.integers(0, 10**6),
    distinct=st.sampled_from([3, 10**6]),
    labels=st.sampled_from([(0, 1), (7, 2, 3), (-0.5, 1e9, 4)]),
    binary=st.booleans(),
)
def test_any_strata_and_ties_match_statsmodels(ties, seed, distinct, labels, binary):
    rng = np.random.default_rng(seed)
    time, event = 1 + rng.integers(distinct, size=120), rng.random(120) < 0.7
    arm = 1.0 * rng.integers(2, size=120) if binary else rng.normal(size=120)
    stratum = rng.choice(labels, 120)
    data = {"time": time, "event": event, "arm": arm, "stratum": stratum}
    found = posterior(design_with(ties), data)
    peer, at = sm.PHReg(time, arm, event, strata=stratum, ties=ties), np.array([found["estimate"]])
    assert peer.score(at)[0] == pytest.approx(at[0] / 100, abs=1e-5)
    assert found["posterior_sd"] ** -2 == pytest.approx(0.01 - peer.hessian(at)[0, 0], rel=1e-5)


@functools.cache
def design_with(ties):
    return cox_design(cox_model(True, ties), looks=(1,))


@pytest.mark.quick
def test_each_stratum_has_its_own_hazard_and_blocks():
    hazards = [survival.Exponential(0.2), survival.Weibull(0.1, 2)]
    scenario = trial(hazards, strata=[0.3, 0.7], block_size=4)
    data = scenario.generate(np.random.default_rng(0), 40_000, 0)
    assert data["stratum"].mean() == pytest.approx(0.7, abs=3 * np.sqrt(0.21 / 40_000))
    for k, cumulative in enumerate([lambda t: 0.2 * t, lambda t: 0.1 * t**2]):
        own = data["stratum"] == k
        assert_follows(data["time"][own], data["event"][own], cumulative)
        assert (data["arm"][own][:4000].reshape(-1, 4).sum(axis=1) == 2).all()


# IP and FP by brute force, from 20,000 draws with a baseline of either kind for each stratum.
BY_BRESLOW, BY_EXPONENTIALS = (0.1058, 0.3705), (0.0969, 0.3582)


@functools.cache
def one_loss_for_each():
    with pm.Model() as model:
        (time, event, arm), stratum = survival_data(), pm.Data("stratum", np.ones(3))
        eta = pm.Deterministic("eta", pm.Normal("theta", 0, 10) * arm)
        masks = [pm.math.eq(stratum, k) for k in (0, 1)]
        pm.Potential("loss", -sum(survival.cox_loss(eta[m], time[m], event[m]) for m in masks))
    return model


@pytest.mark.parametrize(
    ("model", "predictive", "expected"),
    [
        (functools.partial(cox_model, True), survival.Breslow(), BY_BRESLOW),
        (functools.partial(cox_model, True), survival.Spline(), BY_EXPONENTIALS),
        (one_loss_for_each, survival.Breslow(linear_predictor="eta"), BY_BRESLOW),
    ],
    ids=["breslow", "spline", "a loss for each stratum"],
)
def test_a_predictive_has_a_baseline_for_each_stratum(model, predictive, expected):
    rng = np.random.default_rng(1)
    stratum, arm = rng.integers(2, size=200), rng.integers(2, size=200)
    whole = rng.exponential(1 / (np.array([0.02, 0.12])[stratum] * np.exp(-0.3 * arm)))
    seen = rng.uniform(0, 20, 200)
    data = {"time": np.minimum(whole, seen), "event": whole < seen, "arm": arm, "stratum": stratum}
    found = posterior(
        cox_design(model(), looks=(1, 2), predictive=predictive),
        data | {"pending": whole >= seen},
        rules=Rules(success=0.975),
        n_max=400,
        follow_up=24,
    )
    for kind, share in zip(("ip", "fp"), expected, strict=True):
        assert found[kind] == pytest.approx(share, abs=3 * binomial_se(share, 10_000, 20_000))


def test_a_weighted_loss_is_not_taken_for_a_stratified_one():
    with pm.Model() as model:
        (time, event, arm), weight = survival_data(), pm.Data("weight", np.ones(3))
        eta = pm.Deterministic("eta", pm.Normal("theta") * arm)
        pm.Potential("loss", -weight.mean() * survival.cox_loss(eta, time, event))
    design = cox_design(model, looks=(1, 2), predictive=survival.Breslow())
    data = event_trial().generate(np.random.default_rng(0), 40, 0)
    data |= {"weight": 1 + np.arange(40) // 2 % 2, "pending": np.zeros(40, bool)}
    with pytest.raises(ValueError, match="reads 'weight' outside"):
        posterior(design, data, n_max=80, follow_up=np.inf)
