"""Pairing the order statistics of two simulations, within bins of the truth."""

import numpy as np

FEWEST_PER_BIN = 20


def truth_bins(truths: np.ndarray, bins: int, paired: np.ndarray | None = None) -> list[np.ndarray]:
    """Return the positions of the trials in each bin of the truth.

    If the truth has few distinct values, each has a bin. Otherwise the bins hold equal numbers of
    trials. The truths of a `paired` simulation, of any length, get the same bins in turn.
    """
    paired = truths if paired is None else paired
    if len(levels := np.union1d(truths, paired)) <= bins:
        return [np.flatnonzero(truths == level) for level in levels]
    count = max(1, min(bins, min(len(truths), len(paired)) // FEWEST_PER_BIN))
    return np.array_split(np.argsort(truths, kind="stable"), count)


def rank_matched(
    base: np.ndarray, other: np.ndarray, base_bins: list[np.ndarray], other_bins: list[np.ndarray]
) -> np.ndarray:
    """Return, for each value in `base`, that of the same rank and bin in `other`. NaN stays NaN."""
    matched = base.copy()
    for base_trials, other_trials in zip(base_bins, other_bins, strict=True):
        fitted = base_trials[~np.isnan(base[base_trials])]
        candidates = np.sort(other[other_trials][~np.isnan(other[other_trials])])
        if fitted.size and candidates.size:
            by_rank = fitted[np.argsort(base[fitted], kind="stable")]
            positions = (np.arange(fitted.size) + 0.5) * candidates.size / fitted.size
            matched[by_rank] = candidates[positions.astype(int)]
    return matched
