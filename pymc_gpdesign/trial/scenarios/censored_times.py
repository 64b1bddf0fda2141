"""Times to an event from a user's `generate`, which looks censor as they do survival.Trial's."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import (
    Censoring,
    Data,
    censored_names,
    censoring_of,
)
from pymc_gpdesign.trial.inputs import ARM
from pymc_gpdesign.trial.observers import NEVER
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.scenarios.generator import Generator
from pymc_gpdesign.trial.subjects import RowLayout
from pymc_gpdesign.trial.timeline import Accrual, Delay, FollowUpPlan, Recruitment

# The subjects on which the allocation and the cap on follow-up are measured.
MEASURED_SUBJECTS = 20_000
FOLLOWED_WHOLE = (
    "If each stage is indeed followed to its end before its analysis, say so with delay=0."
)


def censoring_in(
    generator: Generator, accrual: Accrual | None, delay: Delay | None
) -> Censoring | None:
    """Return how the generated data mark censoring, or None if no look has to censor them."""
    graph, example, looks = generator.problem.graph, generator.example, generator.design.looks
    sees_all = by_enrolment(looks) and len(looks) == 1 and (delay or not accrual)
    if sees_all or (delay and delay.is_zero):
        return None
    names = [k for k in graph.once("censored", lambda: censored_names(graph)) if k in example]
    censoring = censoring_of(graph)
    if (
        not censoring
        and {"time", "event"} <= set(example)
        and np.isin(example["event"], (0, 1)).all()
    ):
        censoring = Censoring()
    if censoring and {censoring.time, censoring.marker} <= set(example):
        if accrual is None:
            raise ValueError(
                f"generate returns censored times ({censoring.time!r}), and without a calendar an "
                "analysis would see follow-up that has not happened yet. Give the Scenario an "
                f"accrual_rate or accrual_time. {FOLLOWED_WHOLE}"
            )
        return censoring
    if names:
        raise ValueError(
            f"generate returns censored times ({listed(names)}), but not as one time with its "
            "event, so an analysis would see follow-up that has not happened yet. Give the model "
            f"one column of times and one of events, or use a single look. {FOLLOWED_WHOLE}"
        )
    return None


def censored_layout(layout: RowLayout, censoring: Censoring) -> RowLayout:
    """Return the layout of data that can be censored: all of their arrays must line up."""
    if len(layout.subject_rows.groups) > 1:
        raise ValueError(
            "To be censored at each look, data that change with n need one row per subject, all "
            f"of one length. Check {listed(layout.subject_rows.names)}."
        )
    return replace(
        layout, subject_rows=replace(layout.subject_rows, censoring=censoring, masked=())
    )


def with_finite_times(data: Data, censoring: Censoring) -> Data:
    """Return the data with times as floats. An infinite one becomes NEVER, without an event."""
    time = np.minimum(data[censoring.time], NEVER, dtype=float)
    if (endless := time == NEVER).any():
        return data | censoring.columns(time, censoring.events(data) * (1 - endless))
    return data | {censoring.time: time}


def measured_follow_up(recruitment: Recruitment, truth: Any) -> FollowUpPlan:
    """Return the allocation and the cap on follow-up that a user's `generate` applies.

    A prediction needs both, and `generate` is the only place where such a scenario states them.
    The cap is the longest time, if several subjects are censored at it.
    """
    rng, n, layout = np.random.default_rng(0), recruitment.most, recruitment.layout
    censoring, rows = layout.subject_rows.censoring, layout.entrants[-1]
    assert censoring is not None
    if layout.subject_rows.unit is not None:
        raise ValueError(
            "The built-in predictives draw one time for each subject, so they cannot serve `unit`. "
            "Give the Design a predictive function, or decide on PP with posterior_futility."
        )
    trials = [
        recruitment.draw_subjects(rng, n, truth, None) for _ in range(MEASURED_SUBJECTS // rows + 1)
    ]
    times = np.array([data[censoring.time] for data in trials])
    at_cap = (times == times.max()) & ~np.array([censoring.events(data) for data in trials])
    cap = times.max() if times.max() < NEVER and at_cap.sum() > 1 else math.inf
    # With Arms the package assigns the future subjects, and "arm" is a covariate.
    arms = np.array([data.get(ARM, np.zeros(rows)) for data in trials]) * (
        not recruitment.protocol.arms
    )
    if not np.isin(arms, (0, 1)).all():
        raise ValueError("A survival predictive needs 'arm' to be 0 (control) or 1 (treated).")
    ends = sorted(set(layout.entrants)) if by_enrolment(recruitment.protocol.looks) else [rows]
    overall = _share_treated(arms)
    shares = [_share_treated(stage, overall) for stage in np.split(arms, ends[:-1], axis=1)]
    return FollowUpPlan.of(cap, shares, None, ends)


def _share_treated(arms: np.ndarray, expected: float | None = None) -> float:
    """Return the share in arm 1, from arms over (trial, subject).

    That is the `expected` share, or else a simple fraction, unless the arms rule both out.
    """
    share = float(arms.mean())
    # Alternating arms miss their ratio by up to one subject.
    tolerance = max(4 * arms.std() / math.sqrt(arms.size), 1 / arms.shape[1])
    candidates = (expected, float(Fraction(share).limit_denominator(6)), share)
    return next(c for c in candidates if c is not None and abs(c - share) <= tolerance)
