"""What one fit is asked about the targets."""

import functools
from dataclasses import dataclass

import numpy as np

BELOW, INSIDE, ABOVE = range(3)
# Contrasts that each lie in a region, all at once.
Event = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Questions:
    """Contrasts, each with `weights` for the targets and two `bounds`; and then joint events.

    With one target the weights have no columns. Only the first `estimated` contrasts need more
    than their probabilities. The answers to a `single` question have no axis for the questions.
    """

    weights: np.ndarray
    bounds: np.ndarray
    estimated: int = 1
    events: tuple[Event, ...] = ()
    single: bool = False

    @classmethod
    def one(cls, lower: float, upper: float) -> "Questions":
        return cls(np.empty((1, 0)), np.array([[lower, upper]], float), single=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.single else (len(self.bounds) + len(self.events),)

    @functools.cached_property
    def series_bounds(self) -> list[list[float]]:
        return self.bounds.tolist() + [[0.0, np.inf]] * len(self.events)

    def series(self, targets: np.ndarray) -> list[np.ndarray]:
        """From draws over (draw, target), each question's. An event holds where positive."""
        if not self.weights.size:
            series = [targets[:, 0]] * len(self.bounds)
        else:
            series = list(self.weights @ targets.T)
        for event in self.events:
            depths = []
            for contrast, region in event:
                own, edges = series[contrast], [-np.inf, *self.bounds[contrast], np.inf]
                depth = np.minimum(own - edges[region], edges[region + 1] - own)
                depths.append(depth / (np.abs(own - np.median(own)).mean() or 1))
            series.append(np.min(depths, axis=0))
        return series
