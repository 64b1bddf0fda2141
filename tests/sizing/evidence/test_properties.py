"""What must hold of the sizing layer for any simulations and rules."""

import dataclasses
import functools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign.sizing.evidence import lines
from pymc_gpdesign.sizing.evidence.pairing import rank_matched, truth_bins
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.decisions.evidence import Evidence
from pymc_gpdesign.trial.decisions.outcomes import decide

from models import QUIET, beta_binomial, binary, normal, normal_design

pytestmark = pytest.mark.quick

REPS = 300
KINDS = ["predictive", "equivalence", "discrete"]


@functools.cache
def simulations(kind):
    looks = (1, 1.5, 2)
    design, scenario = {
        "predictive": lambda: (
            normal_design(looks=looks, predictive="model"),
            normal(stats.norm(0.25, 0.1), accrual_rate=5, delay=1),
        ),
        "equivalence": lambda: (normal_design(looks=looks, lower=-0.4, upper=0.4), normal(0.1)),
        "discrete": lambda: (
            gpd.Design(beta_binomial(), target="p", lower=0.2, looks=looks, method="quadrature"),
            binary(0.3),
        ),
    }[kind]()
    return gpd.simulate(design, scenario, [30, 60], reps=REPS, predictive_draws=20, **QUIET)


@st.composite
def cases(draw):
    kind, level = draw(st.sampled_from(KINDS)), st.floats(0.05, 0.95)
    rules = {
        "success": draw(st.tuples(*[st.floats(0.6, 0.999)] * 3)),
        "posterior_futility": draw(st.none() | st.floats(0, 0.6)),
    }
    if kind == "predictive":
        rules |= {"interim_success": draw(st.none() | level), "futility": draw(st.none() | level)}
        if rules["interim_success"] and draw(st.booleans()):
            rules["after_interim_success"] = "follow_up"
    return simulations(kind), gpd.Rules(**rules)


SIZES = st.integers(20, 100)
SCALES = st.sampled_from(lines.SCALES)


@given(cases(), st.permutations([30, 60]))
def test_lines_reproduce_the_simulated_sizes(case, ends):
    stored = StoredTrials(case[0])
    thresholds, pair = stored.thresholds(case[1]), lines._SizePair(stored, *ends, 10, 0)
    at_base, at_other = (lines._ProbitLines(pair, n) for n in ends)
    recorded = stored.at(ends[0])
    drawn, counted = (
        decide(e, thresholds) for e in (Evidence([at_base], recorded.holds), recorded)
    )
    np.testing.assert_equal(drawn.states, counted.states)
    if "logit_below" not in stored.sims:  # there each tail is reproduced, but not their pairing
        for t in range(3):
            for far in (at_other, lines._LogitLines(pair, ends[1])):
                expected = np.sort(stored.at(ends[1]).hypotheses[0].logit_pp(t))
                np.testing.assert_allclose(np.sort(far.logit_pp(t)), expected, atol=1e-6)


@given(cases(), SIZES, SCALES)
def test_outcomes_sum_to_one(case, n, scale):
    found = gpd.operating_characteristics(*case, n, lines=scale).isel(n=0)
    assert found["ended"].sum() == pytest.approx(1)
    stopped = (found["success"] + found["futility"]).values
    if case[1].after_interim_success == "stop":
        np.testing.assert_allclose(stopped[:-1], found["ended"].cumsum()[:-1], atol=1e-9)
    assert (np.diff([0, *stopped, 1]) >= -1e-9).all()
    assert found["power_lower"] <= found["power"] <= found["power_upper"]
    assert found["expected_n"] == pytest.approx((found["ended"] @ found["sample_size"]).item())


@given(
    cases(),
    SIZES,
    st.sampled_from(["success", "interim_success", "futility", "posterior_futility"]),
    st.floats(0, 1),
)
def test_a_stricter_threshold_never_raises_success(case, n, name, step):
    sims, rules = case
    # Going on past a stop that would have failed after follow-up can truly help.
    rules = dataclasses.replace(rules, after_interim_success="stop")
    name = "success" if getattr(rules, name) is None else name
    value = np.array(getattr(rules, name))
    stricter = dataclasses.replace(rules, **{name: value + step * (1 - value)})
    before, after = (
        gpd.operating_characteristics(sims, applied, n)["success"] for applied in (rules, stricter)
    )
    assert (after <= before + 1e-12).all()


@given(cases(), SIZES, SCALES, st.integers(0, 2**32))
def test_the_order_of_repetitions_does_not_matter(case, n, scale, seed):
    sims, rules = case
    order = np.random.default_rng(seed).permuted(np.tile(np.arange(REPS), (2, 1)), axis=1)
    shuffled = xr.concat(
        [sims.isel(n=[i], rep=reps).assign_coords(rep=sims["rep"]) for i, reps in enumerate(order)],
        "n",
    )
    xr.testing.assert_allclose(
        *(
            gpd.operating_characteristics(trials, rules, n, lines=scale)
            for trials in (sims, shuffled)
        )
    )
    assert gpd.calibrate(sims, alpha=0.3, n=n) == gpd.calibrate(shuffled, alpha=0.3, n=n)


@given(st.integers(1, 400), st.integers(1, 400), st.integers(1, 12))
def test_simulations_of_any_two_lengths_pair_within_bins_of_the_truth(first, second, bins):
    base, other = ((np.arange(count) + 0.5) / count for count in (first, second))
    base_bins, other_bins = truth_bins(base, bins, other), truth_bins(other, bins, base)
    assert len(base_bins) == len(other_bins)
    # A summary that is the truth itself must be matched with nearly its own value.
    matched = rank_matched(base, other, base_bins, other_bins)
    assert abs(matched - base).max() <= len(base_bins) / min(first, second)
