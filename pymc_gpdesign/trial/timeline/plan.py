"""The parts of a protocol that a completion may know."""

from dataclasses import dataclass

from pymc_gpdesign.trial.timeline.accrual import Accrual
from pymc_gpdesign.trial.timeline.allocation import FollowUpPlan
from pymc_gpdesign.trial.timeline.delays import Delay
from pymc_gpdesign.trial.timeline.moments import Look


@dataclass(frozen=True)
class Plan:
    """The `final` look, and how subjects enter, wait for outcomes and are followed."""

    final: Look
    accrual: Accrual | None = None
    delay: Delay | None = None
    follow_up: FollowUpPlan | None = None
