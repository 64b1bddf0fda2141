"""Where each hypothesis and arm stands in many trials, from one analysis to the next."""

from collections.abc import Sequence

import numpy as np

from pymc_gpdesign.trial.hypotheses.family import ALL, ANY
from pymc_gpdesign.trial.hypotheses.hypothesis import BEST, EQUIVALENT
from pymc_gpdesign.trial.rules import Thresholds

# The analysis of what has not happened.
NOT_YET = np.iinfo(np.int16).max
# Over trials, for one hypothesis: it stops for success, is then claimed, or misses a floor.
Crossings = tuple[np.ndarray, np.ndarray, np.ndarray]


class Standing:
    """`claimed` and `dropped` hold an analysis, over (hypothesis, trial). Open is neither.

    Unless it `ends_on_success`, a trial goes on as if it had not succeeded, where that would have
    ended it. Its data then serve other thresholds for success too.
    """

    def __init__(self, thresholds: Thresholds, trials: int, ends_on_success: bool = True) -> None:
        assert thresholds.family is not None
        self._family = family = thresholds.family
        self._require, self._last = thresholds.require, len(thresholds.success) - 1
        self._ignores_success = not ends_on_success and self._require in (ALL, ANY)
        self._claimable, self._equivalence = thresholds.claimable, family.of_kind(EQUIVALENT)
        self._guards = family.of_kind(BEST) | ~self._claimable
        self.running = np.ones(trials, bool)
        self.open = np.ones((len(family.names), trials), bool)
        self.arms = np.ones((len(family.arms), trials), bool)
        self.claimed, self.dropped = np.full((2, *self.open.shape), NOT_YET, np.int16)

    def step(self, t: int, crossings: Sequence[Crossings]) -> tuple[np.ndarray, np.ndarray]:
        """The trials that a success ends at this analysis, and those that end for futility."""
        meets, wins, misses = np.swapaxes(crossings, 0, 1) & self.open & self.running
        claimable = self._claimable[:, None]
        if self._require == ALL:
            ends, claims = (own[self._claimable].all(axis=0) for own in (meets, wins))
            meets, wins = claimable & ends, claimable & claims
        else:  # any other claim goes before equivalence
            meets[self._equivalence] &= ~meets[~self._equivalence].any(axis=0)
            ends = (meets if self._require == ANY else meets[self._equivalence]).any(axis=0)
        if self._ignores_success:
            meets, ends = np.zeros_like(meets), np.zeros_like(ends)
        misses &= ~meets & ~ends & (t < self._last)
        self.settle(t, meets & wins, misses, meets)
        if self._require == ALL:
            is_left = ~misses.any(axis=0)
        else:
            wanted = self._claimable & ~self._equivalence
            is_left = self.open[wanted if wanted.any() else self._claimable].any(axis=0)
        futile = self.running & ~ends & ~is_left & (self.claimed == NOT_YET).all(axis=0)
        self.running = self.running & ~ends & is_left
        return ends, futile

    def settle(self, t: int, claimed: np.ndarray, dropped: np.ndarray, met: np.ndarray) -> None:
        """Close these hypotheses, the arms left with nothing to claim, and those arms' own."""
        self.open &= ~(met | dropped)
        for k, own in enumerate(self._family.tied if self._require != ALL else ()):
            if (own & self._claimable).any():
                self.arms[k] &= self.open[own & self._claimable].any(axis=0)
            self.arms[k] &= ~dropped[own & self._guards].any(axis=0)
            orphans = own[:, None] & self.open & ~self.arms[k]
            self.open, dropped = self.open & ~orphans, dropped | orphans
        self.claimed[claimed], self.dropped[dropped] = t, t
