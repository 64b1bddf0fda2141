"""Lines through the quantiles at two simulated sizes."""

import bisect
import functools
import math
from collections.abc import Callable, Hashable

import numpy as np
from scipy.special import logit, ndtri

from pymc_gpdesign.checks import one_of, whole_number
from pymc_gpdesign.sizing.pairing import partners, truth_bins
from pymc_gpdesign.sizing.projection import Projection, Summary
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.tails import RESOLVED_COUNT, logit_to_probit, probit_to_logit
from pymc_gpdesign.trial.decisions import Evidence, Recorded
from pymc_gpdesign.trial.looks import sample_sizes
from pymc_gpdesign.trial.sketch import share_reaching

SCALES = ("probit", "logit")
# Two sizes closer than this ratio give a slope too noisy to go beyond them.
LEAST_SPREAD = 1.2
REMEMBERED_LINES = 256


class Lines:
    """Evidence at any n: counted where it was simulated, and from lines elsewhere."""

    def __init__(self, stored: Stored, scale: str = "probit", bins: int = 10) -> None:
        self.stored = stored
        self._scale, self._bins = one_of("lines", scale, SCALES), whole_number("bins", bins)
        self._pair = functools.cache(lambda base, other: _Pair(stored, base, other, self._bins))

    def at(self, n: int) -> Evidence:
        if n in self.stored.sizes:
            return self.stored.at(n)
        pair = self._pair(*self.anchors(n))
        return _ProbitLines(pair, n) if self._scale == "probit" else _LogitLines(pair, n)

    def anchors(self, n: int) -> tuple[int, int]:
        """The two sizes that the line at n joins. The nearer, first, lends its ranks."""
        sizes = self.stored.sizes
        if n in sizes:
            return n, n
        self.stored.require_whole("other sizes")
        if len(sizes) < 2:
            raise ValueError(
                f"Only n={sizes[0]} was simulated, and a line to n={n} needs two sizes. "
                f"Simulate both, as in simulate(design, scenario, [{sizes[0]}, {n}])."
            )
        after = bisect.bisect(sizes, n)
        if 0 < after < len(sizes):
            low, high = sizes[after - 1 : after + 1]
            return (low, high) if n * n <= low * high else (high, low)
        base, *others = sizes if after == 0 else sizes[::-1]
        apart = (size for size in others if max(size / base, base / size) >= LEAST_SPREAD)
        return base, next(apart, others[-1])

    def weight(self, n: int) -> float:
        """How far n lies from the nearer anchor towards the other."""
        base, other = self.anchors(n)
        return (
            0.0 if base == other else _weight(base, other, n, 0.5 if self._scale == "probit" else 1)
        )

    def standard_error(self, n: int, share: float) -> float:
        """Of a share of trials: binomial at each anchor, combined with the line's weights."""
        weight = self.weight(n)
        # A share of 0 or 1 is not certain: it is given the error of one trial in all.
        variance = max(share * (1 - share), 1 / self.stored.reps)
        return math.sqrt(variance * (weight**2 + (1 - weight) ** 2) / self.stored.reps)


def _weight(base: int, other: int, n: int, power: float) -> float:
    return (n**power - base**power) / (other**power - base**power)


class _Pair:
    def __init__(self, stored: Stored, base: int, other: int, bins: int) -> None:
        self.base, self._other = stored.at(base), stored.at(other)
        self._looks, self._sizes = stored.looks, (base, other)
        truths = self.base.arrays["truth"], self._other.arrays["truth"]
        self._bins = [truth_bins(values, bins, np.union1d(*truths)) for values in truths]
        self._ends: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}

    def along(
        self, key: Hashable, read: Callable[[Recorded], np.ndarray], n: int, t: int, power: float
    ) -> np.ndarray:
        """What `read` gives, on lines against the analysis's size to this power."""
        if key not in self._ends:
            if len(self._ends) >= REMEMBERED_LINES:
                self._ends.clear()
            start = read(self.base)
            self._ends[key] = start, partners(start, read(self._other), *self._bins) - start
        start, rise = self._ends[key]
        base, other, size = (sample_sizes(m, self._looks[t : t + 1])[0] for m in (*self._sizes, n))
        return start + _weight(base, other, size, power) * rise


class _ProbitLines(Projection):
    def __init__(self, pair: _Pair, n: int) -> None:
        super().__init__(pair.base)
        self._pair, self._n = pair, n

    def moved(self, summary: Summary) -> np.ndarray:
        return self._pair.along(summary, summary.probits, self._n, summary.t, 0.5)


class _LogitLines:
    """Hagar and McGree's: the logits of PP and FP against n, and the logit of IP against n^2."""

    def __init__(self, pair: _Pair, n: int) -> None:
        self._pair, self._n = pair, n

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        return self._pair.along((suffix, t), lambda at: at.logit_pp(t, suffix), self._n, t, 1)

    def margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        def read(recorded: Recorded) -> np.ndarray:
            return _smooth_logit(recorded.arrays[f"{kind}_sketch"][:, t], recorded.ranks, gamma)

        power = 2 if kind == "ip" else 1
        return self._pair.along((kind, t, gamma), read, self._n, t, power) - logit(level)


def _smooth_logit(sketch: np.ndarray, ranks: np.ndarray, gamma: float) -> np.ndarray:
    """The logit of a predictive probability: the plain share, or a normal tail beyond."""
    draws = ranks[-1]
    z = ndtri(share_reaching(sketch, ranks, logit(gamma)))
    outer = min(RESOLVED_COUNT, max(draws // 10, 1)) - 1
    for edge, inner, sign in ((outer, 0.25, 1), (-1 - outer, 0.75, -1)):
        columns = [edge, min(np.searchsorted(ranks, inner * draws), len(ranks) - 1)]
        values = logit_to_probit(sketch[:, columns].astype(float))
        scores = ndtri((ranks[columns] - 0.5) / draws)
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = np.fmax((values[:, 0] - values[:, 1]) / (scores[1] - scores[0]), 1e-3)
        gap = values[:, 0] - ndtri(gamma)
        z = np.where(sign * gap < 0, scores[0] + gap / scale, z)
    return probit_to_logit(z)
