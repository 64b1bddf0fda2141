"""Skipping the work that cannot change an outcome."""

import pytest
import xarray as xr

import pymc_gpdesign as gpd
from pymc_gpdesign.trial.prediction import completion

from models import QUIET, normal, normal_design

pytestmark = pytest.mark.quick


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
        *(
            gpd.operating_characteristics(sims, rules).drop_vars("mean_calendar_time")
            for sims in (whole, skipped)
        )
    )
    with pytest.raises(ValueError, match="skipped the analyses"):
        gpd.operating_characteristics(skipped, gpd.Rules(success=0.99))
