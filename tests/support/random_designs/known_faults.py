"""This module lists where the package is known to disagree with its manual.

Each fault must show in its hard cases, so mending it fails those tests until its row is deleted.
"""

import re
from typing import NamedTuple

from .features import matches

ANYTHING = ""
NOT_DRAWN = "none"  # no drawn design has the check that shows it
ARM_CAN_CLOSE = "each_dose|dose_on_dose|joint|best|best_or_same any|each"


class Fault(NamedTuple):
    """A fault excuses the differences and errors that match its symptom, in designs that match."""

    description: str
    hard_cases: str
    levels: str
    symptom: str


FAULTS = [
    Fault(
        "Closing the first dose is ignored when another hypothesis compares with it.",
        "first_dose_closes",
        "dose_on_dose|joint any|each fixed_arms no_calendar",
        "without stop_under",
    ),
    Fault(
        "Floors that do not bind raise the error rate, since closing an arm raises the others' PP.",
        "floors_do_not_bind",
        "best|best_or_same floor|fp nonbinding",
        "error rate is .* obeyed",
    ),
    Fault(
        "Calibration judges a claim of equivalence among the arms that are open at the end.",
        "equivalence_on_the_margin",
        "best_or_same binding|nonbinding",
        "error rate is",
    ),
    Fault(
        "A closed arm lowers the events at the later looks.",
        "arm_closes_between_events",
        f"events|capped_events fixed_arms {ARM_CAN_CLOSE}",
        ANYTHING,
    ),
    Fault(
        "A checkpoint is taken up under a new allocation if its first trial stopped at once.",
        "allocation_changes",
        NOT_DRAWN,
        "keeps the old allocation",
    ),
    Fault(
        "A search that ran its confirmation on past the successes mistakes its own checkpoint.",
        "search_is_repeated",
        NOT_DRAWN,
        "is from another run|resuming changes mean_subjects",
    ),
    Fault(
        "With `allocation`, a closed arm's places are reused although `reuse` is False.",
        "adaptive_arm_closes",
        f"enrolment|capped_events|dates adaptive {ARM_CAN_CLOSE}",
        ANYTHING,
    ),
    Fault(
        "With `unit`, `pending` counts rows and not subjects.",
        "clusters_are_pending two_times_for_each_subject",
        "two_rows|clusters",
        r"\bpending\b.* is ",
    ),
    Fault(
        "With `Events` and `stop_under`, `simulate` crashes if no trial reaches the final look.",
        "every_trial_stops_early",
        "events|capped_events",
        "cannot convert float NaN to integer",
    ),
    Fault(
        "At a final look by events or date, `analyze` stops enrolment if outcomes are pending.",
        "pending_on_the_final_date",
        "events|capped_events|dates ip_follow_up",
        "analyze decides stop enrolment",
    ),
    Fault(
        "The follow-up after an interim success reopens the arms that its analysis closed.",
        "laggards_close_before_follow_up",
        "best|best_or_same ip_follow_up floor",
        r"\b(success|claimed|false_claim) is ",
    ),
]


class KnownFaultError(Exception):
    """All that went wrong in a check is a symptom of known faults."""


def faults_of(levels):
    return [fault for fault in FAULTS if matches(levels, fault.levels)]


def is_known(words, faults):
    return any(re.search(fault.symptom, words) for fault in faults)


def hides_other_faults(levels):
    """Say whether a design has a fault that excuses any difference."""
    return any(fault.symptom == ANYTHING and matches(levels, fault.levels) for fault in FAULTS)
