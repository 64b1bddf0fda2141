"""Decisions on real data."""

import numpy as np
import pytest

import pymc_gpdesign as gpd

from models import (
    normal_design,
    posterior,
)

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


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
