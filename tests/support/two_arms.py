"""Two normal arms of n each, and the exact characteristics of sequential designs for them."""

import functools

import numpy as np
import pymc as pm
from scipy import stats

import pymc_gpdesign as gpd


@functools.cache
def two_means(known_sd):
    with pm.Model() as model:
        control, treated = pm.Data("control", np.zeros(3)), pm.Data("treated", np.zeros(3))
        base, d = pm.Flat("base"), pm.Flat("d")
        sd = 1 if known_sd else pm.math.exp(pm.Flat("log_sd"))
        pm.Normal("c", base, sd, observed=control)
        pm.Normal("t", base + d, sd, observed=treated)
    return model


def two_arm_data(rng, n, truth):
    return {"control": rng.normal(0, 1, n), "treated": rng.normal(truth, 1, n)}


def difference(truth):
    return gpd.Scenario(two_arm_data, truth)


def _levels(rule, count, blank):
    levels = rule if isinstance(rule, tuple) else (rule,) * count
    return [blank if level is None else level for level in levels][:count]


def exact_normal(sizes, rules, truth):
    """With a known sd: the probability of success, and the mean size per arm."""
    sizes, count = np.array(sizes, float), len(sizes)
    upper = stats.norm.ppf(_levels(rules.success, count, 1))
    lower = stats.norm.ppf(_levels(rules.posterior_futility, count - 1, 0))
    joint = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))

    def inside(low, high):
        own = stats.multivariate_normal(
            truth * np.sqrt(sizes / 2)[: len(low)], joint[: len(low), : len(low)], seed=0
        )
        return own.cdf(np.clip(high, -20, 20), lower_limit=np.clip(low, -20, 20))

    success = sum(inside([*lower[:t], upper[t]], [*upper[:t], np.inf]) for t in range(count))
    going = [inside(lower[:t], upper[:t]) for t in range(1, count)]
    return success, sizes[0] + np.diff(sizes) @ going


def exact_binomial(sizes, rules, rate, prior=(0.6, 0.4), bound=0.2):
    """The same for one arm with a beta prior, and H1 that its rate exceeds the bound."""
    count, mass, success, mean, done = len(sizes), np.ones(1), 0.0, 0.0, 0
    upper, lower = _levels(rules.success, count, 2), _levels(rules.posterior_futility, count - 1, 0)
    for n, high, low in zip(sizes, upper, [*lower, 2], strict=True):
        mean += mass.sum() * (n - done)
        mass = np.convolve(mass, stats.binom.pmf(np.arange(n - done + 1), n - done, rate))
        events = np.arange(n + 1)
        pp = stats.beta.sf(bound, prior[0] + events, prior[1] + n - events)
        success += mass[pp >= high].sum()
        mass, done = mass * ((pp < high) & (pp >= low)), n
    return success, mean


def best_two_stage(null, alternative, alpha, power, n_max):
    """The least mean size under the null among all two-stage designs, with both kinds of stop."""
    best = np.inf
    for first in range(1, n_max):
        for second in range(1, n_max - first + 1):
            events, cuts, tables = np.arange(first + 1), np.arange(first + second + 1), []
            for rate in (null, alternative):
                mass = stats.binom.pmf(events, first, rate)
                later = mass[:, None] * stats.binom.sf(cuts - events[:, None] - 1, second, rate)
                below = np.append(0, mass.cumsum())
                wins = np.vstack([np.zeros(len(cuts)), later.cumsum(axis=0)])
                success = (1 - below)[None, :, None] + wins[None] - wins[:, None]
                tables.append((success, below[None] - below[:, None]))
            (errors, going), (powers, _) = tables
            meets = ((errors <= alpha) & (powers >= power)).any(axis=2) & (going >= 0)
            best = min(best, first + second * going[meets].min(initial=np.inf))
    return best
