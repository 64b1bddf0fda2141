"""The six survival designs at R = 10,000 and M = 1,000, against brute force."""

import time
import warnings
from pathlib import Path

import numpy as np

import pymc_gpdesign as gpd

from reference import SURVIVAL_POWER, binomial_se
from scorecard import compare, finish, record
from survival_designs import RULES, SIMULATIONS

LINE_TOLERANCE = {1: 0.012, 3: 0.012, 5: 0.012, 2: 0.025, 6: 0.025}
SIZES = [25, 40, 45, 70, 95, 100, 160]


def power(sims, number, n=None, lines="probit"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = gpd.operating_characteristics(sims, RULES[number], n, lines=lines)
    return found["power"].values, any("drifts" in str(warning.message) for warning in caught)


Path("output").mkdir(exist_ok=True)
for numbers, (design, scenario) in SIMULATIONS.items():
    start = time.perf_counter()
    sims = gpd.simulate(design, scenario, SIZES, random_seed=1, progressbar=False)
    print(f"Designs {numbers}: {(time.perf_counter() - start) / len(SIZES):.0f} s per size")
    gpd.save(sims, f"output/designs_{numbers[0]}_{numbers[1]}.nc")
    for number in numbers:
        expected = SURVIVAL_POWER.loc[number]
        noise = 3 * np.hypot(expected["se"], binomial_se(expected["power"], 10_000))
        # With most subjects pending, how Breslow's estimate is continued matters.
        tolerance = np.maximum(noise, 0.03 * (number == 6) * (expected.index <= 45))
        compare(f"design {number}, direct", power(sims, number)[0], expected["power"], tolerance)
        found, drifts = power(sims.sel(n=[45, 95]), number, SIZES)
        if number in LINE_TOLERANCE:
            inside = slice(1, -1)
            truth = expected["power"].values[inside]
            compare(
                f"design {number}, lines, n = 40 to 100",
                found[inside],
                truth,
                LINE_TOLERANCE[number],
            )
        if number % 2 == 0:
            record(f"design {number}, drift warning", drifts == (number == 4), drifts)
        for lines in ("probit", "logit"):
            gaps = np.abs(
                power(sims.sel(n=[45, 95]), number, SIZES, lines)[0] - expected["power"].values
            )
            print(
                f"     {lines} lines: gap {gaps[1:-1].max():.3f} for n = 40 to 100, "
                f"{gaps.max():.3f} for 25 to 160"
            )
finish()
