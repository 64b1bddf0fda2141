"""One data set's density, as importance sampling sees it."""

import itertools

import numpy as np

from pymc_gpdesign.posterior.compiler import Kernel, evaluate_points, prepared_row
from pymc_gpdesign.posterior.methods.parts.marginal import address_for, joint_draw
from pymc_gpdesign.posterior.methods.parts.mixture import Component
from pymc_gpdesign.posterior.methods.parts.newton import (
    Objective,
    factorize,
    half_log_det,
    maximize,
)
from pymc_gpdesign.posterior.methods.parts.scouting import NEGLIGIBLE, scout, squared_distance
from pymc_gpdesign.posterior.methods.parts.surfaces import Surface
from pymc_gpdesign.posterior.model import Batch, Data

# Differences a standard deviation wide see the curvature that kinks add up to.
REACH, TOLERANCE, PATIENCE = 1.0, 0.2, 60
MOST_CLIMBS = 10
MOST_STEERED = 16


class Density:
    """Over `size` coordinates: the surface's, then the standardized effects that the target reads.

    Other effects are drawn from their own fits, and enter the weights.
    """

    def __init__(self, surface: Surface, row: int, values: Kernel | None, data: Data) -> None:
        """`values` is the model's kernel without derivatives, unless the surface has effects."""
        self._surface, self._start = surface, surface.starts[row]
        self._prepared = prepared_row(surface.prepare, surface.rows[row])
        if values is not None:
            self._values = (
                values.evaluate,
                prepared_row(values.prepare, values.rows(Batch.of(data))[0]),
            )
        read = np.flatnonzero(surface.read[row])
        self._steered = read if read.size <= MOST_STEERED else read[:0]
        self.size = self._start.size + self._steered.size
        self.parameters = self._start.size + surface.effects

    def at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Columns for the log density, the target, and all the model's parameters."""
        surface, shared = self._surface, self._start.size
        if surface.effects:
            noise, steered = rng.standard_normal((len(points), surface.effects)), points[:, shared:]
            noise[:, self._steered] = steered
            whole = np.hstack([points[:, :shared], noise])
            values = evaluate_points(address_for(joint_draw), self._prepared, whole)
            values[:, 0] -= (steered**2).sum(axis=1) / 2
        else:
            values = np.hstack([evaluate_points(*self._values, points), points])
        values[~np.isfinite(values[:, 0] + values[:, 1]), :2] = -np.inf, 0.0
        return values

    def rough_components(self) -> list[Component]:
        """One for each mode, the heaviest first. Each mode is scouted from, for others."""
        evaluate, prepared = self._surface.evaluate, self._prepared
        starts, modes = [self._start], list[tuple[float, np.ndarray, np.ndarray]]()
        for start in itertools.islice(starts, MOST_CLIMBS):
            x = start.copy()
            height, factor = self._climb(x)
            if np.isfinite(height) and all(squared_distance(x, *m[1:]) > 1 for m in modes):
                modes.append((height - half_log_det(factor), x, factor))
                marginal, slopes = self._surface.effects > 0, np.empty((0, x.size))
                starts += list(scout(evaluate, prepared, x, height, factor, marginal, slopes)[0])
        modes.sort(key=lambda mode: -mode[0])
        return [self._around(x, f) for mass, x, f in modes if mass - modes[0][0] > -NEGLIGIBLE]

    def _climb(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The height and curvature where it ends, converged or not: the sampler then adapts."""
        objective = Objective(self._surface.evaluate, REACH, True, PATIENCE)
        factor = np.zeros((x.size, x.size))
        converged, here = maximize(objective, self._prepared, x, factor, TOLERANCE)
        hessian = here[2 * x.size + 2 :]
        if not converged and not (hessian.size and factorize(hessian, 0.0, 0.0, factor)):
            curvature = np.abs(hessian[:: x.size + 1]) if hessian.size else np.ones(x.size)
            factor = np.diag(
                np.sqrt(np.where((curvature > 0) & (curvature < np.inf), curvature, 1))
            )
        return here[0], factor

    def _around(self, mode: np.ndarray, factor: np.ndarray) -> Component:
        mean, scale = np.zeros(self.size), np.eye(self.size)
        inverse, lower = np.linalg.inv(factor), np.zeros_like(factor)
        if not factorize(-(inverse.T @ inverse).ravel(), 0.0, 0.0, lower):
            lower = np.diag(1 / factor.diagonal())
        mean[: mode.size], scale[: mode.size, : mode.size] = mode, lower
        return Component(mean, scale)
