"""How much type I error may have been spent by each analysis."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common.argument_checks import is_number, one_of

Spending = str | Sequence[float] | None


def cumulative_errors(
    spending: str | Sequence[float], alpha: float, sizes: Sequence[int]
) -> np.ndarray:
    """Lan and DeMets's functions of the share of subjects enrolled, or the user's own errors."""
    if isinstance(spending, str):
        one_of("spending", spending, ("obrien-fleming", "pocock"))
        share = np.array(sizes) / sizes[-1]
        if len(sizes) > 1 and sizes[-2] == sizes[-1]:
            raise ValueError(
                f"{spending!r} spends by enrolment, which would leave nothing for a final analysis "
                "of the same size as the one before. Give the cumulative errors yourself."
            )
        if spending == "pocock":
            return np.minimum(alpha * np.log1p((np.e - 1) * share), alpha)
        return np.minimum(2 * ndtr(ndtri(alpha / 2) / np.sqrt(share)), alpha)
    errors = np.atleast_1d(np.asarray(spending, dtype=object))
    valid = len(errors) == len(sizes) and all(is_number(error) for error in errors)
    if not (valid and (np.diff([0, *errors]) >= 0).all() and 0 < errors[-1] <= alpha * (1 + 1e-9)):
        raise ValueError(
            f"spending must hold {len(sizes)} cumulative errors, one per analysis, that rise to at "
            f"most alpha={alpha:g}; got {spending!r}."
        )
    return errors.astype(float)
