"""A scenario's subjects for a design and size: their layout, their observer, and how many."""

import functools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.posterior.model import Data, refuse_new_labels
from pymc_gpdesign.trial.design import draws_times, protocol_of
from pymc_gpdesign.trial.inputs import names_with_gaps, refuse_gaps
from pymc_gpdesign.trial.observers import CensoringObserver, Observer, OutcomeObserver, check_times
from pymc_gpdesign.trial.protocol import Events, Looks, by_enrolment
from pymc_gpdesign.trial.scenarios.censored_times import (
    censored_layout,
    censoring_in,
    with_finite_times,
)
from pymc_gpdesign.trial.scenarios.generator import Generator
from pymc_gpdesign.trial.scenarios.measured_follow_up import measured_follow_up, warn_of_earlier_cap
from pymc_gpdesign.trial.scenarios.truth import as_given, draw_truths
from pymc_gpdesign.trial.subjects import (
    Combine,
    CombinedLayout,
    RowLayout,
    SubjectLayout,
    SubjectRows,
    masked_in,
    without_gaps,
)
from pymc_gpdesign.trial.timeline import (
    PILOT_CALENDARS,
    Delay,
    Enrolment,
    Recruitment,
    SimulatedTrial,
)

log = logging.getLogger("pymc_gpdesign")


@dataclass(frozen=True)
class SubjectOptions:
    """The options of a `Scenario` that say how its subjects enter and are observed."""

    enrolment: Enrolment
    delay: Delay | None
    outcomes: Sequence[str] | None
    unit: str | None
    combine: Combine | None

    def warn_of_moot(
        self, recruitment: Recruitment, trials: list[Data], *, has_interims: bool
    ) -> None:
        """Warn of options that cannot take effect, given the whole data of a few trials."""
        looks, delay = recruitment.protocol.looks, recruitment.delay
        waits = delay and not delay.is_zero and (has_interims or not by_enrolment(looks))
        loses = any(names_with_gaps(data) for data in trials)
        warn_of_moot(
            "Scenario",
            subjects=self.enrolment.cap is not None and not isinstance(looks, Events),
            delay=self.delay and recruitment.layout.subject_rows.censoring,
            outcomes=self.outcomes is not None and not (waits or loses),
            combine=self.combine and not has_interims,
        )


class GeneratedSubjects:
    """The subjects that a user's `generate` supplies to a design with these planned sizes."""

    def __init__(
        self, generator: Generator, options: SubjectOptions, sizes: tuple[int, ...]
    ) -> None:
        self._generator, self._options, self._sizes = generator, options, sizes
        self._design, self._accrual = generator.design, options.enrolment.accrual
        self._masked = masked_in(generator.problem, generator.example)
        self._censoring = (
            None if options.combine else censoring_in(generator, self._accrual, options.delay)
        )

    def recruitment(self) -> Recruitment:
        """Return the recruitment with enough subjects for the design's looks."""
        generator, final, enough = self._generator, self._sizes[-1], None
        of_size = functools.cache(self._of_size)
        counts_outcomes = isinstance(self._design.looks, Events) and not self._censoring
        if counts_outcomes and not generator.lost_share(final):
            enough = math.ceil(final**2 / of_size(final).layout.entrants[-1])
        found = with_enough_subjects(
            of_size,
            self._options.enrolment,
            self._design.looks,
            self._sizes,
            generator.truth,
            enough,
        )
        if self._censoring and draws_times(self._design):
            found = replace(found, follow_up=measured_follow_up(found, generator.truth))
        generator.probe.cache_clear()
        return replace(found, check_scenario=functools.partial(self._check_scenario, found))

    def _of_size(self, n: int) -> Recruitment:
        """Return the recruitment in which `generate` is asked for up to n subjects."""
        layout, observer = self._layout_and_observer(n)
        joins_stages = len(self._sizes) > 1 and bool(self._design.arms or self._options.combine)

        def draw(rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None) -> Data:
            data = self._generator(rng, n, truth, arm)
            if joins_stages:
                problem, unit = self._generator.problem, layout.subject_rows.unit
                refuse_new_labels(problem, data, "a stage of the trial", unit=unit, units=n)
            data = with_finite_times(data, self._censoring) if self._censoring else data
            if self._censoring or self._options.combine:  # neither can mark an outcome as lost
                refuse_gaps(data, names_with_gaps(data))
            if self._censoring:
                check_times(data, self._censoring)
            return layout.checked(data) if arm is None else data

        return Recruitment(
            protocol=protocol_of(self._design),
            sizes=self._sizes,
            most=n,
            draw_subjects=draw,
            layout=layout,
            observer=observer,
            accrual=self._accrual,
            delay=None if self._censoring else self._options.delay,
            predicts=self._design.predictive is not None,
        )

    def _layout_and_observer(self, n: int) -> tuple[SubjectLayout, Observer]:
        """Return how the data of n subjects are cut or joined, and what a look sees of them."""
        design, options, generator = self._design, self._options, self._generator
        is_counted = not by_enrolment(design.looks)
        if options.combine:
            if is_counted or (design.predictive is not None and len(self._sizes) > 1):
                raise ValueError(
                    "Events, Dates and predictive probabilities need a row per subject, which "
                    "`combine` does not give. Return rows, or use looks by enrolment and "
                    "posterior_futility."
                )
            return CombinedLayout.of(self._probe, self._sizes, options.combine), Observer()
        cuts = (math.ceil(n / 2), n) if is_counted else self._sizes
        find_layout = functools.cache(
            lambda: RowLayout.of(self._probe, cuts, options.unit, self._masked)
        )
        if self._censoring:
            layout = censored_layout(self._checked(find_layout(), n), self._censoring)
            return layout, CensoringObserver(layout, self._censoring)
        column = options.delay.column if options.delay else None
        observer = OutcomeObserver(
            generator.problem, find_layout, options.outcomes, self._masked, column, is_counted
        )
        if len(cuts) > 1 or self._accrual:
            layout = self._checked(find_layout(), n)
            if options.delay and not options.delay.is_zero:
                observer.check_delays(generator.example)
            return layout, observer
        rows = (
            find_layout().subject_rows if self._masked else SubjectRows.of_arrays(generator.example)
        )
        return SubjectLayout(rows, self._sizes), observer

    def _probe(self, seed: int, n: int) -> Data:
        data = self._generator.probe(seed, n)
        return without_gaps(with_finite_times(data, self._censoring) if self._censoring else data)

    def _checked(self, layout: RowLayout, n: int) -> RowLayout:
        """Return the layout, unless the design needs a row for each subject and it has none."""
        design, subject_rows = self._design, layout.subject_rows
        has_calendar = self._accrual or not by_enrolment(design.looks)
        if layout.set_by_size and (has_calendar or design.predictive is not None or design.arms):
            raise ValueError(
                "A calendar, arms and predictive probabilities need data that change with n to "
                f"have one row per subject. Check {listed(layout.set_by_size)}."
            )
        if design.arms and subject_rows.rows != (n,):
            raise ValueError(
                f"With arms, generate must return a row for each of the n subjects, but at n={n} "
                f"{listed([group[0] for group in subject_rows.groups])} has {subject_rows.rows} "
                "rows. For clusters or visits give `unit`; for an array per arm or totals, "
                "combine='stack' or 'sum'."
            )
        return layout

    def _check_scenario(self, recruitment: Recruitment) -> float:
        """Log the plan that was read from the generated data, and return the share that is lost."""
        if (plan := recruitment.follow_up) is not None:
            log.info("Predictions follow what generate does: %s.", plan.text())
            warn_of_earlier_cap(recruitment, self._generator.truth)
        if self._censoring or not names_with_gaps(self._generator.example):
            return 0.0
        if (share := self._generator.lost_share(recruitment.most)) == 1:
            raise ValueError("Every outcome from generate is NaN, which would mark it as lost.")
        return share


def with_enough_subjects(
    of_size: Callable[[int], Recruitment],
    enrolment: Enrolment,
    looks: Looks,
    sizes: tuple[int, ...],
    truth: Any,
    enough: int | None = None,
) -> Recruitment:
    """Return the recruitment of as many subjects as the looks need.

    Under `Events` that is found from a few trials, the same in every run, unless `enough` is known.
    """

    def calendars(n: int) -> list[Any]:
        recruitment = of_size(n).with_arms_in_turn()
        truths = as_given(truth, draw_truths(truth, PILOT_CALENDARS, np.random.SeedSequence(0)))
        rng = np.random.default_rng(0)
        return [SimulatedTrial(recruitment, rng, drawn).stages[0].calendar for drawn in truths]

    recruitment = of_size(enrolment.size(looks, sizes, calendars, enough))
    return replace(
        recruitment, is_capped=enrolment.cap is not None or not isinstance(looks, Events)
    )
