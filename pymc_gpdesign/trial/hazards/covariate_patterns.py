"""A survival trial's enrolled subjects, grouped by covariates, and the model's view of them."""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.cox import (
    log_densities,
    log_relative_hazards,
    log_survivals,
    model_hazards,
    names_outside_predictor,
)
from pymc_gpdesign.posterior.model import Censoring, Data, Problem
from pymc_gpdesign.trial.inputs import ARM


class CovariatePatterns:
    """The enrolled subjects of a survival trial, grouped by their covariates and arm.

    The model is then evaluated once per pattern and posterior draw, and not once per subject.
    Unless there are `two_arms`, the arm is a covariate like any other.

    Attributes
    ----------
    profile : ndarray of int
        The number of each subject's distinct set of covariates.
    pattern : ndarray of int
        For each subject, 2 * profile + arm.
    horizon : float
        The cap on follow-up or, without one, a time beyond all that have been seen.
    """

    def __init__(
        self,
        problem: Problem,
        data: Data,
        names: Sequence[str],
        censoring: Censoring,
        points: np.ndarray,
        follow_up: float,
        two_arms: bool,
    ) -> None:
        self.time, self.event = data[censoring.time].astype(float), censoring.events(data)
        self.follow_up = follow_up
        self.horizon = follow_up if follow_up < np.inf else 2 * (self.time.max() or 1.0)
        self._problem, self._data, self._points, self._censoring = problem, data, points, censoring
        n, self._names = len(self.time), names
        not_covariates = [censoring.time, censoring.marker] + [ARM] * two_arms
        self.covariates = [name for name in names if name not in not_covariates]
        first, self.profile = np.zeros(1, int), np.zeros(n, int)
        if read := problem.subject_names(self.covariates):
            first, self.profile = _distinct([data[name] for name in read])
        self.arm = data[ARM].astype(int) if two_arms and ARM in names else np.zeros(n, int)
        self.pattern = 2 * self.profile + self.arm
        self._patterns = data | {k: data[k][first].repeat(2, axis=0) for k in self.covariates}
        self._patterns |= {ARM: np.tile([0, 1], len(first))} if two_arms else {}
        self._profiles = len(first)
        self.members: np.ndarray | slice = slice(None)
        # The strata share these.
        self.relative_hazards = functools.cache(self._relative_hazards)
        self.hazards = functools.cache(self._hazards)
        self._probed = functools.cache(self._probe)

    @property
    def reference(self) -> int:
        """The pattern of these subjects to which others are compared."""
        return int(self.pattern.min()) // 2 * 2

    def only(self, members: np.ndarray) -> "CovariatePatterns":
        """Return these subjects alone, with the same numbering of patterns."""
        some = copy.copy(self)
        some.time, some.event, some.pattern = (
            v[members] for v in (self.time, self.event, self.pattern)
        )
        some.members = members
        return some

    def strata_of_loss(self, linear_predictor: str | None) -> np.ndarray:
        """Return each profile's stratum, from what the loss reads outside the linear predictor."""
        graph = self._problem.graph
        outside = graph.once(
            ("outside", linear_predictor), lambda: names_outside_predictor(graph, linear_predictor)
        )
        names = [name for name in outside if name in (*self.covariates, ARM)]
        if not names:
            return np.zeros(self._profiles, int)
        strata = _distinct([self._patterns[name][::2] for name in names])[1]
        # A stratified loss never compares times across strata.
        times, events = self._probe_times(), np.ones(len(self.time))
        together, apart = (
            log_densities(
                self._problem, self._data | {"time": probe_times, "event": events}, self._points[:2]
            )
            for probe_times in (times, times + self.horizon * strata[self.profile])
        )
        if ARM in names or not np.allclose(together, apart, 1e-9, 1e-9):
            raise ValueError(
                f"The loss reads {listed(names)} outside the log relative hazard, but not as "
                "strata, so this predictive has no baseline for it. Give strata as a column of "
                "their own, in cox_loss(..., strata=). For weights, give the Design a predictive "
                "function, or decide on PP with posterior_futility."
            )
        return strata

    def strata_of_shape(self, times: Sequence[float]) -> np.ndarray:
        """Return each profile's stratum, from how the model's hazard changes over these times."""
        logs = np.log([self.hazards(time)[0, ::2] for time in times])
        return _distinct([(logs - logs[0]).T.round(8) + 0.0])[1]

    def cumulative_hazards(self, time: float, draws: slice) -> np.ndarray:
        """Return the cumulative hazards under pm.Censored, over (draw, pattern)."""
        return -log_survivals(self._problem, self._at_time(time), self._points[draws])

    def model_hazards(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return times across follow-up, and one subject's hazard at each under the first draw.

        The third value says whether the loss is the log likelihood of that hazard, and not a
        multiple.
        """
        times, hazards, is_likelihood = self._probed()
        return times[self.members], hazards[self.members], is_likelihood

    def _relative_hazards(self, linear_predictor: str | None) -> np.ndarray:
        """Return the hazards over (draw, pattern), up to a factor that the baseline absorbs."""

        def read(data: Data, points: np.ndarray) -> np.ndarray:
            return log_relative_hazards(self._problem, linear_predictor, data, points)

        eta = read(self._at_time(self.horizon / 2), self._points)
        direct = read(self._data | {"time": self._probe_times()}, self._points[:1])
        if not np.ptp(direct[0] - eta[0, self.pattern]) < 1e-8:
            raise ValueError(
                "The predictive needs each subject's log relative hazard to depend on that "
                "subject's covariates alone. Standardize covariates before they enter the model; "
                "if it has a baseline that varies in time, name the Deterministic without it in "
                "`linear_predictor`."
            )
        return np.exp(eta - eta.max(axis=1, keepdims=True))

    def _hazards(self, time: float) -> np.ndarray:
        """Return the model's own hazard at this time, over (draw, pattern)."""
        return model_hazards(self._problem, self._at_time(time), self._points)

    def _probe(self) -> tuple[np.ndarray, np.ndarray, bool]:
        times, ends = self._probe_times(), self._points[[0, -1]]
        data = self._data | {"time": times}
        hazards = model_hazards(self._problem, data, ends)
        without, within = (
            log_densities(self._problem, data | {"event": np.full(len(times), event)}, ends)
            for event in (0, 1)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            constant = within - without - np.log(hazards).sum(axis=1)
        return (
            times,
            hazards[0],
            abs(constant[0] - constant[1]) < 1e-6 * (1 + np.abs(without).max()),
        )

    def _at_time(self, time: float) -> Data:
        """Return data with a row for each pattern, censored at this time."""
        times = np.full(2 * self._profiles, time)
        return self._patterns | self._censoring.columns(times, np.zeros(len(times)))

    def _probe_times(self) -> np.ndarray:
        # An irrational offset keeps them off the breaks of a piecewise hazard.
        return (np.arange(len(self.time)) + 1 / np.pi) * self.horizon / len(self.time)


def _distinct(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each distinct kind, and each row's kind."""
    table = np.column_stack([column.reshape(len(column), -1) for column in columns])
    _, first, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first, kinds.ravel()
