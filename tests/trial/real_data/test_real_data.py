"""What real data leave open is asked for."""

import functools

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd

from models import normal_design, posterior
from several import doses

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


def located(looks, rows, **position):
    return posterior(normal_design(looks=looks), {"y": np.ones(rows)}, **position)


@pytest.mark.parametrize(
    ("looks", "rows", "position", "message"),
    [
        ((1,), 20, {"n_max": 200}, "20 rows, but the design is analysed at 200 only"),
        ((1,), 195, {"n_max": 200}, "If the trial has ended, give analysis=1"),
        ((1, 2), 10, {"n_max": 200}, "10 rows, but the design is analysed at 100, 200 only"),
        ((1, 4, 5), 100, {"n_max": 200}, "100 rows, but the design is analysed at 40, 160, 200"),
        (gpd.Events(1), 20, {"n_max": 200}, "20 outcomes, but the design is analysed at 200"),
        (gpd.Dates(2, 3), 20, {"date": 0.9}, "0.9 units of time, but .* at 2, 3 only"),
        (gpd.Dates(2, 3), 20, {"date": 2, "analysis": 2}, "planned at 3 units of time"),
        (gpd.Dates(2, 3), 20, {"date": 3, "n_max": 200}, "20 rows, but n_max plans 200"),
        (gpd.Dates(2, 3), 900, {"date": 2, "n_max": 200}, "900 rows, but n_max plans 200"),
    ],
)
def test_data_that_fit_no_planned_analysis_are_pointed_out(looks, rows, position, message):
    with pytest.warns(gpd.DesignWarning, match=message):
        located(looks, rows, **position)


@pytest.mark.parametrize(
    ("looks", "rows", "position"),
    [
        ((1,), 210, {"n_max": 200}),
        ((1,), 195, {"n_max": 200, "analysis": 1}),
        ((1, 2), 90, {"n_max": 200}),
        (gpd.Dates(2, 3), 20, {"date": 2.1, "n_max": 200}),
    ],
)
def test_data_near_the_plan_pass_without_a_word(looks, rows, position):
    assert located(looks, rows, **position)["decision"] == "success"


@pytest.mark.parametrize(("control", "analysis"), [(300, None), (3, 1)])
def test_one_array_far_from_its_plan_is_pointed_out(control, analysis):
    data = {"control": np.zeros(control), "treated": np.ones(200)}
    n_max = {"control": 30, "treated": 200}
    with pytest.warns(gpd.DesignWarning, match=f"'control' has {control} rows, but n_max plans 30"):
        posterior(normal_design(array_per_arm()), data, n_max=n_max, analysis=analysis)


def test_after_an_arm_has_closed_the_size_is_still_compared_with_the_plan():
    design, rules = doses(method="laplace"), gpd.Rules(success=0.975, require="any")

    def final_analysis(rows):
        data = {"arm": np.arange(rows) % 5, "y": np.zeros(rows)}
        closed = design.arms.names[-1]
        return gpd.analyze(design, data, rules=rules, n_max=200, analysis=2, dropped=closed)

    assert final_analysis(140)["decision"] == "failure"
    for rows in (20, 400):
        with pytest.warns(gpd.DesignWarning, match=f"planned at 200 rows, but data has {rows}"):
            final_analysis(rows)
