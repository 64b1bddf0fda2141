"""Answers that do not come from this package.

"Brute force" is an independent simulation written from the text of Hagar and McGree, in which
every sample size is simulated directly.
"""

from pathlib import Path

import numpy as np
import pandas as pd

# The median example by brute force: exact integration, 200,000 repetitions, gamma = 0.9425.
MEDIAN_GAMMA = 0.9425
MEDIAN_N = [60, 80, 120, 140, 160, 180, 200]
MEDIAN_ERROR = np.array([0.0450, 0.0469, 0.0478, 0.0476, 0.0494, 0.0491, 0.0494])
MEDIAN_POWER = np.array([0.6680, 0.7571, 0.8557, 0.8868, 0.9104, 0.9290, 0.9411])

# rpact 3.3.4: one normal sample, sd 1, mean 0.2, three equal stages, alpha 0.025, power 0.8.
RPACT = {
    None: {
        "z": [2.2895] * 3,
        "maximum_n": 228.9,
        "mean_n": 160.6,
        "success": [0.2937, 0.3072, 0.1991],
    },
    "obrien-fleming": {
        "z": [3.7103, 2.5114, 1.9930],
        "maximum_n": 198.7,
        "mean_n": 169.8,
        "success": [0.0186, 0.3988, 0.3826],
    },
}

# Lee and Liu (2008): Beta(0.6, 0.4), 16 of 23, at most 40, success if Pr(p > 0.6) > 0.9.
LEE_LIU = 0.56556

# The six survival designs by brute force with Laplace posteriors: 200,000 repetitions for designs
# 1, 3 and 5, and 20,000 for the others.
SURVIVAL_POWER = pd.read_csv(Path(__file__).parents[1] / "data" / "ph_power.csv", index_col=[0, 1])

# ORVAC by brute force at n = 195, with the Breslow predictive and M = 500. Each row has the log
# hazard ratio, gamma, repetitions, cumulative success and futility by analysis, and mean enrolled.
ORVAC_ANALYSES = [1, 5, 10, 15, 16]
ORVAC = [
    (-0.2, 0.975, 4000, [0.058, 0.241, 0.494, 0.673, 0.769], [0.033, 0.076, 0.115, 0.161], 497),
    (-0.2, 0.97, 4000, [0.061, 0.271, 0.522, 0.705, 0.795], [0.029, 0.070, 0.104, 0.140], 488),
    (0.0, 0.975, 6000, [0.004, 0.014, 0.024, 0.034, 0.043], [0.229, 0.522, 0.758, 0.900], 398),
]


def binomial_se(share, *reps):
    """The standard error of a share or, given two counts, of a difference between two shares."""
    share = np.asarray(share)
    return np.sqrt(share * (1 - share) * sum(1 / count for count in reps))
