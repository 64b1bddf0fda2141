"""The part of the M completed-data logits of PP that is stored, from which any gamma can be tried.

A predictive probability reaches a level exactly when the ceil(level * M)-th largest of those
logits reaches gamma. The sketch keeps these order statistics for a grid of levels.
"""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.tails import LOGIT_LIMIT

EXTREMES = 10
LEVELS_PER_MILLE = np.r_[5:100:5, 100:900:10, 900:1000:5]


def sketch_ranks(draws: int) -> np.ndarray:
    """Ranks from the largest, which is 1."""
    on_grid = -(-LEVELS_PER_MILLE * draws // 1000)
    ends = np.arange(min(EXTREMES, draws))
    return np.unique(np.concatenate([on_grid, 1 + ends, draws - ends]))


def _deciding_rank(level: float, draws: int) -> float:
    return np.ceil(level * draws - 1e-9)


class Stake(NamedTuple):
    """The one question that fixed rules put to a predictive probability."""

    logit_gamma: float
    level: float

    def is_open(self, logits: np.ndarray, draws: int) -> bool:
        """Whether the draws after these could still change the answer."""
        missing = _deciding_rank(self.level, draws) - (logits >= self.logit_gamma).sum()
        return bool(0 < missing <= draws - len(logits))

    def verdict(self, logits: np.ndarray) -> np.ndarray:
        """Logits that give the answer at every level."""
        reached = (logits >= self.logit_gamma).sum() >= _deciding_rank(self.level, len(logits))
        return np.full(len(logits), LOGIT_LIMIT if reached else -LOGIT_LIMIT)


def order_statistic(sketch: np.ndarray, ranks: np.ndarray, level: float) -> np.ndarray:
    """The largest logit gamma at which the predictive probability is at least `level`."""
    rank = _deciding_rank(level, ranks[-1])
    if rank < 1:
        return sketch[..., 0] + np.inf
    after = np.searchsorted(ranks, rank)
    value = sketch[..., after].astype(float)
    if ranks[after] == rank:
        return value
    weight = (ranks[after] - rank) / (ranks[after] - ranks[after - 1])
    return value + weight * (sketch[..., after - 1] - value)


def share_reaching(sketch: np.ndarray, ranks: np.ndarray, logit_gamma: float) -> np.ndarray:
    """The predictive probability: the share of completions whose PP is at least gamma."""
    stored = (sketch >= np.float64(logit_gamma)).sum(axis=-1)
    before, after = np.maximum(stored - 1, 0), np.minimum(stored, len(ranks) - 1)
    high, low = (
        np.take_along_axis(sketch, i[..., None], -1)[..., 0].astype(float) for i in (before, after)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.where(high > low, (high - logit_gamma) / (high - low), 0.0)
    count = np.floor(ranks[before] + weight * (ranks[after] - ranks[before])) * (stored > 0)
    return np.where(np.isnan(sketch[..., 0]) | np.isnan(logit_gamma), np.nan, count / ranks[-1])
