"""This module runs one trial from its first subject to its last analysis."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .decisions import Evidence, arms_still_needed, close_laggards, decide
from .enrolment import Enrolment, RandomSubjects
from .hypotheses import Best
from .predictive import predictive_probabilities
from .rows import INSTANT, Rows
from .timeline import Events


class State(NamedTuple):
    """This is what an allocation function is told."""

    pp: dict
    best: np.ndarray
    open: np.ndarray
    counts: np.ndarray
    analysis: int


@dataclass
class Analysis:
    """This is the record of one analysis."""

    time: float
    rows: Rows
    evidence: Evidence
    figures: dict
    live: list  # the hypotheses that were neither claimed nor dropped before it
    claimed: list
    dropped: list
    stops_enrolment: bool = False
    next_allocation: np.ndarray | None = None
    state: State | None = None


@dataclass
class Trial:
    """This is the record of one trial."""

    analyses: list = field(default_factory=list)
    claimed: list = field(default_factory=list)
    dropped: list = field(default_factory=list)
    false_claim: bool = False
    duration: float = 0.0


def figures(plan, analysis, rows, time):
    """Return the counts at an analysis, under the names that they have in the Dataset."""
    events = np.sum(plan.outcome.event_times(rows) <= time + INSTANT)
    counts = {
        "calendar_time": time,
        "subjects": rows.subjects,
        "arm_subjects": rows.arm_subjects(plan.groups),
        "pending": len(np.unique(rows.subject[~rows.arrived(time)])),
        plan.outcome.event_name: events,
    }
    if isinstance(plan.looks, Events):
        counts["short"] = events < plan.looks.sizes[analysis]
    return counts | plan.outcome.figures(rows, time)


def follow_up(plan, record, open_arms):
    """Keep the claims that hold once the enrolled have been followed up, and return that time."""
    time = float(plan.looks.time(len(plan.looks) - 1, record.rows, plan.outcome))
    if not record.rows.wait.any():  # outcomes that are known at once leave nothing to wait for
        time = record.time
    analysis = record.evidence.analysis
    later = Evidence(plan, analysis, plan.outcome.posterior(record.rows, time, plan.groups))
    close_laggards(later, record.live, open_arms)
    held = [
        name
        for name in record.claimed
        if later.pp_reaches(name, plan.rules.gamma_for_ip(name, analysis))
    ]
    record.claimed = held if plan.rules.require != "all" or held == record.claimed else []
    record.stops_enrolment = True
    record.evidence.close_call |= later.close_call
    return time


def prepare_next_stage(plan, record, enrolment, live):
    """Close the arms that are no longer needed, and adapt the allocation among the others."""
    enrolment.keep_open(arms_still_needed(plan, live, enrolment.open))
    if plan.arms.allocation:
        posterior, open_arms = record.evidence.posterior, enrolment.open
        pp = {name: one.probability(posterior, open_arms) for name, one in plan.hypotheses.items()}
        best = np.array([Best(arm).probability(posterior, open_arms) for arm in range(plan.groups)])
        counts = record.figures["arm_subjects"]
        record.state = State(pp, best, open_arms, counts, record.evidence.analysis + 1)
        enrolment.adapted = plan.arms.allocation(record.state)
    record.next_allocation = enrolment.allocation


def run_trial(plan, rng, source=None):
    """Run a trial on new subjects, or on a source with `means` and `next_subjects`."""
    source = source or RandomSubjects(plan, rng)
    trial, enrolment, live = Trial(), Enrolment(plan), list(plan.hypotheses)
    for analysis in range(len(plan.looks)):
        trial.duration = time = enrolment.enrol_until_look(analysis, source)
        rows = enrolment.rows
        evidence = Evidence(plan, analysis, plan.outcome.posterior(rows, time, plan.groups))
        enrolment.keep_open(close_laggards(evidence, live, enrolment.open))
        if plan.is_predictive and not evidence.is_final:
            evidence.ip, evidence.fp = predictive_probabilities(
                rng, plan, enrolment, analysis, time, evidence.posterior
            )
        claimed, dropped, ends = decide(evidence, live)
        counts = figures(plan, analysis, rows, time) | {"open": enrolment.open}
        record = Analysis(time, rows, evidence, counts, live, claimed, dropped)
        if claimed and plan.rules.after_interim_success == "follow_up" and not evidence.is_final:
            trial.duration, ends = follow_up(plan, record, enrolment.open), True
        trial.analyses.append(record)
        trial.claimed += record.claimed
        trial.dropped += record.dropped
        trial.false_claim |= not all(
            plan.hypotheses[name].holds(source.means, enrolment.open) for name in record.claimed
        )
        if ends:
            break
        live = [name for name in live if name not in claimed + dropped]
        if plan.arms:
            prepare_next_stage(plan, record, enrolment, live)
    return trial
