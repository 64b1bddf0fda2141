"""A candidate design: its looks, and its thresholds on the probit of PP."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pymc_gpdesign.sizing.calibration.tuning import LARGEST_PROBIT, rounded_up
from pymc_gpdesign.trial.rules import Rules


class Schedule(NamedTuple):
    """`lower` is for the interim analyses alone. An infinite threshold stops no trial."""

    sizes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def rules(self) -> Rules:
        def levels(probits: np.ndarray) -> tuple[float | None, ...]:
            return tuple(
                rounded_up(float(ndtr(z))) if abs(z) < LARGEST_PROBIT else None for z in probits
            )

        floors = levels(np.minimum(self.lower, self.upper[:-1]))
        return Rules(success=levels(self.upper), posterior_futility=floors if any(floors) else None)
