"""What a trial's protocol states: its looks, arms and hypotheses."""

from pymc_gpdesign.trial.protocol.allocation import OpenArms, StageAllocation, in_ratio
from pymc_gpdesign.trial.protocol.arms import AllocationState, Arms, Score, next_shares
from pymc_gpdesign.trial.protocol.hypothesis import BEST, EQUIVALENT, Hypothesis, Interval
from pymc_gpdesign.trial.protocol.looks import (
    DATES,
    ENROLMENT,
    EVENTS,
    Dates,
    Events,
    Looks,
    by_enrolment,
    check_distinct,
    check_looks,
    check_sizes,
    kind_of,
    least_distinct,
    looks_attributes,
    looks_in,
    multiples,
    sample_sizes,
)
from pymc_gpdesign.trial.protocol.protocol import ALL, ANY, ON_THE_BOUND, TrialProtocol

__all__ = [
    "ALL",
    "ANY",
    "BEST",
    "DATES",
    "ENROLMENT",
    "EQUIVALENT",
    "EVENTS",
    "ON_THE_BOUND",
    "AllocationState",
    "Arms",
    "Dates",
    "Events",
    "Hypothesis",
    "Interval",
    "Looks",
    "OpenArms",
    "Score",
    "StageAllocation",
    "TrialProtocol",
    "by_enrolment",
    "check_distinct",
    "check_looks",
    "check_sizes",
    "in_ratio",
    "kind_of",
    "least_distinct",
    "looks_attributes",
    "looks_in",
    "multiples",
    "next_shares",
    "sample_sizes",
]
