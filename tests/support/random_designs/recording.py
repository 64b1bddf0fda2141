"""This module recovers the subjects of the package's trials, so that the reference can run them.

The scenario's functions report what they draw. The times of entry are drawn by the package and
not stored, so they are worked out from the rows that each analysis was given, which a learning
rate of 1 reports. Each subject gets the latest time that those rows allow. If the package followed
the manual, such times give the same looks as the true ones; if it did not, no times do.
"""

import dataclasses
import itertools
from collections import defaultdict

import numpy as np

from . import package
from reference_trial.rows import Rows
from reference_trial.timeline import Enrolment

NEVER = 1e9


@dataclasses.dataclass
class Draws:
    """This is all that the scenario drew from one trial's random stream."""

    means: np.ndarray = None
    batches: list = dataclasses.field(default_factory=list)  # rows and labels, for each call
    delays: np.ndarray = None


class Recorder:
    """A recorder notes what a simulation draws, fits and tells the allocation function."""

    def __init__(self):
        self.draws = defaultdict(Draws)
        self.tables = defaultdict(dict)  # by the label of their first row, without repeats
        self.results = set()
        self.states = []

    def note_subjects(self, rng, means, rows, labels):
        self.results.update(rows.value.tolist())
        self.draws[rng].means = means
        self.draws[rng].batches.append((rows, labels))

    def note_delays(self, rng, delays):
        if self.draws[rng].delays is None:  # later calls are for predictive probabilities
            self.draws[rng].delays = delays

    def learning_rate(self, table):
        results = table["y"] if "y" in table else table["time"][table["event"] > 0]
        # The refits behind a predictive probability have results that were never generated.
        if len(table["label"]) and self.results.issuperset(results.tolist()):
            copy = {name: np.array(table[name]) for name in table}
            self.tables[table["label"][0]][copy.get("time", results).tobytes()] = copy
        return 1.0

    def watching(self, allocation):
        def watched(state):
            self.states.append(state)
            return allocation(state)

        return watched


def recorded_simulation(plan, reps, seed, **options):
    """Return a simulation, its recorder, and the draws of each of its trials."""
    recorder = Recorder()
    if plan.arms and plan.arms.allocation:
        arms = dataclasses.replace(plan.arms, allocation=recorder.watching(plan.arms.allocation))
        plan = dataclasses.replace(plan, arms=arms)
    watching = {"learning_rate": recorder.learning_rate} if has_timed_rows(plan) else {}
    design, scenario = package.design_of(plan, **watching), package.scenario_of(plan, recorder)
    sims = package.simulate(plan, reps, seed, design=design, scenario=scenario, **options)
    # The streams of the pilot data come first, and one thread then takes the trials in order.
    return sims, recorder, [draws for draws in recorder.draws.values() if draws.batches][-reps:]


def has_timed_rows(plan):
    """Say whether the rows of an analysis depend on the times at which their subjects entered."""
    return package.is_survival(plan) or plan.outcome.delay[1] > 0


def table_behind(plan, tables, stored):
    """Return the table, of those that were fitted, whose posterior is nearest to a stored one."""

    def distance(table):
        value = table["time" if package.is_survival(plan) else "y"]
        observed = table.get("event", np.ones(len(value))) > 0
        rows = Rows(np.arange(len(value)), table["arm"], 0 * value, abs(value), value, observed)
        posterior = plan.outcome.posterior(rows, NEVER, plan.groups)
        return sum(
            abs(one.estimate_and_sd(posterior)[0] - stored["estimate"][at])
            if hasattr(one, "estimate_and_sd")
            else abs(one.probability(posterior, stored.get("open")) - stored["pp"][at])
            for at, one in enumerate(plan.hypotheses.values())
        )

    nothing = {name: np.zeros(0, int) for name in ("label", "arm", "y", "time", "event")}
    return min([*tables, nothing], key=distance)


def joined(batches, starts):
    """Return the rows and labels of batches whose first subjects took these places in the trial."""
    rows, labels = Rows.empty(), np.zeros(0)
    for (batch, batch_labels), start in zip(batches, starts, strict=True):
        kept = rows.subject < start
        rows = rows[kept] + dataclasses.replace(batch, subject=batch.subject + start)
        labels = np.append(labels[kept], batch_labels)
    return rows, labels


def exposures(table):
    """Return a table's times, with 0 for the tiny ones that stand for it in the package's fits."""
    times = table["time"]
    return np.where(times <= 2e-10 * times.max(initial=0), 0, times)


def latest_entries(plan, rows, labels, analyses, tables):
    """Return the latest time at which each row's subject can have entered."""
    latest = np.full(len(labels), NEVER)
    for stored in analyses:
        enrolled, time = rows.subject < stored["subjects"], stored["calendar_time"]
        since_entry = np.zeros(len(labels)) if stored.get("pending") else rows.wait.copy()
        if has_timed_rows(plan):
            table = table_behind(plan, tables, stored)
            seen = np.isin(labels, table["label"])
            if seen.sum() == len(table["label"]):
                since_entry[seen] = (
                    exposures(table) if package.is_survival(plan) else rows.wait[seen]
                )
        latest[enrolled] = np.minimum(latest, time - since_entry)[enrolled]
    in_order = np.minimum.accumulate(latest[::-1])[::-1]
    return in_order[rows.first_rows][rows.subject]


def possible_sources(plan, recorder, draws, analyses):
    """Yield the subjects that a trial may have had, given the stored figures of its analyses.

    With arms and looks at events or dates, a later call of `generate` replaces the subjects who
    have not yet entered. Nothing says after which analysis, so each is tried.
    """
    sizes = [batch.subjects for batch, _ in draws.batches]
    possible_starts = [np.cumsum(sizes[:-1], dtype=int)]
    if not isinstance(plan.looks, Enrolment) and len(sizes) > 1:
        enrolled = [int(stored["subjects"]) for stored in analyses]
        possible_starts += itertools.combinations(enrolled, len(sizes) - 1)
    for starts in possible_starts:
        rows, labels = joined(draws.batches, (0, *starts))
        if draws.delays is not None:
            rows = dataclasses.replace(rows, wait=draws.delays.take(rows.subject, mode="clip"))
        entry = rows.subject + 1.0
        if package.has_calendar(plan):
            tables = [table for label in labels for table in recorder.tables[label].values()]
            entry = latest_entries(plan, rows, labels, analyses, tables)
        yield RecordedSubjects(draws.means, dataclasses.replace(rows, entry=entry))


class RecordedSubjects:
    """This source gives the reference the subjects of one of the package's trials."""

    def __init__(self, means, rows):
        self.means, self.rows = means, rows

    def next_subjects(self, enrolment, count):
        enrolled = len(enrolment.rows.arm)
        waiting = self.rows[enrolled:]
        # Where closing an arm changes nothing else, the package draws its later subjects anyway.
        waiting = waiting[enrolment.open[waiting.arm] & (waiting.entry < NEVER)]
        self.rows = self.rows[:enrolled] + waiting
        subject = np.unique(waiting.subject, return_inverse=True)[1]
        return dataclasses.replace(waiting, subject=subject)[subject < count]
