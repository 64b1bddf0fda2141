"""Failed refits decide nothing, and are counted with their reasons."""

import functools

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design, posterior

FUTILITY = gpd.Rules(success=0.975, futility=0.1)


@functools.cache
def with_a_rate():
    with pm.Model() as model:
        y, omega = pm.Data("y", np.zeros(3)), pm.Data("omega", 1.0)
        pm.Potential("loss", -omega * ((y - pm.Flat("mu")) ** 2).sum() / 2)
    return model


def failing_above(mean):
    """Completed data whose mean is higher have no learning rate."""

    def predictive(rng, data, parameters, n):
        return {"y": np.append(data["y"], rng.normal(parameters["mu"], 1, n - len(data["y"])))}

    def rate(data):
        return np.nan if len(data["y"]) == 40 and data["y"].mean() > mean else 1.0

    return normal_design(with_a_rate(), looks=(1, 2), predictive=predictive, learning_rate=rate)


def test_failed_refits_that_could_change_the_decision_leave_none():
    options = {"rules": FUTILITY, "n_max": 40, "predictive_draws": 500}
    with pytest.warns(gpd.DesignWarning, match="no decision.*learning rate was undefined"):
        found = posterior(failing_above(0.3), {"y": np.full(20, 0.25)}, **options)
    assert found["decision"] == "undecided"
    assert np.isnan(found["fp"])
    with pytest.warns(gpd.DesignWarning, match="cannot change the decision"):
        found = posterior(failing_above(0.5), {"y": np.full(20, 0.25)}, **options)
    assert found["decision"] == "continue"
    assert found["fp_se"] > found["failed_refits"] / 500 > 0


def test_a_simulation_counts_failed_refits_by_reason(tmp_path):
    def run(**options):
        with pytest.warns(
            gpd.DesignWarning, match=r"in \d+ refit.* the learning rate was undefined"
        ):
            return gpd.simulate(
                failing_above(0.6), normal(0), 20, reps=40, predictive_draws=20, **QUIET | options
            )

    sims = run(checkpoint=tmp_path)
    assert (sims["failed_refits_no_learning_rate"] == sims["failed_refits"]).all()
    assert run(checkpoint=tmp_path).identical(sims)
