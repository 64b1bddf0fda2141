"""A simulated trial in time: subjects enter stage by stage, and each look observes them."""

from pymc_gpdesign.trial.timeline.accrual import Accrual, AccrualRate
from pymc_gpdesign.trial.timeline.delays import Delay, DelayOption
from pymc_gpdesign.trial.timeline.enrolment import PILOT_CALENDARS, Cap, Enrolment, SupplyError
from pymc_gpdesign.trial.timeline.follow_up_plan import Allocation, FollowUpPlan, check_allocation
from pymc_gpdesign.trial.timeline.moments import Look
from pymc_gpdesign.trial.timeline.recruitment import Plan, Recruitment
from pymc_gpdesign.trial.timeline.simulated_trial import SimulatedTrial

__all__ = [
    "PILOT_CALENDARS",
    "Accrual",
    "AccrualRate",
    "Allocation",
    "Cap",
    "Delay",
    "DelayOption",
    "Enrolment",
    "FollowUpPlan",
    "Look",
    "Plan",
    "Recruitment",
    "SimulatedTrial",
    "SupplyError",
    "check_allocation",
]
