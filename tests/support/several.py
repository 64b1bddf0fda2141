"""Designs with several hypotheses or arms, whose operating characteristics are known."""

import functools

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd

H = gpd.Hypothesis
ENDPOINTS = {"first": H("d[0]", lower=0), "second": H("d[1]", lower=0)}


@functools.cache
def endpoints_model(rho):
    """Each row is a treated subject's outcomes less a control's, with known covariance."""
    with pm.Model() as model:
        y, d = pm.Data("y", np.zeros((3, 2))), pm.Flat("d", shape=2)
        pm.Normal("one", d[0], np.sqrt(2), observed=y[:, 0])
        given = d[1] + rho * (y[:, 0] - d[0])
        pm.Normal("other", given, np.sqrt(2 * (1 - rho**2)), observed=y[:, 1])
    return model


def endpoints(rho=0.5, hypotheses=ENDPOINTS, **options):
    return gpd.Design(endpoints_model(rho), hypotheses=hypotheses, **options)


def effects(first, second, rho=0.5, **options):
    factor = np.linalg.cholesky(2 * np.array([[1, rho], [rho, 1]])).T

    def generate(rng, n, truth):
        return {"y": truth["d"] + rng.normal(size=(n, 2)) @ factor}

    return gpd.Scenario(generate, {"d": [first, second]}, **options)


DOSES = ("a", "b", "c", "d")
DOSE_RULES = gpd.Rules(success=(0.998923, 0.984975), posterior_futility=0.5, require="any")


@functools.cache
def doses_model(shrinks=False):
    with pm.Model(coords={"dose": DOSES}) as model:
        y, arm = pm.Data("y", np.zeros(3)), pm.Data("arm", np.zeros(3, int))
        if shrinks:
            gain = pm.Normal("gain", pm.Normal("shared", 0, 10), 0.1, dims="dose")
        else:
            gain = pm.Flat("gain", dims="dose")
        means = pm.Flat("base") + pm.math.concatenate([[0], gain])
        pm.Normal("obs", means[arm], 1, observed=y, shape=y.shape)
    return model


def doses(count=4, shrinks=False, looks=(1, 2), predictive=None, method="auto", **arms):
    """Four doses and a control, as in Magirr, Jaki and Whitehead's design."""
    return gpd.Design(
        doses_model(shrinks),
        hypotheses={dose: H(f"gain[{dose}]", lower=0, arm=dose) for dose in DOSES[:count]},
        arms=gpd.Arms(["control", *DOSES], control="control", **arms),
        looks=looks,
        predictive=predictive,
        method=method,
    )


def dose_data(rng, n, truth, arm):
    return {"y": rng.normal(np.append(0, truth["gain"])[arm], 1)}


def gains(*truths, **options):
    return gpd.Scenario(dose_data, {"gain": list(truths)}, **options)


ARMS = ("A", "B", "C")
SUPERIOR, INFERIOR = 0.9814318, 0.0185682


@functools.cache
def rates_model():
    with pm.Model(coords={"arms": ARMS}) as model:
        y, arm = pm.Data("y", np.zeros(3, int)), pm.Data("arm", np.zeros(3, int))
        rate = pm.Beta("rate", 1, 1, dims="arms")
        pm.Bernoulli("obs", rate[arm], observed=y, shape=y.shape)
    return model


def with_floor(state, floor=0.2):
    """In proportion to the chance of being best, with no open arm below the floor."""
    shares, held = state.best, np.zeros(len(state.best), bool)
    while (low := state.open & ~held & (shares < floor)).any():
        held |= low
        shares = np.where(
            held, floor, state.best * (1 - floor * held.sum()) / state.best[~held].sum()
        )
    return shares


def adaptive(full=True, looks=None, allocation=with_floor):
    """The example of the R package adaptr. In `full`, it has a lag and stops for equivalence."""
    hypotheses = {arm: H.best(arm) for arm in ARMS} | (
        {"alike": H.equivalent(0.05)} if full else {}
    )
    looks = looks or np.arange(300, 2001, 100) / 300
    design = gpd.Design(
        rates_model(),
        hypotheses=hypotheses,
        arms=gpd.Arms(ARMS, lowest="rate", allocation=allocation),
        looks=gpd.Events(looks) if full else looks,
    )
    rules = gpd.Rules(
        success=dict.fromkeys(ARMS, SUPERIOR) | ({"alike": 0.9} if full else {}),
        posterior_futility=dict.fromkeys(ARMS, INFERIOR),
        require="any",
    )
    return design, rules


def rates(*truths, full=True):
    def generate(rng, n, truth, arm):
        return {"y": rng.random(n) < truth["rate"][arm]}

    # On average 100 more have been randomized by the time that an outcome is known.
    lag = {"accrual_rate": 1, "delay": 100, "subjects": 2000} if full else {}
    return gpd.Scenario(generate, {"rate": list(truths)}, **lag)
