"""Simulations of a normal mean that several tests share."""

import functools

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design


@functools.cache
def sequential(truth, n, reps=20_000):
    return gpd.simulate(normal_design(looks=(1, 2, 3)), normal(truth), n, reps=reps, **QUIET)


def power(sims, rules, *n, **options):
    return gpd.operating_characteristics(sims, rules, *n, **options)["power"].values
