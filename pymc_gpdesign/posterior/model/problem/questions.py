"""The posterior probabilities and estimates that one fit must give."""

import functools
from dataclasses import dataclass

import numpy as np

# The regions into which a contrast's two bounds divide the line.
BELOW, INSIDE, ABOVE = range(3)
# A joint event: pairs of a contrast's position and a region, which must all hold at once.
JointEvent = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Questions:
    """The contrasts of the targets, and the joint events, whose probabilities a fit must give.

    Answers list the contrasts first, and then the events.

    Attributes
    ----------
    weights : ndarray over (contrast, target)
        Each contrast's weights for the targets. With one target it has no columns.
    bounds : ndarray over (contrast, 2)
        Each contrast's lower and upper bound.
    estimated : int
        How many of the contrasts, from the first, need estimates as well as probabilities.
    events : tuple of JointEvent
        The joint events.
    """

    weights: np.ndarray
    bounds: np.ndarray
    estimated: int = 1
    events: tuple[JointEvent, ...] = ()

    @functools.cached_property
    def series_bounds(self) -> list[list[float]]:
        """The lower and upper bound for each array that `series` returns."""
        return self.bounds.tolist() + [[0.0, np.inf]] * len(self.events)

    def series(self, targets: np.ndarray) -> list[np.ndarray]:
        """Return draws for each question, from draws of the targets over (draw, target).

        A contrast's draws are its values. An event's are positive where the event holds.
        """
        if not self.weights.size:
            contrasts = [targets[:, 0]] * len(self.bounds)
        else:
            contrasts = list(self.weights @ targets.T)
        return contrasts + [self._event_margin(event, contrasts) for event in self.events]

    def _event_margin(self, event: JointEvent, contrasts: list[np.ndarray]) -> np.ndarray:
        """Return each draw's least signed distance to an edge of the event, in units of spread."""
        margins = []
        for contrast, region in event:
            draws = contrasts[contrast]
            edges = [-np.inf, *self.bounds[contrast], np.inf]
            margin = np.minimum(draws - edges[region], edges[region + 1] - draws)
            spread = np.abs(draws - np.median(draws)).mean()
            margins.append(margin / (spread or 1))
        return np.min(margins, axis=0)
