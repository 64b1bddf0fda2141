"""A trial with arms, whose subjects are drawn a stage at a time, once their arms are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.hypotheses.family import Family
from pymc_gpdesign.trial.timeline.assignment import Offer, in_ratio
from pymc_gpdesign.trial.timeline.looks import Looks, by_enrolment
from pymc_gpdesign.trial.timeline.moments import moments
from pymc_gpdesign.trial.timeline.snapshot import Snapshot
from pymc_gpdesign.trial.timeline.timeline import Course, Stagewise

# PCG64's own, between the streams of `jumped`.
JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835
CLOCK, ARMS, SUBJECTS = range(3)


@dataclass(frozen=True)
class Staging:
    """What the trials of one size share. At `most` so many enrol."""

    family: Family
    looks: Looks
    sizes: tuple[int, ...]
    most: int
    parts: Stagewise
    predicts: bool


class StagedTrial:
    """A stage that has had no offer follows the last one's.

    Each stage has streams of its own, so that other rules or sizes meet the same random numbers.
    """

    def __init__(self, staging: Staging, rng: np.random.Generator, truth: Any) -> None:
        self._staging, self._truth = staging, truth
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._origin = self._rng.bit_generator.state
        self._clock = staging.parts.clock(self._stream(0, CLOCK), staging.most)
        self._sizes, self._most = list(staging.sizes), staging.most
        self._arm, self._data = np.zeros(0, int), Data()
        self._stages: list[tuple[Course, Offer, int]] = []
        self._enrolled: dict[int, int] = {}
        self.offer = Offer((True,) * len(staging.family.arms))

    def observe(self, t: int, *, followed_up: bool) -> Snapshot:
        while len(self._stages) <= t:
            self._begin_stage()
        course, offer, most = self._stages[t]
        snapshot = course.observe(t, followed_up=followed_up)
        self._enrolled[t] = enrolled = int(snapshot.facts.setdefault("subjects", self._sizes[t]))
        snapshot.arm, snapshot.open = self._arm[:enrolled], offer.open
        if self._staging.predicts:
            snapshot.future = in_ratio(offer.ratio(self._staging.family), most - enrolled)
        return snapshot

    def _stream(self, t: int, use: int) -> np.random.Generator:
        self._rng.bit_generator.state = self._origin
        self._rng.bit_generator.advance(JUMP * (3 * t + use) % 2**128)  # type: ignore[attr-defined]
        return self._rng

    def _begin_stage(self) -> None:
        staging, offer, t = self._staging, self.offer, len(self._stages)
        if t and t - 1 not in self._enrolled:
            self.observe(t - 1, followed_up=False)
        enrolled, share = self._enrolled.get(t - 1, 0), offer.places(staging.family)
        before = self._stages[-1][1].places(staging.family) if t else share
        if share != before:
            added = (np.diff(staging.sizes)[t - 1 :] * share).round().astype(int)
            self._sizes[t:] = (self._sizes[t - 1] + added.cumsum()).tolist()
            self._most = enrolled + round((self._most - enrolled) * share / before)
        if by_enrolment(staging.looks):
            self._most, places = self._sizes[-1], self._sizes[t] - enrolled
        elif t and offer is self._stages[-1][1]:
            self._stages.append(self._stages[-1])
            return
        else:  # as many as may ever enter, since the next look's moment depends on them
            places = self._most - enrolled
        if places:
            arm = offer.assign(staging.family, places, self._stream(t, ARMS))
            new = staging.parts.subjects(self._stream(t, SUBJECTS), self._truth, arm)
            assert staging.parts.join is not None
            self._data = staging.parts.join(self._data, enrolled, new) if t else new
            self._arm = np.concatenate([self._arm[:enrolled], arm])
        clock = [times[: len(self._arm)] for times in self._clock]
        course = staging.parts.course(self._data, moments(staging.looks, self._sizes), *clock)
        self._stages.append((course, offer, self._most))
