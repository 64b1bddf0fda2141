"""A seed gives the trials that a released version stored, and its checkpoints resume."""

import shutil

import pytest
import xarray as xr

import pymc_gpdesign as gpd

from recorded_designs import RECORDED, REPS, call_with, cases, other_calls

# So few trials draw warnings about their precision.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")


def assert_same_numbers(found, recorded):
    """Another machine or version of a library may round differently, and no more."""
    assert set(found.data_vars) == set(recorded.data_vars)
    # That version gave impossible and certain events the standard error of one trial in all.
    exact = {
        name: recorded[name].where((found[name] != 0) | ~recorded[name[:-3]].isin([0, 1]), 0)
        for name in recorded
        if name.endswith("_se")
    }
    recorded = recorded.assign(exact)
    xr.testing.assert_allclose(found, recorded, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", cases())
def test_a_seed_gives_the_recorded_trials_and_their_checkpoint_resumes(name, tmp_path):
    fresh = cases()[name].simulate(reps=REPS + 2)
    recorded = gpd.load(RECORDED / name).drop_vars("done")
    if name == "units_delayed":  # whose `pending` was recorded in rows, of which a unit has 1 to 3
        units = fresh["pending"].isel(rep=slice(REPS))
        assert ((units <= recorded["pending"]) & (recorded["pending"] <= 3 * units)).all()
        assert (units < recorded["pending"]).any()
        recorded["pending"] = units
    assert_same_numbers(fresh.isel(rep=slice(REPS)), recorded)
    checkpoint = shutil.copy(RECORDED / name, tmp_path)
    assert_same_numbers(cases()[name].simulate(reps=REPS + 2, checkpoint=checkpoint), fresh)


@pytest.mark.parametrize("name", other_calls())
def test_the_checkpoint_of_any_other_call_resumes_to_the_recorded_figures(name, tmp_path):
    found = call_with(name, shutil.copy(RECORDED / name, tmp_path))
    recorded = gpd.load(RECORDED / f"{name}.nc")
    if isinstance(recorded, gpd.Rules):
        assert found == recorded
    else:
        assert_same_numbers(found, recorded)
