"""ORVAC at n = 195, simulated directly, against brute force."""

import time

import numpy as np

import pymc_gpdesign as gpd

import orvac
from reference import ORVAC, ORVAC_ANALYSES, binomial_se
from scorecard import compare, finish

REPS = 2000

for seed, (truth, gamma, reps, success, futility, enrolled) in enumerate(ORVAC):
    rules, start = orvac.rules(gamma), time.perf_counter()
    sims = gpd.simulate(
        orvac.design("breslow"),
        orvac.trial(truth),
        195,
        reps=REPS,
        predictive_draws=500,
        stop_under=rules,
        random_seed=seed,
        progressbar=False,
    )
    label = f"log HR {truth}, gamma {gamma}"
    print(f"{label}: {time.perf_counter() - start:.0f} s")
    found = gpd.operating_characteristics(sims, rules).isel(n=0)
    for name, expected in (("success", success), ("futility", futility)):
        values = found[name].sel(analysis=ORVAC_ANALYSES[: len(expected)])
        compare(f"{label}, {name}", values, expected, 3 * binomial_se(expected, reps, REPS))
    sd = sims["sample_size"].where(sims["logit_pp"].notnull()).max("analysis").std().item()
    compare(
        f"{label}, mean enrolled",
        found["expected_n"],
        enrolled,
        3 * sd * np.sqrt(1 / reps + 1 / REPS),
    )
finish()
