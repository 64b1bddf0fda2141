"""One simulated trial: its subjects are drawn stage by stage, and each look observes them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.observers import Calendar, FollowUp, Snapshot
from pymc_gpdesign.trial.protocol import ENROLMENT, EVENTS, StageAllocation, by_enrolment, in_ratio
from pymc_gpdesign.trial.timeline.moments import Look, planned_looks
from pymc_gpdesign.trial.timeline.recruitment import Recruitment

# What a stage draws random numbers for.
ENTRIES, ARMS, SUBJECTS = range(3)
# The distance between the streams of `numpy.random.PCG64.jumped`.
JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835
NO_DATA: Data = {}
NO_ARMS = np.zeros(0, int)


class Stage(NamedTuple):
    """A trial as it stands on the way to one analysis.

    Attributes
    ----------
    data : dict of ndarray
        All that will ever happen to the subjects who have been drawn so far.
    arm : ndarray of int
        Their arms, if the package assigns them.
    looks : sequence of Look
        Every analysis, as it is now planned.
    most : int
        How many subjects may now enter in all.
    """

    data: Data
    arm: np.ndarray
    calendar: Calendar | None
    looks: Sequence[Look]
    most: int
    allocation: StageAllocation


class SimulatedTrial:
    """A trial whose subjects are drawn as late as the protocol makes necessary.

    Without arms nothing depends on a decision, and all are drawn at once. With arms, a stage is
    drawn when its look is first observed, under the `allocation` then in force.
    """

    # Drawn with the first stage, if the trial has a calendar.
    _entry: np.ndarray
    _delays: np.ndarray | None

    def __init__(self, recruitment: Recruitment, rng: np.random.Generator, truth: Any) -> None:
        arms = recruitment.protocol.arms
        self._recruitment, self._truth = recruitment, truth
        self._rng, self._streams = rng, _streams_by_stage(rng) if arms else None
        self._sizes, self.allocation = recruitment.sizes, recruitment.first_allocation
        self._drawn: list[Data] = []
        self.stages: list[Stage] = []
        if not arms:
            self._draw_through(len(self._sizes) - 1)

    def observe(self, t: int, *, followed_up: bool) -> Snapshot:
        """Return what analysis `t` (from 0) sees: at its moment, or once it is `followed_up`."""
        if t >= len(self.stages):
            self._draw_through(t)
        recruitment, stage = self._recruitment, self.stages[t]
        look, final, followed = stage.looks[t], stage.looks[-1], None
        now, enrolled = look.moment(stage.calendar)
        if stage.calendar is not None:
            if followed_up and (look.kind == ENROLMENT or t < len(stage.looks) - 1):
                now = max(now, final.close(stage.calendar, enrolled))
            delays = None if self._delays is None else self._delays[:enrolled]
            followed = FollowUp(stage.calendar.entry[:enrolled], delays, now)
        data = recruitment.layout.first(stage.data, enrolled)
        snapshot = recruitment.observer.observe(data, followed)

        facts = snapshot.facts
        if recruitment.accrual is not None:
            facts["calendar_time"] = now
        if recruitment.protocol.arms or look.kind != ENROLMENT:
            facts["subjects"] = enrolled
        if look.kind == EVENTS:
            facts["short"] = facts["events" if "events" in facts else "outcomes"] < look.at
        if recruitment.protocol.arms:
            snapshot.arm, snapshot.open = stage.arm[:enrolled], stage.allocation.open
            if recruitment.predicts:
                # A prediction cannot know later adaptive allocations, so it keeps to the ratio.
                ratio = stage.allocation.ratio(recruitment.protocol)
                snapshot.future = in_ratio(ratio, stage.most - enrolled)
        return snapshot

    def reallocate(self, allocation: StageAllocation) -> None:
        """Assign the subjects of the stages that have not been drawn in this way."""
        if allocation.probabilities is not None or allocation.open != self.allocation.open:
            self.allocation = allocation

    def _stream(self, t: int, use: int) -> np.random.Generator:
        return self._streams(t, use) if self._streams else self._rng

    def _draw_through(self, t: int) -> None:
        while len(self.stages) <= t:
            # `reallocate` keeps the same object unless the allocation changes.
            unchanged = self.stages and self.stages[-1].allocation is self.allocation
            is_drawn = unchanged and not self._recruitment.draws_each_stage
            self.stages.append(self.stages[-1] if is_drawn else self._next_stage())

    def _next_stage(self) -> Stage:
        """Keep the subjects who entered before the last look, and draw those who follow."""
        recruitment, protocol, t = self._recruitment, self._recruitment.protocol, len(self.stages)
        data, arm, looks, most, enrolled = NO_DATA, NO_ARMS, recruitment.looks, recruitment.most, 0
        if t:
            last = self.stages[-1]
            data, arm, (_, enrolled) = last.data, last.arm, last.looks[t - 1].moment(last.calendar)
            looks, most = self._plan_after(t - 1, enrolled)
        # A look at Events or Dates may be reached by anyone who can still enter.
        if places := (self._sizes[t] if recruitment.draws_each_stage else most) - enrolled:
            new_arm = None
            if protocol.arms:
                new_arm = self.allocation.assign(protocol, places, self._stream(t, ARMS))
                arm = np.concatenate([arm[:enrolled], new_arm])
            rng = self._stream(t, SUBJECTS)
            self._drawn.append(recruitment.draw_subjects(rng, places, self._truth, new_arm))
            data = recruitment.layout.joined(data, enrolled, self._drawn)
        elif protocol.arms:
            # No place is left, so those who were drawn but have not entered never do.
            data, arm = recruitment.layout.first(data, enrolled), arm[:enrolled]
        calendar = (
            self._calendar(t, data, len(arm) if protocol.arms else None)
            if recruitment.has_calendar
            else None
        )
        return Stage(data, arm, calendar, looks, most, self.allocation)

    def _plan_after(self, t: int, enrolled: int) -> tuple[Sequence[Look], int]:
        """Return the looks and the most subjects, which shrink if places go unused after `t`.

        A look at a number of events keeps that number, and so comes later.
        """
        recruitment, protocol, stage = self._recruitment, self._recruitment.protocol, self.stages[t]
        if stage.allocation.open == self.allocation.open or protocol.follows_results:
            return stage.looks, stage.most
        before, share = (a.share_of_places(protocol) for a in (stage.allocation, self.allocation))
        most = enrolled + round((stage.most - enrolled) * share / before)
        if not (by_enrolment(protocol.looks) or recruitment.shrinks_events):
            return stage.looks, most if recruitment.is_capped else stage.most
        added = (np.diff(recruitment.sizes)[t:] * share).round().astype(int)
        self._sizes = (*self._sizes[: t + 1], *(self._sizes[t] + added.cumsum()).tolist())
        looks = planned_looks(protocol.looks, self._sizes)
        return looks, self._sizes[-1] if by_enrolment(protocol.looks) else most

    def _calendar(self, t: int, data: Data, count: int | None) -> Calendar:
        """Return the dates of the first `count` subjects, or of all. The first stage draws them."""
        recruitment, accrual = self._recruitment, self._recruitment.accrual
        if not t:
            rng, n = self._stream(0, ENTRIES), recruitment.layout.entrants[-1]
            self._entry = accrual.entries(rng, n) if accrual else np.arange(1.0, n + 1)
            self._delays = recruitment.delay.draw(rng, n) if recruitment.delay else None
        delays = None if self._delays is None else self._delays[:count]
        return recruitment.observer.calendar(data, self._entry[:count], delays)


def _streams_by_stage(rng: np.random.Generator) -> Callable[[int, int], np.random.Generator]:
    """Return a function that gives each stage a random stream for each use.

    Under other rules or at another size, a stage then meets the same random numbers. Every call
    repositions one generator, so a stream must be used up before the next is asked for.
    """
    stream = np.random.default_rng(rng.integers(2**63))
    origin = stream.bit_generator.state

    def jumped(t: int, use: int) -> np.random.Generator:
        stream.bit_generator.state = origin
        stream.bit_generator.advance(JUMP * (3 * t + use) % 2**128)  # type: ignore[attr-defined]
        return stream

    return jumped
