"""The timeline of a user's outcomes, which may be delayed, arrive visit by visit, or be lost."""

import functools
import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data, final_outcomes
from pymc_gpdesign.trial.inputs.columns import names_with_gaps
from pymc_gpdesign.trial.scenarios.generator import Generator, refuse_gaps
from pymc_gpdesign.trial.scenarios.layout import RowLayout
from pymc_gpdesign.trial.scenarios.truth import rehearsed
from pymc_gpdesign.trial.timeline.accrual import Accrual
from pymc_gpdesign.trial.timeline.delays import Delay
from pymc_gpdesign.trial.timeline.enrolment import Enrolment
from pymc_gpdesign.trial.timeline.looks import Events, by_enrolment
from pymc_gpdesign.trial.timeline.moments import AtEnrolment, Calendar, moments
from pymc_gpdesign.trial.timeline.plan import Plan
from pymc_gpdesign.trial.timeline.prefixes import PROBES
from pymc_gpdesign.trial.timeline.roster import Names, Roster, mask_name, masked_in
from pymc_gpdesign.trial.timeline.snapshot import NOBODY, Snapshot, awaiting_outcomes, completes
from pymc_gpdesign.trial.timeline.timeline import Course, Recruitment, Stages, Stagewise, Timeline

log = logging.getLogger("pymc_gpdesign")


def recruit_outcomes(
    generator: Generator,
    sizes: tuple[int, ...],
    enrolment: Enrolment,
    delay: Delay | None,
    outcomes: Sequence[str] | None,
    unit: str | None,
) -> Recruitment:
    looks = generator.design.looks

    @functools.cache
    def cohort(n: int) -> Cohort:
        own = sizes if by_enrolment(looks) else (math.ceil(n / 2), n)
        return Cohort(generator, sizes, own, enrolment.accrual, delay, outcomes, unit)

    enough = None
    if isinstance(looks, Events) and not cohort(sizes[-1]).lost_share():
        enough = math.ceil(sizes[-1] ** 2 / cohort(sizes[-1]).layout.entrants[-1])
    n = enrolment.size(
        looks, sizes, lambda n: rehearsed(cohort(n).timeline, generator.truth), enough
    )
    return cohort(n).recruitment()


class Cohort:
    """The subjects of a design with these `sizes`, whose data are generated at the last `cut`."""

    def __init__(
        self,
        generator: Generator,
        sizes: tuple[int, ...],
        cuts: tuple[int, ...],
        accrual: Accrual | None,
        delay: Delay | None,
        outcomes: Sequence[str] | None,
        unit: str | None,
    ) -> None:
        self._generator, self._sizes, self._cuts = generator, sizes, cuts
        self._accrual, self._delay, self._named, self._unit = accrual, delay, outcomes, unit
        self._looks = generator.design.looks
        self._has_calendar = accrual is not None or not by_enrolment(self._looks)
        self._masked = masked_in(generator.problem, generator.example)

    @functools.cached_property
    def layout(self) -> RowLayout:
        """A single look at whole data does without it, and may have rows of any number."""
        return RowLayout.of(self._generator, self._cuts, self._unit)

    @functools.cached_property
    def _outcomes(self) -> Names:
        roster, graph = self.layout.roster, self._generator.problem.graph
        if self._named is not None:
            if not self._named or not set(self._named) <= set(roster.names):
                raise ValueError(
                    f"outcomes must be among {listed(roster.names)}, not {self._named!r}."
                )
            return tuple(dict.fromkeys([*self._named, *roster.masked]))
        has_likelihood = graph.observed_names() and not graph.model.potentials
        observed = [k for k in final_outcomes(graph) if k in roster.names] if has_likelihood else []
        known = (roster.unit, self._delay and self._delay.column)
        return (*observed, *roster.masked) or tuple(k for k in roster.names if k not in known)

    @functools.cached_property
    def _moments(self) -> list:
        return moments(
            self._looks, self.layout.entrants if by_enrolment(self._looks) else self._sizes
        )

    def recruitment(self) -> Recruitment:
        example = self._generator.example
        if len(self._cuts) == 1 and not (self._has_calendar or self._masked):
            arrays = tuple(name for name, value in example.items() if value.ndim)
            roster = Roster((arrays,), (len(example[arrays[0]]),)) if arrays else Roster((), ())
            return Recruitment(
                self._stages,
                roster,
                Plan(AtEnrolment(self._cuts[0])),
                self._stagewise,
                vet=self._vet,
            )
        layout, predicts = self.layout, self._generator.design.predictive is not None
        decided = layout.prefixes[0].values if layout.prefixes else {}
        if decided and (self._has_calendar or predicts or self._generator.design.arms):
            raise ValueError(
                "A calendar, arms and predictive probabilities need data that change with n to "
                f"have one row per subject. Check {listed(decided)}."
            )
        return Recruitment(
            self.timeline if self._has_calendar else self._stages,
            layout.roster,
            Plan(self._moments[-1], self._accrual, self._delay),
            self._stagewise,
            delayed=self._has_calendar and self._delay is not None,
            vet=self._vet,
        )

    def lost_share(self) -> float:
        """Of the values of the array that has the most NaN, in a few data sets."""
        examples = [self._generator.probe(seed, self._cuts[-1]) for seed in range(PROBES)]
        shares = [[np.isnan(data[k]).mean() for k in names_with_gaps(data)] for data in examples]
        return float(np.mean([max(own, default=0) for own in shares]))

    def timeline(self, rng: np.random.Generator, truth: Any) -> Timeline:
        data = self.layout.whole(self._generator(rng, self._cuts[-1], truth))
        return self._timeline(data, self._moments, *self._clock(rng, self.layout.entrants[-1]))

    @property
    def _stagewise(self) -> Stagewise:
        def subjects(rng: np.random.Generator, truth: Any, arm: np.ndarray) -> Data:
            return self._generator(rng, len(arm), truth, arm)

        if self._has_calendar:
            return Stagewise(subjects, self._clock, self._timeline)
        return Stagewise(
            subjects,
            lambda rng, n: [],
            lambda data, looks: Stages(lambda t: self._seen(data, self._parts(data))),
        )

    def _clock(self, rng: np.random.Generator, n: int) -> list[np.ndarray]:
        entry = self._accrual.entries(rng, n) if self._accrual else np.arange(1.0, n + 1)
        return [entry, (self._delay or Delay(0.0)).draw(rng, n)]

    def _timeline(self, data: Data, looks: list, entry: np.ndarray, delays: np.ndarray) -> Timeline:
        parts, calendar = self._parts(data), self._calendar(data, entry, delays)
        if parts is not None:
            calendar.counts = self._counts(data, len(entry))
        sight = functools.partial(self._sight, parts)
        return Timeline(data, looks, calendar, sight, self._accrual is not None)

    def _vet(self) -> None:
        if names_with_gaps(self._generator.example) and (share := self.lost_share()):
            if share == 1:
                raise ValueError("Every outcome from generate is NaN, which would mark it as lost.")
            log.info(
                "generate gives NaN for about %.0f%% of outcomes: they count as lost.", 100 * share
            )

    def _stages(self, rng: np.random.Generator, truth: float) -> Course:
        data = self._generator(rng, self._cuts[-1], truth)
        parts = self._parts(data)

        return Stages(lambda t: self._seen(self._cut(data, t) if self._cuts[1:] else data, parts))

    def _seen(self, data: Data, parts: list[Names] | None) -> Snapshot:
        if parts is None and not self._masked:
            return Snapshot(data, data, NOBODY)
        waiting = {name: np.zeros(len(data[name]), bool) for name in self._outcomes}
        snapshot = awaiting_outcomes(data, waiting, self.layout.roster, parts)
        del snapshot.facts["pending"]
        return snapshot

    def _cut(self, data: Data, t: int) -> Data:
        layout = self.layout
        if layout.prefixes:
            return layout.prefixes[t].of(data)
        rows = layout.rows_of(layout.whole(data), layout.entrants[t])
        return data | {name: data[name][own] for name, own in rows.items()}

    def _parts(self, data: Data) -> list[Names] | None:
        """If any outcome is lost."""
        if not (gaps := names_with_gaps(data)):
            return None
        refuse_gaps(data, [k for k in gaps if k not in self._outcomes or np.isinf(data[k]).any()])
        for name in gaps:
            lost = np.isnan(data[name]).reshape(len(data[name]), -1)
            if name not in self._masked and (lost != lost[:, :1]).any():
                raise _needs_mask(name)
        return self.layout.roster.parts(self._generator.problem, data)

    def _calendar(self, data: Data, entry: np.ndarray, delays: np.ndarray) -> Calendar:
        layout, column = self.layout, self._delay and self._delay.column
        visits = entry[:, None] + delays if delays.ndim > 1 else None
        end = entry + delays if visits is None else visits.max(axis=1)
        due = Data()
        for group, owners in zip(layout.roster.groups, layout.owners(data), strict=True):
            rows = np.arange(len(entry)) if owners is None else owners
            times = end[rows]
            if column:
                if column not in group or data[column].ndim > 1 or data[column].min(initial=0) < 0:
                    raise ValueError(
                        f"The delay {column!r} needs a time of at least 0 for each row."
                    )
                times = times + data[column]
                np.maximum.at(end, rows, times)
            due |= {name: times for name in self._outcomes if name in group}
            if visits is not None:
                due |= {name: visits[rows] for name in self._with_visits if name in group}
        return Calendar(entry, end, due=due)

    @functools.cached_property
    def _with_visits(self) -> Names:
        assert self._delay is not None
        example, visits = (
            self._generator.example,
            self._delay.draw(np.random.default_rng(0), 2).shape[1],
        )
        names = tuple(name for name in self._outcomes if example[name].shape[1:] == (visits,))
        if not names:
            raise ValueError(
                f"delay has {visits} visits, but none of {listed(self._outcomes)} has a column for "
                "each. With a row per visit, give `unit`, and a column's name as the delay."
            )
        for name in set(names) - set(self._masked):
            raise _needs_mask(name)
        return names

    def _counts(self, data: Data, entrants: int) -> np.ndarray:
        """The entrants whose outcomes are not lost."""
        layout, lost = self.layout, {name: np.isnan(data[name]) for name in self._outcomes}
        rows = sum(len(data[group[0]]) for group in layout.roster.groups)
        kept = completes(data, lost, layout.roster, np.zeros(rows, bool))
        counts = np.zeros(entrants, bool)
        counts[np.concatenate(layout.places) if layout.places else slice(len(kept))] = kept
        return counts

    def _sight(
        self, parts: list[Names] | None, data: Data, calendar: Calendar, enrolled: int, now: float
    ) -> Snapshot:
        assert calendar.due is not None
        rows = self.layout.rows_of(data, enrolled)
        snapshot = awaiting_outcomes(
            data | {name: data[name][own] for name, own in rows.items()},
            {name: times[rows[name]] > now for name, times in calendar.due.items()},
            self.layout.roster,
            parts,
            counted=not by_enrolment(self._looks),
        )
        snapshot.entry = calendar.entry[:enrolled]
        return snapshot


def _needs_mask(name: str) -> ValueError:
    return ValueError(
        f"An analysis would see only part of a row of {name!r}, and the model cannot tell which. "
        f"Give it pm.Data({mask_name(name)!r}) of the same shape, which will be 1 where a value "
        "has been seen, and multiply each value's log likelihood by it. Or return a row per "
        "visit, with `unit`."
    )
