"""A candidate design: its looks, and its boundaries on the probit of PP."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pymc_gpdesign.sizing.calibration.tuning import LARGEST_PROBIT, rounded_up
from pymc_gpdesign.trial.rules import Rules


class Schedule(NamedTuple):
    """A group sequential design. An infinite boundary stops no trial.

    Attributes
    ----------
    sizes : ndarray
        The size of each analysis.
    lower : ndarray
        At each interim analysis, the probit of PP below which a trial stops for futility.
    upper : ndarray
        At each analysis, the probit of PP from which a trial stops for success.
    """

    sizes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def rules(self) -> Rules:
        """Return the boundaries as thresholds on PP."""

        def levels(probits: np.ndarray) -> tuple[float | None, ...]:
            return tuple(
                rounded_up(float(ndtr(z))) if abs(z) < LARGEST_PROBIT else None for z in probits
            )

        futility = levels(np.minimum(self.lower, self.upper[:-1]))
        return Rules(
            success=levels(self.upper), posterior_futility=futility if any(futility) else None
        )


def strictly_increasing(values: np.ndarray) -> np.ndarray:
    """Return whole numbers, each lowered just enough to lie below the next."""
    steps = np.arange(len(values))
    return np.minimum.accumulate((values - steps)[::-1])[::-1] + steps
