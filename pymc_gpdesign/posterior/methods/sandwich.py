"""The learning rate that gives the target the variance of its M-estimator.

With A the Hessian of the loss, B the sum of the outer products of the units' scores (the meat) and
g the target's gradient, all at the minimum of the loss, that rate is g'A^-1 g / g'A^-1 B A^-1 g.

No one rate does that for several targets. They get Shaby's open-faced sandwich: the posterior at an
average rate is stretched about that minimum, so that its covariance becomes A^-1 B A^-1.

References
----------
Shaby (2014), "The open-faced sandwich adjustment for MCMC using estimating functions".
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Variable

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    UnsuitableMethodError,
    call_prepare,
    derivatives_of,
    gradient_of,
    prepared_row,
    with_counted_members,
)
from pymc_gpdesign.posterior.cox import with_two_arm_shortcut
from pymc_gpdesign.posterior.methods.interface import Sampler
from pymc_gpdesign.posterior.methods.parts.learning_rates.kinked_loss import minimize_kinked_loss
from pymc_gpdesign.posterior.methods.parts.learning_rates.scores import LossKernel, sandwich_meat
from pymc_gpdesign.posterior.methods.parts.learning_rates.units import IndependentUnits
from pymc_gpdesign.posterior.methods.parts.linear_algebra import cholesky_solve, dot, shifted
from pymc_gpdesign.posterior.methods.parts.modes.kinks import has_kinks
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, maximize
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

OTHER_RATES = "Give learning_rate as 'bootstrap', a number, or a function of the data."
# The number of data sets on which kinks are looked for.
MAX_KINK_CHECKS = 4


@dataclass(frozen=True)
class SandwichRate:
    """The sandwich learning rate, as a function of a batch of data sets.

    Attributes
    ----------
    corrects : bool
        Whether the meat is corrected for a small sample: as in HC3 for a smooth loss, and as in
        HC1 for one with kinks.
    """

    units: IndependentUnits
    corrects: bool

    @property
    def problem(self) -> Problem:
        return self.units.problem

    def __call__(self, batch: Batch) -> np.ndarray:
        """Return each data set's rate or NaN, and with several targets its adjustment too."""
        return self._rates(batch, 1.0)

    def check(self, pilots: list[Data]) -> None:
        """Raise ValueError unless the loss has a unique minimum, and omega multiplies it."""
        self._has_kinks(pilots)
        try:
            rates = np.array(
                [
                    [self._rates(Batch.of(data), omega).flat[0] for omega in (1.0, 2.0)]
                    for data in pilots
                ]
            )
        except (AssertionError, RuntimeError) as error:  # how compiled code refuses a shape
            raise ValueError(
                "'sandwich' could not evaluate the loss for one unit at a time. It needs a row for "
                "each subject, and no totals. Or give learning_rate as a number or a function."
            ) from error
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
        """Return the kernel of minus the loss and the target, with their derivatives."""
        graph = self.problem.graph
        try:
            objective = graph.once("negative loss", lambda: _negative_loss(graph))
            if not layout.continuous_data:
                objective = graph.once(
                    "counted loss", lambda: with_counted_members(objective, graph)
                )
            return derivatives_of(graph, layout, "loss", objective, graph.target, hessian=True)
        except (UnsuitableMethodError, NullTypeGradError, NotImplementedError) as error:
            raise ValueError(
                "'sandwich' needs a loss with a gradient in continuous parameters. " + OTHER_RATES
            ) from error

    def _has_kinks(self, examples: Iterable[Data]) -> bool:
        """Return whether the loss has kinks. The first call's `examples` settle that for good."""

        def has_kinks_on(data: Data) -> bool:
            layout, resolved = self.problem.layout(data), self._resolve(Batch.of(data), 1.0)[0]
            return has_kinks(self._derivatives(layout), resolved, layout.start)

        return self.problem.graph.once("kinked loss", lambda: any(map(has_kinks_on, examples)))

    def _sandwiches(
        self,
        batch: Batch,
        unit_tables: list[np.ndarray],
        groups: list[list[str]],
        layout: Layout,
        kinked: bool,
    ) -> list[np.ndarray]:
        """Return four arrays over data sets: the minimum, the Cholesky factor of A, B and g.

        B and g are 0 where there is no minimum.
        """
        derivatives, p = self._derivatives(layout), layout.size
        kernel = derivatives.kernel
        group_of = {name: group for group, names in enumerate(groups) for name in names}
        columns = batch.columns | kernel.lengths
        loss = LossKernel(
            kernel.prepare,
            kernel.evaluate,
            np.array([columns[name].ndim - 1 for name in kernel.names]),
            np.array([group_of.get(name, -1) for name in kernel.names]),
        )
        no_minimum, results = (np.eye(p), np.zeros((p, p)), np.zeros(p)), []
        for row, units in zip(kernel.rows(batch), unit_tables, strict=True):
            x = layout.start.copy()
            sandwich: Sequence[np.ndarray] | None = None
            if len(units) > 1 and kinked:
                sandwich = self._minimize_kinked_loss(loss, row, units, x)
            elif len(units) > 1:
                converged, *arrays = _minimize_smooth_loss(
                    loss, Objective.exact(derivatives), row, units, x, self.corrects
                )
                sandwich = arrays if converged else None
            results.append((x, *(sandwich or no_minimum)))
        return [np.array(arrays) for arrays in zip(*results, strict=True)]

    def _minimize_kinked_loss(
        self, loss: LossKernel, row: np.ndarray, units: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Move `x` to the minimum, and return the factor of A, B and g, or None if that fails."""
        hc1_factor = len(units) / max(len(units) - x.size, 1) if self.corrects else 1

        def meat_at(point: np.ndarray, step: np.ndarray) -> np.ndarray:
            return hc1_factor * sandwich_meat(loss, row, units, point, step, np.empty((0, 0)))

        prepared = prepared_row(loss.prepare, row)
        return minimize_kinked_loss(loss.evaluate, prepared, x, len(units), meat_at)

    def _rates(self, batch: Batch, omega: float) -> np.ndarray:
        """Return the rates from the loss at this `omega`, which should make no difference."""
        groups = self.units.groups(batch[0])
        kinked = self._has_kinks(batch[i] for i in range(min(batch.size, MAX_KINK_CHECKS)))
        ordered, unit_tables = self.units.in_order(batch, groups)
        resolved, by_layout = self._resolve(ordered, omega), []
        for rows, part, layout in layouts_of(self.problem.graph).split(resolved):
            tables = [unit_tables[i] for i in np.arange(batch.size)[rows]]
            if not layout.continuous_data:
                tables = self.units.with_repeats_counted(part, groups, tables)
            minima, choleskys, meats, gradients = self._sandwiches(
                part, tables, groups, layout, kinked
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                if self.problem.graph.adjusted:
                    by_layout.append((rows, _open_faced_adjustments(minima, choleskys, meats)))
                else:
                    by_layout.append((rows, _scalar_rates(choleskys, meats, gradients)))
        shapes = {part_rates.shape[1:] for _, part_rates in by_layout}
        if len(shapes) > 1:
            raise ValueError(
                "With several targets, 'sandwich' needs the same parameters in every data set. "
                + OTHER_RATES
            )
        rates = np.empty((batch.size, *shapes.pop()))
        for rows, part_rates in by_layout:
            rates[rows] = part_rates
        return rates


def _scalar_rates(choleskys: np.ndarray, meats: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return g'A^-1 g / g'A^-1 B A^-1 g for each data set, or NaN unless positive and finite."""
    whitened = np.linalg.solve(choleskys, gradients[..., None])
    influence = np.linalg.solve(choleskys.mT, whitened)
    posterior_variance = whitened.mT @ whitened  # at a rate of 1
    sandwich_variance = influence.mT @ meats @ influence
    rates = (posterior_variance / sandwich_variance).ravel()
    return np.where((rates > 0) & (rates < np.inf), rates, np.nan)


def _open_faced_adjustments(
    minima: np.ndarray, choleskys: np.ndarray, meats: np.ndarray
) -> np.ndarray:
    """Return a row for each data set: the average rate, the minimum, and the flattened stretch."""
    inverses = np.linalg.inv(choleskys)
    whitened_meats = inverses @ meats @ inverses.mT
    # Parameters that the loss does not involve have no scores, and are not stretched.
    in_loss = meats.diagonal(axis1=1, axis2=2) > 1e-18 * choleskys.diagonal(axis1=1, axis2=2) ** 2
    unstretched = ~in_loss[:, None] * np.eye(minima.shape[1])
    rates = in_loss.sum(axis=1) / whitened_meats.trace(axis1=1, axis2=2)
    variance_ratios = np.nan_to_num(rates[:, None, None] * whitened_meats) + unstretched
    eigenvalues, eigenvectors = np.linalg.eigh(variance_ratios)
    square_roots = eigenvectors * np.sqrt(eigenvalues.clip(min=0))[:, None] @ eigenvectors.mT
    stretches = inverses.mT @ square_roots @ choleskys.mT
    return np.column_stack([rates, minima, stretches.reshape(len(minima), -1)])


def stretched(points: np.ndarray, adjustment: np.ndarray) -> np.ndarray:
    """Return rows of unconstrained points, stretched about the minimum of the loss.

    `adjustment` holds that minimum, and then the flattened stretch.
    """
    centre, stretch = np.split(adjustment, [points.shape[1]])
    return centre + (points - centre) @ stretch.reshape(centre.size, -1).T


def adjusted_sampler(
    sampler: Callable[[int], Sampler | None], adjustments: np.ndarray
) -> Callable[[int], Sampler | None]:
    """Return a fit's `sampler` with its draws stretched as the targets were."""

    def draw_stretched(row: int, draw: Sampler, rng: np.random.Generator, count: int) -> np.ndarray:
        return stretched(draw(rng, count), adjustments[row])

    def sampler_of(row: int) -> Sampler | None:
        draw = sampler(row)
        return None if draw is None else functools.partial(draw_stretched, row, draw)

    return sampler_of


def _negative_loss(graph: ModelGraph) -> Variable:
    """Return minus the loss, which is the log density's derivative in the learning rate."""
    [objective] = gradient_of(graph.logp, [graph.inputs[LEARNING_RATE]])
    for value in graph.values:
        if not depends_on([objective], [value]):
            if depends_on([graph.target], [value]):
                raise ValueError(f"'sandwich' needs the target to enter the loss. {OTHER_RATES}")
            objective -= (value**2).sum()  # holds still what the loss does not involve
    return with_two_arm_shortcut(objective, graph)


@compiled
def _minimize_smooth_loss(
    loss: LossKernel,
    objective: Objective,
    row: np.ndarray,
    units: np.ndarray,
    x: np.ndarray,
    hc3: bool,
) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]:
    """Move `x` to the minimum, and return whether there is one, the factor of A, B and g."""
    p = x.size
    cholesky = np.zeros((p, p))
    converged, output = maximize(objective, call_prepare(loss.prepare, row), x, cholesky, 1e-6)
    target_gradient = output[p + 2 : 2 * p + 2]
    if not converged:
        return False, cholesky, cholesky, target_gradient
    influence = cholesky_solve(cholesky, target_gradient)
    one_sd_step = shifted(np.zeros(p), 1 / np.sqrt(dot(target_gradient, influence)), influence)
    meat = sandwich_meat(loss, row, units, x, one_sd_step, cholesky if hc3 else np.empty((0, 0)))
    return True, cholesky, meat, target_gradient
