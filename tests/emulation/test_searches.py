"""Searches that emulate their fits: the answer, the words, and the same numbers everywhere."""

import functools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.checkpoints.journal import Journal

import zoo
from models import UNCHECKED, normal, normal_design
from resuming import assert_same

EFFECT = 0.25
AIM = {"null": normal(0), "alternative": normal(EFFECT), "alpha": 0.025, "power": 0.8}


def search(design=None, **options):
    options = AIM | UNCHECKED | {"n_start": 100, "reps": 4000, "emulate": True} | options
    return gpd.find_sample_size(design or normal_design(), **options)


@pytest.fixture(scope="module")
def result():
    return search(cores=2)


def test_the_confirmed_figures_are_those_of_normal_theory(result):
    z, confirmed = stats.norm.ppf(result.rules.success), result.confirmed
    power = stats.norm.cdf(EFFECT * math.sqrt(result.n) - z)
    assert abs(confirmed["power"] - power) < 3 * confirmed["power_se"]
    assert abs(confirmed["type_i_error"] - stats.norm.sf(z)) < 3 * confirmed["type_i_error_se"]
    assert abs(confirmed["coverage"] - 0.95) < 3 * confirmed["coverage_se"]
    assert result.n == pytest.approx((2.8016 / EFFECT) ** 2, rel=0.12)
    assert result.alternative_sims.sizes["rep"] == 4000


def test_the_threshold_rests_on_exact_fits(result):
    sims = result.null_sims
    distances = abs(sims["logit_pp"] - logit(result.rules.success)).where(sims["emulated"])
    quantiles = sims["logit_pp"].quantile(0.975, "rep")
    assert abs(sims["logit_pp"] - quantiles).where(sims["emulated"]).min() > 0.05
    assert (distances < 1).any()


def test_the_result_says_how_many_fits_were_exact(result, tmp_path):
    trials, emulated = (result.curve.attrs[f"{k}_trials"] for k in ("simulated", "emulated"))
    assert emulated > 0.85 * trials
    gpd.save(result, tmp_path / "result.nc")
    loaded = gpd.load(tmp_path / "result.nc")
    gpd.report(loaded, tmp_path / "report.html")
    for text in (loaded.summary(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        text = " ".join(text.split())
        assert f"{trials - emulated:,} were fitted exactly" in text
        assert f"{int(result.confirmed['exact_trials']):,} under the alternative" in text
        assert "5,000 trials of each scenario" in text
    rows = gpd.diagnose(loaded).query("check == 'emulator'")
    assert rows["scenario"].tolist() == ["null", "alternative"]
    assert (rows["value"] < 0.01).all()  # Newton's first step is exact for this model


def test_an_emulated_trial_is_replayed_exactly(result):
    sims = result.alternative_sims.isel(n=0)
    trial = {"n": int(sims["n"]), "rep": int(sims["emulated"].argmax("rep"))}
    replayed = gpd.replay(normal_design(), normal(EFFECT), result.alternative_sims, **trial)
    assert replayed.summaries["estimate"] == pytest.approx(replayed.data["y"].mean())
    with pytest.raises(ValueError, match="do not give the stored trial"):
        gpd.replay(normal_design(), normal(0), result.alternative_sims, **trial)


def test_other_uses_of_emulated_trials_are_warned_of_or_refused(result):
    with pytest.warns(gpd.DesignWarning, match="Other thresholds rest on predictions"):
        gpd.calibrate(result.null_sims, alpha=0.1)
    with pytest.raises(ValueError, match="lack credible intervals, as emulated"):
        gpd.operating_characteristics(result.alternative_sims, gpd.Rules(width=0.4))


def test_one_core_and_a_resumed_run_give_the_same_numbers(result, tmp_path):
    path = tmp_path / "run.checkpoint"
    assert_same(search(cores=1, checkpoint=path), result)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert_same(search(checkpoint=path), result)
    records = len(list(Journal(path).records()))
    assert_same(search(checkpoint=path), result)
    assert len(list(Journal(path).records())) == records


@pytest.mark.extended
def test_processes_give_the_same_numbers(result):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(search(executor=pool), result)


def test_auto_emulates_only_where_it_chose_the_method_and_the_fits_are_slow():
    quick = functools.partial(search, emulate="auto", reps=2000, confirm=False)
    assert "emulated" not in quick(normal_design(method="auto")).alternative_sims
    for method, emulates in [("auto", True), ("third_order", False)]:
        design, null, alternative, n = zoo.ancova(method=method)
        found = quick(design, null=null, alternative=alternative, n_start=n)
        assert ("emulated" in found.alternative_sims) == emulates


def test_widths_are_never_emulated():
    with pytest.warns(gpd.DesignWarning, match="`emulate` of the search has no effect"):
        found = search(null=None, alpha=None, power=None, mean_width=0.4, reps=300)
    assert "emulated" not in found.alternative_sims


@pytest.mark.parametrize("value", ["yes", None, 0.5, np.array([True])])
def test_other_values_are_refused(value):
    with pytest.raises(ValueError, match="emulate must be True, False or 'auto'"):
        search(emulate=value)


def test_the_best_design_holds_its_targets():
    found = gpd.optimize_design(
        normal_design(),
        **AIM,
        n_start=120,
        analyses=2,
        reps=1000,
        emulate=True,
        random_seed=1,
        progressbar=False,
    )
    assert found.curve.attrs["emulated_trials"] > 0.7 * found.curve.attrs["simulated_trials"]
    for scenario, name in [(AIM["null"], "type_i_error"), (AIM["alternative"], "power")]:
        sims = gpd.simulate(found.design, scenario, found.n, random_seed=2, progressbar=False)
        exact = gpd.operating_characteristics(sims, found.rules).isel(n=0)
        se = math.hypot(exact["power_se"], found.confirmed[f"{name}_se"])
        assert abs(exact["power"] - found.confirmed[name]) < 3 * se
