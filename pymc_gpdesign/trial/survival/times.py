"""The timeline of subjects with a time to an event, whoever draws them."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_gpdesign.posterior.model import Censoring, Data
from pymc_gpdesign.trial.timeline.accrual import Accrual
from pymc_gpdesign.trial.timeline.moments import Calendar, Look
from pymc_gpdesign.trial.timeline.snapshot import Snapshot, censored_at
from pymc_gpdesign.trial.timeline.timeline import Timeline


def censored_timelines(
    subjects: Callable[[np.random.Generator, float], Data],
    names: Sequence[str],
    censoring: Censoring,
    accrual: Accrual,
    looks: Sequence[Look],
) -> Callable[[np.random.Generator, float], Timeline]:
    """`subjects` draws whole follow-ups, with times as floats. `names` have a row for each."""

    def sight(data: Data, calendar: Calendar, enrolled: int, now: float) -> Snapshot:
        assert calendar.counts is not None
        cut = data | {name: data[name][:enrolled] for name in names}
        return censored_at(cut, censoring, calendar.counts, calendar.entry, calendar.end, now)

    def draw(rng: np.random.Generator, truth: float) -> Timeline:
        data = subjects(rng, truth)
        time = data[censoring.time]
        entry = accrual.entries(rng, len(time))
        return Timeline(data, looks, Calendar(entry, entry + time, censoring.events(data)), sight)

    return draw
