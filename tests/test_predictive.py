"""IP and FP against closed forms."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.trial.sketch import order_statistic, share_reaching, sketch_ranks

from models import (
    QUIET,
    UNCHECKED,
    beta_binomial,
    normal,
    normal_design,
    normal_mean,
    posterior,
    regression,
)
from reference import LEE_LIU, binomial_se

FUTILITY = gpd.Rules(success=0.975, futility=0.1)


def normal_predictive(z, seen, total, gamma):
    """Pr(PP >= gamma with `total` outcomes), given the probit z of PP with `seen` of them."""
    return stats.norm.cdf(
        (z * np.sqrt(total) - special.ndtri(gamma) * np.sqrt(seen)) / np.sqrt(total - seen)
    )


def probits(sims, name="logit_pp"):
    return special.ndtri(special.expit(sims[name].isel(n=0, analysis=0).values))


def complete_normal(rng, data, parameters, n):
    y = np.append(data["y"], np.full(n - len(data["y"]), np.nan))
    y[np.isnan(y)] = rng.normal(parameters["mu"], 1, np.isnan(y).sum())
    return {"y": y}


@functools.cache
def delayed(truth, n):
    design = normal_design(looks=(1, 2), predictive="model")
    return gpd.simulate(
        design, normal(truth, accrual_rate=5, delay=3), n, reps=2000, predictive_draws=400, **QUIET
    )


def test_lee_and_liu():
    design = gpd.Design(beta_binomial(), target="p", lower=0.6, predictive="model")
    data = pd.DataFrame({"y": np.repeat([1, 0], [16, 7]), "note": "ignored"})
    found = posterior(
        design, data, rules=gpd.Rules(success=0.9, futility=0.1), n_max=40, predictive_draws=40_000
    )
    assert found["fp"] == pytest.approx(LEE_LIU, abs=3 * found["fp_se"])
    assert found["fp_se"] == pytest.approx(binomial_se(LEE_LIU, 40_000), rel=0.01)
    assert found["decision"] == "continue"


@pytest.mark.parametrize(
    ("options", "draws"),
    [
        ({"predictive": "model"}, 20_000),
        ({"predictive": complete_normal}, 5000),
        ({"predictive": "model", "method": "quadrature"}, 5000),
        ({"predictive": "model", "method": "mcmc", "draws": 20_000}, 2000),
        ({"predictive": "model", "inner_method": "mcmc", "draws": 500, "tune": 100}, 300),
    ],
    ids=["model", "function", "quadrature", "mcmc outside", "mcmc inside"],
)
def test_ip_and_fp_of_a_normal_mean(options, draws):
    y = np.r_[np.full(30, 0.33), np.full(10, np.nan)]
    found = posterior(
        normal_design(looks=(1, 2), **options),
        {"y": y},
        rules=FUTILITY,
        n_max=80,
        predictive_draws=draws,
    )
    for kind, total in (("ip", 40), ("fp", 80)):
        exact = normal_predictive(0.33 * 30**0.5, 30, total, 0.975)
        assert found[kind] == pytest.approx(exact, abs=3 * binomial_se(exact, draws))
        assert found[f"{kind}_se"] == pytest.approx(
            binomial_se(found[kind], draws, found.get("ess", np.inf))
        )
    assert found["inner_method"] == options.get(
        "inner_method", "quadrature" if options.get("method") == "quadrature" else "laplace"
    )


def test_fp_of_a_count_matches_the_negative_binomial():
    with pm.Model():
        pm.Poisson("obs", pm.Gamma("rate", 2, 1), observed=pm.Data("y", np.zeros(3, int)))
        design = gpd.Design(target="rate", upper=3, predictive="model", method="quadrature")
    future = np.arange(300)
    succeeds = stats.gamma.cdf(3, 2 + 24 + future, scale=1 / 31) >= 0.975
    exact = stats.nbinom.pmf(future, 26, 11 / 31)[succeeds].sum()
    found = posterior(design, {"y": np.repeat([2, 3], [6, 4])}, rules=FUTILITY, n_max=30)
    assert found["fp"] == pytest.approx(exact, abs=3 * found["fp_se"])


@pytest.mark.parametrize(
    ("future_covariates", "information"), [(None, 20), (lambda rng, n: {"x": np.full(n, 3.0)}, 180)]
)
def test_future_covariates_are_resampled_or_planned(future_covariates, information):
    model = slope_model()
    design = gpd.Design(
        model,
        target="slope",
        lower=0,
        predictive="model",
        method="laplace",
        future_covariates=future_covariates,
    )
    x = np.tile([-1.0, 1.0], 10)
    found = posterior(design, {"x": x, "y": 0.3 * x}, rules=FUTILITY, n_max=40)
    exact = normal_predictive(0.3 * 20**0.5, 20, 20 + information, 0.975)
    assert found["fp"] == pytest.approx(exact, abs=3 * found["fp_se"])


@functools.cache
def slope_model():
    with pm.Model() as model:
        x = pm.Data("x", np.zeros(3))
        pm.Normal("obs", pm.Flat("slope") * x, 1, observed=pm.Data("y", np.zeros(3)))
    return model


def test_a_modelled_covariate_feeds_the_outcome():
    with pm.Model():
        x, y = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3))
        mu = pm.Flat("mu")
        pm.Normal("x_obs", mu, 1, observed=x)
        pm.Normal("y_obs", mu + 5 * x, 1, observed=y)  # x and y - 5x each measure mu
        design = gpd.Design(target="mu", lower=0, predictive="model", method="laplace")
    found = posterior(
        design, {"x": np.full(10, 0.3), "y": np.full(10, 1.8)}, rules=FUTILITY, n_max=30
    )
    assert found["fp"] == pytest.approx(
        normal_predictive(0.3 * 20**0.5, 20, 60, 0.975), abs=3 * found["fp_se"]
    )


def test_the_learning_rate_is_evaluated_on_the_completed_data():
    lengths = set()

    def rate(data):
        lengths.add(len(data["y"]))
        return 1.0 if len(data["y"]) == 12 else 1e-6

    def complete(rng, data, parameters, n):
        x = np.resize(data["x"], (n, 3))
        return {"x": x, "y": np.append(data["y"], x[12:] @ parameters["beta"])}

    design = gpd.Design(
        regression("squared"),
        target="effect",
        lower=0,
        learning_rate=rate,
        predictive=complete,
        method="laplace",
    )
    x = np.random.default_rng(0).normal(size=(12, 3))
    found = posterior(
        design, {"x": x, "y": 5 * x[:, 1]}, rules=FUTILITY, n_max=24, predictive_draws=50
    )
    assert (found["pp"], found["fp"], lengths) == (pytest.approx(1), 0, {12, 24})


@pytest.mark.parametrize("gamma", [0.8, 0.99])
def test_any_gamma_can_be_tried_on_stored_simulations(gamma):
    sims = delayed(0.25, (40, 90))
    seen = 40 - sims["pending"].isel(n=0, analysis=0).values
    assert seen.mean() == pytest.approx(
        40 - 16, abs=0.3
    )  # the last to enrol, and 5 a unit for 3 units
    found = gpd.predictive_probabilities(sims, gamma).isel(n=0, analysis=0)
    for kind, total in (("ip", 40), ("fp", 80)):
        exact = normal_predictive(probits(sims), seen, total, gamma)
        errors = found[kind].values - exact
        assert abs(errors.mean()) < 0.002
        assert errors.std() == pytest.approx(np.sqrt(np.mean(exact * (1 - exact)) / 400), rel=0.1)


def brute_force(n, truth, follow_up, reps=400_000):
    """Success at each analysis and futility, for the design of `delayed`, from normal theory."""
    rng = np.random.default_rng(0)
    seen = np.maximum(n - 1 - rng.poisson(15, reps), 1)
    sums = np.cumsum([rng.normal(truth * k, np.sqrt(k), reps) for k in (seen, n - seen, n)], axis=0)
    z = sums[0] / np.sqrt(seen)
    stops = normal_predictive(z, seen, n, 0.975) >= 0.8
    futile = ~stops & (normal_predictive(z, seen, 2 * n, 0.975) < 0.1)
    early = stops & (sums[1] / np.sqrt(n) >= 1.96) if follow_up else stops
    return (
        early.mean(),
        (early | ~stops & ~futile & (sums[2] / np.sqrt(2 * n) >= 1.96)).mean(),
        futile.mean(),
    )


@pytest.mark.parametrize("reading", ["stop", "follow_up"])
@pytest.mark.parametrize(
    ("n", "lines"), [(40, "probit"), (60, "probit"), (110, "probit"), (60, "logit")]
)
def test_rules_on_ip_and_fp_keep_their_joint_distribution(reading, n, lines):
    rules = gpd.Rules(
        success=0.975, interim_success=0.8, futility=0.1, after_interim_success=reading
    )
    found = gpd.operating_characteristics(delayed(0.25, (40, 90)), rules, n, lines=lines).isel(n=0)
    expected = np.array(brute_force(n, 0.25, reading == "follow_up"))
    scale = found["power_se"].item() / binomial_se(found["power"].item(), 2000)
    gaps = abs(np.array([*found["success"], found["futility"][0]]) - expected)
    assert (gaps < 3 * scale * binomial_se(expected, 2000)).all()


def test_following_up_takes_longer_and_only_removes_successes():
    at_once, later = (
        gpd.operating_characteristics(
            delayed(0.25, (40, 90)),
            gpd.Rules(success=0.975, interim_success=0.6, after_interim_success=reading),
            40,
        ).isel(n=0)
        for reading in ("stop", "follow_up")
    )
    stopped = at_once["success"][0].item()
    assert later["success"][0] < stopped - 0.02
    assert later["expected_n"] == at_once["expected_n"]
    assert later["expected_duration"] - at_once["expected_duration"] == pytest.approx(3 * stopped)
    assert at_once["expected_duration"] == pytest.approx(8 * stopped + 19 * (1 - stopped), abs=0.15)


@pytest.mark.parametrize(
    ("tune", "spending"),
    [
        ("success", None),
        ("interim_success", None),
        ("success", [0.01, 0.03]),
        ("interim_success", [0.01, 0.03]),
    ],
)
def test_calibration_tunes_gamma_or_xi(tune, spending):
    sims, template = delayed(0, 40), gpd.Rules(success=0.985, interim_success=0.6, futility=0.1)
    rules = gpd.calibrate(sims, template, alpha=0.03, tune=tune, spending=spending)
    found = gpd.operating_characteristics(sims, rules)["success"].values[0]
    assert 0.028 <= found[1] <= 0.03
    if spending:
        assert 0.008 <= found[0] <= 0.01
    elif tune == "interim_success":
        assert rules.success == 0.985
    assert (rules.interim_success == 0.6) == (tune == "success")


def test_the_whole_search_with_predictive_rules():
    rules = gpd.Rules(success=0.975, interim_success=0.8, futility=0.1)
    options = {"accrual_rate": 5, "delay": 3}
    result = gpd.find_sample_size(
        normal_design(looks=(1, 2), predictive="model"),
        null=normal(0, **options),
        alternative=normal(0.25, **options),
        alpha=0.06,
        power=0.8,
        n_start=40,
        rules=rules,
        reps=1000,
        predictive_draws=200,
        **UNCHECKED,
    )
    assert result.rules == rules
    assert brute_force(result.n, 0.25, False)[1] == pytest.approx(
        0.8, abs=3 * binomial_se(0.8, 1000)
    )
    assert "success if IP >=" in result.summary()


@given(
    draws=st.integers(1, 3000),
    per_mille=st.sampled_from([5, 50, 100, 200, 500, 900, 965, 995]),
    atom=st.integers(-3, 3),
)
def test_the_sketch_decides_exactly_on_its_grid_even_with_ties(draws, per_mille, atom):
    logits = -np.sort(np.random.default_rng(draws).normal(size=draws).round())
    ranks, level, threshold = sketch_ranks(draws), per_mille / 1000, atom + 0.3
    sketch, count = logits[ranks - 1], (logits >= threshold).sum()
    assert (order_statistic(sketch, ranks, level) >= threshold) == (
        1000 * count >= per_mille * draws
    )
    assert share_reaching(sketch, ranks, threshold) == pytest.approx(
        count / draws, abs=0.01 + 1 / draws
    )


@pytest.mark.parametrize(
    ("mean", "pending", "rules", "decision"),
    [
        (0.6, 10, {"interim_success": 0.9}, "success"),
        (0.6, 10, {"interim_success": 0.9, "after_interim_success": "follow_up"}, "stop enrolment"),
        (0.38, 10, {"interim_success": 0.9}, "continue"),
        (0.38, 10, {}, "success"),
        (-0.1, 10, {"futility": 0.1}, "futility"),
        (-0.1, 10, {"posterior_futility": 0.4}, "futility"),
        (0.2, 0, {"futility": 0.1}, "failure"),
        (0.3, 0, {"interim_success": 0.9}, "success"),
    ],
)
def test_decisions_on_real_data(mean, pending, rules, decision):
    y = np.r_[np.full(30, mean), np.full(10, np.nan)] if pending else np.full(80, mean)
    design = normal_design(looks=(1, 2), predictive="model")
    found = posterior(
        design, {"y": y}, rules=gpd.Rules(success=0.975, **rules), n_max=80, predictive_draws=1000
    )
    assert found["decision"] == decision


def test_the_analysis_is_inferred_from_its_size_or_asked_for():
    design, rules = normal_design(looks=(1, 2, 3)), gpd.Rules(success=(0.9999, 0.99, 0.975))
    decisions = [
        posterior(design, {"y": np.full(n, 2.5 / n**0.5)}, rules=rules, n_max=60)["decision"]
        for n in (20, 40)
    ]
    assert decisions == ["continue", "success"]
    with pytest.raises(ValueError, match="Give `analysis`"):
        posterior(design, {"y": np.ones(41)}, rules=rules, n_max=60)
    assert (
        posterior(design, {"y": np.full(41, 0.4)}, rules=rules, analysis=2)["decision"] == "success"
    )


@pytest.mark.filterwarnings(
    "ignore:.*(sampling variance|estimates centre|Of 50 predictive)"
)  # all true
def test_predictive_rules_that_do_not_hold_alpha_are_calibrated():
    result = gpd.find_sample_size(
        normal_design(normal_mean(0.3, 0.15), looks=(1, 2), predictive="model"),
        null=normal(0),
        alternative=normal(0.3),
        alpha=0.05,
        power=0.8,
        n_start=25,
        rules=gpd.Rules(success=0.9, futility=0.1),
        binding=False,
        reps=400,
        predictive_draws=50,
        **UNCHECKED,
    )
    n, prior = 2 * result.n, 0.15**-2
    final = (special.ndtri(result.rules.success) * np.sqrt(n + prior) - 0.3 * prior) / np.sqrt(n)
    assert result.rules.futility == 0.1
    assert result.null_sims.sizes["n"] > 1
    assert stats.norm.sf(final) < 0.05 + 3 * binomial_se(0.05, 400)
