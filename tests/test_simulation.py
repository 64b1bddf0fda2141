"""Scenarios, looks, seeds, workers and checkpoints."""

import copy
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.seeds import generators
from pymc_gpdesign.trial import completion
from pymc_gpdesign.trial.looks import check_looks, sample_sizes

import survival_designs
from models import DATA, QUIET, normal, normal_data, normal_design, recording


@given(n=st.integers(1, 10**6), hundredths=st.integers(101, 2000), error=st.integers(-4, 4))
def test_float_error_cannot_move_a_sample_size(n, hundredths, error):
    look = hundredths / 100 * (1 + error * 2**-52)
    assert sample_sizes(n, check_looks((1, look))) == (n, -(-n * hundredths // 100))


def test_analyses_see_growing_prefixes_of_one_data_set():
    generate, seen = recording(normal_data)
    sims = gpd.simulate(
        normal_design(looks=(1, 1.1, 7 / 3)),
        gpd.Scenario(generate, 0.1),
        50,
        reps=4,
        cores=1,
        **QUIET,
    )
    assert sims["sample_size"].values.tolist() == [[50, 55, 117]]
    expected = [[data["y"][:n].mean() for n in (50, 55, 117)] for data in seen[-4:]]
    np.testing.assert_allclose(sims["estimate"][0], expected, atol=1e-8)
    assert sims["logit_pp"].dims == ("n", "rep", "analysis")


def test_n_may_count_pairs_of_rows():
    scenario = gpd.Scenario(lambda rng, n, truth: normal_data(rng, 2 * n, truth), 0)
    sims = gpd.simulate(normal_design(looks=(1, 2)), scenario, 8, reps=2, **QUIET)
    np.testing.assert_allclose(sims["posterior_sd"][0, 0], [16**-0.5, 32**-0.5])


@pytest.mark.parametrize(
    "truth",
    [pm.Normal.dist(0.2, 0.1), stats.norm(0.2, 0.1), 0.2 + 0.1 * pm.Normal.dist()],
    ids=["pymc", "scipy", "expression"],
)
def test_a_random_truth_is_drawn_for_each_repetition(truth):
    sims = gpd.simulate(normal_design(), normal(truth), 400, reps=1500, **QUIET)
    assert stats.kstest(sims["truth"][0], stats.norm(0.2, 0.1).cdf).pvalue > 0.001
    assert (sims["estimate"] - sims["truth"]).std() == pytest.approx(0.05, rel=0.06)


def test_a_scenario_from_the_model_needs_only_covariates():
    with pm.Model():
        x, y = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3))
        mean = pm.Normal("intercept") + pm.Normal("slope") * x
        latent = pm.Normal.dist(mean, pm.HalfNormal("sigma"))
        pm.Censored("obs", latent, lower=-50, upper=None, observed=y)
        design = gpd.Design(target="slope", lower=0)
    scenario = gpd.Scenario.from_model(
        design,
        0.5,
        parameters={"intercept": 2, "sigma": 3},
        covariates=lambda rng, n: {"x": np.arange(n) % 5},
    )
    rng = np.random.default_rng(0)
    first, second = scenario.generate(rng, 5000, 0.7), scenario.generate(rng, 5000, 0.7)
    noise = [(data["y"] - 2 - 0.7 * data["x"]) / 3 for data in (first, second)]
    assert stats.kstest(noise[0], "norm").pvalue > 0.001
    assert abs(np.corrcoef(noise)[0, 1]) < 0.05
    per_arm = gpd.Scenario.from_model(
        design,
        0.5,
        parameters={"intercept": 2, "sigma": 3},
        covariates=lambda rng, n: {"x": np.tile([0, 1], n)},
    )
    assert per_arm.generate(rng, 7, 0.5)["y"].shape == (14,)
    with pytest.raises(ValueError, match="No value for 'sigma'"):
        gpd.Scenario.from_model(design, 0.5, parameters={"intercept": 2})


@pytest.mark.parametrize(
    ("design", "scenario", "reps"),
    [
        (normal_design(looks=(1, 2)), normal(pm.Normal.dist(0.2, 0.1)), 600),
        (normal_design(method="mcmc", draws=500), normal(0.2), 20),
        (normal_design(looks=(1, 2), predictive="model"), normal(0.2), 20),
        (*survival_designs.SIMULATIONS[5, 6], 20),
    ],
    ids=["laplace", "mcmc", "predictive", "survival"],
)
def test_the_seed_alone_decides_the_numbers(design, scenario, reps):
    def run(n=(40, 50), reps=reps, **options):
        return gpd.simulate(design, scenario, n, reps=reps, predictive_draws=50, **QUIET | options)

    one = run(cores=1)
    xr.testing.assert_identical(one, run(cores=3))
    xr.testing.assert_equal(one.sel(n=[50], rep=slice(10)), run(50, 11))
    assert not np.allclose(one["logit_pp"], run(random_seed=2)["logit_pp"])


@given(seed=st.integers(0, 2**160), n=st.integers(1, 2**40), first=st.integers(0, 2**32 - 4))
def test_the_streams_are_numpys(seed, n, first):
    reps = range(first, first + 3)
    for rep, own in zip(reps, generators(seed, (0, n), reps), strict=True):
        numpys = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, n, rep)))
        assert own.bit_generator.state == numpys.bit_generator.state
        assert copy.deepcopy(own).spawn(1)[0].random() == numpys.spawn(1)[0].random()


def test_a_seed_gives_the_trials_that_it_gave_in_the_first_release():
    stored = gpd.load(DATA / "format_1_simulations.nc")
    design = normal_design(looks=(1, 2), predictive="model")
    scenario = normal(0.3, accrual_rate=5, delay=1)
    again = gpd.simulate(design, scenario, [20, 40], reps=12, predictive_draws=20, **QUIET)
    xr.testing.assert_allclose(again[["logit_pp", "pending"]], stored[["logit_pp", "pending"]])


def test_processes_give_the_same_numbers_as_threads():
    scenario = gpd.Scenario(lambda rng, n, truth: {"y": rng.normal(truth, 1, n)}, 0.1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = gpd.simulate(normal_design(), scenario, 20, reps=300, executor=pool, **QUIET)
    xr.testing.assert_identical(
        remote, gpd.simulate(normal_design(), scenario, 20, reps=300, **QUIET)
    )


def test_skipping_after_a_stop_changes_no_outcome(monkeypatch):
    monkeypatch.setattr(completion, "VALUES_PER_PIECE", 2000)  # several pieces, to stop between
    design = normal_design(looks=(1, 2, 3), predictive="model")
    scenario = normal(0.2, accrual_rate=5, delay=2)
    rules = gpd.Rules(success=0.98, interim_success=(None, 0.8), futility=0.2)
    whole, skipped = (
        gpd.simulate(design, scenario, 30, reps=150, predictive_draws=100, stop_under=stop, **QUIET)
        for stop in (None, rules)
    )
    assert 0.2 < skipped["logit_pp"].isel(analysis=-1).isnull().mean() < 0.9
    xr.testing.assert_equal(
        *(gpd.operating_characteristics(sims, rules) for sims in (whole, skipped))
    )
    with pytest.raises(ValueError, match="skipped the analyses"):
        gpd.operating_characteristics(skipped, gpd.Rules(success=0.99))


def test_the_progress_bar_counts_repetitions(capsys):
    gpd.simulate(normal_design(), normal(0), [10, 20], reps=7)
    assert "14/14" in capsys.readouterr().out
