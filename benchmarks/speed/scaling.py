"""How time and memory grow with cores and with the size of the job."""

import functools
import hashlib
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

import pymc_gpdesign as gpd

import orvac
from scorecard import record
from speed.timing import best_times, per_item, seconds, simulation
from speed.workloads import COX, EXPONENTIAL, MCMC, MEDIAN

JOBS = {
    "Cox predictive": (*COX, 195, 150),
    "exponential predictive": (*EXPONENTIAL, 95, 700),
    "MCMC": (*MCMC, 95, 250),
    "median example": (*MEDIAN, 95, 50_000),
}


def cores():
    block = bytes(2**26)

    def hashing(count):
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(hashlib.sha512, [block] * 8))

    one, two = best_times(*(per_item(functools.partial(hashing, count), 1) for count in (1, 2)))
    print(f"     the machine's own gain from a second core, on hashing: {one / two:.2f} times")
    for label, job in JOBS.items():
        small = [simulation(*job[:3], job[3] // 10, cores=count)() for count in (1, 2)]
        runs = [simulation(*job, cores=count) for count in (1, 2)]
        record(f"{label}, same answer on 2 cores", small[0].identical(small[1]), "every number")
        one, two = best_times(*(per_item(run, 1) for run in runs), rounds=3)
        detail = f"{one:.2f} s on 1, {two:.2f} s on 2: {one / two:.2f} times"
        record(f"{label}, 2 cores 1.7 times 1", one >= 1.7 * two, detail)


def growth():
    rows = {
        "reps, median example": [simulation(*MEDIAN, 95, reps) for reps in (5000, 50_000)],
        "subjects, median example": [simulation(*MEDIAN, n, 3000) for n in (95, 950)],
        "inner draws, Cox": [simulation(*COX, 195, 16, predictive_draws=m) for m in (1000, 10_000)],
        "subjects, Cox": [simulation(*COX, n, 16) for n in (195, 1950)],
        "subjects, exponential": [simulation(*EXPONENTIAL, n, 50) for n in (95, 950)],
    }
    for label, runs in rows.items():
        usual, large = best_times(*(per_item(run, 1) for run in runs), rounds=3)
        detail = f"{usual:.2f} s, then {large:.2f} s: {large / usual:.1f} times"
        record(f"ten times the {label}", large <= 12 * usual, detail)
    usual, large = (memory_beyond_result(simulation(*MEDIAN, 95, r)) for r in (10_000, 100_000))
    detail = f"{usual / 1e6:.1f} MB at 10,000 reps, {large / 1e6:.1f} MB at 100,000"
    record("memory beyond the result is flat", large < 1.5 * usual + 2e6, detail)


def memory_beyond_result(run):
    tracemalloc.start()
    size, peak = run().nbytes, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - size


def lines():
    """ORVAC's rules on 200 of its trials, each repeated 50 times: the time ignores the values."""
    few = simulation(
        orvac.design("breslow"), orvac.trial(-0.2), [115, 230], 200, predictive_draws=20, cores=None
    )()
    sims = xr.concat([few] * 50, "rep", data_vars="minimal").assign_coords(rep=np.arange(10_000))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpd.DesignWarning)  # repeats shrink the standard errors
        [elapsed] = best_times(
            lambda: seconds(
                lambda: gpd.operating_characteristics(sims, orvac.rules(), range(100, 300))
            )
        )
    record("lines for 10,000 trials, 16 analyses and 200 sizes", elapsed < 1, f"{elapsed:.2f} s")
