"""Random tables of subjects alone, of the kinds in which a row may equal a summary by chance."""

import warnings

import numpy as np
import pandas as pd

import pymc_gpdesign as gpd

COLUMNS = {
    "binary": lambda rng, n: (rng.random(n) < rng.uniform(0.02, 0.98)).astype(int),
    "counts": lambda rng, n: rng.poisson(rng.choice([0.1, 1, 5, 40]), n),
    "skewed counts": lambda rng, n: rng.negative_binomial(0.3, 0.1, n),
    "log counts": lambda rng, n: np.log1p(rng.poisson(3, n)),
    "ratings": lambda rng, n: rng.integers(1, 6, n),
    "ages": lambda rng, n: rng.integers(18, 90, n),
    "rounded": lambda rng, n: rng.normal(rng.choice([0, 1, 5]), 1, n).round(rng.integers(5)),
    "costs": lambda rng, n: rng.lognormal(5, 1.5, n).round(rng.choice([-1, 0, 2])),
    "unrounded": lambda rng, n: rng.normal(1, 1, n),
    "weeks": lambda rng, n: np.minimum(rng.geometric(0.02, n), 140) / 7,
    "arm in turn": lambda rng, n: np.arange(n) % rng.integers(2, 4),
    "row number": lambda rng, n: np.arange(n) + rng.integers(2),
    "id": lambda rng, n: [f"S{i}" for i in range(n)],
    "response": lambda rng, n: rng.choice(["CR", "PR", "SD", "PD"], n),
    "smoker": lambda rng, n: rng.choice(["Y", "N"], n),
    "health": lambda rng, n: rng.choice(["poor", "average", "good"], n),
}


def subjects_alone(rng):
    """Of 3 to 200 rows and 1 to 5 columns. Some are sorted, and some have missing values."""
    n = rng.choice([3, 4, 5, 6, 8, 10, 15, 20, 40, 200])
    names = rng.choice(list(COLUMNS), rng.integers(1, 6), replace=False).tolist()
    table = pd.DataFrame({name: COLUMNS[name](rng, n) for name in names})
    if rng.random() < 0.3:
        table = table.sort_values(names[0], ascending=bool(rng.integers(2)))
    if n > 5 and rng.random() < 0.3:
        table[names[-1]] = table[names[-1]].mask(np.arange(n) >= n - rng.integers(1, 4))
    return table


def reception(table):
    """Return "accepted", "warned" or "refused"."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", gpd.DesignWarning)
        try:
            gpd.Scenario.from_pilot(table, 0, effect=lambda *_: {})
        except gpd.DesignWarning:
            return "warned"
        except ValueError:
            return "refused"
    return "accepted"
