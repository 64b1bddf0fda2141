"""A survival trial's enrolled subjects, grouped by covariates, and the model's view of them."""

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.cox import (
    log_densities,
    log_relative_hazards,
    model_hazards,
    names_outside_predictor,
)
from pymc_gpdesign.posterior.model import Data, Problem

OWN_NAMES = ("time", "event", "arm")


class Subjects:
    """A pattern is 2 * profile + arm, where a profile is one distinct set of covariates.

    The model is evaluated once per pattern and posterior draw, not once per subject.
    """

    def __init__(
        self, problem: Problem, data: Data, names: list[str], points: np.ndarray, follow_up: float
    ) -> None:
        self.time, self.event = data["time"].astype(float), data["event"].astype(bool)
        self.follow_up = follow_up
        self._problem, self._data, self._points = problem, data, points
        n, self._names = len(self.time), names
        covariates = [name for name in names if name not in OWN_NAMES]
        first, self.profile = np.zeros(1, int), np.zeros(n, int)
        if read := problem.subject_names(covariates):
            table = np.column_stack([data[name].reshape(n, -1) for name in read])
            _, first, self.profile = np.unique(
                table, axis=0, return_index=True, return_inverse=True
            )
        self.pattern = 2 * self.profile + data["arm"].astype(int)
        self._patterns = data | {name: data[name][first].repeat(2, axis=0) for name in covariates}
        self._patterns |= {"arm": np.tile([0, 1], len(first)), "event": np.zeros(2 * len(first))}

    def relative_hazards(self, linear_predictor: str | None) -> np.ndarray:
        """(draw, pattern), up to a factor that a baseline estimated with them takes up."""

        def read(data: Data, points: np.ndarray) -> np.ndarray:
            return log_relative_hazards(self._problem, linear_predictor, data, points)

        graph = self._problem.graph
        outside = graph.once(
            ("outside", linear_predictor), lambda: names_outside_predictor(graph, linear_predictor)
        )
        if others := [k for k in outside if k in self._names and k not in ("time", "event")]:
            raise ValueError(
                f"The loss reads {listed(others)} outside the log relative hazard, as it would "
                "strata or weights, but this predictive has one baseline for all subjects. Give "
                "the Design a predictive function, or decide on PP with posterior_futility."
            )
        eta = read(self._at_time(self.follow_up / 2), self._points)
        direct = read(self._data | {"time": self._probe_times()}, self._points[:1])
        if not np.ptp(direct[0] - eta[0, self.pattern]) < 1e-8:
            raise ValueError(
                "The predictive needs each subject's log relative hazard to depend on that "
                "subject's covariates alone. Standardize covariates before they enter the model; "
                "if it has a baseline that varies in time, name the Deterministic without it in "
                "`linear_predictor`."
            )
        return np.exp(eta - eta.max(axis=1, keepdims=True))

    def hazards(self, time: float) -> np.ndarray:
        """(draw, pattern): the model's own hazard at this time."""
        return model_hazards(self._problem, self._at_time(time), self._points)

    def model_hazards(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Times across follow-up, and the hazard of one subject at each, under the first draw.

        Also whether the loss is the log likelihood of that hazard, not a multiple of it.
        """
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
        return self._patterns | {"time": np.full(len(self._patterns["arm"]), time)}

    def _probe_times(self) -> np.ndarray:
        # An irrational offset keeps them off the breaks of a piecewise hazard.
        return (np.arange(len(self.time)) + 1 / np.pi) * self.follow_up / len(self.time)
