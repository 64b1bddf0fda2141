"""An event-driven trial with piecewise accrual and dropout, and its figures by brute force."""

import functools

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from models import survival_data

RAMP = survival.Piecewise([3, 6], [5, 10, 15])
RULES = gpd.Rules(success=(0.999896, 0.993988, 0.976871), posterior_futility=(0.5, None))
FIRST_EVENTS = 80

# From an independent simulation: its trials, success at each look, futility, and the mean
# duration, subjects and events at the stop.
BRUTE_FORCE = {
    "no effect": (400_000, [0.0001, 0.0057, 0.0177], 0.4994, [26.68, 317.3, 159.6]),
    "constant effect": (200_000, [0.0265, 0.5450, 0.3237], 0.0276, [32.37, 385.3, 187.7]),
    "delayed effect": (200_000, [0.0082, 0.4299, 0.4248], 0.0794, [33.04, 381.1, 191.6]),
}
EFFECTS = {
    "no effect": {"log_hazard_ratio": 0},
    "constant effect": {"log_hazard_ratio": np.log(0.65)},
    "delayed effect": {
        "log_hazard_ratio": np.log(0.55),
        "effect_over_time": survival.Piecewise([3], [0, 1]),
    },
}


@functools.cache
def cox_model(stratified=False, ties="breslow"):
    with pm.Model() as model:
        time, event, arm = survival_data()
        strata = pm.Data("stratum", np.ones(3)) if stratified else None
        eta = pm.Normal("theta", 0, 10) * arm
        pm.Potential("loss", -survival.cox_loss(eta, time, event, strata=strata, ties=ties))
    return model


def cox_design(model=None, **options):
    options = {"looks": gpd.Events(1, 2, 3), "method": "laplace"} | options
    return gpd.Design(model or cox_model(), target="theta", upper=0, **options)


def event_trial(effect="constant effect", **options):
    own = {
        "hazard": survival.Exponential(np.log(2) / 12),
        "accrual_rate": RAMP,
        "subjects": 400,
        "dropout_rate": -np.log(0.95) / 12,
        "block_size": 4,
    }
    return survival.Trial(**own | EFFECTS[effect] | options)
