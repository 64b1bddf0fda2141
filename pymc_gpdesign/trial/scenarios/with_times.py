"""A user's own times to an event, censored at each look as those of survival.Trial are."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import (
    EVENT,
    TIME,
    Censoring,
    Data,
    censored_names,
    censoring_of,
    check_coding,
)
from pymc_gpdesign.trial.design import draws_times
from pymc_gpdesign.trial.inputs.columns import names_with_gaps
from pymc_gpdesign.trial.scenarios.generator import Generator, refuse_gaps
from pymc_gpdesign.trial.scenarios.truth import rehearsed
from pymc_gpdesign.trial.survival.subjects import ARM
from pymc_gpdesign.trial.survival.times import CensoredTimelines
from pymc_gpdesign.trial.timeline.allocation import FollowUpPlan
from pymc_gpdesign.trial.timeline.delays import Delay
from pymc_gpdesign.trial.timeline.enrolment import Enrolment
from pymc_gpdesign.trial.timeline.looks import by_enrolment
from pymc_gpdesign.trial.timeline.moments import NEVER, moments
from pymc_gpdesign.trial.timeline.plan import Plan
from pymc_gpdesign.trial.timeline.prefixes import PROBES, find_prefixes
from pymc_gpdesign.trial.timeline.roster import Roster, without_gaps
from pymc_gpdesign.trial.timeline.timeline import Recruitment

FOLLOWED_WHOLE = (
    "If each stage is indeed followed to its end before its analysis, say so with delay=0."
)


def censoring_in(
    generator: Generator, enrolment: Enrolment, delay: Delay | None
) -> Censoring | None:
    """How the data mark censoring, if the looks have to censor them."""
    graph, example, looks = generator.problem.graph, generator.example, generator.design.looks
    sees_all = by_enrolment(looks) and len(looks) == 1 and (delay or not enrolment.accrual)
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
        if enrolment.accrual is None:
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


def recruit_times(
    generator: Generator, sizes: tuple[int, ...], enrolment: Enrolment, censoring: Censoring
) -> Recruitment:
    looks, accrual = generator.design.looks, enrolment.accrual
    assert accrual is not None

    def probe(seed: int, n: int) -> Data:
        return without_gaps(_bounded(generator.probe(seed, n), censoring))

    prefixes = find_prefixes(probe, sizes)
    names = tuple(prefixes[0].shapes)
    if prefixes[0].values or len({shape[0] for shape in prefixes[0].shapes.values()}) > 1:
        raise ValueError(
            "To be censored at each look, data that change with n need one row per subject, all "
            f"of one length. Check {listed([*names, *prefixes[0].values])}."
        )
    at = moments(looks, [prefix.rows for prefix in prefixes] if by_enrolment(looks) else sizes)

    def subjects(n: int, rng: np.random.Generator, truth: Any, arm: np.ndarray | None) -> Data:
        data = _bounded(generator(rng, n if arm is None else len(arm), truth, arm), censoring)
        refuse_gaps(data, names_with_gaps(data))
        check_coding(censoring.time, data[censoring.time][None], TIME)
        if censoring.for_event is not None:
            check_coding(censoring.marker, data[censoring.marker][None], EVENT)
        return prefixes[-1].of(data) if by_enrolment(looks) and arm is None else data

    def timelines(n: int) -> CensoredTimelines:
        return CensoredTimelines(functools.partial(subjects, n), names, censoring, accrual, at)

    n = enrolment.size(looks, sizes, lambda n: rehearsed(timelines(n), generator.truth))
    roster = Roster((names,), (len(probe(0, n)[censoring.time]),), censoring=censoring)
    protocol = None
    if draws_times(generator.design):
        examples = [probe(seed, n) for seed in range(PROBES)]
        protocol = _protocol(examples, censoring, generator.design.arms is None)
    plan, draw = Plan(at[-1], accrual, follow_up=protocol), timelines(n)
    return Recruitment(draw, roster, plan, draw.stagewise(), True)


def _bounded(data: Data, censoring: Censoring) -> Data:
    """With times as floats, of which one that never ends is no event."""
    time = np.minimum(data[censoring.time], NEVER, dtype=float)
    if (endless := time == NEVER).any():
        return data | censoring.columns(time, censoring.events(data) * (1 - endless))
    return data | {censoring.time: time}


def _protocol(examples: list[Data], censoring: Censoring, two_arms: bool) -> FollowUpPlan:
    """The cap on follow-up is the longest time, if that recurs; the allocation a simple ratio."""
    times = np.concatenate([data[censoring.time] for data in examples])
    capped = times.max() < NEVER and np.count_nonzero(times == times.max()) > 1
    arms = np.concatenate([data.get(ARM, np.zeros(1)) for data in examples]) * two_arms
    if not np.isin(arms, (0, 1)).all():
        raise ValueError("A survival predictive needs 'arm' to be 0 (control) or 1 (treated).")
    share = float(Fraction(arms.mean()).limit_denominator(6))
    rows = len(examples[0][censoring.time])
    return FollowUpPlan.of(times.max() if capped else math.inf, share, None, (rows,))
