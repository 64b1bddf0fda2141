"""Features from a few Newton steps, with a curvature that all data sets share.

The steps end near a data set's mode. There the log density along each contrast's line gives nearly
the signed likelihood root. Where a model has random effects, their hyperparameters are held still,
and the scores for those stand in for the estimates of the variances.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    call_evaluate,
    call_prepare,
    evaluate_points,
    prepared_row,
)
from pymc_gpdesign.posterior.methods import (
    copy_into,
    dot,
    field_of,
    has_large_field,
    logp_derivatives,
    select_contrast,
    shifted,
)
from pymc_gpdesign.posterior.model import Batch, Layout, Problem, split_flat

STEPS, HALVINGS = 4, 5
# The steps end once the next would be shorter than this many standard deviations.
CONVERGED = 0.05
# In standard deviations: where the log density is read on a contrast's line, and the furthest
# bound.
SHOULDER, FURTHEST_BOUND = 2.0, 4.0
# A contrast's value and sd, the log density's fall at each shoulder, and a root for each bound.
LINE_FEATURES = 6
# A longer variable is summarized, and not listed.
MOST_LISTED = 10
# The first differences for the curvature, on the unconstrained scale. Later ones span an sd, so
# that they bridge kinks.
FIRST_DIFFERENCE, CURVATURE_ROUNDS = 0.02, 3
# The curvature is averaged over as many data sets as take about this many gradients.
GRADIENTS_FOR_CURVATURE = 1000


class Steps(NamedTuple):
    """Where the steps end, with a row for each data set.

    Attributes
    ----------
    points, gradients : ndarray
        The unconstrained parameters, and the log density's gradient there.
    fit : ndarray
        The log density, and the length in sds of the step that would come next.
    lines : ndarray
        Over (data set, contrast, feature).
    slopes : ndarray
        Over (data set, contrast, parameter): the gradient's change along the contrast's line. For a
        held parameter, that tells how the contrast's estimate would move with it.
    """

    points: np.ndarray
    gradients: np.ndarray
    fit: np.ndarray
    lines: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class NewtonFeatures:
    """The start and the inverse curvature of the steps, for parameters of one layout.

    Attributes
    ----------
    start : ndarray
        A point that is typical of the posteriors.
    covariance : ndarray
        The inverse of the mean curvature, with zeros for the parameters that are held.
    held : ndarray of bool
        The hyperparameters of any random effects.
    """

    start: np.ndarray
    covariance: np.ndarray
    held: np.ndarray

    @classmethod
    def from_pilots(
        cls, problem: Problem, batch: Batch, layout: Layout, points: np.ndarray
    ) -> "NewtonFeatures":
        """Return the steps for data like these, which have one of these posterior `points` each."""
        held = np.zeros(layout.size, bool)
        if has_large_field(problem, layout):
            held[field_of(problem, layout).hyperparameters] = True
        kernel = logp_derivatives(problem, batch, layout, hessian=False).kernel
        rows = kernel.rows(batch)[: max(GRADIENTS_FOR_CURVATURE // layout.size, 1)]
        prepared = [prepared_row(kernel.prepare, row) for row in rows]
        start, free = np.median(points, axis=0), np.flatnonzero(~held)
        modes, differences = np.tile(start, (len(rows), 1)), np.full(free.size, FIRST_DIFFERENCE)
        for _ in range(CURVATURE_ROUNDS):
            moves = np.eye(layout.size)[free] * differences[:, None]
            changes = [
                evaluate_points(kernel.evaluate, data, mode - moves)[:, 1 + free]
                - evaluate_points(kernel.evaluate, data, mode + moves)[:, 1 + free]
                for data, mode in zip(prepared, modes, strict=True)
            ]
            curvature = np.nan_to_num(np.mean(changes, axis=0), posinf=0, neginf=0)
            curvature, differences = _positive_definite(curvature / (2 * differences[:, None]))
            covariance = np.zeros((layout.size, layout.size))
            covariance[np.ix_(free, free)] = np.linalg.inv(curvature)
            features = cls(start, covariance, held)
            modes = features._steps(problem, batch, layout).points[: len(rows)]
        return features

    def of(self, problem: Problem, batch: Batch, layout: Layout) -> np.ndarray:
        """Return a row of features for each data set."""
        steps = self._steps(problem, batch, layout)
        by_contrast = np.concatenate([steps.lines, steps.slopes[..., self.held]], axis=2)
        columns = [steps.fit, by_contrast.reshape(batch.size, -1)]
        by_parameter = np.where(self.held, steps.gradients, steps.points)
        for values in split_flat(by_parameter, layout.shapes):
            values = values.reshape(batch.size, -1)
            if values.shape[1] > MOST_LISTED:
                values = np.column_stack([values.mean(axis=1), values.std(axis=1)])
            columns.append(values)
        return np.hstack(columns)

    def _steps(self, problem: Problem, batch: Batch, layout: Layout) -> Steps:
        kernel, count = logp_derivatives(problem, batch, layout, hessian=False).kernel, batch.size
        weights, bounds = problem.questions.weights, problem.questions.bounds
        steps = Steps(
            np.tile(self.start, (count, 1)),
            np.empty((count, layout.size)),
            np.empty((count, 2)),
            np.zeros((count, len(bounds), LINE_FEATURES)),
            np.zeros((count, len(bounds), layout.size)),
        )
        rows = kernel.rows(batch)
        _take_steps(kernel.prepare, kernel.evaluate, rows, self.covariance, weights, bounds, steps)
        return steps


def _positive_definite(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest matrix that can serve as a curvature, and each conditional sd under it."""
    diagonal = np.abs(curvature.diagonal())
    sds = np.where(diagonal > 0, diagonal, 1) ** -0.5
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2 * np.outer(sds, sds))
    return (vectors * np.abs(values).clip(min=1e-8)) @ vectors.T / np.outer(sds, sds), sds


@compiled
def _times(covariance: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return a symmetric matrix times a vector. It goes row by row, as that loop vectorizes."""
    product = np.zeros(len(covariance))
    for i in range(len(covariance)):
        row, factor = covariance[i], vector[i]
        if factor != 0:
            for j in range(product.size):
                product[j] += factor * row[j]
    return product


@compiled
def _take_steps(
    prepare: int,
    evaluate: int,
    rows: np.ndarray,
    covariance: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    steps: Steps,
) -> None:
    """Fill in `steps`, whose points are at the start."""
    p = len(covariance)
    for i in range(len(rows)):
        prepared, x = call_prepare(prepare, rows[i]), steps.points[i]
        output = call_evaluate(evaluate, x, prepared)
        step = _times(covariance, output[1:])
        for _ in range(STEPS):
            for halving in range(HALVINGS):
                moved = shifted(x, 0.5**halving, step)
                moved_output = call_evaluate(evaluate, moved, prepared)
                if moved_output[0] >= output[0] - 1e-9:
                    copy_into(x, moved)
                    output = moved_output
                    break
            step = _times(covariance, output[1:])
            if dot(step, output[1:]) < CONVERGED**2:
                break
        copy_into(steps.gradients[i], output[1 : p + 1])
        steps.fit[i, 0], steps.fit[i, 1] = output[0], np.sqrt(abs(dot(step, output[1:])))
        for contrast in range(len(bounds)):
            output = select_contrast(evaluate, prepared, x, output, weights[contrast])
            line, slopes = steps.lines[i, contrast], steps.slopes[i, contrast]
            _read_line(evaluate, prepared, x, output, covariance, bounds[contrast], line, slopes)


@compiled
def _read_line(
    evaluate: int,
    prepared: np.ndarray,
    x: np.ndarray,
    output: np.ndarray,
    covariance: np.ndarray,
    bounds: np.ndarray,
    features: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Write the features of the line from `x` on which the selected contrast changes fastest."""
    p = x.size
    direction, target = _times(covariance, output[p + 2 :]), output[p + 1]
    sd = np.sqrt(dot(direction, output[p + 2 :]))
    # The target is read after the step that is left, which costs no evaluation.
    features[0], features[1] = target + dot(direction, output[1:]), sd
    if not sd > 0:  # the contrast depends on held parameters alone
        return
    for side in range(2):
        z = SHOULDER * (2 * side - 1)
        shoulder = call_evaluate(evaluate, shifted(x, z / sd, direction), prepared)
        features[2 + side] = np.log(max(output[0] - shoulder[0], 1e-3))
        for j in range(p):
            slopes[j] += z * shoulder[1 + j]
        if np.isfinite(bounds[side]):
            z = (bounds[side] - target) / sd
            near = min(max(z, -FURTHEST_BOUND), FURTHEST_BOUND)
            there = call_evaluate(evaluate, shifted(x, near / sd, direction), prepared)
            # The rest of the way to the bound, at the mean slope of the target so far.
            stretch = (bounds[side] - target) / (there[p + 1] - target) if abs(z) > 1e-6 else 1.0
            features[4 + side] = np.sign(z) * np.sqrt(2 * abs(output[0] - there[0])) * stretch
