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


FAULTS = []


class KnownFaultError(Exception):
    """All that went wrong in a check is a symptom of known faults."""


def faults_of(levels):
    return [fault for fault in FAULTS if matches(levels, fault.levels)]


def is_known(words, faults):
    return any(re.search(fault.symptom, words) for fault in faults)


def hides_other_faults(levels):
    """Say whether a design has a fault that excuses any difference."""
    return any(fault.symptom == ANYTHING and matches(levels, fault.levels) for fault in FAULTS)
