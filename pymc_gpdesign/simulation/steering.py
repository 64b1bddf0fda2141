"""Applying rules to trials while they run: which go on, and what their next stage offers."""

import numpy as np

from pymc_gpdesign.posterior.methods import Fit
from pymc_gpdesign.trial.analysis.analyst import Analyst
from pymc_gpdesign.trial.decisions import Recorded, crossings, each_crossing
from pymc_gpdesign.trial.hypotheses.standing import Standing
from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.timeline.assignment import Offer
from pymc_gpdesign.trial.timeline.snapshot import Snapshot
from pymc_gpdesign.trial.timeline.staged import StagedTrial


class Steering:
    """`running` has the positions of the trials that have not ended."""

    def __init__(self, thresholds: Thresholds | None, trials: int, past_success: bool) -> None:
        self._thresholds, self.running = thresholds, np.arange(trials)
        self._standing = None
        if thresholds is not None and thresholds.family is not None:
            self._standing = Standing(thresholds, trials, not past_success)

    def decide(self, recorded: Recorded, t: int) -> np.ndarray:
        """After analysis `t`. Returns the rows, among those that were running, that still are."""
        thresholds, before = self._thresholds, self.running
        if thresholds is None:
            return np.arange(len(before))
        if self._standing is None:
            meets, _, misses = crossings(recorded, thresholds, t)
            goes_on = ~(meets | misses)
        else:
            self._standing.step(t, each_crossing(recorded, thresholds, t))
            goes_on = self._standing.running
        self.running = before[goes_on[before]]
        return np.flatnonzero(goes_on[before])

    def offer(
        self,
        analyst: Analyst,
        trial: StagedTrial,
        i: int,
        seen: tuple[Snapshot, Fit, int],
        t: int,
        seed: int,
    ) -> None:
        """To trial `i`. After a fit that failed, its open arms keep the chances that they had."""
        if self._standing is None:
            return
        arms, last = self._standing.arms[:, i], trial.offer
        offer = analyst.next_offer(*seen, arms, t, seed)
        if offer is None:
            kept = last.chances is not None and last.chances[arms].any()
            offer = Offer(tuple(arms.tolist()), last.chances * arms if kept else None)
        if offer.chances is not None or offer.open != last.open:
            trial.offer = offer
