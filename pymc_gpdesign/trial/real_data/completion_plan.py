"""What real data are completed to, and what a user must say for that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, positive
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.trial.design import Design, draws_times
from pymc_gpdesign.trial.protocol import ENROLMENT, Dates, by_enrolment
from pymc_gpdesign.trial.real_data.position import planned_sizes
from pymc_gpdesign.trial.real_data.reading import ENTRY, RealData
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.trial.subjects import SubjectRows
from pymc_gpdesign.trial.timeline import Allocation, FollowUpPlan, Look, Plan, Recruitment


@dataclass(frozen=True)
class CompletionPlan:
    """The rest of a real trial's protocol, which its predictions need.

    It comes from the recruitment that is `simulated` for the trial's scenario, or else from the
    other arguments of `analyze`.
    """

    design: Design
    simulated: Recruitment | None
    follow_up: float | None
    allocation: Allocation
    block_size: int | None

    @classmethod
    def of(
        cls,
        design: Design,
        scenario: Scenario | None,
        n_max: int | Mapping[str, int] | None,
        follow_up: float | None,
        allocation: Allocation,
        block_size: int | None,
    ) -> "CompletionPlan":
        """Return the plan for the arguments of `analyze`, after checking that they agree."""
        if isinstance(n_max, Mapping) and not (scenario is None and by_enrolment(design.looks)):
            raise ValueError("n_max by name is for looks by enrolment, without `scenario`.")
        if scenario is None:
            cap = None if follow_up is None else positive("follow_up", follow_up, infinite=True)
            return cls(design, None, cap, allocation, block_size)
        instance("scenario", scenario, Scenario)
        if (follow_up, block_size) != (None, None) or np.any(
            np.not_equal(allocation, defaults.ALLOCATION)
        ):
            raise ValueError(
                "`scenario` sets follow_up, allocation and block_size: leave them out."
            )
        if not isinstance(n_max, int):
            raise ValueError(
                "With `scenario`, give n_max too: the planned size of the final analysis."
            )
        simulated = scenario._recruit(design, planned_sizes(design, n_max))
        planned = simulated.plan.follow_up
        return cls(
            design, simulated, planned.follow_up if planned else None, allocation, block_size
        )

    def warn_of_moot(self, real: RealData) -> None:
        """Warn of the arguments of `analyze` that no analysis of this trial can use."""
        design, rows = self.design, real.subject_rows
        has_times = rows.censoring is not None
        assigns = has_times and draws_times(design) and not design.arms
        is_even = np.all(np.equal(self.allocation, defaults.ALLOCATION))
        has_plain_rows = not (has_times or rows.unit) and len(rows.groups) == 1
        warn_of_moot(
            "analyze",
            follow_up=self.follow_up and not has_times,
            allocation=not (is_even or assigns),
            block_size=self.block_size is not None and not assigns,
            scenario=self.simulated and has_plain_rows and design.predictive is None,
        )

    def lacks(self, kind: str, real: RealData, n_max: int | None) -> str | None:
        """Return a request for what "ip" or "fp" needs and has not been given, or else None."""
        looks, snapshot = self.design.looks, real.snapshot
        if by_enrolment(looks):
            if kind == "fp" and n_max is None:
                return "The futility rule predicts the final analysis: give its size as n_max."
            return None
        if self.simulated is None:
            return (
                "With Events or Dates, predictions depend on accrual and follow-up. Give the "
                "trial's `scenario`, and n_max."
            )
        accrual, has_times = self.simulated.plan.accrual, real.subject_rows.censoring is not None
        enrols = (
            kind == "fp" and has_times and real.rows < self.simulated.layout.subject_rows.rows[0]
        )
        needs_date = isinstance(looks, Dates) or (enrols and accrual and not accrual.is_steady)
        if needs_date and "calendar_time" not in snapshot.facts:
            return "This prediction depends on the time since enrolment opened: give it as `date`."
        if isinstance(looks, Dates) and not has_times and snapshot.entry is None:
            return f"To tell which outcomes arrive in time, data needs a column {ENTRY!r}."
        return None

    def final(self, real: RealData, n_max: int | None, predicts: bool) -> tuple[SubjectRows, Plan]:
        """Return the rows that the data will have in the end, and the plan that leads there."""
        subject_rows, so_far = real.subject_rows, real.subject_rows.enrolled(real.snapshot.enrolled)
        if predicts and real.doubt:
            raise ValueError(f"Predictive probabilities need to count the subjects. {real.doubt}")
        rows = subject_rows.rows if len(so_far) != 1 or n_max is None else (n_max,)
        if self.simulated and not by_enrolment(self.design.looks):
            rows = self.simulated.layout.subject_rows.rows
        subject_rows = replace(subject_rows, rows=tuple(map(max, rows, so_far)))
        if self.simulated:
            plan, planned = self.simulated.plan, self.simulated.plan.follow_up
            if planned is not None:  # the trial may have enrolled more than planned
                extra = max(subject_rows.rows[0] - len(planned.shares), 0)
                planned = replace(planned, shares=np.pad(planned.shares, (0, extra), "edge"))
            return subject_rows, replace(plan, follow_up=planned)
        plan = Plan(Look(ENROLMENT, sum(subject_rows.rows)))
        if not (predicts and subject_rows.censoring and draws_times(self.design)):
            return subject_rows, plan
        if self.follow_up is None:
            raise ValueError(
                "A survival predictive needs follow_up: the longest that a subject is followed."
            )
        stages = (
            planned_sizes(self.design, subject_rows.rows[0])
            if np.ndim(self.allocation)
            else subject_rows.rows
        )
        planned = FollowUpPlan.of(self.follow_up, self.allocation, self.block_size, stages)
        return subject_rows, replace(plan, follow_up=planned)
