"""How many trials end under some rules, whether they are stored or projected."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.trial.decisions.evidence import Evidence
from pymc_gpdesign.trial.decisions.state import TrialState, step
from pymc_gpdesign.trial.protocol import ALL, ANY, EQUIVALENT
from pymc_gpdesign.trial.rules import SuccessCriterion, Thresholds


def decide(evidence: Evidence, thresholds: Thresholds) -> "Outcomes":
    """Apply the rules to every trial, one analysis after another."""
    states = [TrialState.initial(thresholds.protocol, evidence.trials)]
    for t in range(len(thresholds.success)):
        states.append(step(states[-1], evidence, thresholds, t))
    return Outcomes(states, evidence, thresholds)


@dataclass(frozen=True)
class Outcomes:
    """The course of many trials: their `states` before the first analysis and after each."""

    states: Sequence[TrialState]
    evidence: Evidence
    thresholds: Thresholds

    @property
    def final(self) -> TrialState:
        return self.states[-1]

    @property
    def reached(self) -> np.ndarray:
        """Over (analysis, trial): whether the trial has that analysis."""
        return np.array([state.running for state in self.states[:-1]])

    @property
    def last(self) -> np.ndarray:
        """For each trial, the analysis (from 0) at which it ends."""
        return self.reached[1:].sum(axis=0, dtype=np.uint16)

    @property
    def settled_at(self) -> np.ndarray:
        """Over (hypothesis, trial): the analysis that claims or drops it, or else the last."""
        undecided = [s.running & ~(s.claimed | s.dropped) for s in self.states[:-1]]
        return np.sum(undecided, axis=0, dtype=np.uint16) - 1

    @property
    def holds(self) -> np.ndarray:
        """Over (hypothesis, trial): it is true at the analysis that settles it."""
        holds = self.evidence.holds.T
        if holds.shape[1] > 1:
            holds = np.take_along_axis(holds, self.settled_at[:, None], axis=1)
        return holds[:, 0]

    @property
    def false_claims(self) -> np.ndarray:
        """Over (hypothesis, trial): it is claimed, though it does not hold."""
        return self.final.claimed & ~self.holds

    @functools.cached_property
    def leading(self) -> np.ndarray:
        """Over (hypothesis, trial): it is claimed with the highest PP of those undecided then."""
        leading = np.zeros_like(self.final.claimed)
        for t, (before, after) in enumerate(itertools.pairwise(self.states)):
            if (new_claims := after.claimed & ~before.claimed).any():
                logits = np.array([summaries.logit_pp(t) for summaries in self.evidence.hypotheses])
                rivals = ~(before.claimed | before.dropped) & self.thresholds.claimable[:, None]
                highest = np.where(rivals, logits, -np.inf).argmax(axis=0)
                leading |= new_claims & (np.arange(len(logits))[:, None] == highest)
        return leading

    def success(self, criterion: SuccessCriterion | None = None) -> list[np.ndarray]:
        """Return, for each analysis, the trials that have met the criterion by then.

        By default the criterion is that of the thresholds.
        """
        claims, must_lead = criterion or self.thresholds.criterion
        claimed = [state.claimed for state in self.states[1:]]
        if claims == ALL:
            wanted = self.holds & self.thresholds.claimable[:, None]
            # A claim of equivalence gives way to any other, so both are never asked for.
            equivalence = self.thresholds.protocol.of_kind(EQUIVALENT)
            wanted[equivalence] &= ~wanted[~equivalence].any(axis=0)
            return [(so_far | ~wanted).all(axis=0) & wanted.any(axis=0) for so_far in claimed]
        if claims in (ANY, None):
            counts = self.final.claimed if claims == ANY else self.false_claims
            return [(so_far & counts).any(axis=0) for so_far in claimed]
        h = self.thresholds.protocol.names.index(claims)
        return [so_far[h] & self.leading[h] if must_lead else so_far[h] for so_far in claimed]

    def subjects_by_arm(self, enrolled: np.ndarray) -> np.ndarray:
        """Return the subjects that each arm gets, over (trial, arm).

        `enrolled` counts them over (trial, analysis, arm), perhaps as if no arm had closed.
        """
        added = np.nan_to_num(np.diff(enrolled, axis=1, prepend=0))
        enrols = np.array([state.open_arms & state.running for state in self.states[:-1]])
        return np.einsum("rta,tar->ra", added, enrols)
