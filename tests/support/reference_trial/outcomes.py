"""Each kind of outcome says how its rows arise, and gives their conjugate posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .rows import Rows

PRIOR_SD = 2.0
PRIOR_EVENTS, PRIOR_EXPOSURE = 2.0, 2.0


class Posterior(NamedTuple):
    """The groups' means, or their log hazards, are independent and normal."""

    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """This is what the kinds of outcome have in common."""

    rows_per_subject: tuple = (1, 1)  # the least and the most

    def draw(self, rng, means, arm, entry):
        """Return the rows of new subjects on these arms, who are numbered from 0."""
        sizes = rng.integers(*self.rows_per_subject, size=len(arm), endpoint=True)
        subject = np.repeat(np.arange(len(arm)), sizes)
        results = self.results(rng, means[arm[subject]], subject)
        return Rows(subject, arm[subject], entry[subject], *results)


@dataclass(frozen=True, kw_only=True)
class NormalOutcome(Outcome):
    """Rows are independent with unit variance, and the means have normal priors."""

    delay: tuple = (0.0, 0.0)  # a subject's delay is uniform between these
    visits: tuple | None = None  # or each row has its time since entry
    lost_share: float = 0.0

    @property
    def can_be_lost(self):
        return self.lost_share > 0

    def results(self, rng, mean, subject):
        wait = rng.uniform(*self.delay, len(subject))[subject]
        observed = rng.random(len(mean)) >= self.lost_share
        if self.visits:
            wait = np.resize(self.visits, len(subject))
            # A subject who came to the first of the two visits comes to the second.
            observed[1::2] |= observed[::2]
        return wait, rng.normal(mean), observed

    def predict(self, rng, mean, elapsed, seen, now):
        """Return results for rows that have waited for `elapsed`, given the rows `seen` by now."""
        arrived = seen.arrived(now)
        lost_share = np.sum(arrived & ~seen.observed) / max(arrived.sum(), 1)
        least = np.clip(elapsed, *self.delay)
        wait = rng.uniform(least, self.delay[1], mean.shape)
        return wait, rng.normal(mean), rng.random(mean.shape) >= lost_share

    def posterior(self, rows, time, groups):
        seen = rows.arrived(time) & rows.observed
        precision = rows.sum_by_arm(seen, groups) + PRIOR_SD**-2
        return Posterior(rows.sum_by_arm(seen * rows.value, groups) / precision, precision**-0.5)

    def event_times(self, rows):
        """Return the time at which each subject's outcome is complete."""
        # Unstated: a subject who has lost only some rows is complete once all are due.
        has_outcome = np.logical_or.reduceat(rows.observed, rows.first_rows, axis=-1)
        last_due = np.maximum.reduceat(rows.due, rows.first_rows, axis=-1)
        return np.where(has_outcome, last_due, np.inf)

    def figures(self, rows, time):
        lost = rows.arrived(time) & ~rows.observed
        return {"lost": lost.sum()}

    event_name = "outcomes"


@dataclass(frozen=True, kw_only=True)
class TimeToEvent(Outcome):
    """Times are exponential, and the hazards have gamma priors."""

    dropout_rate: float = 0.0

    # Unstated: with times to an event, enrolment goes on even if nobody can drop out.
    can_be_lost = True

    def results(self, rng, mean, subject):
        return self._follow(rng, mean, 0, self.dropout_rate)

    def predict(self, rng, mean, elapsed, seen, now):
        """Return results for rows that have waited for `elapsed`, given the rows `seen` by now."""
        dropouts = np.sum(seen.arrived(now) & ~seen.observed)
        dropout_rate = dropouts / self.exposure(seen, now).sum() if dropouts else 0
        return self._follow(rng, mean, elapsed, dropout_rate)

    @staticmethod
    def _follow(rng, log_hazard, elapsed, dropout_rate):
        hazard = np.exp(log_hazard)
        wait = elapsed + rng.exponential(1 / (hazard + dropout_rate))
        return wait, wait, rng.random(hazard.shape) < hazard / (hazard + dropout_rate)

    @staticmethod
    def exposure(rows, time):
        return np.clip(time - rows.entry, 0, rows.wait)

    def posterior(self, rows, time, groups):
        """Return Laplace's approximation to the logs of the gamma posteriors."""
        shape = PRIOR_EVENTS + rows.sum_by_arm(rows.arrived(time) & rows.observed, groups)
        rate = PRIOR_EXPOSURE + rows.sum_by_arm(self.exposure(rows, time), groups)
        return Posterior(np.log(shape / rate), shape**-0.5)

    def event_times(self, rows):
        return np.where(rows.observed, rows.due, np.inf)

    def figures(self, rows, time):
        return {}

    event_name = "events"
