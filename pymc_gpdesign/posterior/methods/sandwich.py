"""The learning rate that gives the target the variance of its M-estimator.

With A the Hessian of the loss, B the sum of the outer products of the units' scores and g the
target's gradient, all at the minimum of the loss, that rate is g'A^-1 g / g'A^-1 B A^-1 g.

No one rate does that for several targets. They get Shaby's open-faced sandwich: the posterior at an
average rate is stretched about that minimum, so that its covariance becomes A^-1 B A^-1.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    UnsuitableMethodError,
    call_prepare,
    derivatives_of,
    gradient_of,
    prepared_row,
)
from pymc_gpdesign.posterior.cox import with_two_arm_shortcut
from pymc_gpdesign.posterior.methods.interface import Sampler
from pymc_gpdesign.posterior.methods.parts.newton import (
    Objective,
    dot,
    maximize,
    shifted,
    solve,
)
from pymc_gpdesign.posterior.methods.parts.scores import Packing, meat
from pymc_gpdesign.posterior.methods.parts.secants import across_kinks
from pymc_gpdesign.posterior.methods.parts.smoothness import has_kinks
from pymc_gpdesign.posterior.methods.parts.units import Units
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
MOST_PROBED = 4


@dataclass(frozen=True)
class SandwichRate:
    """If it `corrects` for a small sample, a smooth loss gets HC3, and one with kinks HC1."""

    units: Units
    corrects: bool

    @property
    def problem(self) -> Problem:
        return self.units.problem

    def __call__(self, batch: Batch) -> np.ndarray:
        return self._rates(batch, 1.0)

    def check(self, pilots: list[Data]) -> None:
        self._has_kinks(pilots)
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
                "'sandwich' needs a loss with a gradient in continuous parameters. " + OTHER_RATES
            ) from error

    def _has_kinks(self, examples: Iterable[Data]) -> bool:
        """A trait of the loss, which the first data that it meets settle."""

        def probe(data: Data) -> bool:
            layout, resolved = self.problem.layout(data), self._resolve(Batch.of(data), 1.0)[0]
            return has_kinks(self._derivatives(layout), resolved, layout.start)

        return self.problem.graph.once("kinked loss", lambda: any(map(probe, examples)))

    def _sandwiches(
        self,
        batch: Batch,
        tables: list[np.ndarray],
        groups: list[list[str]],
        layout: Layout,
        kinked: bool,
    ) -> list[np.ndarray]:
        """The minima, the factors of A, B and g. B is 0 where there is no minimum."""
        derivatives, p, found = self._derivatives(layout), layout.size, []
        kernel, group_of = (
            derivatives.kernel,
            {name: k for k, own in enumerate(groups) for name in own},
        )
        columns = batch.columns | kernel.lengths
        packing = Packing(
            kernel.prepare,
            kernel.evaluate,
            np.array([columns[name].ndim - 1 for name in kernel.names]),
            np.array([group_of.get(name, -1) for name in kernel.names]),
        )
        for row, units in zip(kernel.rows(batch), tables, strict=True):
            x, own = layout.start.copy(), None
            if len(units) > 1 and kinked:
                own = self._across_kinks(packing, row, units, x)
            elif len(units) > 1:
                converged, *parts = _at_the_minimum(
                    packing, Objective.exact(derivatives), row, units, x, self.corrects
                )
                own = parts if converged else None
            found.append((x, *(own or (np.eye(p), np.zeros((p, p)), np.zeros(p)))))
        return [np.array(each) for each in zip(*found, strict=True)]

    def _across_kinks(
        self, packing: Packing, row: np.ndarray, units: np.ndarray, x: np.ndarray
    ) -> Any:
        raised = len(units) / max(len(units) - x.size, 1) if self.corrects else 1

        def meat_at(point: np.ndarray, step: np.ndarray) -> np.ndarray:
            return raised * meat(packing, row, units, point, step, np.empty((0, 0)))

        return across_kinks(
            packing.evaluate, prepared_row(packing.prepare, row), x, len(units), meat_at
        )

    def _rates(self, batch: Batch, omega: float) -> np.ndarray:
        parts, groups = [], self.units.groups(batch[0])
        kinked = self._has_kinks(batch[i] for i in range(min(batch.size, MOST_PROBED)))
        ordered, tables = self.units.in_order(batch, groups)
        for rows, part, layout in layouts_of(self.problem.graph).split(
            self._resolve(ordered, omega)
        ):
            units = [tables[i] for i in np.arange(batch.size)[rows]]
            centres, factors, meats, slopes = self._sandwiches(part, units, groups, layout, kinked)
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
def _at_the_minimum(
    packing: Packing,
    objective: Objective,
    row: np.ndarray,
    units: np.ndarray,
    x: np.ndarray,
    corrects: bool,
) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]:
    """Of a smooth loss, to which `x` moves: whether it has one, the factor of A, B and g."""
    p = x.size
    factor = np.zeros((p, p))
    converged, here = maximize(objective, call_prepare(packing.prepare, row), x, factor, 1e-6)
    slope = here[p + 2 : 2 * p + 2]
    if not converged:
        return False, factor, factor, slope
    influence = solve(factor, slope)
    step = shifted(np.zeros(p), 1 / np.sqrt(dot(slope, influence)), influence)
    return (
        True,
        factor,
        meat(packing, row, units, x, step, factor if corrects else np.empty((0, 0))),
        slope,
    )
