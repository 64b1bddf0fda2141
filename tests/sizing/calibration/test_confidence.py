"""Calibration with a stated confidence."""

import numpy as np
import pytest

import pymc_gpdesign as gpd

import closed_form
from models import SEEDS, UNCHECKED, normal, normal_design
from reference import binomial_se

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("confidence", "expected"), [(None, 0.47), (0.9, 0.92)])
def test_calibration_holds_alpha_with_the_stated_confidence(confidence, expected):
    held = []
    for seed in range(SEEDS):
        sims = closed_form.simulations(0, [30], (1,), 1000, seed)
        held.append(1 - gpd.calibrate(sims, alpha=0.05, confidence=confidence).success <= 0.05)
    # Exactly, 1 - P(binomial(1000, 0.05) <= k) for k = 50 and 40 allowed errors.
    assert np.mean(held) == pytest.approx(expected, abs=3 * binomial_se(expected, SEEDS))


def test_a_search_with_confidence_is_stricter_and_says_so():
    usual, sure = (
        gpd.find_sample_size(
            normal_design(looks=(1, 2)),
            null=normal(0),
            alternative=normal(0.3),
            alpha=0.05,
            power=0.8,
            n_start=30,
            n_second=45,
            spending="pocock",
            reps=2000,
            confidence=confidence,
            **UNCHECKED,
        )
        for confidence in (None, 0.95)
    )
    assert sure.n > usual.n
    assert sure.estimated["type_i_error"] < 0.05 - 1.6 * binomial_se(0.05, 2000)
    assert "with 95% confidence" in sure.summary().replace("\n", " ")
