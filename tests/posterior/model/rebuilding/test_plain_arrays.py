"""Models that are written without pm.Data."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model import density_near_start
from pymc_gpdesign.trial.design.design import problem_of

import zoo
from models import QUIET

RNG = np.random.default_rng(0)
ARM, X, Y = np.arange(30) % 2, RNG.normal(50, 10, 30), RNG.normal(size=30)
DATA = {"arm": ARM, "x": X, "y": Y}


def generate(rng, n, truth):
    arm = np.arange(n) % 2
    return {"arm": arm, "x": rng.normal(50, 10, n), "y": truth * arm + rng.normal(size=n)}


def written(mean, **data):
    data = DATA | data
    with pm.Model() as model:
        beta = pm.Normal("beta", np.zeros(3), 100)
        pm.Normal("y", mean(beta, data["arm"], data["x"]), 1, observed=data["y"])
    return model


@pytest.mark.parametrize("make", zoo.ORDINARY + zoo.HARD, ids=lambda make: make.__name__)
@pytest.mark.lowest_versions
def test_a_zoo_model_keeps_its_density_on_new_data_or_names_an_array(make, monkeypatch):
    design, _, scenario, n = make()
    example, arrays = scenario.generate(np.random.default_rng(3), 40, scenario.truth), {}

    def plain(name, value, dims=()):
        if name not in example:
            return value
        array, model = np.asarray(value), pm.modelcontext(None)
        for dim, length in zip(np.atleast_1d(dims).tolist(), array.shape, strict=False):
            if dim not in model.coords:
                model.add_coord(dim, range(length))
        is_index = name in ("arm", "site_idx")
        arrays[name] = array if is_index else np.resize(example[name], array.shape)
        return arrays[name]

    with monkeypatch.context() as patch:
        patch.setattr(pm, "Data", plain)
        patch.setattr(gpd, "Design", lambda model, **_: model)
        model = make()[0]
    if transformed := {zoo.ancova: "pre", zoo.win_ratio: "control"}.get(make):  # centred, or paired
        with pytest.raises(ValueError, match=f"'{transformed}' is not in the model as it stands"):
            dataclasses.replace(design, model=model, data=arrays)
        return
    rebuilt = dataclasses.replace(design, model=model, data=arrays)
    data = {k: np.asarray(v) for k, v in scenario.generate(RNG, n, scenario.truth).items()}
    for version in (rebuilt, design):
        problem = problem_of(version)
        point = problem.layout(data).start
        example[version] = point.size, density_near_start(problem, data)
    assert example[rebuilt] == pytest.approx(example[design], rel=1e-10)
    assert example[design][1] != 0


@pytest.mark.parametrize(
    "mean",
    [
        lambda b, arm, x: b[0] + b[1] * arm + b[2] * x,
        lambda b, arm, x: np.column_stack([np.ones(30), arm, x]) @ b,
        lambda b, arm, x: b[0] + (b[1] * arm[:, None] + b[2] * x[:, None]).sum(axis=1),
    ],
    ids=["terms", "matrix", "columns"],
)
def test_the_posterior_is_that_of_least_squares(mean):
    model = written(mean)
    before = list(model.named_vars)
    design = gpd.Design(model, data=pd.DataFrame(DATA), target="beta[1]", lower=0, method="laplace")
    data = generate(np.random.default_rng(1), 77, 0.4)
    found = gpd.analyze(design, data, rules=gpd.Rules(success=0.9))
    x = np.column_stack([np.ones(77), data["arm"], data["x"]])
    assert found["estimate"] == pytest.approx(np.linalg.lstsq(x, data["y"])[0][1], abs=1e-3)
    assert list(model.named_vars) == before


@pytest.mark.quick
def test_predictions_and_looks_match_those_with_pm_data():
    with pm.Model() as model:
        arm, y = pm.Data("arm", ARM), pm.Data("outcome", Y)
        pm.Normal(
            "obs",
            pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 5) * arm,
            1,
            observed=y,
            shape=y.shape,
        )
    with pm.Model() as plain:
        pm.Normal("outcome", pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 5) * ARM, 1, observed=Y)
    scenario = gpd.Scenario(
        lambda rng, n, truth: {"arm": np.arange(n) % 2, "outcome": rng.normal(size=n)}, 0
    )
    options = {
        "target": "theta",
        "lower": 0,
        "looks": (1, 2),
        "predictive": "model",
        "method": "laplace",
    }
    first, second = (
        gpd.simulate(design, scenario, 50, reps=5, predictive_draws=20, **QUIET)
        for design in (
            gpd.Design(model, **options),
            gpd.Design(plain, data={"arm": ARM, "outcome": Y}, **options),
        )
    )
    for name in ("logit_pp", "fp_sketch"):
        assert first[name].values == pytest.approx(
            second[name].values, rel=1e-4, abs=1e-4, nan_ok=True
        )


@pytest.mark.parametrize(
    ("mean", "data", "message"),
    [
        (
            lambda b, arm, x: b[1] * arm + b[2] * (x - x.mean()),
            DATA,
            r"'x' is not in the model.*x = pm.Data\('x', x\)",
        ),
        (
            lambda b, arm, x: b[1] * arm + b[2] * x + b[0] * x**2,
            DATA,
            r"shape \(30,\).*transformed 'x'",
        ),
        (lambda b, arm, x: b[1] * arm + b[0] * (1 - arm) + b[2] * x, DATA, "transformed 'arm'"),
        (
            lambda b, arm, x: b[1] * arm + b[2] * x,
            DATA | {"sex": ARM},
            "'arm' and 'sex' have the same values",
        ),
        (lambda b, arm, x: b[1] * arm + b[2] * x, None, r"data=\{'x': x.*x = pm.Data"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_the_fix(mean, data, message):
    with pytest.raises(ValueError, match=message):
        gpd.Design(written(mean), data=data, target="beta[1]", lower=0)


def test_a_plain_loss_gets_its_rate_and_a_baked_length_is_warned_of():
    with pm.Model() as model:
        pm.Potential("loss", -((Y - pm.Flat("mean")) ** 2).sum() / len(Y))
    with pytest.warns(gpd.DesignWarning, match="the number 30"):
        design = gpd.Design(model, data={"y": Y}, target="mean", lower=0, learning_rate="sandwich")
    found = gpd.analyze(design, {"y": X}, rules=gpd.Rules(success=0.9))
    assert found["posterior_sd"] == pytest.approx(X.std() / 30**0.5, rel=1e-3)


def test_an_element_is_found_by_label_or_position():
    with pm.Model(coords={"group": ["control", "treated"]}) as model:
        beta = pm.Flat("beta", dims="group")
        pm.Deterministic("scaled", beta[:, None] * np.array([1, 10]))
        pm.Normal("y", beta[ARM], 1, observed=Y)
    data, mean = {"group": ARM, "y": Y}, Y[ARM == 1].mean()
    for target, expected in {
        "beta[treated]": mean,
        "beta[-1]": mean,
        "scaled[1, 1]": 10 * mean,
    }.items():
        design = gpd.Design(model, data=data, target=target, lower=0, method="laplace")
        assert gpd.analyze(design, data, rules=gpd.Rules(success=0.9))["estimate"] == pytest.approx(
            expected
        )
    with pytest.raises(ValueError, match=r"no element 'placebo'.*'control', 'treated'"):
        gpd.Design(model, data=data, target="beta[placebo]", lower=0)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_a_model_built_on_missing_values_is_told_to_use_complete_rows():
    y = np.array([0.3, np.nan, 1.2, -0.4])
    with pm.Model() as model:
        pm.Normal("observed", pm.Normal("mu"), 1, observed=y)
    with pytest.raises(ValueError, match=r"missing values in 'y'.*complete rows"):
        gpd.Design(model, data={"y": y}, target="mu", lower=0)
