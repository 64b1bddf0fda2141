"""What all the simulated trials of one scenario, design and size have in common."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.observers import Observer
from pymc_gpdesign.trial.protocol import StageAllocation, TrialProtocol, by_enrolment, in_ratio
from pymc_gpdesign.trial.subjects import CombinedLayout, SubjectLayout
from pymc_gpdesign.trial.timeline.accrual import Accrual
from pymc_gpdesign.trial.timeline.delays import Delay
from pymc_gpdesign.trial.timeline.follow_up_plan import FollowUpPlan
from pymc_gpdesign.trial.timeline.moments import Look, planned_looks

# Takes (rng, n, truth, arm), and returns all that will ever happen to n new subjects. `arm` is None
# unless the package has assigned them.
DrawSubjects = Callable[[np.random.Generator, int, Any, np.ndarray | None], Data]


@dataclass(frozen=True)
class Plan:
    """The parts of a protocol that a prediction may use, as none depends on the truth.

    These are the `final` look, and how subjects enter, wait for their outcomes and are followed.
    """

    final: Look
    accrual: Accrual | None = None
    delay: Delay | None = None
    follow_up: FollowUpPlan | None = None


@dataclass(frozen=True, kw_only=True)
class Recruitment:
    """How the subjects of a trial of one size are drawn, enter and are observed.

    Attributes
    ----------
    sizes : tuple of int
        The planned size of each analysis, in what n counts.
    most : int
        The n for which `draw_subjects` gives everyone who may ever enter.
    is_capped : bool
        Whether `most` is the protocol's number of places, and not merely more than will be needed.
    shrinks_events : bool
        Whether a closed arm lowers the events of later looks. Only stored trials ask for that.
    predicts : bool
        Whether a look needs the arms of the subjects who are yet to enter.
    check_scenario : callable
        Makes the checks of the scenario that take too long to repeat, once before a run. Returns
        the share of outcomes that it loses without saying so.
    """

    protocol: TrialProtocol
    sizes: tuple[int, ...]
    most: int
    draw_subjects: DrawSubjects
    layout: SubjectLayout
    observer: Observer
    accrual: Accrual | None
    delay: Delay | None = None
    follow_up: FollowUpPlan | None = None
    is_capped: bool = True
    shrinks_events: bool = False
    predicts: bool = False
    check_scenario: Callable[[], float] = lambda: 0.0

    @functools.cached_property
    def looks(self) -> Sequence[Look]:
        """Each analysis, as it is planned."""
        looks = self.protocol.looks
        return planned_looks(looks, self.layout.entrants if by_enrolment(looks) else self.sizes)

    @functools.cached_property
    def first_allocation(self) -> StageAllocation:
        """That of the first stage, in which every arm is open."""
        return StageAllocation((True,) * len(self.protocol.arms))

    @property
    def plan(self) -> Plan:
        return Plan(self.looks[-1], self.accrual, self.delay, self.follow_up)

    def with_arms_in_turn(self) -> "Recruitment":
        """Return this recruitment with everyone drawn at once, and any arms taking turns."""
        ratio, draw = self.protocol.ratio, self.draw_subjects
        return replace(
            self,
            protocol=replace(self.protocol, arms=()),
            draw_subjects=lambda rng, n, truth, _: draw(
                rng, n, truth, in_ratio(ratio, n) if ratio else None
            ),
        )

    @functools.cached_property
    def has_calendar(self) -> bool:
        """Whether subjects have dates. Under `Events` without accrual, those only give an order."""
        return self.accrual is not None or not by_enrolment(self.protocol.looks)

    @property
    def is_delayed(self) -> bool:
        """Whether outcomes can be pending at a look."""
        is_censored = self.layout.subject_rows.censoring is not None
        return is_censored or (self.has_calendar and self.delay is not None)

    @functools.cached_property
    def draws_each_stage(self) -> bool:
        """Whether the subjects between two looks are always drawn apart from the others."""
        is_apart = bool(self.protocol.arms) or isinstance(self.layout, CombinedLayout)
        return is_apart and by_enrolment(self.protocol.looks)
