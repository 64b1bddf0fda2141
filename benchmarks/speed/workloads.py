"""The designs that are timed."""

import dataclasses

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

import median
import orvac
import survival_designs

with pm.Model() as written_by_hand:
    time, event, arm = survival_designs.survival_data()
    omega = pm.Data("omega", 1.0)
    theta, log_rate = pm.Normal("theta", 0, np.sqrt(10)), pm.Normal("log_rate", 0, np.sqrt(10))
    eta = log_rate + theta * arm
    pm.Potential("loss", -omega * (time * pm.math.exp(eta) - event * eta).sum())

EXPONENTIAL = (
    survival_designs.design(written_by_hand, survival.Exponential()),
    survival_designs.trial(survival.Exponential(0.4), -0.8),
)
# ORVAC's first analysis and its last: 195 subjects, completed to 780.
COX = dataclasses.replace(orvac.design("breslow"), looks=(1, 4)), orvac.trial(-0.2)
MEDIAN = dataclasses.replace(median.design, method="quadrature"), median.null
MCMC = (
    gpd.Design(
        median.model, target="theta", lower=1.1, learning_rate=gpd.MedianRate("x"), method="mcmc"
    ),
    median.null,
)
