"""Group sequential thresholds for a normal statistic with independent increments.

The density of the trials that continue is carried from one analysis to the next by numerical
integration, as in Armitage, McPherson and Rowe (1969), "Repeated significance tests on accumulating
data".
"""

import math

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

GRID_POINTS = 1201
SIMPSON_WEIGHTS = np.r_[1, np.resize([4, 2], GRID_POINTS - 2), 1] / 3
# The statistic has no mass worth counting beyond this many sds.
LARGEST_Z = 9.0


class NullDensity:
    """The density of the score under the null, in the trials that no threshold has stopped.

    Attributes
    ----------
    information : float
        The information at the last analysis.
    spent : float
        The type I error that has been spent up to it.
    """

    def __init__(self) -> None:
        self.information, self.spent = 0.0, 0.0
        self._scores, self._masses = np.zeros(1), np.ones(1)

    def threshold(self, information: float, error: float) -> float:
        """Return the z at which the cumulative error reaches `error`; infinite if none is left."""
        unspent = error - self.spent
        if unspent <= self._crossing_probability(information, LARGEST_Z):
            return math.inf
        if unspent >= self._crossing_probability(information, -LARGEST_Z):
            return -LARGEST_Z  # so few trials are left that all of them may succeed
        return optimize.brentq(
            lambda z: self._crossing_probability(information, z) - unspent, -LARGEST_Z, LARGEST_Z
        )

    def advance(self, information: float, z: float, floor: float = -math.inf) -> None:
        """Move past an analysis that stops the trials at or above z, and those below `floor`."""
        self.spent += self._crossing_probability(information, z)
        lowest, highest = np.clip([min(floor, z), z], -LARGEST_Z, LARGEST_Z)
        scores = np.linspace(lowest, highest, GRID_POINTS) * math.sqrt(information)
        increment_sd = math.sqrt(information - self.information)
        density = stats.norm.pdf(scores[:, None], self._scores, increment_sd) @ self._masses
        self._masses = density * SIMPSON_WEIGHTS * (scores[1] - scores[0])
        self._scores, self.information = scores, information

    def _crossing_probability(self, information: float, z: float) -> float:
        """Return the probability that a trial reaches the next analysis, and there reaches z."""
        increment_sd = math.sqrt(information - self.information)
        crosses = ndtr((self._scores - z * math.sqrt(information)) / increment_sd)
        return float(self._masses @ crosses)
