"""How much type I error may have been spent by each analysis."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common.argument_checks import is_number, one_of

Spending = str | Sequence[float] | None


def cumulative_errors(
    spending: str | Sequence[float], alpha: float, information: np.ndarray
) -> np.ndarray:
    """Lan and DeMets's functions of the share of information, or the user's own errors."""
    if isinstance(spending, str):
        one_of("spending", spending, ("obrien-fleming", "pocock"))
        share = np.maximum(information / information[-1], 1e-9)
        if len(share) > 1 and share[-2] == 1:
            raise ValueError(
                f"{spending!r} spends by enrolment or by events, which would leave nothing for a "
                "final analysis of the same size as the one before. Give the cumulative errors "
                "yourself."
            )
        return spent_by(spending, alpha, share)
    errors = np.atleast_1d(np.asarray(spending, dtype=object))
    valid = len(errors) == len(information) and all(is_number(error) for error in errors)
    if not (valid and (np.diff([0, *errors]) >= 0).all() and 0 < errors[-1] <= alpha * (1 + 1e-9)):
        raise ValueError(
            f"spending must hold {len(information)} cumulative errors, one per analysis, that rise "
            f"to at most alpha={alpha:g}; got {spending!r}."
        )
    return errors.astype(float)


def spent_by(spending: str, alpha: float, share: np.ndarray) -> np.ndarray:
    if spending == "pocock":
        return np.minimum(alpha * np.log1p((np.e - 1) * share), alpha)
    return np.minimum(2 * ndtr(ndtri(alpha / 2) / np.sqrt(share)), alpha)
