"""The part of the M completed-data logits of PP that is stored, from which any gamma can be tried.

A predictive probability reaches a level exactly when the ceil(level * M)-th largest of those
logits reaches gamma. The sketch keeps these order statistics for a grid of levels.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit, ndtri
from scipy.stats import hypergeom

from pymc_gpdesign.common.tails import LOGIT_LIMIT, logit_to_probit, probit_to_logit
from pymc_gpdesign.trial.rules import FP_FUTILITY, IP_SUCCESS, Thresholds, predicted_gamma

EXTREMES = 10
# A loop that ends early gives another answer than the whole one with at most this probability.
RISK = 1e-3
FEWEST_DRAWS = 32
LEVELS_PER_MILLE = np.r_[5:100:5, 100:900:10, 900:1000:5]


def sketch_ranks(draws: int) -> np.ndarray:
    """Return the ranks that a sketch keeps, where 1 is the largest logit."""
    on_grid = -(-LEVELS_PER_MILLE * draws // 1000)
    ends = np.arange(min(EXTREMES, draws))
    return np.unique(np.concatenate([on_grid, 1 + ends, draws - ends]))


def _deciding_rank(level: Any, draws: int) -> Any:
    """Return how many completions must succeed for their share to reach `level`."""
    return np.ceil(level * draws - 1e-9)


@functools.lru_cache(maxsize=1024)
def _open_counts(level: float, done: int, draws: int, exact: bool) -> tuple[float, float]:
    """Return the least and the most successes in `done` draws that leave the answer open.

    Beyond them, all the draws could give the other answer only if these were a very rare sample.
    """
    rank, marks = _deciding_rank(level, draws), checked_at(draws)
    if not 0 < rank <= draws:
        return math.inf, -math.inf
    if exact or done not in marks:
        return rank - (draws - done), rank - 1
    risk = RISK / len(marks)
    return hypergeom.ppf(risk, draws, rank, done), hypergeom.isf(risk, draws, rank - 1, done)


@functools.cache
def checked_at(draws: int) -> tuple[int, ...]:
    """Return the numbers of refits after which a loop may end early."""
    doubling = (FEWEST_DRAWS << k for k in range(draws.bit_length()))
    return tuple(done for done in doubling if done < draws)


class PredictiveThreshold(NamedTuple):
    """The question that fixed rules put to IP or FP: does it reach `level`, for this gamma?

    Both fields have a value for each hypothesis. A level of NaN asks nothing. Unless the answer
    must be `exact`, a loop may end when it is all but certain.
    """

    logit_gamma: np.ndarray
    level: np.ndarray
    exact: bool = False

    @classmethod
    def at(cls, thresholds: Thresholds, t: int, *, exact: bool) -> dict[str, "PredictiveThreshold"]:
        """Return what the rules ask of "ip" and of "fp" at analysis `t`."""
        return {
            rule.statistic: cls(
                logit(predicted_gamma(rule.statistic, thresholds.success, t)),
                thresholds.levels[rule.name][t],
                exact,
            )
            for rule in (IP_SUCCESS, FP_FUTILITY)
        }

    def is_open(self, logits: np.ndarray, draws: int) -> bool:
        """Return whether later draws could still change an answer."""
        counts = (logits >= self.logit_gamma).sum(axis=0).tolist()
        for count, level in zip(counts, self.level.tolist(), strict=True):
            if not math.isnan(level):
                low, high = _open_counts(level, len(logits), draws, self.exact)
                if low <= count <= high:
                    return True
        return False

    def verdict(self, logits: np.ndarray, draws: int) -> np.ndarray:
        """Return logits for all the draws that give the answer of these ones at every level."""
        count = (logits >= self.logit_gamma).sum(axis=0)
        reached = count * draws >= (_deciding_rank(self.level, draws) - 0.5) * len(logits)
        return np.full((draws, *logits.shape[1:]), np.where(reached, LOGIT_LIMIT, -LOGIT_LIMIT))


def sketch_of(ordered: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Return the sketch of logits that are sorted from the largest down, over (draw, hypothesis).

    Fewer draws stand in for all by their normal quantiles. A refit that failed falls short of any
    threshold.
    """
    ordered = np.fmax(ordered, -LOGIT_LIMIT)
    if len(ordered) == ranks[-1]:
        return ordered[ranks - 1].T
    scores, wanted = _normal_scores(len(ordered)), _normal_scores(ranks[-1])[ranks - 1]
    beyond = wanted - np.minimum(np.maximum(wanted, scores[0]), scores[-1])
    columns = []
    for probits in logit_to_probit(ordered).T:
        low, high = np.interp([-1, 1], scores, probits)
        columns.append(np.interp(wanted, scores, probits) + (high - low) / 2 * beyond)
    return probit_to_logit(np.array(columns))


@functools.lru_cache(maxsize=64)
def _normal_scores(count: int) -> np.ndarray:
    return ndtri((np.arange(count) + 0.5) / count)


def order_statistic(sketch: np.ndarray, ranks: np.ndarray, level: float) -> np.ndarray:
    """Return the logit of the largest gamma whose predictive probability is at least `level`."""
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
    """Return the predictive probability: the share of completions whose PP is at least gamma."""
    stored = (sketch >= np.float64(logit_gamma)).sum(axis=-1)
    before, after = np.maximum(stored - 1, 0), np.minimum(stored, len(ranks) - 1)
    high, low = (
        np.take_along_axis(sketch, i[..., None], -1)[..., 0].astype(float) for i in (before, after)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.where(high > low, (high - logit_gamma) / (high - low), 0.0)
    count = np.floor(ranks[before] + weight * (ranks[after] - ranks[before])) * (stored > 0)
    return np.where(np.isnan(sketch[..., 0]) | np.isnan(logit_gamma), np.nan, count / ranks[-1])
