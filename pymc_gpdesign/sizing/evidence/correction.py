"""Unbiased figures from trials of which most were emulated.

Each trial counts with its predicted outcome. One that was fitted exactly, with chance c, also adds
1 / c times the difference between its exact outcome and that. The mean of these values is unbiased
whatever the predictions are, and their variance includes the emulator's share of the error.

References
----------
Horvitz and Thompson (1952), "A generalization of sampling without replacement from a finite
universe".
Cassel, Särndal and Wretman (1976), "Some results on generalized difference estimation and
generalized regression estimation for finite populations".
"""

import numpy as np

from pymc_gpdesign.simulation.table import CHANCE, EMULATED
from pymc_gpdesign.trial.decisions import PREDICTED_SUFFIX, Recorded

# An emulated simulation has this many times the trials, which makes up for the emulator's error.
MORE_TRIALS = 1.25


def is_emulated(trials: Recorded) -> bool:
    """Return whether any of the trials was not fitted."""
    return EMULATED in trials.arrays and bool(trials.arrays[EMULATED].any())


def as_predicted(trials: Recorded) -> Recorded:
    """Return the trials with the emulator's PP even where they were fitted. Some have none."""
    predicted = {
        name.removesuffix(PREDICTED_SUFFIX): values
        for name, values in trials.arrays.items()
        if name.endswith(PREDICTED_SUFFIX)
    }
    return Recorded.of({**trials.arrays, **predicted}, trials.hypotheses[0].ranks, trials.holds)


def exact_weights(trials: Recorded) -> np.ndarray:
    """Return how many trials each stands for: 0 if it was emulated, and else 1 over its chance."""
    if not is_emulated(trials):
        return np.ones(trials.trials)
    return ~trials.arrays[EMULATED] / trials.arrays[CHANCE]


def corrected(values: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each trial's term of the unbiased mean of `values`, whose first axis is for trials."""
    weights = weights.reshape(-1, *[1] * (values.ndim - 1))
    return values + (weights - 1) * np.subtract(values, predicted, dtype=float)


def corrected_quantiles(
    values: np.ndarray, predicted: np.ndarray, weights: np.ndarray, levels: tuple[float, ...]
) -> np.ndarray:
    """Return the least values at which the corrected distribution function reaches the levels."""
    distinct, positions = np.unique(np.r_[values, predicted], return_inverse=True)
    counts = np.bincount(positions, np.r_[weights, 1 - weights]).cumsum()
    return distinct[(counts >= np.multiply(levels, len(values))[:, None] - 1e-9).argmax(axis=1)]
