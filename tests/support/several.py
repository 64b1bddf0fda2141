"""Designs with several hypotheses or arms, whose operating characteristics are known."""

import functools

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd

H = gpd.Hypothesis
ENDPOINTS = {"first": H("d[0]", lower=0), "second": H("d[1]", lower=0)}
JOINT = {"both": ENDPOINTS["first"] & ENDPOINTS["second"]}
BOTH, EITHER = gpd.Rules(success=0.975), gpd.Rules(success=0.9875, require="any")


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
ONE_WORKS = (0.545, 0.178, 0.178, 0.178)
# Exact, with 44 per arm and stage: any claim, one for the first dose, the same with the highest PP,
# a false claim, and the mean number of subjects.
DOSE_FIGURES = {
    (0, 0, 0, 0): (0.0500, 0.0150, 0.0125, 0.0500, 342.34),
    ONE_WORKS: (0.9283, 0.9185, 0.9054, 0, 346.89),
    (0.545, 0, 0, 0): (0.9253, 0.9249, 0.9246, 0.0168, 317.11),
    (0.545,) * 4: (0.9947, 0.6510, 0.2487, 0, 308.00),
}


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
# From 200,000 trials with exact posteriors, with a lag and without: a superior arm, B superior,
# equivalence, the mean number of subjects in all and in each arm, and of events.
ADAPTIVE = {
    (True, (0.25, 0.25, 0.25)): (0.0587, 0.0194, 0.3761, 1747.8, 582.6, 582.6, 582.6, 437.0),
    (True, (0.25, 0.2, 0.3)): (0.7121, 0.7088, 0.1636, 1228.5, 344.4, 700.0, 184.1, 281.3),
    (False, (0.25, 0.25, 0.25)): (0.0558, 0.0186, 0, 1938.6, 646.2, 646.2, 646.2, 484.6),
    (False, (0.25, 0.2, 0.3)): (0.7257, 0.7225, 0, 1261.0, 346.6, 761.4, 153.1, 284.8),
}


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
