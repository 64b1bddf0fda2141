"""A run slow enough to interrupt. As a script, it is the process that gets killed."""

import sys
import time
from contextlib import nullcontext

import pymc_gpdesign as gpd

from models import QUIET, normal_design


def scenario(truth, pause=0.0):
    def generate(rng, n, truth):  # a closure, so it travels by value as a notebook's function does
        if pause:
            time.sleep(pause)
        return {"y": rng.normal(truth, 1, n)}

    return gpd.Scenario(generate, truth)


def simulate(pause=0.0, **options):
    options = {"reps": 2000} | QUIET | options
    return gpd.simulate(normal_design(looks=(1, 2)), scenario(0.2, pause), [20, 40], **options)


def search(pause=0.0, **options):
    return gpd.find_sample_size(
        normal_design(),
        null=scenario(0, pause / 10),
        alternative=scenario(0.3, pause),
        **{"alpha": 0.05, "power": 0.8, "n_start": 50, "reps": 1000, "mcmc_check": False}
        | QUIET
        | options,
    )


if __name__ == "__main__":
    function, checkpoint, where = sys.argv[1:]
    client = nullcontext()
    if not where.isdigit():
        from distributed import Client

        client = Client(where)
    with client as executor:
        cores = int(where) if executor is None else None
        globals()[function](0.005, checkpoint=checkpoint, cores=cores, executor=executor)
