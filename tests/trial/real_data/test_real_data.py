"""What real data leave open is asked for."""

import functools

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd

from models import normal_design, posterior

FUTILITY = gpd.Rules(success=0.975, futility=0.1)


@functools.cache
def array_per_arm():
    with pm.Model() as model:
        control, treated = pm.Data("control", np.zeros(3)), pm.Data("treated", np.zeros(3))
        base = pm.Flat("base")
        pm.Normal("in control", base, observed=control)
        pm.Normal("in treated", base + pm.Flat("mu"), observed=treated)
    return model


@pytest.mark.parametrize("position", [{"n_max": 90}, {"n_max": 180}, {"n_max": 90, "analysis": 1}])
def test_arrays_of_different_lengths_are_not_completed_by_a_guess(position):
    design = normal_design(array_per_arm(), looks=(1, 3), predictive="model")
    data = {"control": np.zeros(29), "treated": np.ones(30)}
    with pytest.raises(ValueError, match=r"'treated' 30, 'control' 29.*n_max=\{"):
        posterior(design, data, rules=FUTILITY, **position)
    assert posterior(design, data, analysis=2)["posterior_sd"] == pytest.approx(
        (1 / 29 + 1 / 30) ** 0.5
    )


def test_n_max_that_counts_both_of_two_arrays_is_pointed_out():
    design = normal_design(array_per_arm(), looks=(1, 3))
    data = {"control": np.zeros(30), "treated": np.ones(30)}
    assert posterior(design, data, n_max=90)["decision"] == "success"
    with pytest.warns(gpd.DesignWarning, match="length of each of 'control', 'treated'"):
        posterior(design, data, n_max=180)


def test_the_subjects_need_not_be_the_longest_array():
    with pm.Model() as model:
        y, grid = pm.Data("y", np.zeros(3)), pm.Data("grid", np.ones(3))
        pm.Normal("obs", pm.Flat("mu"), grid.mean(), observed=y)
    design = normal_design(model, looks=(1, 2))
    found = posterior(design, {"y": np.zeros(8), "grid": np.ones(9)}, n_max=8)
    assert (found["sample_size"], found["decision"]) == (8, "failure")


def test_totals_are_not_counted_as_subjects():
    with pm.Model() as model:
        means, sizes = pm.Data("means", np.zeros(2)), pm.Data("sizes", np.ones(2))
        pm.Normal("obs", pm.Normal("mu") * np.arange(2), sizes**-0.5, observed=means)
    with pytest.raises(ValueError, match=r"Say which analysis.*totals"):
        posterior(
            normal_design(model, looks=(1, 2)), {"means": [0, 0.1], "sizes": [50, 50]}, n_max=100
        )


@pytest.mark.quick
def test_a_size_far_from_the_plan_is_pointed_out():
    design = normal_design(looks=(1, 2))
    with pytest.warns(gpd.DesignWarning, match=r"planned at 240 rows.*data has 30"):
        posterior(design, {"y": np.zeros(30)}, analysis=2, n_max=240)
    with pytest.warns(gpd.DesignWarning, match="If the trial has ended, give analysis=2"):
        posterior(design, {"y": np.zeros(80)}, n_max=100)
    assert posterior(design, {"y": np.zeros(230)}, analysis=2, n_max=240)["decision"] == "failure"
