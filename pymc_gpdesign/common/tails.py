"""Probabilities on the logit and probit scales, kept finite and ordered far into the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_ndtr, ndtri, ndtri_exp

# Certain events need finite stand-ins, or no line could pass through them.
LOGIT_LIMIT = 1e6
# A plain share is trusted once this many draws lie on each side of the bound.
RESOLVED_COUNT = 10


def logit_of_logs(log_event: ArrayLike, log_complement: ArrayLike) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.clip(np.subtract(log_event, log_complement), -LOGIT_LIMIT, LOGIT_LIMIT)


def probit_to_logit(z: ArrayLike) -> np.ndarray:
    log_tail = log_ndtr(-np.abs(z))
    return np.sign(z) * logit_of_logs(np.log1p(-np.exp(log_tail)), log_tail)


def logit_to_probit(logit: ArrayLike) -> np.ndarray:
    return -np.sign(logit) * ndtri_exp(log_expit(-np.abs(logit)))


def log_normal_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """log(Phi(high) - Phi(low)), taken in the nearer tail; -inf where the interval is empty."""
    with np.errstate(divide="ignore", invalid="ignore"):
        flip = low > -high
        near = log_ndtr(np.where(flip, -low, high))
        far = log_ndtr(np.where(flip, -high, low))
        return np.where(high <= low, -np.inf, near + np.log(-np.expm1(far - near)))


def tail_line(ordered: np.ndarray) -> tuple[float, float, float]:
    """A normal tail for the low end of sorted draws: its anchor, the probit there, its scale."""
    size = len(ordered)
    anchor = min(RESOLVED_COUNT, max(size // 10, 1))
    inner = max(size // 4, anchor + 1)
    z_anchor, z_inner = ndtri(anchor / size), ndtri(inner / size)
    scale = (ordered[inner - 1] - ordered[anchor - 1]) / (z_inner - z_anchor)
    return ordered[anchor - 1], z_anchor, scale or ordered.std()


def probit_share_at_most(ordered: np.ndarray, bound: float) -> float:
    """Probit of Pr(X <= bound) from sorted draws: their plain share, or a smooth tail beyond."""
    if np.isinf(bound):
        return bound
    for sign, draws in ((1, ordered), (-1, -ordered[::-1])):
        anchor, z_anchor, scale = tail_line(draws)
        if sign * bound < anchor:
            return sign * (z_anchor + (sign * bound - anchor) / scale if scale else -np.inf)
    return ndtri(np.searchsorted(ordered, bound, side="right") / len(ordered))


def log_masses(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Columns for below, between and above two bounds, from the probit of the mass below each."""
    masses = np.empty((*np.shape(low), 3))
    masses[..., 0], masses[..., 2] = log_ndtr(low), log_ndtr(-high)
    if (low == -np.inf).all():  # most hypotheses have one bound
        masses[..., 1] = log_ndtr(high)
    elif (high == np.inf).all():
        masses[..., 1] = log_ndtr(-low)
    else:
        masses[..., 1] = log_normal_mass(low, high)
    return masses
