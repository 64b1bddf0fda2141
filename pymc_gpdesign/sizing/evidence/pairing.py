"""Pairing the order statistics of two simulations, within bins of the truth."""

import numpy as np

FEWEST_PER_BIN = 20


def truth_bins(truths: np.ndarray, bins: int, levels: np.ndarray) -> list[np.ndarray]:
    """The repetitions in each bin: one bin per level if there are few, else equal counts."""
    if len(levels) <= bins:
        return [np.flatnonzero(truths == level) for level in levels]
    count = max(1, min(bins, len(truths) // FEWEST_PER_BIN))
    return np.array_split(np.argsort(truths, kind="stable"), count)


def partners(
    base: np.ndarray, other: np.ndarray, base_bins: list[np.ndarray], other_bins: list[np.ndarray]
) -> np.ndarray:
    """For each base value, the value of the same rank in `other`. NaN stays NaN."""
    paired = base.copy()
    for own, theirs in zip(base_bins, other_bins, strict=True):
        own = own[~np.isnan(base[own])]
        values = np.sort(other[theirs][~np.isnan(other[theirs])])
        if own.size and values.size:
            positions = (np.arange(own.size) + 0.5) * values.size / own.size
            paired[own[np.argsort(base[own], kind="stable")]] = values[positions.astype(int)]
    return paired
