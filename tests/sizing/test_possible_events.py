"""An event that cannot happen has no Monte Carlo error, and one that merely did not has some."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd

import closed_form
from models import QUIET, normal, normal_design
from several import effects, endpoints

LOOKS = (1, 2, 3)
SIMS = closed_form.simulations(0.1, [30, 60], LOOKS, 1000, 0)


def levels(value, count):
    return st.tuples(*[st.sampled_from([None, value])] * count)


@given(success=levels(0.9, 2), futility=levels(0.3, 2), n=st.sampled_from([30, 45]))
def test_the_error_is_0_just_where_no_rule_leaves_a_chance(success, futility, n):
    rules = gpd.Rules(success=(*success, 0.9), posterior_futility=futility)
    found = gpd.operating_characteristics(SIMS, rules, n)
    # Every event that these rules allow is common, so the trials themselves show which those are.
    for name in ("success", "futility", "ended"):
        np.testing.assert_array_equal(found[f"{name}_se"] == 0, found[name].isin([0, 1]))


def test_a_rare_event_that_did_not_occur_keeps_an_error():
    found = gpd.operating_characteristics(SIMS, gpd.Rules(success=0.9, posterior_futility=1e-12))
    assert (found["futility"] == 0).all()
    np.testing.assert_allclose(found["futility_se"], 1 / 1000)


@pytest.mark.parametrize(
    ("truths", "impossible"), [((0.3, 0.3), "false_claim"), ((0, 0), "all_true_claims")]
)
def test_claims_that_the_truth_or_the_rules_rule_out(truths, impossible):
    sims = gpd.simulate(endpoints(), effects(*truths), 50, reps=50, cores=1, **QUIET)
    found = gpd.operating_characteristics(sims, gpd.Rules(success={"first": 0.9}, require="any"))
    for name in ("false_claim", "all_true_claims"):
        assert (found[f"{name}_se"].item() == 0) == (name == impossible)
    assert (found["claimed_se"] == 0).values.tolist() == [[False, True]]
    assert (found["dropped_se"] == 0).all()


@pytest.mark.parametrize("options", [{}, {"accrual_rate": 5, "delay": 2}])
def test_ip_is_exact_only_if_no_outcome_is_pending(options):
    design = normal_design(looks=(1, 2), predictive="model")
    sims = gpd.simulate(design, normal(0, **options), 20, reps=10, predictive_draws=20, **QUIET)
    found = gpd.predictive_probabilities(sims, 0.999).isel(analysis=0)
    assert (found["ip"] == 0).any()
    assert ((found["ip_se"] > 0) == bool(options)).all()
    assert (found["fp_se"] > 0).all()
