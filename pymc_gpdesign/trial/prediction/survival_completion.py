"""Completing survival data: pending subjects go on from where they are, future ones from 0."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.model import Batch, Problem
from pymc_gpdesign.trial.hazards import CovariatePatterns, Hazard
from pymc_gpdesign.trial.inputs import ARM, STRATUM
from pymc_gpdesign.trial.observers import NEVER, Snapshot
from pymc_gpdesign.trial.prediction.completion import donors_for, pieces, stretches
from pymc_gpdesign.trial.prediction.event_times import AtRisk, CensoredTimes, ProportionalTimes
from pymc_gpdesign.trial.subjects import SubjectRows
from pymc_gpdesign.trial.timeline import FollowUpPlan


@dataclass(frozen=True)
class SurvivalCompletion:
    """A completion of times to an event, from a `hazard` or else from the model's pm.Censored.

    A predictive loop may end at the `marks`, so no batch runs past one. The data do not depend on
    them.
    """

    problem: Problem
    subject_rows: SubjectRows
    hazard: Hazard | None
    plan: FollowUpPlan
    marks: tuple[int, ...] = ()

    def __call__(
        self,
        snapshot: Snapshot,
        points: np.ndarray,
        rows: tuple[int, ...],
        rng: np.random.Generator,
    ) -> Iterator[Batch]:
        known, follow_up, censoring = (
            snapshot.enrolled,
            self.plan.follow_up,
            self.subject_rows.censoring,
        )
        assert censoring is not None
        two_arms = snapshot.arm is None
        subjects = CovariatePatterns(
            self.problem, known, self.subject_rows.names, censoring, points, follow_up, two_arms
        )
        event_times = (
            CensoredTimes(subjects)
            if self.hazard is None
            else ProportionalTimes(self.hazard, subjects, rng)
        )
        enrolled, future = len(subjects.time), rows[0] - len(subjects.time)
        pending = np.flatnonzero(snapshot.pending)
        survived = np.concatenate([subjects.time[pending], np.zeros(future)])
        stays = self._mean_stays(subjects, snapshot.pending)
        drops = (stays < np.inf).any()
        for piece in pieces(len(points), rows[0]):
            count = piece.stop - piece.start
            uniforms = rng.random((count, future))
            all_donors = (
                donors_for(snapshot, enrolled, uniforms.shape, rng) if subjects.covariates else None
            )
            # Only the last of a piece's random numbers can wait until they are needed.
            event_exposures = rng.standard_exponential((count, len(survived))) if drops else None
            for draws, some in stretches(piece.start, count, self.marks):
                donors = np.zeros((1, 1), int) if all_donors is None else all_donors[some]
                columns = {k: _followed_by(known[k], known[k][donors]) for k in subjects.covariates}
                arms = np.zeros(uniforms[some].shape, bool)
                if two_arms:
                    strata = columns[STRATUM].astype(int) if self.plan.stratified else None
                    arms = self.plan.assign(uniforms[some], subjects.arm, strata)
                profiles = subjects.profile[donors]
                at_risk = AtRisk(subjects.pattern[pending], profiles, arms, survived)
                last_exposures = rng.standard_exponential((len(arms), len(survived)))
                times = event_times(
                    draws,
                    at_risk,
                    last_exposures if event_exposures is None else event_exposures[some],
                )
                limits = np.full((1, len(survived)), min(follow_up, NEVER))
                if drops:
                    mean_stay = (
                        stays[at_risk.patterns() % 2] if self.plan.dropout_by_arm else stays[0]
                    )
                    limits = np.minimum(limits, survived + mean_stay * last_exposures)
                columns |= censoring.columns(
                    *_censored(subjects.time, subjects.event, pending, times, limits)
                )
                if two_arms and ARM in self.subject_rows.names:
                    columns[ARM] = _followed_by(known[ARM], arms)
                yield Batch.of(known, len(times)).with_columns(**columns)

    def _mean_stays(self, subjects: CovariatePatterns, pending: np.ndarray) -> np.ndarray:
        """Return the mean time to dropout so far, in each arm or in all."""
        dropped = ~pending & ~subjects.event & (subjects.time < self.plan.follow_up)
        arms = [subjects.arm == 0, subjects.arm == 1] if self.plan.dropout_by_arm else [slice(None)]
        counts = [(dropped[members].sum(), subjects.time[members].sum()) for members in arms]
        return np.array([1 / (lost / time) if lost and time else np.inf for lost, time in counts])


def _followed_by(known: np.ndarray, future: np.ndarray) -> np.ndarray:
    """Return the enrolled subjects' values followed by each draw's future ones."""
    if not future.size:
        return known[None]
    column = np.empty((len(future), len(known) + future.shape[1], *known.shape[1:]))
    column[:, : len(known)] = known
    # NumPy casts bytes to floats faster than it casts booleans.
    column[:, len(known) :] = future.view(np.uint8) if future.dtype == bool else future
    return column


@compiled
def _censored(
    known_time: np.ndarray,
    known_event: np.ndarray,
    pending: np.ndarray,
    times: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return whole columns of times and events, with the drawn times censored at `limits`."""
    enrolled = known_time.size
    shape = len(times), enrolled + times.shape[1] - pending.size
    time, event = np.empty(shape), np.empty(shape)
    for m in range(len(times)):
        limit = limits[m % len(limits)]
        for i in range(enrolled):
            time[m, i], event[m, i] = known_time[i], known_event[i]
        for i in range(pending.size):
            row = np.uint64(pending[i])
            time[m, row], event[m, row] = min(times[m, i], limit[i]), times[m, i] < limit[i]
        drawn, ends = times[m, pending.size :], limit[pending.size :]
        new_time, new_event = time[m, enrolled:], event[m, enrolled:]
        for i in range(drawn.size):
            new_time[i], new_event[i] = min(drawn[i], ends[i]), drawn[i] < ends[i]
    return time, event
