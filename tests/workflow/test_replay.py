"""Running one trial again."""

import dataclasses

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_gpdesign as gpd

import median
from models import QUIET, normal, normal_data, normal_design

pytestmark = pytest.mark.lowest_versions


def test_a_replayed_trial_has_its_data_and_a_posterior_for_arviz(sequential_result, capfd):
    design, sims = normal_design(looks=(1, 2)), sequential_result.alternative_sims
    n = int(sims["n"][-1])
    trial = gpd.replay(design, normal(0.3), sims, n=n, rep=7, analysis=1)
    stored = sims.sel(n=n, rep=7, analysis=1)
    assert trial.data["y"].shape == (n,)
    assert trial.data["y"].mean() == pytest.approx(stored["estimate"].item())
    assert trial.summaries["logit_pp"] == stored["logit_pp"]
    assert float(trial.idata.posterior["mu"].mean()) == pytest.approx(
        trial.data["y"].mean(), abs=0.1 / n**0.5
    )
    assert az.summary(trial.idata).index.tolist() == ["mu"]
    assert capfd.readouterr() == ("", "")
    with pytest.raises(ValueError, match="do not give the stored trial"):
        gpd.replay(design, normal(0), sims, n=n, rep=7)


def test_a_replayed_posterior_has_the_sandwich_errors_of_every_target():
    with pm.Model() as model:
        y, omega = pm.Data("y", np.zeros((3, 2))), pm.Data("omega", 1.0)
        a, b = pm.Normal("a", 0, 100), pm.HalfNormal("b", 100)
        pm.Deterministic("sum", a + b)
        pm.Potential("loss", -omega * ((y - pm.math.stack([a, b])) ** 2).sum() / 2)
    hypotheses = {name: gpd.Hypothesis(name, lower=1) for name in "ab"}
    design = gpd.Design(model, hypotheses=hypotheses, learning_rate="sandwich", method="laplace")
    scenario = gpd.Scenario(
        lambda rng, n, truth: {"y": rng.normal([truth["a"], truth["b"]], [1, 5], (n, 2))},
        {"a": 0.2, "b": 20},
    )
    trial = gpd.replay(design, scenario, {"random_seed": 1, "method": "laplace"}, n=200, rep=0)
    draws, y = trial.idata.posterior, trial.data["y"]
    assert set(draws.data_vars) == {"a", "b", "sum"}
    for name, rows in {"a": y[:, 0], "b": y[:, 1], "sum": y.sum(axis=1)}.items():
        assert float(draws[name].std()) == pytest.approx(rows.std() / 200**0.5, rel=0.08)


def rarely(function):
    def broken(*arguments):
        result = function(*arguments)
        y = (arguments[0] if isinstance(arguments[0], dict) else result)["y"]
        if y[0] > 2.9:
            raise ZeroDivisionError(y[0])
        return result

    return broken


@pytest.mark.parametrize("where", ["generate", "predictive", "learning_rate"])
def test_an_error_in_a_users_function_comes_with_a_call_that_replays_it(where):
    design, scenario = normal_design(), normal(0)
    if where == "generate":
        scenario = gpd.Scenario(rarely(normal_data), 0)
    elif where == "predictive":
        repeat = rarely(lambda rng, data, parameters, n: {"y": np.resize(data["y"], n)})
        design = normal_design(looks=(1, 2), predictive=repeat)
    else:
        rate = rarely(lambda data: 1.0)
        design = dataclasses.replace(median.design, learning_rate=rate, method="quadrature")
        scenario = gpd.Scenario(lambda rng, n, t: dict.fromkeys("xy", rng.normal(t, 1, n)), 0)
    with pytest.raises(ZeroDivisionError) as first:
        gpd.simulate(design, scenario, 20, predictive_draws=2, **QUIET)
    [note] = first.value.__notes__
    with pytest.raises(ZeroDivisionError) as again:
        eval(note.partition("alone: ")[2], {"gpd": gpd, "design": design, "scenario": scenario})
    assert again.value.args == first.value.args


def test_a_loss_without_a_gradient_is_replayed():
    class Loss(pytensor.graph.Op):
        itypes, otypes = (
            [pytensor.tensor.dvector, pytensor.tensor.dscalar],
            [pytensor.tensor.dscalar],
        )

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.array(((inputs[0] - inputs[1]) ** 2).sum() / 2)

    with pm.Model() as model:
        pm.Potential("loss", -Loss()(pm.Data("y", np.zeros(3)), pm.Flat("mu")))
    design = normal_design(model, method="quadrature", draws=200, tune=100)
    trial = gpd.replay(
        design, normal(0.3), gpd.simulate(design, normal(0.3), 25, reps=2, **QUIET), rep=1
    )
    assert trial.idata.posterior["mu"].mean() == pytest.approx(trial.data["y"].mean(), abs=0.04)
