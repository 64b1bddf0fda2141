"""Mistakes are named, with their fix, before the long work starts."""

import threading
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

import median
from models import QUIET, beta_binomial, normal, normal_data, normal_design, posterior, regression
from survival_designs import cox, exponential

pytestmark = pytest.mark.quick


def simulate(generate, design=None):
    return gpd.simulate(
        design or normal_design(), gpd.Scenario(generate, 0.5), 20, reps=20, **QUIET
    )


def find(**options):
    defaults = {
        "null": normal(0),
        "alternative": normal(0.3),
        "alpha": 0.05,
        "power": 0.8,
        "n_start": 30,
        "reps": 500,
    }
    return gpd.find_sample_size(
        options.pop("design", normal_design()), **defaults | QUIET | options
    )


def few():
    return gpd.simulate(normal_design(looks=(1, 2)), normal(0), 10, reps=20, **QUIET)


def interim(**changes):
    data = {"time": [1, 2, 3], "event": [1, 0, 0], "arm": [0, 1, 1], "pending": [0, 1, 1]} | changes
    return posterior(cox, {k: v for k, v in data.items() if v is not None}, n_max=20, follow_up=5)


def trial(**options):
    return survival.Trial(
        **{
            "hazard": survival.Exponential(1),
            "log_hazard_ratio": 0,
            "accrual_rate": 1,
            "follow_up": 1,
        }
        | options
    )


def with_loss(loss, omega=1.0):
    with pm.Model():
        y, omega = pm.Data("y", np.zeros(3)), pm.Data("omega", omega)
        pm.Potential("loss", -omega * loss(y, pm.Normal("mu")))
        return gpd.Design(target="mu", lower=0, method="laplace")


def other_group(z):
    return with_loss(lambda y, mu: (y**2).sum() + ((pm.Data("z", z) - mu) ** 2).sum())


def with_arm(arm):
    return with_loss(lambda y, mu: ((y - mu * pm.Data("arm", arm)) ** 2).sum())


def with_built_in_outcome():
    with pm.Model():
        pm.Normal("obs", pm.Normal("mu") * pm.Data("x", np.ones(20)), observed=np.ones(20))
        return gpd.Design(target="mu", lower=0)


def by_level():
    with pm.Model(coords={"group": ["placebo", "active"]}):
        means = pm.Normal("means", dims="group")
        pm.Deterministic("effect", means[1] - means[0])
        pm.Normal("obs", means[pm.Data("arm", [0, 1, 1])], observed=pm.Data("y", np.zeros(3)))
        return gpd.Design(target="effect", lower=0)


TWO_LOOKS = normal_design(looks=(1, 2))
MISTAKES = {
    "needs a model": lambda: gpd.Design(target="mu", lower=0),
    "The model has 'theta'": lambda: gpd.Design(median.model, target="mu", lower=0),
    "not a scalar": lambda: gpd.Design(regression("squared"), target="beta", lower=0),
    "give lower, upper or both": lambda: gpd.analyze(
        gpd.Design(median.model, target="theta"), {"x": [1.0, 2.0]}, rules=gpd.Rules(success=0.9)
    ),
    "lower < upper": lambda: normal_design(lower=1, upper=0),
    "Divide them all by the first": lambda: normal_design(looks=(0.5, 1)),
    "looks must increase": lambda: normal_design(looks=(1, 3, 2)),
    "method must be one of": lambda: normal_design(method="nuts"),
    "the model uses none": lambda: normal_design(learning_rate=0.5),
    "MedianRate needs one of": lambda: gpd.Design(
        median.model, target="theta", lower=1, learning_rate=gpd.MedianRate("y")
    ),
    "a loss cannot generate data": lambda: gpd.Design(
        median.model, target="theta", lower=1, predictive="model"
    ),
    "Supply a function": lambda: gpd.Scenario.from_model(median.design, 1.0),
    r"write Breslow\(\)": lambda: normal_design(predictive=survival.Breslow),
    "truth must be a finite number": lambda: normal("0.2"),
    "both accrual_rate and delay": lambda: normal(0, delay=1),
    "probabilities from 0 to 1": lambda: gpd.Rules(success=97.5),
    "n must be a whole number": lambda: gpd.simulate(normal_design(), normal(0), 10.5),
    "Expected a dict": lambda: simulate(lambda rng, n, truth: rng.normal(size=n)),
    "generate returns 'Y'": lambda: simulate(lambda rng, n, truth: {"Y": rng.normal(size=n)}),
    "missing or infinite": lambda: simulate(lambda rng, n, truth: {"y": np.full(n, np.inf)}),
    "Every outcome.* is NaN": lambda: simulate(lambda rng, n, truth: {"y": np.full(n, np.nan)}),
    "different data for the same seed": lambda: simulate(
        lambda rng, n, truth: normal_data(np.random.default_rng(), n, 0)
    ),
    "has 1 dimension": lambda: simulate(lambda rng, n, truth: {"y": rng.normal(size=(n, 1))}),
    "would truncate": lambda: simulate(
        normal_data, gpd.Design(beta_binomial(), target="p", lower=0.5)
    ),
    "likelihood's support": lambda: simulate(
        lambda rng, n, truth: {"y": np.full(n, 2)},
        gpd.Design(beta_binomial(), target="p", lower=0.5),
    ),
    "rather than a total": lambda: simulate(
        lambda rng, n, truth: {"y": rng.normal(size=n).sum(keepdims=True)}, TWO_LOOKS
    ),
    "varies between data sets": lambda: simulate(
        lambda rng, n, truth: normal_data(rng, rng.poisson(n), 0), TWO_LOOKS
    ),
    "exactly one continuous": lambda: posterior(
        gpd.Design(regression("squared"), target="effect", lower=0, method="quadrature"),
        {"x": np.eye(3), "y": np.ones(3)},
    ),
    "cannot be evaluated on data of these shapes": lambda: posterior(
        gpd.Design(regression("squared"), target="effect", lower=0),
        {"x": np.eye(3), "y": np.ones(4)},
    ),
    "changed observed values": lambda: simulate(
        normal_data,
        normal_design(
            looks=(1, 2), predictive=lambda rng, data, parameters, n: normal_data(rng, n, 0)
        ),
    ),
    "a line to n=30 needs two sizes": lambda: gpd.operating_characteristics(
        few(), gpd.Rules(success=0.9), 30
    ),
    "success has 3 values": lambda: gpd.operating_characteristics(
        few(), gpd.Rules(success=[0.9] * 3)
    ),
    "need FP": lambda: gpd.operating_characteristics(few(), gpd.Rules(success=0.9, futility=0.1)),
    "no success threshold": lambda: gpd.operating_characteristics(few(), gpd.Rules()),
    "cannot resolve alpha": lambda: gpd.calibrate(few(), alpha=0.01),
    "strictly between 0 and 1": lambda: find(power=80),
    "must exceed alpha": lambda: find(power=0.04),
    "needs `predictive`": lambda: find(design=TWO_LOOKS, rules=gpd.Rules(futility=0.1)),
    "2 cumulative errors": lambda: find(design=TWO_LOOKS, spending=[0.03, 0.02]),
    "alternative's truth, -0.3, lies outside": lambda: find(alternative=normal(-0.3)),
    "null's truth, 0.3, lies inside": lambda: find(null=normal(0.3)),
    r"in \d+% of trials, so no n reaches": lambda: find(alternative=normal(stats.norm(0, 1))),
    r"null's truth lies inside H1: mu > 0 in \d+%": lambda: find(null=normal(stats.norm(0, 0.1))),
    "not on course": lambda: find(alternative=normal(0.002)),
    "uses no pm.Data": lambda: with_loss(lambda y, mu: ((np.ones(3) - mu) ** 2).sum()),
    "wrap in pm.Data any that the model holds": lambda: simulate(
        normal_data, with_loss(lambda y, mu: ((y - mu * np.arange(3)) ** 2).sum())
    ),
    "does not supply 'z'": lambda: simulate(normal_data, other_group(np.zeros(3))),
    "does not supply 'z', which": lambda: simulate(normal_data, other_group(np.arange(3.0))),
    "scenario does not supply 'z'": lambda: simulate(normal_data, other_group(np.ones(7))),
    "does not supply 'arm'": lambda: simulate(normal_data, with_arm(np.arange(20) % 2)),
    "^The data lack 'arm'": lambda: simulate(normal_data, with_arm(np.zeros(3))),
    "data does not supply 'arm'": lambda: posterior(with_arm(np.zeros(3)), {"y": np.ones(3)}),
    r"y \(20,\), omega \(\), arm \(19,\)": lambda: simulate(
        lambda rng, n, t: normal_data(rng, n, t) | {"arm": np.ones(n - 1)}, with_arm(np.zeros(3))
    ),
    "runs from 1 to 2.*Subtract 1": lambda: simulate(
        lambda rng, n, t: normal_data(rng, n, t) | {"arm": 1 + np.arange(n) % 2}, by_level()
    ),
    "'obs' are built into the model": lambda: simulate(
        lambda rng, n, t: pd.DataFrame({"x": rng.normal(size=n), "obs": rng.normal(size=n)}),
        with_built_in_outcome(),
    ),
    "fixed_data has 'typo'": lambda: normal_design(fixed_data=["typo"]),
    "learning_rate must be a positive": lambda: replace(median.design, learning_rate=-1),
    "must return one positive number": lambda: gpd.simulate(
        replace(median.design, learning_rate=lambda data: -1.0), median.null, 20
    ),
    "'omega' is 0, and must be positive": lambda: simulate(
        normal_data, with_loss(lambda y, mu: ((y - mu) ** 2).sum(), omega=0.0)
    ),
    "At n=3 the looks collide.*at least 6": lambda: gpd.simulate(
        normal_design(looks=(1, 1.1, 1.2)), normal(0), [3, 50]
    ),
    "At n=4 the looks collide": lambda: find(design=normal_design(looks=(1, 1.1, 1.2)), n_start=4),
    "cannot resolve alpha=0.05. Use at least 211": lambda: find(reps=150, confidence=0.95),
    "coded 1 and 2": lambda: simulate(
        lambda rng, n, t: {"time": rng.random(n), "event": 1 + np.arange(n) % 2, "arm": np.ones(n)},
        replace(exponential, looks=(1,), predictive=None),
    ),
    "it holds 'a', 'b'. Code it as numbers": lambda: simulate(
        lambda rng, n, t: pd.DataFrame({"y": pd.Categorical(["a", "b"] * (n // 2))})
    ),
    "several columns named 'y'": lambda: posterior(
        normal_design(), pd.DataFrame([[1, 2]], columns=["y", "y"])
    ),
    "in another order": lambda: posterior(
        with_arm(np.zeros(3)), {"y": pd.Series([1, 2]), "arm": pd.Series([0, 1], [1, 0])}
    ),
    "give Client": lambda: find(executor="dask"),
    "cannot be sent to the executor": lambda: gpd.simulate(
        normal_design(),
        gpd.Scenario(
            partial(lambda lock, *arguments: normal_data(*arguments), threading.Lock()), 0
        ),
        20,
        executor=Executor(),
    ),
    "max_failed must be a share": lambda: find(max_failed=5),
    "uses the name 'n'": lambda: gpd.operating_grid(
        normal_design(), normal, gpd.Rules(success=0.9), 20, over={"n": [1]}
    ),
    "rep from 0 to 19": lambda: gpd.replay(TWO_LOOKS, normal(0), few(), rep=20),
    "needs both `design` and `scenario`": lambda: gpd.diagnose(few(), design=TWO_LOOKS),
    "report takes the result": lambda: gpd.report(few(), "report.html"),
    "2 breaks need 3 rates": lambda: survival.Piecewise([1, 2], [1, 1]),
    "hazard needs its rates": lambda: trial(hazard=survival.Breslow()),
    "is the cumulative hazard": lambda: trial(hazard=lambda t: np.exp(-t)),
    "cannot be split": lambda: trial(allocation=2 / 3, block_size=4),
    "needs a covariate of that name": lambda: trial(covariate_effects={"age": 1}),
    "Add a boolean column 'pending'": lambda: interim(pending=None),
    "cannot be pending": lambda: interim(pending=[1, 1, 1]),
    "exceed follow_up": lambda: interim(time=[1, 2, 9]),
    "1 for an event": lambda: interim(event=[2, 1, 1]),
    "is not numeric": lambda: interim(arm=["placebo", "drug", "drug"]),
    "give its size as n_max": lambda: posterior(
        normal_design(looks=(1, 2), predictive="model"),
        {"y": [1.0]},
        analysis=1,
        rules=gpd.Rules(success=0.9, futility=0.1),
    ),
    "applies at interim analyses": lambda: find(rules=gpd.Rules(posterior_futility=0.1)),
    "counts all rows": lambda: posterior(TWO_LOOKS, {"y": np.ones(30)}, n_max=20),
    "Say which analysis": lambda: posterior(TWO_LOOKS, {"y": np.ones(30)}),
    "outcomes are pending": lambda: posterior(normal_design(), {"y": [1, np.nan]}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()


def test_rows_sorted_by_arm_are_noticed():
    def by_arm(rng, n, truth):
        return {"y": rng.normal(size=n) * 0.1 + (np.arange(n) >= n / 2)}

    with pytest.warns(gpd.DesignWarning, match="order of enrolment"):
        simulate(by_arm, TWO_LOOKS)


def test_an_error_in_the_pilot_says_how_to_replay_it():
    with pytest.raises(ZeroDivisionError, match=r"pilot data.*random_seed=1"):
        simulate(lambda rng, n, truth: 1 / 0)


def test_observations_built_into_a_model_are_noticed():
    with pm.Model():
        mu = pm.Flat("mu")
        pm.Normal("new", mu, observed=pm.Data("y", np.zeros(3)))
        pm.Normal("old", mu, observed=[1.0, 2.0])
        design = gpd.Design(target="mu", lower=0, method="laplace")
    with pytest.warns(gpd.DesignWarning, match="'old' are built into the model"):
        simulate(normal_data, design)


@pytest.mark.parametrize(
    "prior", [lambda: pm.Uniform("mu", 0, 10), lambda: pm.Normal("mu", 0, 0.01)]
)
@pytest.mark.parametrize("loss", [abs, lambda r: r**2, lambda r: pm.math.log(1 + r**2 / 100)])
def test_a_loss_with_the_wrong_sign_is_refused(prior, loss):
    with pm.Model():
        pm.Potential("loss", loss(pm.Data("y", np.zeros(3)) - prior()).sum())
        design = gpd.Design(target="mu", lower=0)
    with pytest.raises(ValueError, match="wrong sign"):
        simulate(normal_data, design)
