"""The timeline of subjects with a time to an event, whoever draws them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import Censoring, Data
from pymc_gpdesign.trial.timeline.accrual import Accrual
from pymc_gpdesign.trial.timeline.moments import Calendar, Look
from pymc_gpdesign.trial.timeline.snapshot import Snapshot, censored_at
from pymc_gpdesign.trial.timeline.timeline import Stagewise, Timeline


@dataclass(frozen=True)
class CensoredTimelines:
    """`subjects(rng, truth, arm)` draws whole follow-ups, with times as floats.

    It is given None if the design has no arms. `names` have a row for each subject.
    """

    subjects: Callable[[np.random.Generator, Any, np.ndarray | None], Data]
    names: Sequence[str]
    censoring: Censoring
    accrual: Accrual
    looks: Sequence[Look]

    def __call__(self, rng: np.random.Generator, truth: Any) -> Timeline:
        data = self.subjects(rng, truth, None)
        entry = self.accrual.entries(rng, len(data[self.censoring.time]))
        return self._timeline(data, self.looks, entry)

    def stagewise(self) -> Stagewise:
        return Stagewise(
            self.subjects, lambda *given: [self.accrual.entries(*given)], self._timeline
        )

    def _timeline(self, data: Data, looks: Sequence[Look], entry: np.ndarray) -> Timeline:
        calendar = Calendar(entry, entry + data[self.censoring.time], self.censoring.events(data))
        return Timeline(data, looks, calendar, self._sight)

    def _sight(self, data: Data, calendar: Calendar, enrolled: int, now: float) -> Snapshot:
        assert calendar.counts is not None
        cut = data | {name: data[name][:enrolled] for name in self.names}
        return censored_at(cut, self.censoring, calendar.counts, calendar.entry, calendar.end, now)
