"""One data set's posterior density as importance sampling evaluates it, and its first proposal."""

import itertools
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.posterior.compiler import Kernel, evaluate_points, prepared_row
from pymc_gpdesign.posterior.methods.parts.hierarchical.marginal import draw_effects, kernel_address
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    factorize_curvature,
    half_log_det,
    squared_mahalanobis,
)
from pymc_gpdesign.posterior.methods.parts.log_density import LogDensity
from pymc_gpdesign.posterior.methods.parts.modes.mode_search import (
    NEGLIGIBLE_LOG_MASS,
    search_around_mode,
)
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, maximize
from pymc_gpdesign.posterior.methods.parts.sampling.proposal import Component
from pymc_gpdesign.posterior.model import Batch, Data

# Differences a standard deviation wide see the curvature that kinks add up to.
DIFFERENCE_STEP = 1.0
TOLERANCE, MAX_EVALUATIONS = 0.2, 60
MAX_MAXIMIZATIONS = 10
# If the target depends on more effects than this, the proposal covers none of them.
MAX_PROPOSED_EFFECTS = 16


class _Mode(NamedTuple):
    """A mode, with its mass by Laplace's approximation and the factor of its curvature."""

    log_mass: float
    point: np.ndarray
    cholesky: np.ndarray


class ImportanceDensity:
    """The posterior density of one data set, over the coordinates that the proposal covers.

    Those are the parameters that are not integrated out, and then the standardized effects that the
    target depends on. Other effects are drawn from their normal approximations, and enter the
    weights.

    Parameters
    ----------
    log_density, row
        The log density, and the data set's position in it.
    logp_kernel : Kernel or None
        The model's kernel without derivatives, or None if effects are integrated out.

    Attributes
    ----------
    size : int
        The number of coordinates.
    cost : int
        That of one evaluation, as in `LogDensity`.
    parameter_count : int
        The number of the model's parameters, with all the effects.
    """

    def __init__(
        self, log_density: LogDensity, row: int, logp_kernel: Kernel | None, data: Data
    ) -> None:
        self._log_density, self._start = log_density, log_density.starts[row]
        self._prepared = prepared_row(log_density.prepare, log_density.rows[row])
        if logp_kernel is not None:
            [packed] = logp_kernel.rows(Batch.of(data))
            self._logp_evaluate = logp_kernel.evaluate
            self._logp_prepared = prepared_row(logp_kernel.prepare, packed)
        in_target = np.flatnonzero(log_density.effects_in_target[row])
        is_few = in_target.size <= MAX_PROPOSED_EFFECTS
        self._proposed_effects = in_target if is_few else in_target[:0]
        self.size = self._start.size + self._proposed_effects.size
        self.cost = log_density.cost
        self.parameter_count = self._start.size + log_density.effect_count

    def at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a row for each point: the log density, the target, and all the parameters."""
        effect_count, shared = self._log_density.effect_count, self._start.size
        if effect_count:
            proposed = points[:, shared:]
            standardized = rng.standard_normal((len(points), effect_count))
            standardized[:, self._proposed_effects] = proposed
            inputs = np.hstack([points[:, :shared], standardized])
            values = evaluate_points(kernel_address(draw_effects), self._prepared, inputs)
            # These were not drawn from the standard normal density that `draw_effects` divides by.
            values[:, 0] -= (proposed**2).sum(axis=1) / 2
        else:
            outputs = evaluate_points(self._logp_evaluate, self._logp_prepared, points)
            values = np.hstack([outputs, points])
        is_undefined = ~np.isfinite(values[:, 0] + values[:, 1])
        values[is_undefined, :2] = -np.inf, 0.0
        return values

    def components_at_modes(self) -> list[Component]:
        """Return a rough component for each mode that matters, the one with most mass first."""
        evaluate, is_marginal = self._log_density.evaluate, self._log_density.effect_count > 0
        no_contrasts = np.empty((0, self._start.size))
        starts, modes = [self._start], list[_Mode]()
        for start in itertools.islice(starts, MAX_MAXIMIZATIONS):  # each new mode adds starts
            x = start.copy()
            logp, cholesky = self._maximize(x)
            if np.isfinite(logp) and all(
                squared_mahalanobis(x, mode.point, mode.cholesky) > 1 for mode in modes
            ):
                modes.append(_Mode(logp - half_log_det(cholesky), x, cholesky))
                more_starts, _ = search_around_mode(
                    evaluate, self._prepared, x, logp, cholesky, is_marginal, no_contrasts
                )
                starts += list(more_starts)
        modes.sort(key=lambda mode: -mode.log_mass)
        return [
            self._component_at(mode)
            for mode in modes
            if mode.log_mass - modes[0].log_mass > -NEGLIGIBLE_LOG_MASS
        ]

    def _maximize(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Move `x` uphill, and return the log density and the curvature's factor where it ends.

        The search need not converge, since the proposal adapts afterwards.
        """
        p = x.size
        objective = Objective(self._log_density.evaluate, DIFFERENCE_STEP, True, MAX_EVALUATIONS)
        cholesky = np.zeros((p, p))
        converged, output = maximize(objective, self._prepared, x, cholesky, TOLERANCE)
        hessian = output[2 * p + 2 :]
        if converged or (hessian.size and factorize_curvature(hessian, 0.0, 0.0, cholesky)):
            return output[0], cholesky
        diagonal = np.abs(hessian[:: p + 1]) if hessian.size else np.ones(p)
        is_usable = (diagonal > 0) & (diagonal < np.inf)
        return output[0], np.diag(np.sqrt(np.where(is_usable, diagonal, 1)))

    def _component_at(self, mode: _Mode) -> Component:
        """Return the component with the mode's curvature, and a unit scale for each effect."""
        inverse = np.linalg.inv(mode.cholesky)
        covariance, shared_scale = inverse.T @ inverse, np.zeros_like(mode.cholesky)
        if not factorize_curvature(-covariance.ravel(), 0.0, 0.0, shared_scale):
            shared_scale = np.diag(1 / mode.cholesky.diagonal())
        shared = mode.point.size
        mean, scale = np.zeros(self.size), np.eye(self.size)
        mean[:shared], scale[:shared, :shared] = mode.point, shared_scale
        return Component(mean, scale)
