"""Thresholds against rpact and normal theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_gpdesign as gpd

import reference
from models import QUIET, beta_binomial, binary
from normal_trials import power, sequential
from reference import binomial_se


@pytest.mark.parametrize("spending", reference.RPACT)
def test_rpact_thresholds_and_stopping_probabilities(spending):
    expected, reps = reference.RPACT[spending], 20_000
    rules = gpd.calibrate(sequential(0, 50), alpha=0.025, spending=spending)
    z = special.ndtri(np.broadcast_to(rules.success, 3))
    tail = stats.norm.sf(expected["z"])
    assert (
        abs(z - expected["z"]) < 3 * binomial_se(tail, reps) / stats.norm.pdf(expected["z"])
    ).all()
    n = round(expected["maximum_n"] / 3)
    exact_rules = gpd.Rules(success=special.ndtr(expected["z"]))
    found = gpd.operating_characteristics(sequential(0.2, (40, 110)), exact_rules, n).isel(n=0)
    stopping = np.diff(found["success"], prepend=0)
    assert stopping == pytest.approx(expected["success"], abs=3 * binomial_se(0.4, reps))
    assert found["expected_n"] == pytest.approx(expected["mean_n"], rel=0.015)


@given(
    alpha=st.floats(0.01, 0.2),
    spending=st.sampled_from([None, "pocock", "obrien-fleming"]),
    binding=st.booleans(),
)
def test_calibrated_rules_hold_alpha_and_waste_little(alpha, spending, binding):
    sims = sequential(0, 50, 4000)
    rules = gpd.calibrate(
        sims, gpd.Rules(posterior_futility=0.5), alpha=alpha, spending=spending, binding=binding
    )
    assert rules.posterior_futility == 0.5
    counted = rules if binding else gpd.Rules(success=rules.success)
    assert alpha - 0.002 < power(sims, counted)[0] <= alpha + 1e-9


def test_spending_follows_the_users_errors_and_skips_analyses():
    sims = sequential(0, 50)
    rules = gpd.calibrate(
        sims, gpd.Rules(success=(None, 0.9, 0.9)), alpha=0.05, spending=[0.01, 0.02, 0.05]
    )
    assert rules.success[0] is None
    found = gpd.operating_characteristics(sims, rules)["success"][0]
    assert found.values == pytest.approx([0, 0.02, 0.05], abs=3e-4)
    assert gpd.calibrate(sims, alpha=0.05, spending=[0, 0, 0.05]).success[:2] == (None, None)


def test_a_template_keeps_its_shape():
    rules = gpd.calibrate(
        sequential(0, 50), gpd.Rules(success=special.ndtr([3, 2, 1])), alpha=0.025
    )
    assert np.diff(special.ndtri(rules.success)) == pytest.approx([-1, -1], abs=2e-3)


def test_calibration_leaves_a_tied_value_on_one_side():
    design = gpd.Design(beta_binomial(), target="p", lower=0.2, method="quadrature")
    gamma = gpd.calibrate(gpd.simulate(design, binary(0.2), 25, **QUIET), alpha=0.07).success
    k = np.arange(26)
    critical = k[stats.beta.sf(0.2, 0.6 + k, 25.4 - k) >= gamma][0]
    assert critical == stats.binom.isf(0.07, 25, 0.2) + 1


def test_spending_uses_all_of_alpha_with_few_repetitions():
    sims = sequential(0, 50, 600)
    assert power(sims, gpd.calibrate(sims, alpha=0.025, spending="obrien-fleming")) == 0.025
