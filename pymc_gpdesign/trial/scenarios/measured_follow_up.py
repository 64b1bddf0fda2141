"""The allocation and the cap on follow-up, measured on the times from a user's `generate`."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.trial.inputs import ARM
from pymc_gpdesign.trial.observers import NEVER
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.scenarios.truth import as_given, draw_truths
from pymc_gpdesign.trial.timeline import FollowUpPlan, Recruitment

MEASURED_SUBJECTS = 20_000
# A share is read as a ratio of whole numbers with at most this sum, if the arms agree with one.
LARGEST_BLOCK = 6
# Times this near, relatively, differ by rounding alone.
SAME_TIME = 1e-9
# A time at which this share of the subjects is censored is a cap, and no chance dropout.
SHARE_AT_A_CAP = 0.05


def measured_follow_up(recruitment: Recruitment, truth: Any) -> FollowUpPlan:
    """Return the allocation and the cap on follow-up that a user's `generate` applies.

    A prediction needs both, and `generate` is the only place where such a scenario states them.
    The cap is the longest time, if several subjects are censored at it.
    """
    if recruitment.layout.subject_rows.unit is not None:
        raise ValueError(
            "The built-in predictives draw one time for each subject, so they cannot serve `unit`. "
            "Give the Design a predictive function, or decide on PP with posterior_futility."
        )
    times, censored, arms = _generated(recruitment, truth)
    at_cap = times[censored & (times >= times.max() * (1 - SAME_TIME))]
    cap = at_cap.min() if times.max() < NEVER and len(at_cap) > 1 else math.inf
    if not np.isin(arms, (0, 1)).all():
        raise ValueError("A survival predictive needs 'arm' to be 0 (control) or 1 (treated).")
    entrants = recruitment.layout.entrants
    ends = sorted(set(entrants)) if by_enrolment(recruitment.protocol.looks) else entrants[-1:]
    is_balanced = np.ptp(arms.sum(axis=1)) == 0
    overall = _share_treated(arms, is_balanced)
    stages = np.split(arms, ends[:-1], axis=1)
    shares = [_share_treated(stage, is_balanced, overall) for stage in stages]
    return FollowUpPlan.of(cap, shares, None, ends)


def warn_of_earlier_cap(recruitment: Recruitment, truth: Any) -> None:
    """Warn if many subjects are censored at one time before the cap, as when each arm has one."""
    assert recruitment.follow_up is not None
    times, censored, _ = _generated(recruitment, truth)
    early = times[censored & (times < min(recruitment.follow_up.follow_up, NEVER))]
    values, counts = np.unique(early.astype(np.float32), return_counts=True)
    if (share := counts.max(initial=0) / times.size) >= SHARE_AT_A_CAP:
        warn(
            f"generate censors {share:.0%} of the subjects at {values[counts.argmax()]:g}, and "
            "follows others for longer. A built-in predictive knows one cap on follow-up, and "
            "takes these for dropouts at a constant rate. Give the Design a predictive function, "
            "or give everyone the same cap."
        )


def _generated(recruitment: Recruitment, truth: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the times, which are censored, and the arms, over (trial, subject) of many trials."""
    rng, rows = np.random.default_rng(0), recruitment.layout.entrants[-1]
    censoring = recruitment.layout.subject_rows.censoring
    assert censoring is not None
    # Under some values of a random truth, nobody may reach the cap.
    truths = draw_truths(truth, MEASURED_SUBJECTS // rows + 1, np.random.SeedSequence(0))
    trials = [
        recruitment.draw_subjects(rng, recruitment.most, drawn, None)
        for drawn in as_given(truth, truths)
    ]
    times = np.array([data[censoring.time] for data in trials])
    events = np.array([censoring.events(data) for data in trials])
    # With Arms the package assigns the future subjects, and "arm" is a covariate.
    has_two_arms = ARM in trials[0] and not recruitment.protocol.arms
    arms = np.array([data[ARM] for data in trials]) if has_two_arms else np.zeros(times.shape)
    return times, ~events, arms


def _share_treated(arms: np.ndarray, is_balanced: bool, expected: float | None = None) -> float:
    """Return the share in arm 1, from arms over (trial, subject).

    That is the `expected` share, or else a simple fraction, unless the arms rule both out. Arms
    that are balanced, and so equally large in every trial, miss their ratio by up to one subject.
    """
    share = float(arms.mean())
    tolerance = max(4 * arms.std() / math.sqrt(arms.size), is_balanced / arms.shape[1])
    candidates = (expected, float(Fraction(share).limit_denominator(LARGEST_BLOCK)), share)
    return next(c for c in candidates if c is not None and abs(c - share) <= tolerance)
