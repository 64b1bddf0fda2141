"""A model and a generator for each form of data. All have a control and two treated arms."""

import functools

import numpy as np
import pymc as pm

from pymc_gpdesign import survival


def _parameters():
    """Return each arm's mean or log hazard, and the learning rate."""
    base, effect = pm.Normal("base", 0, 3), pm.Normal("effect", 0, 3, shape=2)
    return base + pm.math.concatenate([[0], effect]), pm.Data("omega", 1.0)


@functools.cache
def rows_model():
    with pm.Model() as model:
        (means, omega), arm = _parameters(), pm.Data("arm", np.zeros(3, int))
        y = pm.Data("y", np.zeros(3))
        pm.Normal("obs", means[arm], omega**-0.5, observed=y, shape=y.shape)
    return model


@functools.cache
def visits_model():
    with pm.Model() as model:
        (means, omega), arm = _parameters(), pm.Data("arm", np.zeros(3, int))
        y, seen = pm.Data("y", np.zeros((3, 2))), pm.Data("y_seen", np.ones((3, 2)))
        pm.Potential("loss", -omega * (seen * (y - means[arm][:, None]) ** 2).sum(axis=1) / 2)
    return model


@functools.cache
def totals_model():
    with pm.Model() as model:
        means, omega = _parameters()
        total, count = pm.Data("total", np.zeros(3)), pm.Data("count", np.ones(3))
        pm.Potential("loss", omega * (means * total - count * means**2 / 2).sum())
    return model


@functools.cache
def times_model():
    with pm.Model() as model:
        (means, omega), arm = _parameters(), pm.Data("arm", np.zeros(3, int))
        time, event = pm.Data("time", np.ones(3)), pm.Data("event", np.ones(3))
        pm.Deterministic("halved", means[arm] / 2)
        pm.Potential("loss", -omega * survival.cox_loss(means[arm], time, event))
    return model


PLAIN_ARRAYS = {"y": np.array([0.3, -1.2, 0.8, 2.1])}


@functools.cache
def plain_model():
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("effect", shape=2)[0], observed=PLAIN_ARRAYS["y"])
    return model


@functools.cache
def historical_model():
    with pm.Model() as model:
        mean = pm.Normal("effect", shape=2)[0]
        pm.Normal("obs", mean, observed=pm.Data("y", np.zeros(3)))
        pm.Normal("earlier obs", mean, observed=pm.Data("earlier", np.ones(5)))
    return model


def effects(truth):
    return np.array(truth["effect"] if isinstance(truth, dict) else [truth, 0])


def _arms_and_means(n, truth, arm):
    arm = np.arange(n) % 3 if arm is None else arm
    return arm, np.append(0, effects(truth))[arm]


def rows(rng, n, truth, arm=None):
    arm, means = _arms_and_means(n, truth, arm)
    return {"arm": arm, "y": rng.normal(means)}


def visit_columns(rng, n, truth, arm=None):
    arm, means = _arms_and_means(n, truth, arm)
    return {"arm": arm, "y": rng.normal(means[:, None], 1, (n, 2))}


def visit_rows(rng, n, truth, arm=None):
    data = visit_columns(rng, n, truth, arm)
    return {
        "arm": data["arm"].repeat(2),
        "y": data["y"].ravel(),
        "subject": np.arange(n).repeat(2),
        "month": np.tile([0.5, 2], n),
    }


def totals(rng, n, truth, arm=None):
    arm, y = rows(rng, n, truth, arm).values()
    return {"total": np.bincount(arm, y, 3), "count": np.bincount(arm, minlength=3) * 1.0}


def times(rng, n, truth, arm=None):
    arm, means = _arms_and_means(n, truth, np.arange(n) % 2 if arm is None else arm)
    time = rng.exponential(2 * np.exp(-means))
    return {"arm": arm, "time": np.minimum(time, 5), "event": time < 5}


def shifted(rng, resampled, truth):
    """The `effect` for a pilot study."""
    arm, means = _arms_and_means(len(resampled["y"]), truth, resampled.get("arm"))
    return {"arm": arm, "y": resampled["y"] + means}
