"""The learning rate that gives the target the variance of its M-estimator.

With A the Hessian of the loss, B the sum of the outer products of the subjects' scores and g the
target's gradient, all at the minimum of the loss, that rate is g'A^-1 g / g'A^-1 B A^-1 g.

No one rate does that for several targets. They get Shaby's open-faced sandwich: the posterior at an
average rate is stretched about that minimum, so that its covariance becomes A^-1 B A^-1.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    UnsuitableMethodError,
    call_evaluate,
    call_prepare,
    derivatives_of,
    gradient_of,
)
from pymc_gpdesign.posterior.cox import with_two_arm_shortcut
from pymc_gpdesign.posterior.methods.interface import Sampler
from pymc_gpdesign.posterior.methods.parts.newton import (
    Objective,
    copy_into,
    dot,
    maximize,
    shifted,
    solve,
)
from pymc_gpdesign.posterior.methods.parts.smoothness import has_kinks
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    Batch,
    Data,
    Layout,
    ModelGraph,
    Problem,
    depends_on,
    layouts_of,
)

OTHER_RATES = "Give learning_rate as a number, as MedianRate, or as a function of the data."


@dataclass(frozen=True)
class SandwichRate:
    problem: Problem
    subject_names: tuple[str, ...]

    def __call__(self, batch: Batch) -> np.ndarray:
        return self._rates(batch, 1.0)

    def check(self, pilots: list[Data]) -> None:
        for data in pilots:
            batch = self._resolve(Batch.of(data), 1.0)
            layout = self.problem.layout(data)
            if has_kinks(self._derivatives(layout), batch[0], layout.start):
                raise ValueError(f"'sandwich' needs a smooth loss; this has kinks. {OTHER_RATES}")
        rates = np.array(
            [[self._rates(Batch.of(d), w).flat[0] for w in (1.0, 2.0)] for d in pilots]
        )
        rates = rates[np.isfinite(rates[:, 0])]
        if not rates.size:
            raise ValueError(
                "'sandwich' found no unique minimum of the loss on any pilot data set: the loss "
                f"alone must identify the target and its other parameters. {OTHER_RATES}"
            )
        if not np.allclose(rates[:, 0], rates[:, 1], rtol=1e-3):
            raise ValueError(
                "'sandwich' needs omega to multiply the loss, as in "
                "pm.Potential('loss', -omega * loss.sum())."
            )

    def _resolve(self, batch: Batch, omega: float) -> Batch:
        return self.problem.resolve(batch.with_columns(**{LEARNING_RATE: np.array([omega])}))

    def _derivatives(self, layout: Layout) -> Derivatives:
        graph = self.problem.graph
        try:
            return derivatives_of(
                graph, layout, "loss", lambda: _gain(graph), graph.target, hessian=True
            )
        except UnsuitableMethodError as error:
            raise ValueError(
                "'sandwich' needs a loss with two derivatives in continuous parameters. "
                + OTHER_RATES
            ) from error

    def _rates(self, batch: Batch, omega: float) -> np.ndarray:
        parts = []
        for rows, part, layout in layouts_of(self.problem.graph).split(self._resolve(batch, omega)):
            derivatives = self._derivatives(layout)
            kernel = derivatives.kernel
            names = [name for name in kernel.names if name in self.subject_names]
            lengths = {part.columns[name].shape[1] for name in names}
            if len(lengths) != 1:
                raise ValueError(
                    f"'sandwich' needs one row per subject in all of {listed(names)}, but their "
                    "lengths differ. Stack the groups, with a column that names the group."
                )
            centres = np.tile(layout.start, (part.size, 1))
            factors, meats, slopes = _sandwich_rows(
                kernel.prepare,
                Objective.exact(derivatives),
                kernel.rows(part),
                centres,
                np.array([part.columns[name].ndim - 1 for name in kernel.names]),
                np.array([name in names for name in kernel.names], np.int64),
                lengths.pop(),
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                if self.problem.graph.adjusted:
                    parts.append((rows, _open_faced(centres, factors, meats)))
                else:
                    parts.append((rows, _scalar_rates(factors, meats, slopes)))
        if len({own.shape[1:] for _, own in parts}) > 1:
            raise ValueError(
                "With several targets, 'sandwich' needs the same parameters in every data set. "
                + OTHER_RATES
            )
        rates = np.empty((batch.size, *parts[0][1].shape[1:]))
        for rows, own in parts:
            rates[rows] = own
        return rates


def _scalar_rates(factors: np.ndarray, meats: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    white = np.linalg.solve(factors, slopes[..., None])
    influence = np.linalg.solve(factors.mT, white)
    rates = (white.mT @ white / (influence.mT @ meats @ influence)).ravel()
    return np.where((rates > 0) & (rates < np.inf), rates, np.nan)


def _open_faced(centres: np.ndarray, factors: np.ndarray, meats: np.ndarray) -> np.ndarray:
    """Rows of the rate, the centre and the stretch. `factors` are Cholesky's, of A."""
    inverse = np.linalg.inv(factors)
    white = inverse @ meats @ inverse.mT
    in_loss = meats.diagonal(axis1=1, axis2=2) > 1e-18 * factors.diagonal(axis1=1, axis2=2) ** 2
    rates = in_loss.sum(axis=1) / white.trace(axis1=1, axis2=2)
    unstretched = ~in_loss[:, None] * np.eye(centres.shape[1])
    values, vectors = np.linalg.eigh(np.nan_to_num(rates[:, None, None] * white) + unstretched)
    root = vectors * np.sqrt(values.clip(min=0))[:, None] @ vectors.mT
    stretches = (inverse.mT @ root @ factors.mT).reshape(len(centres), -1)
    return np.column_stack([rates, centres, stretches])


def adjusted(
    sampler: Callable[[int], Sampler | None], adjustments: np.ndarray
) -> Callable[[int], Sampler | None]:
    """A fit's draws, stretched as its targets were."""

    def stretched(row: int, plain: Sampler, rng: np.random.Generator, count: int) -> np.ndarray:
        points = plain(rng, count)
        centre, stretch = np.split(adjustments[row], [points.shape[1]])
        return centre + (points - centre) @ stretch.reshape(centre.size, -1).T

    return lambda row: (plain := sampler(row)) and functools.partial(stretched, row, plain)


def _gain(graph: ModelGraph) -> Variable:
    """Minus the loss."""
    [gain] = gradient_of(graph.logp, [graph.inputs[LEARNING_RATE]])
    for value in graph.values:
        if not depends_on([gain], [value]):
            if depends_on([graph.target], [value]):
                raise ValueError(f"'sandwich' needs the target to enter the loss. {OTHER_RATES}")
            gain -= (value**2).sum()  # holds still what the loss does not involve
    return with_two_arm_shortcut(gain, graph)


@compiled
def _subset(
    row: np.ndarray, ranks: np.ndarray, by_subject: np.ndarray, subject: int, alone: bool
) -> np.ndarray:
    """Packed data with only this subject, or with everyone else."""
    size = row.size
    out = np.empty(size)
    read = written = 0
    for j in range(ranks.size):
        length = 1
        for axis in range(ranks[j]):
            out[written + axis] = row[read + axis]
            length *= int(row[read + axis])
        values = row[read + ranks[j] : read + ranks[j] + length]
        before, after = values, values[:0]
        if by_subject[j]:
            subjects = int(row[read])
            start, end = subject * length // subjects, (subject + 1) * length // subjects
            before, after = (values[start:end], after) if alone else (values[:start], values[end:])
            out[written] = 1 if alone else subjects - 1
        read += ranks[j] + length
        written += ranks[j]
        copy_into(out[written:], before)
        copy_into(out[written + before.size :], after)
        written += before.size + after.size
    return out[:written]


@compiled
def _sandwich_rows(
    prepare: int,
    objective: Objective,
    rows: np.ndarray,
    points: np.ndarray,
    ranks: np.ndarray,
    by_subject: np.ndarray,
    subjects: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moves the points to the minima. Returns the factors of A, B and g; B is 0 on failure."""
    (count, p), evaluate = points.shape, objective.evaluate
    factors, meats, slopes = np.zeros((count, p, p)), np.zeros((count, p, p)), np.zeros((count, p))
    for i in range(count):
        prepared, x, factor = call_prepare(prepare, rows[i]), points[i], factors[i]
        converged, here = maximize(objective, prepared, x, factor, 1e-6)
        if not converged or subjects < 2:
            for j in range(p):
                copy_into(factor[j], np.zeros(p))
                factor[j, j] = 1.0
            continue
        slope = slopes[i]
        copy_into(slope, here[p + 2 : 2 * p + 2])
        influence = solve(factor, slope)
        naive = dot(slope, influence)
        # A subject's score is the gradient on that subject alone if the loss is a sum over
        # subjects. If not (Cox), it is the change on leaving the subject out, at n times the cost.
        nearby = shifted(x, 1 / np.sqrt(naive), influence)
        whole = dot(influence, call_evaluate(evaluate, nearby, prepared)[1:])
        additive = True
        for subject in (0, subjects // 2, subjects - 1):
            parts = 0.0
            for alone in (True, False):
                part = call_prepare(prepare, _subset(rows[i], ranks, by_subject, subject, alone))
                parts += dot(influence, call_evaluate(evaluate, nearby, part)[1:])
            additive &= abs(parts - whole) < 1e-9 * abs(whole)
        for alone in (additive, False):
            total = squares = 0.0
            copy_into(meats[i].ravel(), np.zeros(p * p))
            for subject in range(subjects):
                part = call_prepare(prepare, _subset(rows[i], ranks, by_subject, subject, alone))
                scores = call_evaluate(evaluate, x, part)[1:]
                score = dot(influence, scores)
                total += score
                squares += score**2
                for j in range(p):
                    for k in range(p):
                        meats[i, j, k] += scores[j] * scores[k]
            if not alone or (squares > 0 and total**2 < 1e-8 * squares):
                break
    return factors, meats, slopes
