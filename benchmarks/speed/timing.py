"""Timing contestants in turn, so that a busy host slows them alike."""

import os
import time

import numpy as np

import pymc_gpdesign as gpd

ROUNDS = 5


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_times(*contestants, rounds=ROUNDS):
    """Each contestant returns one time. The least counts: a shared host only ever adds to it."""
    return np.min([[measure() for measure in contestants] for _ in range(rounds)], axis=0)


def simulation(design, scenario, n, reps, **options):
    options = {"cores": 1, "progressbar": False, "random_seed": 1} | options
    return lambda: gpd.simulate(design, scenario, n, reps=reps, **options)


def per_item(function, count):
    return lambda: seconds(function) / count


def chosen(models):
    """Return the models that MODELS names in the environment, or all if it is not set."""
    names = os.environ.get("MODELS", "").split()
    return [model for model in models if model.__name__ in names or not names]
