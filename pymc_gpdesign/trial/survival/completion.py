"""Completing survival data: pending subjects go on from where they are, future ones from 0."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.model import Batch, Problem
from pymc_gpdesign.trial.analysis.completion import pieces
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.survival.subjects import OWN_NAMES, Subjects
from pymc_gpdesign.trial.timeline.allocation import FollowUpPlan
from pymc_gpdesign.trial.timeline.snapshot import Snapshot


@dataclass(frozen=True)
class SurvivalCompletion:
    problem: Problem
    subject_names: list[str]
    hazard: Hazard
    plan: FollowUpPlan

    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        known, follow_up = snapshot.enrolled, self.plan.follow_up
        subjects = Subjects(self.problem, known, self.subject_names, points, follow_up)
        baseline, risk = self.hazard._learned(subjects, rng)
        enrolled = len(subjects.time)
        pending = np.flatnonzero(snapshot.pending)
        survived = np.concatenate([subjects.time[pending], np.zeros(rows - enrolled)])
        dropped = ~snapshot.pending & ~subjects.event & (subjects.time < follow_up)
        dropout_rate = dropped.sum() / subjects.time.sum() if subjects.time.any() else 0.0
        covariates = [name for name in self.subject_names if name not in OWN_NAMES]
        for piece in pieces(len(points), rows):
            count = piece.stop - piece.start
            arms = self.plan.allocate(rng, known["arm"], rows, count)
            donors = (
                rng.integers(enrolled, size=arms.shape) if covariates else np.zeros((1, 1), int)
            )
            exposures = rng.standard_exponential((count, len(survived)))
            profiles = subjects.profile[donors]
            _divide_by_risk(exposures, risk[piece], subjects.pattern[pending], profiles, arms)
            times = baseline.event_times(piece, survived, exposures)
            limits = np.full((1, len(survived)), follow_up)
            if dropout_rate:
                limits = np.minimum(
                    follow_up, survived + rng.exponential(1 / dropout_rate, times.shape)
                )
            time, event = _censored(subjects.time, subjects.event, pending, times, limits)
            columns = {"time": time, "event": event, "arm": _followed_by(known["arm"], arms)}
            columns |= {name: _followed_by(known[name], known[name][donors]) for name in covariates}
            yield Batch.of(known, count).with_columns(**columns)


def _followed_by(known: np.ndarray, future: np.ndarray) -> np.ndarray:
    if not future.size:
        return known[None]
    column = np.empty((len(future), len(known) + future.shape[1], *known.shape[1:]))
    column[:, : len(known)] = known
    # NumPy casts bytes to floats faster than it casts booleans.
    column[:, len(known) :] = future.view(np.uint8) if future.dtype == bool else future
    return column


@compiled
def _divide_by_risk(
    exposures: np.ndarray,
    risk: np.ndarray,
    pending: np.ndarray,
    profiles: np.ndarray,
    arms: np.ndarray,
) -> None:
    """`pending` are patterns. The future subjects share one profile, or each has its own."""
    for m in range(len(exposures)):
        for i in range(pending.size):
            exposures[m, i] /= risk[m, np.uint64(pending[i])]
        future, treated = exposures[m, pending.size :], arms[m]
        if profiles.size == 1:
            control, other = risk[m, 2 * profiles[0, 0]], risk[m, 2 * profiles[0, 0] + 1]
            for i in range(future.size):
                future[i] /= other if treated[i] else control
        else:
            for i in range(future.size):
                future[i] /= risk[m, np.uint64(2 * profiles[m, i] + treated[i])]


@compiled
def _censored(
    known_time: np.ndarray,
    known_event: np.ndarray,
    pending: np.ndarray,
    times: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Whole columns, from drawn times for the pending subjects and then the future ones."""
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
