"""Probabilities on the logit and probit scales, kept finite and ordered far into the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_ndtr, ndtri, ndtri_exp

# Probabilities of 0 and 1 need finite logits, or no line could be fitted through them.
LOGIT_LIMIT = 1e6
# An empirical proportion is trusted once this many draws lie on each side of the bound.
MIN_TAIL_DRAWS = 10


def logit_of_logs(log_event: ArrayLike, log_complement: ArrayLike) -> np.ndarray:
    """Return logit(p) from log(p) and log(1 - p), clipped at `LOGIT_LIMIT` on either side."""
    with np.errstate(invalid="ignore"):
        return np.clip(np.subtract(log_event, log_complement), -LOGIT_LIMIT, LOGIT_LIMIT)


def probit_to_logit(z: ArrayLike) -> np.ndarray:
    """Return logit(Phi(z)), where Phi is the standard normal distribution function."""
    log_tail = log_ndtr(-np.abs(z))
    log_complement = np.log1p(-np.exp(log_tail))
    return np.sign(z) * logit_of_logs(log_complement, log_tail)


def logit_to_probit(logit: ArrayLike) -> np.ndarray:
    """Return the probit of the probability that has this logit."""
    log_tail = log_expit(-np.abs(logit))
    return -np.sign(logit) * ndtri_exp(log_tail)


def log_normal_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return log(Phi(high) - Phi(low)), or -inf where the interval is empty.

    An interval that lies mostly above 0 is reflected, since the lower tail keeps its precision.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        reflect = low > -high
        log_cdf_upper = log_ndtr(np.where(reflect, -low, high))
        log_cdf_lower = log_ndtr(np.where(reflect, -high, low))
        log_mass = log_cdf_upper + np.log(-np.expm1(log_cdf_lower - log_cdf_upper))
        return np.where(high <= low, -np.inf, log_mass)


def fit_normal_tail(ordered: np.ndarray) -> tuple[float, float, float]:
    """Fit a normal tail to the low end of sorted draws, through two of their quantiles.

    Returns
    -------
    anchor : float
        The draw below which the normal tail takes the place of the empirical distribution.
    z_anchor : float
        The probit of the proportion of draws up to the anchor.
    scale : float
        The normal's standard deviation, or that of the draws if the two quantiles are equal.
    """
    size = len(ordered)
    anchor_rank = min(MIN_TAIL_DRAWS, max(size // 10, 1))
    quartile_rank = max(size // 4, anchor_rank + 1)
    anchor, quartile = ordered[anchor_rank - 1], ordered[quartile_rank - 1]
    z_anchor, z_quartile = ndtri(anchor_rank / size), ndtri(quartile_rank / size)
    scale = (quartile - anchor) / (z_quartile - z_anchor)
    return anchor, z_anchor, scale or ordered.std()


def probit_share_at_most(ordered: np.ndarray, bound: float) -> float:
    """Return the probit of Pr(X <= bound), estimated from sorted draws of X.

    The estimate is the proportion of draws or, far out in either tail, comes from
    `fit_normal_tail`.
    """
    if np.isinf(bound):
        return bound
    for sign, draws in ((1, ordered), (-1, -ordered[::-1])):
        anchor, z_anchor, scale = fit_normal_tail(draws)
        if sign * bound < anchor:
            z = z_anchor + (sign * bound - anchor) / scale if scale else -np.inf
            return sign * z
    count = np.searchsorted(ordered, bound, side="right")
    return ndtri(count / len(ordered))


def log_masses(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the log probabilities below, between and above two bounds, along a new last axis.

    `low` and `high` are the probits of the probability below each bound.
    """
    masses = np.empty((*np.shape(low), 3))
    masses[..., 0], masses[..., 2] = log_ndtr(low), log_ndtr(-high)
    if (low == -np.inf).all():  # most hypotheses have one bound
        masses[..., 1] = log_ndtr(high)
    elif (high == np.inf).all():
        masses[..., 1] = log_ndtr(-low)
    else:
        masses[..., 1] = log_normal_mass(low, high)
    return masses
