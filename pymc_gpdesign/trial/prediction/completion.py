"""Completing a snapshot with draws from the posterior predictive distribution."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.compiler import constrained_values, draw_from_posterior
from pymc_gpdesign.posterior.model import Batch, Data, Problem, likelihoods, refuse_new_labels
from pymc_gpdesign.trial.inputs import as_data, call, copied, draw_columns
from pymc_gpdesign.trial.observers import Snapshot, rows_with
from pymc_gpdesign.trial.subjects import Names, SubjectRows

# Completed data are made and refitted in pieces that stay in the processor's cache.
VALUES_PER_PIECE = 131_072
# So many completions at most share their future units' covariates, which set their shapes.
DRAWS_PER_RESAMPLING = 16

# For each of a roster's groups.
Rows = tuple[int, ...]


class Completion(Protocol):
    """Fills in a snapshot's pending and lost outcomes, and adds future subjects."""

    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: Rows, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield, in batches, a data set of `rows` subjects for each posterior draw."""


def pieces(draws: int, rows: int) -> Iterator[slice]:
    """Return slices of the draws whose completed data fit in the processor's cache."""
    count = -(-draws * rows // VALUES_PER_PIECE)
    size = -(-draws // count)
    return (slice(start, min(start + size, draws)) for start in range(0, draws, size))


def stretches(first: int, count: int, marks: Sequence[int]) -> Iterator[tuple[slice, slice]]:
    """Yield `count` draws from `first` on, cut at the marks, as slices of all and of these."""
    ends = [first, *(k for k in marks if first < k < first + count), first + count]
    for start, end in itertools.pairwise(ends):
        yield slice(start, end), slice(start - first, end - first)


def donors_for(
    snapshot: Snapshot, enrolled: int, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Return the enrolled subjects whose covariates future ones take, within any arms."""
    if snapshot.arm is None or snapshot.future is None:
        return rng.integers(enrolled, size=shape)
    future = snapshot.future[: shape[-1]]
    counts = np.bincount(snapshot.arm, minlength=future.max(initial=0) + 1)
    if not counts[future].all():
        raise ValueError("FP needs a subject in every open arm. Make the first analysis larger.")
    first = counts.cumsum() - counts
    return snapshot.arm.argsort(kind="stable")[
        first[future] + rng.integers(counts[future], size=shape)
    ]


@dataclass(frozen=True)
class ModelCompletion:
    """A completion from the model's own likelihood, with resampled or planned covariates."""

    problem: Problem
    subject_rows: SubjectRows
    future_covariates: Callable | None

    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: Rows, rng: np.random.Generator
    ) -> Iterator[Batch]:
        graph, known, subject_rows = self.problem.graph, snapshot.enrolled, self.subject_rows
        observed = graph.once("likelihoods", lambda: likelihoods(graph))
        drawable = [name for name in observed if name in subject_rows.names]
        hidden = [name for name in subject_rows.names if np.isnan(known[name]).any()]
        barren = [
            name
            for group in subject_rows.groups
            if set(group).isdisjoint(drawable)
            for name in group
        ]
        if barren or not set(hidden) <= set(drawable):
            raise ValueError(
                f"predictive='model' can draw only {listed(drawable)}, but the unknown data "
                f"include {listed(barren or hidden)}. Name the delayed data in the "
                "Scenario's `outcomes`, or give a predictive function."
            )
        futures = np.subtract(rows, subject_rows.enrolled(known)).tolist()
        size = sum(rows) if subject_rows.unit is None else VALUES_PER_PIECE // DRAWS_PER_RESAMPLING
        for piece in pieces(len(points), size):
            batch = Batch.of(known, piece.stop - piece.start)
            for group, future in zip(subject_rows.groups, futures, strict=True):
                batch = batch.with_columns(
                    **self._extended(snapshot, group, drawable, batch.size, future, rng)
                )
            batch = batch.with_columns(**{k: np.nan_to_num(batch.columns[k]) for k in drawable})
            for group in subject_rows.groups:
                names, enrolled = [k for k in drawable if k in group], len(known[group[0]])
                drawn = draw_from_posterior(
                    self.problem, batch, names, points[piece], enrolled, rng
                )
                for name, values in drawn.items():
                    np.copyto(values[:, :enrolled], known[name], where=~np.isnan(known[name]))
                batch = batch.with_columns(**drawn)
            yield batch

    def _extended(
        self,
        snapshot: Snapshot,
        group: Names,
        drawable: list[str],
        count: int,
        future: int,
        rng: np.random.Generator,
    ) -> Data:
        """Return a group's columns with rows for the future, whose outcomes are not yet drawn."""
        known, new = snapshot.enrolled, Data()
        if self.subject_rows.unit is None:
            donors = donors_for(snapshot, len(known[group[0]]), (count, future), rng)
        else:
            donors, new = self._future_units(snapshot, self.subject_rows.unit, future, rng)
        covariates = [name for name in group if name not in drawable]
        new |= self._planned(covariates, count, donors.shape[1], rng)
        for name in group:
            if name in drawable:
                new[name] = np.zeros(
                    (1, donors.shape[1], *known[name].shape[1:]), known[name].dtype
                )
            elif name not in new:
                new[name] = known[name][donors]
        return {
            name: np.concatenate([np.broadcast_to(known[name], (len(v), *known[name].shape)), v], 1)
            for name, v in new.items()
        }

    def _future_units(
        self, snapshot: Snapshot, unit: str, future: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Data]:
        """Return the rows of resampled units, and the columns that do not come from those rows."""
        known = snapshot.enrolled
        [enrolled] = self.subject_rows.enrolled(known)
        units = donors_for(snapshot, enrolled, (future,), rng)
        copies, donors = np.nonzero(units[:, None] == known[unit])
        new = {name: known[name][units][None] for name in self.subject_rows.per_unit}
        return donors[None], new | {unit: enrolled + copies[None]}

    def _planned(
        self, covariates: list[str], count: int, future: int, rng: np.random.Generator
    ) -> Data:
        """Return the user's `future_covariates` for each of `count` completions."""
        if self.future_covariates is None or not future:
            return {}
        names = self.subject_rows.names
        planned = [
            draw_columns(self.future_covariates, rng, future, "future_covariates", names)
            for _ in range(count)
        ]
        allowed = covariates if len(self.subject_rows.groups) == 1 else names
        if not (planned[0] and set(planned[0]) <= set(allowed)):
            raise ValueError(
                f"future_covariates returns {listed(planned[0])}; the covariates are "
                f"{listed(covariates)}."
            )
        stacked = {
            k: np.array([columns[k] for columns in planned]) for k in covariates if k in planned[0]
        }
        refuse_new_labels(self.problem, stacked, "future_covariates")
        return stacked


@dataclass(frozen=True)
class FunctionCompletion:
    """A completion by the user's predictive function, whose answers are checked."""

    problem: Problem
    subject_rows: SubjectRows
    function: Callable

    def __call__(
        self, snapshot: Snapshot, points: np.ndarray, rows: Rows, rng: np.random.Generator
    ) -> Iterator[Batch]:
        values = constrained_values(self.problem, snapshot.data, points)
        known, subject_rows = snapshot.enrolled, self.subject_rows
        final = {
            name: n for group, n in zip(subject_rows.groups, rows, strict=True) for name in group
        }
        names, open_rows = (
            [*subject_rows.names, *subject_rows.per_unit],
            _open_rows(snapshot, subject_rows),
        )
        given, n = known, final
        if len(rows) == 1:
            given, n = known | {"pending": open_rows[names[0]]}, rows[0]  # type: ignore[assignment]
        if snapshot.future is not None:
            given = given | {
                "future_arms": snapshot.future[: rows[0] - subject_rows.enrolled(known)[0]]
            }
        # With units, each completion may have a shape of its own.
        for piece in pieces(
            len(points), sum(rows) if subject_rows.unit is None else VALUES_PER_PIECE
        ):
            completed = []
            for m in range(piece.start, piece.stop):
                parameters = {name: draws[m] for name, draws in values.items()}
                result = call(self.function, rng, copied(given), parameters, n)
                completed.append(as_data(result, "the predictive function", needed=names))
            if subject_rows.unit is not None:
                final = dict.fromkeys(
                    subject_rows.names, len(completed[0].get(subject_rows.unit, ()))
                )
                final |= dict.fromkeys(subject_rows.per_unit, rows[0])
            columns = {
                name: _stacked(name, completed, known[name], open_rows.get(name), final[name])
                for name in names
            }
            yield Batch.of(known, len(completed)).with_columns(**columns)


def _open_rows(snapshot: Snapshot, subject_rows: SubjectRows) -> Data:
    """Return, by name, the rows that have an outcome to fill in."""
    known, found = snapshot.enrolled, Data()
    for group in subject_rows.groups:
        rows = rows_with({name: np.isnan(known[name]) for name in group}, group, known)
        found |= dict.fromkeys(group, rows | snapshot.pending if subject_rows.censoring else rows)
    return found


def _stacked(
    name: str, completed: list[Data], known: np.ndarray, open_rows: np.ndarray | None, rows: int
) -> np.ndarray:
    """Return one column of all the completions, if each kept its shape and its observed values."""
    shape = (rows, *known.shape[1:])
    if any(name not in data or data[name].shape != shape for data in completed):
        raise ValueError(
            f"The predictive function must return {name!r} with shape {shape}: the enrolled "
            "subjects' rows, then the future ones."
        )
    column = np.array([data[name] for data in completed])
    gaps = np.isnan(known)
    fixed = ~gaps if gaps.any() or open_rows is None else ~open_rows
    if not (column[:, : len(known)][:, fixed] == known[fixed]).all():
        raise ValueError(
            f"The predictive function changed observed values of {name!r}. Keep the enrolled "
            "subjects first and in order, and change only those marked in data['pending']."
        )
    return column
