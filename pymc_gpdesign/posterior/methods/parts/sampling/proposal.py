"""The proposal of importance sampling: a growing mixture of Student's t distributions.

In d dimensions each component has 4 + d degrees of freedom, since heavier tails would waste most
draws where d is large.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import qmc

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.linear_algebra import dot, factorize_curvature

MIN_SOBOL_POINTS = 2**14


class Component(NamedTuple):
    """A multivariate t distribution.

    Attributes
    ----------
    scale : ndarray
        The lower Cholesky factor of its scale matrix.
    """

    mean: np.ndarray
    scale: np.ndarray

    def widened(self, times: float) -> "Component":
        """Return the component with its standard deviations multiplied by `times`."""
        return Component(self.mean, times * self.scale)

    def refitted(
        self, points: np.ndarray, weights: np.ndarray, *, move_mean: bool = True
    ) -> "Component":
        """Return the component fitted to the weighted moments of `points`.

        Where the effective sample size is small, it stays near what it was.
        """
        return Component(*_shrunk_moments(points, weights, self.mean, self.scale, move_mean))

    def density(self, points: np.ndarray) -> np.ndarray:
        """Return the density, up to a factor that depends on the dimension alone."""
        out = np.zeros(len(points))
        _add_densities(out, points, self.mean[None], self.scale[None], np.ones(1), 1.0)
        return out


class Mixture:
    """A mixture of components, with all the points that have been drawn from it so far.

    Attributes
    ----------
    points : ndarray
        The draws, one per row.
    density : ndarray
        The whole mixture's density at each point, up to a constant, whichever component it was
        drawn from. A component that is added where a weight is large therefore lowers that weight.

    References
    ----------
    Owen and Zhou (2000), "Safe and effective importance sampling".
    """

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.points, self.density = np.empty((0, size)), np.empty(0)
        self._rng, self._unit_length = rng, 0.0
        self._means, self._scales = np.empty((0, size)), np.empty((0, size, size))
        self._counts = np.empty(0)

    def extend(self, components: Sequence[Component], count: int) -> np.ndarray:
        """Add the components, and return `count` new points from each in turn.

        `count` must be a power of 2.
        """
        means, scales = (np.array(parts) for parts in zip(*components, strict=True))
        size, counts = means.shape[1], np.full(len(means), float(count))
        # Any aligned block of a Sobol sequence is itself evenly spread. Each component takes a
        # random block, and reflects it at random in each axis.
        table = _standard_t_points(size, max(MIN_SOBOL_POINTS, 16 * count))
        blocks = table.reshape(-1, count, size)
        uniform = self._rng.random((len(means), 1, 1 + size))
        standard = blocks[(uniform[:, 0, 0] * len(blocks)).astype(int)]
        reflected_scales = scales * np.sign(uniform[:, :, 1:] - 0.5)
        points = (means[:, None] + standard @ reflected_scales.mT).reshape(-1, size)

        # Densities are relative to the first component's, so that they stay in range.
        if not self._unit_length:
            self._unit_length = float(np.exp(np.log(scales[0].diagonal()).mean()))
        _add_densities(self.density, self.points, means, scales, counts, self._unit_length)
        self._means = np.concatenate([self._means, means])
        self._scales = np.concatenate([self._scales, scales])
        self._counts = np.concatenate([self._counts, counts])
        density = np.zeros(len(points))
        _add_densities(density, points, self._means, self._scales, self._counts, self._unit_length)
        self.points = np.concatenate([self.points, points])
        self.density = np.concatenate([self.density, density])
        return points


@functools.lru_cache(maxsize=8)
def _standard_t_points(size: int, count: int) -> np.ndarray:
    """Return scrambled Sobol points, mapped to the standard t distribution in `size` dimensions."""
    degrees_of_freedom = 4 + size
    uniform = qmc.Sobol(size + 1, seed=count).random(count) + 2.0**-31  # so that none is 0
    normal, chi_square = ndtri(uniform[:, :-1]), chdtri(degrees_of_freedom, uniform[:, -1:])
    return normal / np.sqrt(chi_square / degrees_of_freedom)


@compiled
def _add_densities(
    out: np.ndarray,
    points: np.ndarray,
    means: np.ndarray,
    scales: np.ndarray,
    counts: np.ndarray,
    unit_length: float,
) -> None:
    """Add to `out` each component's density at `points`, times its number of draws.

    With squared Mahalanobis distance D, that is in proportion to (1 + D / (4 + d))^-(2 + d).
    """
    count, size = points.shape
    whitened, base = np.empty((size, count)), np.empty(count)
    for c in range(len(means)):  # points run in the inner loops, which vectorize
        constant = counts[c]
        for i in range(count):
            base[i] = 1.0
        for j in range(size):  # forward substitution
            coordinate, mean, inverse_sd = whitened[j], means[c, j], 1 / scales[c, j, j]
            constant *= unit_length * inverse_sd
            for i in range(count):
                coordinate[i] = points[i, j] - mean
            for k in range(j):
                entry, earlier = scales[c, j, k], whitened[k]
                for i in range(count):
                    coordinate[i] -= entry * earlier[i]
            for i in range(count):
                coordinate[i] *= inverse_sd
                base[i] += coordinate[i] * coordinate[i] * (1 / (4 + size))
        power = whitened[0]  # overwritten, to save an allocation
        for i in range(count):
            power[i] = base[i] * base[i]
        for _ in range(size):
            for i in range(count):
                power[i] *= base[i]
        for i in range(count):
            out[i] += constant / power[i]


@compiled
def _shrunk_moments(
    points: np.ndarray, weights: np.ndarray, mean: np.ndarray, scale: np.ndarray, move_mean: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean and the covariance's factor, shrunk towards `mean` and `scale`.

    Those count as much as d + 1 effective draws, in d dimensions.
    """
    size, total, max_weight = mean.size, 0.0, 0.0
    for i in range(weights.size):
        total, max_weight = total + weights[i], max(max_weight, weights[i])
    if not 0 < total < np.inf:
        return mean, scale
    inverse_ess = 0.0
    for i in range(weights.size):
        inverse_ess += (weights[i] / total) ** 2
    sample_share = 1 / (1 + (size + 1) * inverse_ess)

    new_mean = mean.copy()
    for i in range(weights.size if move_mean else 0):
        for j in range(size):
            new_mean[j] += sample_share * weights[i] / total * (points[i, j] - mean[j])

    # Negated and flat, as `factorize_curvature` takes a matrix. Only the lower triangle is read.
    minus_covariance = np.zeros(size * size)
    for i in range(weights.size):
        if weights[i] > 1e-4 * max_weight:
            for j in range(size):
                weighted = sample_share * weights[i] / total * (points[i, j] - new_mean[j])
                for k in range(j + 1):
                    minus_covariance[j * size + k] -= weighted * (points[i, k] - new_mean[k])
    for j in range(size):
        for k in range(j + 1):
            minus_covariance[j * size + k] -= (1 - sample_share) * dot(scale[j], scale[k])
    new_scale = np.zeros((size, size))
    is_definite = factorize_curvature(minus_covariance, 0.0, 0.0, new_scale)
    return new_mean, (new_scale if is_definite else scale)
