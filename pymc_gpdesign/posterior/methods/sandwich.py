"""The learning rate that gives the target the variance of its M-estimator.

With A the Hessian of the loss, B the sum of the outer products of the subjects' scores and g the
target's gradient, all at the minimum of the loss, that rate is g'A^-1 g / g'A^-1 B A^-1 g.
"""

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
        rates = np.array([[self._rates(Batch.of(d), w)[0] for w in (1.0, 2.0)] for d in pilots])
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
            return derivatives_of(graph, layout, "loss", lambda: _gain(graph), hessian=True)
        except UnsuitableMethodError as error:
            raise ValueError(
                "'sandwich' needs a loss with two derivatives in continuous parameters. "
                + OTHER_RATES
            ) from error

    def _rates(self, batch: Batch, omega: float) -> np.ndarray:
        rates = np.empty(batch.size)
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
            rates[rows] = _sandwich_rows(
                kernel.prepare,
                Objective.exact(derivatives),
                kernel.rows(part),
                np.tile(layout.start, (part.size, 1)),
                np.array([part.columns[name].ndim - 1 for name in kernel.names]),
                np.array([name in names for name in kernel.names], np.int64),
                lengths.pop(),
            )
        return rates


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
) -> np.ndarray:
    (count, p), evaluate = points.shape, objective.evaluate
    rates = np.full(count, np.nan)
    factor = np.zeros((p, p))
    for i in range(count):
        prepared, x = call_prepare(prepare, rows[i]), points[i]
        converged, here = maximize(objective, prepared, x, factor, 1e-6)
        if not converged or subjects < 2:
            continue
        slope = here[p + 2 : 2 * p + 2]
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
            for subject in range(subjects):
                part = call_prepare(prepare, _subset(rows[i], ranks, by_subject, subject, alone))
                score = dot(influence, call_evaluate(evaluate, x, part)[1:])
                total += score
                squares += score**2
            if not alone or (squares > 0 and total**2 < 1e-8 * squares):
                break
        if squares > 0:
            rates[i] = naive / squares
    return rates
