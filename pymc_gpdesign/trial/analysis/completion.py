"""Completing a snapshot with draws from the posterior predictive distribution."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.compiler import draw_from_posterior, natural_values
from pymc_gpdesign.posterior.model import Batch, Data, Problem, likelihoods
from pymc_gpdesign.trial.inputs.columns import as_data
from pymc_gpdesign.trial.inputs.user_code import call, copied, draw_columns
from pymc_gpdesign.trial.timeline.snapshot import Snapshot

# Completed data are made and refitted in pieces that stay in the processor's cache.
VALUES_PER_PIECE = 131_072


class Completion(Protocol):
    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """One data set of `rows` subjects, with every outcome, for each posterior draw in turn."""


def pieces(draws: int, rows: int) -> Iterator[slice]:
    count = -(-draws * rows // VALUES_PER_PIECE)
    size = -(-draws // count)
    return (slice(start, min(start + size, draws)) for start in range(0, draws, size))


@dataclass(frozen=True)
class ModelCompletion:
    problem: Problem
    subject_names: list[str]
    future_covariates: Callable | None

    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        graph, known = self.problem.graph, snapshot.enrolled
        if "events" in snapshot.facts:
            raise ValueError(
                "predictive='model' cannot extend a censored time. Use survival.Exponential(), "
                "Weibull() or Piecewise(breaks), which read the hazard from the model."
            )
        observed = graph.once("likelihoods", lambda: likelihoods(graph))
        drawn_names = [name for name in observed if name in self.subject_names]
        hidden = [name for name in self.subject_names if np.isnan(known[name]).any()]
        if not drawn_names or not set(hidden) <= set(drawn_names):
            raise ValueError(
                f"predictive='model' can draw only {listed(drawn_names)}, but the unknown data "
                f"include {listed(hidden or self.subject_names)}. Name the delayed data in the "
                "Scenario's `outcomes`, or give a predictive function."
            )
        enrolled = len(known[drawn_names[0]])
        for piece in pieces(len(points), rows):
            count = piece.stop - piece.start
            batch = Batch.of(known, count).with_columns(
                **self._extended(known, drawn_names, count, rows - enrolled, rng)
            )
            blanks = {name: np.nan_to_num(batch.columns[name]) for name in drawn_names}
            drawn = draw_from_posterior(
                self.problem,
                batch.with_columns(**blanks),
                drawn_names,
                points[piece],
                enrolled,
                rng,
            )
            for name, values in drawn.items():
                np.copyto(values[:, :enrolled], known[name], where=~np.isnan(known[name]))
            yield batch.with_columns(**drawn)

    def _extended(
        self, known: Data, drawn_names: list[str], count: int, future: int, rng: np.random.Generator
    ) -> Data:
        """The subjects' columns with rows for the future, whose outcomes are not yet drawn."""
        donors = rng.integers(len(known[drawn_names[0]]), size=(count, future))
        planned = []
        if self.future_covariates is not None and future:
            covariates = [name for name in self.subject_names if name not in drawn_names]
            planned = [
                draw_columns(self.future_covariates, rng, future, "future_covariates", covariates)
                for _ in range(count)
            ]
            if not (planned[0] and set(planned[0]) <= set(covariates)):
                raise ValueError(
                    f"future_covariates returns {listed(planned[0])}; the covariates are "
                    f"{listed(covariates)}."
                )
        columns = {}
        for name in self.subject_names:
            if name in drawn_names:
                new = np.zeros((1, future, *known[name].shape[1:]), known[name].dtype)
            elif planned and name in planned[0]:
                new = np.array([subjects[name] for subjects in planned])
            else:
                new = known[name][donors]
            old = np.broadcast_to(known[name], (len(new), *known[name].shape))
            columns[name] = np.concatenate([old, new], axis=1)
        return columns


@dataclass(frozen=True)
class FunctionCompletion:
    problem: Problem
    subject_names: list[str]
    function: Callable

    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        values = natural_values(self.problem, snapshot.data, points)
        known = snapshot.enrolled
        enrolled = len(known[self.subject_names[0]])
        pending = snapshot.pending if snapshot.pending.size else np.zeros(enrolled, bool)
        for piece in pieces(len(points), rows):
            completed = []
            for m in range(piece.start, piece.stop):
                parameters = {name: draws[m] for name, draws in values.items()}
                result = call(
                    self.function, rng, copied(known | {"pending": pending}), parameters, rows
                )
                completed.append(
                    as_data(result, "the predictive function", needed=self.subject_names)
                )
            columns = {
                name: _stacked(name, completed, known[name], pending, rows)
                for name in self.subject_names
            }
            yield Batch.of(known, len(completed)).with_columns(**columns)


def _stacked(
    name: str, completed: list[Data], known: np.ndarray, pending: np.ndarray, rows: int
) -> np.ndarray:
    shape = (rows, *known.shape[1:])
    if any(name not in data or data[name].shape != shape for data in completed):
        raise ValueError(
            f"The predictive function must return {name!r} with shape {shape}: the enrolled "
            "subjects' rows, then the future ones."
        )
    column = np.array([data[name] for data in completed])
    if not (column[:, : len(known)][:, ~pending] == known[~pending]).all():
        raise ValueError(
            f"The predictive function changed observed values of {name!r}. Keep the enrolled "
            "subjects first and in order, and change only those marked in data['pending']."
        )
    return column
