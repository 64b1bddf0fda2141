"""Grids of scenarios."""

import numpy as np
import pytest
import xarray as xr
from scipy import special

import pymc_gpdesign as gpd

from models import QUIET, normal_design

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


def test_the_grid_matches_normal_theory(tmp_path):
    def scenario(effect, sd):
        return gpd.Scenario(lambda rng, n, truth: {"y": rng.normal(truth, sd, n)}, effect)

    options = {"over": {"effect": [0, 0.2, 0.4], "sd": np.array([1, 1.5])}, "reps": 2000} | QUIET
    arguments = normal_design(), scenario, gpd.Rules(success=0.975), [25, 50]
    grid = gpd.operating_grid(*arguments, checkpoint=tmp_path / "run", **options)
    assert grid["power"].dims == ("effect", "sd", "n")
    effect, sd, n = grid["effect"], grid["sd"], grid["n"]
    exact = {
        "power": special.ndtr((effect * np.sqrt(n) - 1.96) / sd),
        "bias": 0,
        "mse": sd**2 / n,
        "coverage": 2 * special.ndtr(1.96 / sd) - 1,
    }
    for name, expected in exact.items():
        assert (abs(grid[name] - expected) < 3.5 * grid[f"{name}_se"]).all(), name
    assert abs(grid["interval_width"] - 2 * 1.96 / np.sqrt(n)).max() < 1e-4
    assert (grid["in_h1"] == (effect > 0)).all()
    gpd.save(grid, tmp_path / "grid.nc")
    xr.testing.assert_identical(gpd.load(tmp_path / "grid.nc"), grid)
    xr.testing.assert_identical(
        gpd.operating_grid(*arguments, checkpoint=tmp_path / "run", **options), grid
    )
    assert gpd.plot_power(grid).viz["line"]["power"].size == 6
