"""A whole latent field is integrated out, and the approximation knows when it is poor."""

import dataclasses
import functools
import shutil
from pathlib import Path

import multilevel
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.posterior.methods import METHOD_CODES, FitRequest, Fitter, Sampling, importance
from pymc_gpdesign.posterior.methods.nested_laplace import field_of, has_large_field
from pymc_gpdesign.trial.design.design import problem_of

import zoo
from exact import balanced_clusters, simulated
from marks import extended
from models import QUIET, recording


@functools.cache
def built(name):
    return getattr(multilevel, name)()


def one_data_set(name, seed=0):
    _, _, alternative, n = built(name)
    return alternative.generate(np.random.default_rng(seed), n, alternative.truth)


@pytest.mark.parametrize(
    ("name", "hyperparameters", "fixed"),
    [
        ("crossed", 5, 2),
        ("nested", 3, 2),
        ("correlated_slopes", 4, 4),
        ("stepped_wedge", 2, 6),
        ("zero_sum", 2, 3),
        ("random_walk", 2, 1),
        ("autoregression", 2, 2),
        ("spline", 2, 2),
        ("gaussian_process", 3, 2),
        ("repeated_counts", 2, 2),
        ("ratings", 2, 5),
    ],
)
def test_the_field_is_found_from_the_model_as_it_was_written(name, hyperparameters, fixed):
    problem = problem_of(built(name)[0])
    layout = problem.layout(one_data_set(name))
    division = field_of(problem, layout)
    assert (division.hyperparameters.size, division.fixed.size) == (hyperparameters, fixed)
    assert has_large_field(problem, layout)


@pytest.mark.parametrize("model", [zoo.best, zoo.ancova, zoo.zinb, zoo.mmrm, zoo.robust_map])
def test_a_model_without_random_effects_has_no_large_field(model):
    design, _, alternative, n = model()
    data = alternative.generate(np.random.default_rng(0), n, alternative.truth)
    assert not has_large_field(problem_of(design), problem_of(design).layout(data))


@pytest.mark.lowest_versions
@pytest.mark.parametrize(("clusters", "effect"), [(4, 2.0), (12, 0.7), (40, 0.35)])
def test_few_and_many_clusters_match_numerical_integration(clusters, effect):
    design, _, alternative, _ = built("clusters_with")
    generate, seen = recording(alternative.generate)
    sims = gpd.simulate(design, gpd.Scenario(generate, effect), clusters, reps=10, cores=1, **QUIET)
    assert sims.attrs["method"] == "nested_laplace"
    exact = np.array([balanced_clusters(data) for data in seen[-10:]])
    errors = (logit_to_probit(sims["logit_pp"].values.ravel()) - exact)[exact < 3.3]
    assert abs(errors.mean()) < 0.03
    assert errors.std() < 0.06


def crossed_by_dense_algebra(data, draws=1500):
    """Return the probit and the sd of the effect, by plain importance sampling of the five sds."""
    x, y, rng = data["x"], data["y"], np.random.default_rng(0)
    subjects, items = (np.eye(data[k].max() + 1)[data[k]] for k in ("subject", "item"))
    blocks = [subjects, subjects * x[:, None], items, items * x[:, None]]
    columns = np.column_stack([x, np.ones(x.size), *blocks])
    squares, products = columns.T @ columns, columns.T @ y
    sigma_proposal = stats.norm(1, 0.08)
    rows = []
    for uniforms in stats.qmc.Halton(5, seed=rng).random(draws):
        sds, sigma = stats.halfnorm.ppf(uniforms[:4], scale=0.5), sigma_proposal.ppf(uniforms[4])
        variances = np.r_[25, 25, np.repeat(sds**2, [block.shape[1] for block in blocks])]
        covariance = np.linalg.inv(squares / sigma**2 + np.diag(1 / variances))
        mean = covariance @ products / sigma**2
        log_det = np.linalg.slogdet(covariance)[1] - np.log(variances).sum()
        log_weight = (log_det + (mean @ products - y @ y) / sigma**2) / 2 - y.size * np.log(sigma)
        log_weight -= sigma**2 / 8 + sigma_proposal.logpdf(sigma)
        rows.append([log_weight, mean[0], covariance[0, 0]])
    log_weights, means, variances = np.transpose(rows)
    weights = special.softmax(log_weights)
    sd = np.sqrt(weights @ (variances + (means - weights @ means) ** 2))
    return special.ndtri(weights @ special.ndtr(means / np.sqrt(variances))), sd


@pytest.mark.parametrize("kept", [1.0, 0.7], ids=["balanced", "unbalanced"])
def test_crossed_intercepts_and_slopes_match_dense_algebra(kept):
    design, _, alternative, _ = built("crossed")
    rng = np.random.default_rng(0)
    data = alternative.generate(rng, 12, 0.35)
    is_kept = rng.random(data["y"].size) < kept
    data = {name: values[is_kept] for name, values in data.items()}
    sims = simulated(design, data, 8)
    probit, sd = crossed_by_dense_algebra(data)
    assert sims.attrs["method_shares"] == '{"nested_laplace": 1.0}'
    assert sims["probit"].mean() == pytest.approx(probit, abs=0.05)
    assert sims["posterior_sd"].mean() == pytest.approx(sd, rel=0.02)


@pytest.mark.parametrize(
    "name",
    [
        "crossed_binary",
        *map(extended, ["nested", "correlated_slopes", "zero_sum", "random_walk", "spline"]),
        *map(extended, ["autoregression", "repeated_counts", "ratings", "standardized_effect"]),
        *map(extended, ["heavy_tailed", "marginal_risk"]),
    ],
)
def test_the_posterior_is_that_of_nuts(name):
    design, data = built(name)[0], one_data_set(name)
    ours = simulated(dataclasses.replace(design, method="nested_laplace"), data, 4).mean("rep")
    sampled = dataclasses.replace(design, method="mcmc", draws=6000, target_accept=0.97)
    nuts = simulated(sampled, data).mean("rep")
    sd, standard_error = nuts["posterior_sd"].item(), nuts["ess"].item() ** -0.5
    # Beside the approximation's own error, these are three standard errors of NUTS.
    assert ours["posterior_sd"] == pytest.approx(sd, rel=0.02 + 3 * 0.71 * standard_error)
    for summary, factor in [("estimate", 1.25), ("ci_lower", 2.7), ("ci_upper", 2.7)]:
        tolerance = sd * (0.05 + 3 * factor * standard_error)
        assert ours[summary] == pytest.approx(nuts[summary].item(), abs=tolerance)


@pytest.mark.parametrize(
    "name", ["few_binary", "mixture_prior", "median_regression", "intraclass_correlation"]
)
def test_a_data_set_that_does_not_suit_it_is_passed_on(name):
    design, _, alternative, n = built(name)
    problem, rng = problem_of(design), np.random.default_rng(0)
    datasets = [alternative.generate(rng, n, alternative.truth) for _ in range(5)]
    fitter = Fitter(problem, None, "nested_laplace", Sampling())
    assert fitter.fit_each(datasets, FitRequest(np.arange(5), strict=True)).failed.all()


def test_importance_sampling_gives_up_early_where_mcmc_would_be_quicker(monkeypatch):
    design = dataclasses.replace(built("crossed")[0], target="sd_subject_level", lower=0.3)
    evaluated = []
    monkeypatch.setattr(importance.ImportanceDensity, "at", lambda *both: evaluated.append(both))
    sims = simulated(design, one_data_set("crossed"))
    assert sims["fit_method"].item() == METHOD_CODES["mcmc"]
    assert not evaluated


def test_several_hypotheses_and_a_joint_event_match_generalized_least_squares():
    with pm.Model() as model:
        site, arm, y = multilevel.columns("site", "arm", "y", whole="site arm")
        means, scale = pm.Normal("means", 0, 100, shape=3), pm.Gamma("scale", mu=0.5, sigma=0.001)
        pm.Normal("obs", means[arm] + scale * pm.Normal("u", shape=9)[site], 1, observed=y)
        for k, name in [(1, "low"), (2, "high")]:
            pm.Deterministic(name, means[k] - means[0])
    site = np.arange(9).repeat(4)
    data = {"site": site, "arm": site % 3, "y": np.array([0.0, 0.6, 0.9])[site % 3]}
    low, high = gpd.Hypothesis("low", lower=0), gpd.Hypothesis("high", lower=0)
    hypotheses = {"low": low, "high": high, "both": low & high}
    design = gpd.Design(model, hypotheses=hypotheses)
    sims = gpd.simulate(
        design,
        gpd.Scenario(lambda rng, n, truth: data, {"low": 0.6, "high": 0.9}),
        36,
        reps=1,
        **QUIET,
    )
    variance = (0.25 + 1 / 4) / 3  # of an arm's mean
    z = np.array([0.6, 0.9]) / np.sqrt(2 * variance)
    both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(z)
    assert sims.attrs["method"] == "nested_laplace"
    pp = special.expit(sims["logit_pp"].values.ravel())
    assert pp == pytest.approx([*special.ndtr(z), both], abs=0.002)


def test_predictive_refits_agree_with_those_by_importance_sampling():
    design = dataclasses.replace(built("clusters_with")[0], looks=(1, 2), predictive="model")
    rng, site = np.random.default_rng(0), np.arange(60) % 12
    noise = rng.normal(size=(5, 12))
    y = (noise - noise.mean(axis=0)).ravel() + 0.35 * (site % 2)
    data = {"site": site, "arm": site % 2, "y": y}
    options = {"n_max": 120, "rules": gpd.Rules(success=0.95, futility=0.1), "predictive_draws": 60}
    nested, sampled = (
        gpd.analyze(
            dataclasses.replace(design, inner_method=method), data, random_seed=1, **options
        )
        for method in ("auto", "importance")
    )
    assert nested.attrs["inner_method"] == "nested_laplace"
    assert 0.1 < sampled["fp"] < 0.9
    # The completions are the same, so only those at the threshold can differ.
    assert nested["fp"] == pytest.approx(sampled["fp"].item(), abs=0.06)


def test_a_seed_gives_the_same_numbers_on_any_cores_and_after_a_resume(tmp_path):
    design, _, alternative, n = built("crossed")
    alone = gpd.simulate(design, alternative, n, reps=12, cores=1, **QUIET)
    options = {"checkpoint": tmp_path, "cores": 3} | QUIET
    gpd.simulate(design, alternative, n, reps=5, **options)
    xr.testing.assert_identical(gpd.simulate(design, alternative, n, reps=12, **options), alone)


def test_trials_of_format_4_resume_and_replay_with_the_methods_that_they_had(tmp_path):
    design, _, alternative, n = built("clusters_with")
    checkpoint = shutil.copy(Path(__file__).parents[2] / "data" / "format_4_clusters", tmp_path)
    stored = gpd.load(checkpoint)
    resumed = gpd.simulate(design, alternative, n, reps=6, checkpoint=checkpoint, **QUIET)
    assert resumed.attrs["method"] == "third_order"
    xr.testing.assert_equal(resumed["logit_pp"].isel(rep=slice(4)), stored["logit_pp"])
    for sims, rep in [(stored, 1), (resumed, 5)]:
        replayed = gpd.replay(design, alternative, sims, rep=rep).summaries["logit_pp"]
        assert replayed == pytest.approx(sims["logit_pp"].sel(rep=rep).item())
