"""Group sequential thresholds for a normal statistic with independent increments."""

import math

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import ndtr

POINTS = 1201
# The statistic has no mass worth counting beyond this many sds.
WIDEST = 9.0


class NullPaths:
    """The trials under the null that no threshold has stopped, as a density of their score."""

    def __init__(self) -> None:
        self.information, self.spent = 0.0, 0.0
        self._scores, self._masses = np.zeros(1), np.ones(1)

    def threshold(self, information: float, error: float) -> float:
        """The z at which the cumulative error reaches `error`; infinite if nothing is left."""
        left = error - self.spent
        if left <= self._crossing(information, WIDEST):
            return math.inf
        return optimize.brentq(lambda z: self._crossing(information, z) - left, -WIDEST, WIDEST)

    def advance(self, information: float, z: float) -> None:
        """Past an analysis that stops the trials at or above z."""
        self.spent += self._crossing(information, z)
        scores = np.linspace(-WIDEST, min(z, WIDEST), POINTS) * math.sqrt(information)
        step = math.sqrt(information - self.information)
        density = stats.norm.pdf(scores[:, None], self._scores, step) @ self._masses
        self._masses = density * integrate.simpson(np.eye(POINTS), x=scores)
        self._scores, self.information = scores, information

    def _crossing(self, information: float, z: float) -> float:
        step = math.sqrt(information - self.information)
        return float(self._masses @ ndtr((self._scores - z * math.sqrt(information)) / step))
