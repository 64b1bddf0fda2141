"""How often 95% intervals cover, by loss and learning rate. Name cases to run only those."""

import sys
import time

import numpy as np

import losses
from scorecard import finish, record

REPS = 2000
CASES = {
    "squared": (losses.least_squares, ["sandwich", "bootstrap"]),
    "median": (losses.skewed_median, ["sandwich", "bootstrap"]),
    "quantile": (losses.quantile_regression, ["sandwich"]),
    "auc": (losses.auc, ["sandwich"]),
    "clusters": (losses.clusters, ["sandwich", "bootstrap"]),
    "two": (losses.two_targets, ["sandwich"]),
}

for name in sys.argv[1:] or CASES:
    case, rates = CASES[name]
    # As a function, which lets a scenario return a column of clusters that nothing reads.
    plain = losses.coverage(case(learning_rate=lambda data: 1.0), REPS)
    print(f"     {name}, a rate of 1: {np.round(plain, 3)}")
    for rate in rates:
        losses.coverage(case(learning_rate=rate), 2)  # compiles
        start = time.perf_counter()
        found = losses.coverage(case(learning_rate=rate), REPS)
        record(
            f"{name}, {rate}",
            np.abs(found - 0.95).max() <= (0.015 if name == "two" else 0.02),
            f"{np.round(found, 3)} in {time.perf_counter() - start:.0f} s",
        )
finish()
