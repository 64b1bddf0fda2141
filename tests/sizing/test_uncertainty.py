"""Error bars, and what a simulation study reports."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.sizing.search.algorithm import search
from pymc_gpdesign.sizing.search.interval import size_interval
from pymc_gpdesign.sizing.search.state import SearchState

import closed_form
from models import QUIET, SEEDS, normal, normal_design


@pytest.mark.slow
@pytest.mark.parametrize("rules", [None, gpd.Rules(success=0.975)], ids=["calibrated", "kept"])
def test_intervals_for_power_and_n_cover_the_truth(rules):
    covered = [closed_form.covered(seed, rules) for seed in range(SEEDS)]
    power, n = np.mean(covered, axis=0)
    assert 0.9 <= power <= 0.99
    assert 0.9 <= n <= 0.99


@pytest.mark.slow
def test_every_standard_error_is_the_spread_over_seeds():
    rules, runs = gpd.Rules(success=0.98, posterior_futility=0.6), []
    for seed in range(SEEDS):
        sims = closed_form.simulations(0.25, [30, 60], (1, 2), 500, seed)
        direct, drawn = (gpd.operating_characteristics(sims, rules, n) for n in (30, [40, 80]))
        runs.append(
            xr.concat([direct, drawn], "n", data_vars="all", coords="minimal", join="outer")
        )
    runs = xr.concat(runs, "seed", data_vars="all")
    names = [name for name in runs if f"{name}_se" in runs]
    assert len(names) == 9
    for name in names:
        ratio = (runs[name].std("seed") / runs[f"{name}_se"].mean("seed")).values
        # The sd of 200 values is itself off by 5%. Lines' errors may be cautious, not optimistic.
        assert np.abs(ratio[0] - 1).max() < 0.2, name
        assert not (ratio[1:] > 1.2).any(), name


def test_required_reps(sequential_result):
    assert gpd.required_reps(0.5, margin=0.01) == 9604  # the textbook poll
    result = sequential_result
    lower, upper = result.n_interval
    assert lower < result.n < upper
    half = (upper - lower) / 2
    assert gpd.required_reps(result, margin=half / 2, of="n") == pytest.approx(4 * 2000, abs=1)


def test_required_reps_are_those_of_a_fresh_count_however_many_a_search_added():
    plain, refined = (
        search(closed_form.TrialSource(1), closed_form.goal(None, n_margin=n_margin))
        for n_margin in (None, 0.02)
    )
    assert refined.estimated["power_se"] < plain.estimated["power_se"] / 2
    for result in (plain, refined):
        assert gpd.required_reps(result, margin=0.01) == pytest.approx(6147, rel=0.03)
        assert gpd.required_reps(result, margin=0.01, of="type_i_error") == pytest.approx(
            1825, rel=0.03
        )
    # By the delta method, one trial of each scenario gives n this sd.
    z = stats.norm.ppf([0.8, 0.95])
    sd = (
        2 * z.sum() / closed_form.EFFECT**2 * np.hypot(*np.sqrt([0.16, 0.0475]) / stats.norm.pdf(z))
    )
    needed = gpd.required_reps(refined, margin=3, of="n")
    assert needed == pytest.approx((1.96 * sd / 3) ** 2, rel=0.5)


def test_stopping_early_biases_the_estimate_as_theory_says():
    n, truth, z = 20, 0.2, 1.0
    scenario = normal(truth, accrual_rate=4, delay=0)
    sims = gpd.simulate(normal_design(looks=(1, 2)), scenario, n, reps=6000, **QUIET)
    rules = gpd.Rules(success=special.ndtr(z))
    found = gpd.operating_characteristics(sims, rules).isel(n=0)
    edge = z - truth * n**0.5
    early = stats.norm.sf(edge)
    exact = {
        "bias": stats.norm.pdf(edge) / (2 * n**0.5),
        "ended": np.array([early, 1 - early]),
        "expected_n": n * (2 - early),
        "expected_duration": n * (2 - early) / 4,
    }
    for name, expected in exact.items():
        assert (abs(found[name] - expected) < 3 * found[f"{name}_se"]).all(), name
    assert found["sample_size_quantile"].values.tolist() == [20, 20, 40, 40, 40]
    trials = gpd.trial_outcomes(sims, rules).isel(n=0)
    for size in (20, 40):
        durations = trials["duration"][trials["sample_size"] == size]
        assert stats.kstest(durations, stats.gamma(size, scale=1 / 4).cdf).pvalue > 0.001
    assert trials["success"].mean() == pytest.approx(found["power"].item())
    assert found["duration_quantile"].sel(quantile=0.5) == pytest.approx(
        trials["duration"].median().item(), abs=0.01
    )


def test_every_result_carries_its_seed_versions_and_sampler_diagnostics():
    design, rules = normal_design(method="mcmc"), gpd.Rules(success=0.9)
    sims = gpd.simulate(design, normal(0), 10, reps=4, **QUIET)
    found = gpd.operating_characteristics(sims, rules)
    analysis = gpd.analyze(design, {"y": [0.1, 0.5]}, rules=rules, random_seed=1)
    for dataset in (sims, found, analysis, gpd.trial_outcomes(sims, rules)):
        assert dataset.attrs["random_seed"] == "1"
        assert f'"numpy": "{np.__version__}"' in dataset.attrs["versions"]
    assert found["min_ess"] == sims["ess"].min()
    assert str(sims["r_hat"].max().item()) in found.attrs["sampler_diagnostics"]


def test_two_close_sizes_do_not_narrow_the_interval():
    """Their difference is noise, which a line through them would take for a steep slope."""
    goal, intervals = closed_form.goal(None), []
    for seed in range(20):
        state = SearchState(source := closed_form.TrialSource(seed), goal)
        for hypothesis, sizes in (("null", [150, 155]), ("alternative", [110, 150, 155])):
            for n in sizes:
                state.add(hypothesis, source(hypothesis, n))
        intervals.append(size_interval(state, state.recommended()))
    # By normal theory n has a standard error of 5. Two slopes enter each width, and each has a
    # tenth of noise, so three standard deviations of a width are 40% of it.
    widths = np.diff(intervals) / (2 * 1.96 * 5)
    assert widths.mean() == pytest.approx(1, abs=0.1)
    assert widths.min() > 0.6


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0.2, 1), (0, 1.2)])
def test_thresholds_follow_n_only_if_the_null_moves(shift, scale):
    """A line through two steady nulls would turn their noise into a trend."""
    state = SearchState(source := closed_form.TrialSource(0), closed_form.goal(None))
    first, second = source("null", 100), source("null", 140)
    probits = shift + scale * second["estimate"] / second["posterior_sd"]
    state.add("null", first)
    state.add("null", second.assign(logit_pp=special.logit(special.ndtr(probits))))
    found = special.ndtri([state.rules(n).success for n in (100, 140)])
    assert found == pytest.approx([1.645, shift + scale * 1.645], abs=0.17)  # 3 standard errors
    assert (found[0] == found[1]) == ((shift, scale) == (0, 1))
