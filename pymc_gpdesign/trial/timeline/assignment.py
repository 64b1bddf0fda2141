"""Assigning a stage's subjects to arms."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.trial.hypotheses.asking import Open
from pymc_gpdesign.trial.hypotheses.family import Family


class Offer(NamedTuple):
    """The next stage: its open arms, and their `chances` if it does not follow the ratio."""

    open: Open
    chances: np.ndarray | None = None

    def places(self, family: Family) -> float:
        """As a share of the planned ones."""
        return 1.0 if family.follows_results else self.ratio(family).sum() / sum(family.ratio)

    def ratio(self, family: Family) -> np.ndarray:
        return np.multiply(family.ratio, self.open)

    def shares(self, family: Family) -> np.ndarray:
        return (
            self.ratio(family) / self.ratio(family).sum() if self.chances is None else self.chances
        )

    def assign(self, family: Family, n: int, rng: np.random.Generator) -> np.ndarray:
        if self.chances is None:
            return in_ratio(self.ratio(family), n, rng)
        ends = self.chances.cumsum()
        return ends.searchsorted(ends[-1] * rng.random(n), "right")


def in_ratio(ratio: Any, n: int, rng: np.random.Generator | None = None) -> np.ndarray:
    """Permuted blocks, for any ratio: each arm's j-th subject comes at random in its j-th slot.

    Without `rng`, in the middle of it.
    """
    [arms], shares = np.nonzero(ratio), np.divide(ratio, np.sum(ratio))
    shape = (math.ceil(n * shares.max()) + 1, len(arms))
    slots = np.arange(shape[0])[:, None] + (0.5 if rng is None else rng.random(shape))
    return arms[(slots / shares[arms]).argsort(axis=None, kind="stable")[:n] % len(arms)]
