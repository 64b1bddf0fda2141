"""Observers, which say what an analysis knows of subjects after so long on study."""

from pymc_gpdesign.trial.observers.censoring import (
    CensoringObserver,
    censored_snapshot,
    check_times,
)
from pymc_gpdesign.trial.observers.observer import NEVER, Calendar, FollowUp, Observer
from pymc_gpdesign.trial.observers.outcomes import OutcomeObserver
from pymc_gpdesign.trial.observers.snapshot import Snapshot, awaiting_outcomes, rows_with

__all__ = [
    "NEVER",
    "Calendar",
    "CensoringObserver",
    "FollowUp",
    "Observer",
    "OutcomeObserver",
    "Snapshot",
    "awaiting_outcomes",
    "censored_snapshot",
    "check_times",
    "rows_with",
]
