"""How much type I error may have been spent by each analysis."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import is_number, limited_length, one_of

Spending = str | Sequence[float] | None


def cumulative_errors(
    spending: str | Sequence[float], alpha: float, information: np.ndarray
) -> np.ndarray:
    """Return the cumulative error at each analysis: by a named function, or the user's, checked."""
    if isinstance(spending, str):
        one_of("spending", spending, ("obrien-fleming", "pocock"))
        fraction = np.maximum(information / information[-1], 1e-9)
        if len(fraction) > 1 and fraction[-2] == 1:
            raise ValueError(
                f"{spending!r} spends by enrolment or by events, which would leave nothing for a "
                "final analysis of the same size as the one before. Give the cumulative errors "
                "yourself."
            )
        return spent_by(spending, alpha, fraction)
    limited_length("spending", spending, limits.LOOKS)
    errors = np.atleast_1d(np.asarray(spending, dtype=object))
    valid = len(errors) == len(information) and all(is_number(error) for error in errors)
    if not (valid and (np.diff([0, *errors]) >= 0).all() and 0 < errors[-1] <= alpha * (1 + 1e-9)):
        raise ValueError(
            f"spending must hold {len(information)} cumulative errors, one per analysis, that rise "
            f"to at most alpha={alpha:g}; got {spending!r}."
        )
    return errors.astype(float)


def spent_by(spending: str, alpha: float, fraction: np.ndarray) -> np.ndarray:
    """Return the error that is spent by each information fraction.

    These are the functions of Pocock's and of O'Brien and Fleming's type in Lan and DeMets (1983),
    "Discrete sequential boundaries for clinical trials".
    """
    if spending == "pocock":
        return np.minimum(alpha * np.log1p((np.e - 1) * fraction), alpha)
    return np.minimum(2 * ndtr(ndtri(alpha / 2) / np.sqrt(fraction)), alpha)
