"""A growing mixture of Student's t distributions, with all the points drawn from it so far."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import qmc

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.newton import dot, factorize

LEAST_TABLE = 2**14


class Component(NamedTuple):
    mean: np.ndarray
    factor: np.ndarray  # lower triangular, of the scale matrix

    def widened(self, times: float) -> "Component":
        return Component(self.mean, times * self.factor)

    def refitted(
        self, points: np.ndarray, weights: np.ndarray, *, moves: bool = True
    ) -> "Component":
        """To the weighted moments. Where few points count, it stays near what it was."""
        return Component(*_refitted(points, weights, self.mean, self.factor, moves))

    def density(self, points: np.ndarray) -> np.ndarray:
        """Up to a factor that depends on the dimension alone."""
        out = np.zeros(len(points))
        _add_densities(out, points, self.mean[None], self.factor[None], np.ones(1), 1.0)
        return out


class Mixture:
    """Each point's `density` is the whole mixture's, whichever component it was drawn from.

    A component that is added where a weight is large therefore tames that weight.
    """

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.points, self.density = np.empty((0, size)), np.empty(0)
        self._rng, self._unit = rng, 0.0
        self._means, self._factors = np.empty((0, size)), np.empty((0, size, size))
        self._counts = np.empty(0)

    def extend(self, components: Sequence[Component], each: int) -> np.ndarray:
        """Draw `each` points from every component in turn, and return them. It is a power of 2."""
        means, factors = (np.array(parts) for parts in zip(*components, strict=True))
        size, counts = means.shape[1], np.full(len(means), float(each))
        # Any aligned run of a Sobol sequence is itself evenly spread.
        runs = _standard_points(size, max(LEAST_TABLE, 16 * each)).reshape(-1, each, size)
        random = self._rng.random((len(means), 1, 1 + size))
        standard = runs[(random[:, 0, 0] * len(runs)).astype(int)]
        signed = factors * np.sign(random[:, :, 1:] - 0.5)
        points = (means[:, None] + standard @ signed.mT).reshape(-1, size)
        # Densities are relative to the first component's, so that they stay in range.
        self._unit = self._unit or float(np.exp(np.log(factors[0].diagonal()).mean()))
        _add_densities(self.density, self.points, means, factors, counts, self._unit)
        self._means = np.concatenate([self._means, means])
        self._factors = np.concatenate([self._factors, factors])
        self._counts = np.concatenate([self._counts, counts])
        density = np.zeros(len(points))
        _add_densities(density, points, self._means, self._factors, self._counts, self._unit)
        self.points = np.concatenate([self.points, points])
        self.density = np.concatenate([self.density, density])
        return points


@functools.lru_cache(maxsize=8)
def _standard_points(size: int, count: int) -> np.ndarray:
    """With 4 + size degrees of freedom: heavier tails would waste most draws in many dimensions."""
    uniform = qmc.Sobol(size + 1, seed=count).random(count) + 2.0**-31
    return ndtri(uniform[:, :-1]) / np.sqrt(chdtri(4 + size, uniform[:, -1:]) / (4 + size))


@compiled
def _add_densities(
    out: np.ndarray,
    points: np.ndarray,
    means: np.ndarray,
    factors: np.ndarray,
    counts: np.ndarray,
    unit: float,
) -> None:
    count, size = points.shape
    white, base = np.empty((size, count)), np.empty(count)
    for c in range(len(means)):  # points run in the inner loops, which vectorize
        level = counts[c]
        for i in range(count):
            base[i] = 1.0
        for j in range(size):
            own, mean, inverse = white[j], means[c, j], 1 / factors[c, j, j]
            level *= unit * inverse
            for i in range(count):
                own[i] = points[i, j] - mean
            for k in range(j):
                entry, earlier = factors[c, j, k], white[k]
                for i in range(count):
                    own[i] -= entry * earlier[i]
            for i in range(count):
                own[i] *= inverse
                base[i] += own[i] * own[i] * (1 / (4 + size))
        power = white[0]
        for i in range(count):
            power[i] = base[i] * base[i]
        for _ in range(size):
            for i in range(count):
                power[i] *= base[i]
        for i in range(count):
            out[i] += level / power[i]


@compiled
def _refitted(
    points: np.ndarray, weights: np.ndarray, mean: np.ndarray, factor: np.ndarray, moves: bool
) -> tuple[np.ndarray, np.ndarray]:
    size, total, squares, top = mean.size, 0.0, 0.0, 0.0
    for i in range(weights.size):
        total, top = total + weights[i], max(top, weights[i])
    if not 0 < total < np.inf:
        return mean, factor
    for i in range(weights.size):
        squares += (weights[i] / total) ** 2
    trust, centre = 1 / (1 + (size + 1) * squares), mean.copy()
    for i in range(weights.size if moves else 0):
        for j in range(size):
            centre[j] += trust * weights[i] / total * (points[i, j] - mean[j])
    negated, fitted = np.zeros(size * size), np.zeros((size, size))
    for i in range(weights.size):
        if weights[i] > 1e-4 * top:
            for j in range(size):
                pull = trust * weights[i] / total * (points[i, j] - centre[j])
                for k in range(j + 1):
                    negated[j * size + k] -= pull * (points[i, k] - centre[k])
    for j in range(size):
        for k in range(j + 1):
            negated[j * size + k] -= (1 - trust) * dot(factor[j], factor[k])
    return centre, (fitted if factorize(negated, 0.0, 0.0, fitted) else factor)
