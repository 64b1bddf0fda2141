"""Lines through the quantiles at two simulated sizes."""

import bisect
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtri

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import one_of, whole_number
from pymc_gpdesign.common.tails import RESOLVED_COUNT, logit_to_probit, probit_to_logit
from pymc_gpdesign.sizing.evidence.pairing import partners, truth_bins
from pymc_gpdesign.sizing.evidence.projection import Projection, Summary
from pymc_gpdesign.sizing.evidence.stage import Stage
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.trial.decisions import (
    Evidence,
    RecordedSummaries,
    decide,
    share_reaching,
)
from pymc_gpdesign.trial.protocol import Dates, sample_sizes
from pymc_gpdesign.trial.rules import Thresholds

SCALES = ("probit", "logit")
# Two sizes closer than this ratio give a slope too noisy to go beyond them.
LEAST_SPREAD = 1.2
REMEMBERED_LINES, REMEMBERED_PAIRS = 256, 32


@dataclass(frozen=True)
class LineOptions:
    scale: str = defaults.LINES
    bins: int = defaults.BINS

    def __post_init__(self) -> None:
        one_of("lines", self.scale, SCALES)
        object.__setattr__(self, "bins", whole_number("bins", self.bins))


class View(NamedTuple):
    """The trials simulated at `base`, moved along lines to `other`, and how much they count."""

    evidence: Evidence
    weight: float
    base: int
    other: int


def cumulative_success(views: Sequence[View], thresholds: Thresholds) -> np.ndarray:
    total = np.zeros(len(thresholds.success))
    for view in views:
        counts = [
            np.count_nonzero(so_far) for so_far in decide(view.evidence, thresholds).success()
        ]
        total += np.array(counts) * (view.weight / view.evidence.trials)
    return total.round(12).clip(0, 1)


class Lines:
    """Evidence at any n: counted where it was simulated, and from lines elsewhere."""

    def __init__(self, stored: Stored, options: LineOptions = LineOptions()) -> None:
        self.stored, self._scale = stored, options.scale
        self._power = 0.5 if options.scale == "probit" else 1
        self._pair = functools.lru_cache(REMEMBERED_PAIRS)(
            lambda base, other: [
                _Pair(stored, base, other, options.bins, h)
                for h in range(len(stored.protocol.names))
            ]
        )

    def at(self, n: int) -> list[View]:
        """Between two sizes each lends its ranks in turn, as dependence changes with n too."""
        base, other = self.anchors(n)
        if base == other:
            return [View(self.stored.at(n), 1.0, n, n)]
        weight = max(self.weight(n), 0.0) if len(self.stored.looks) > 1 else 0.0
        ends = [(1 - weight, base, other), (weight, other, base)]
        return [self._view(n, share, a, b) for share, a, b in ends if share]

    def _view(self, n: int, weight: float, base: int, other: int) -> View:
        """Each hypothesis has lines of its own, and a trial keeps its rank in each."""
        self.stored.require_whole("other sizes")
        lines = _ProbitLines if self._scale == "probit" else _LogitLines
        hypotheses = [lines(pair, n) for pair in self._pair(base, other)]
        return View(Evidence(hypotheses, self.stored.at(base).holds), weight, base, other)

    def anchors(self, n: int) -> tuple[int, int]:
        """The two sizes that the line at n joins. The nearer comes first."""
        sizes = self.stored.sizes
        if n in sizes:
            return n, n
        if len(sizes) < 2:
            self.stored.require_whole("other sizes")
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
        return 0.0 if base == other else _weight(base, other, n, self._power)

    def information(self, n: int) -> np.ndarray:
        """What error is spent by: the planned sizes or, on Dates, the mean events or outcomes."""
        sizes, (base, other) = sample_sizes(n, self.stored.looks), self.anchors(n)
        if not isinstance(self.stored.looks, Dates):
            return np.array(sizes)
        if base == other:
            return self.stored.information(n)
        ends = [[self.stored.stage(size, t) for size in (base, other)] for t in range(len(sizes))]
        stages = [start.toward(end, sizes, t) for t, (start, end) in enumerate(ends)]
        return np.maximum.accumulate([stage.size * stage.seen for stage in stages])

    def effective_reps(self, n: int) -> float:
        """A share at n is as precise as one counted in this many: each anchor adds its noise."""
        weight = self.weight(n)
        base, other = (self.stored.at(size).trials for size in self.anchors(n))
        return 1 / (weight**2 / other + (1 - weight) ** 2 / base)


def _weight(base: float, other: float, n: float, power: float) -> float:
    return (n**power - base**power) / (other**power - base**power)


class _Pair:
    def __init__(self, stored: Stored, base: int, other: int, bins: int, h: int) -> None:
        self.recorded = stored.at(base).hypotheses[h], stored.at(other).hypotheses[h]
        self.looks = stored.looks
        self.stages = functools.cache(lambda t: [stored.stage(base, t), stored.stage(other, t)])
        self.base_sizes = sample_sizes(base, stored.looks)
        self.other_sizes = sample_sizes(other, stored.looks)
        truths = [at.arrays["truth"] for at in self.recorded]
        self._bins = [truth_bins(values, bins, np.union1d(*truths)) for values in truths]
        # Ties are broken by other summaries, so that the order of the repetitions cannot matter.
        arrays = self.recorded[0].arrays
        keys = [*arrays["logit_pp"].T, arrays["truth"]]
        self._bins[0] = [own[np.lexsort([key[own] for key in keys])] for own in self._bins[0]]
        self._ends: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}

    def along(
        self,
        key: Hashable,
        read: Callable[[RecordedSummaries, Stage], np.ndarray],
        t: int,
        weight: float,
    ) -> np.ndarray:
        """What `read` gives, moved this far from the base towards the other size."""
        if key not in self._ends:
            if len(self._ends) >= REMEMBERED_LINES:
                self._ends.clear()
            start, end = map(read, self.recorded, self.stages(t))
            self._ends[key] = start, partners(start, end, self._bins[0], self._bins[1]) - start
        start, rise = self._ends[key]
        return start + weight * rise

    def place(self, sizes: tuple[int, ...], summary: Summary) -> tuple[Stage, list[float]]:
        """The stage at these sizes, and the information at the base, at the other, and there."""
        base, other = self.stages(summary.t)
        stage = base.toward(other, sizes, summary.t)
        # Noise in the share seen must not put the two ends in the wrong order.
        other = base.toward(other, self.other_sizes, summary.t)
        return stage, [summary.information(at) for at in (base, other, stage)]

    def width(self, sizes: tuple[int, ...], t: int) -> np.ndarray:
        """Times the root of the information, its quantiles are linear in one over that root."""
        start, end, here = self.place(sizes, Summary("width", t))[1]

        def read(recorded: RecordedSummaries, _: Stage) -> np.ndarray:
            return recorded.width(t) * math.sqrt(start if recorded is self.recorded[0] else end)

        weight = _weight(start, end, here, -0.5) if start != end else 0.0
        return self.along(("width", t), read, t, weight).clip(min=0) / math.sqrt(here)


class _ProbitLines(Projection):
    def __init__(self, pair: _Pair, n: int) -> None:
        super().__init__(pair.recorded[0])
        self._pair, self._sizes = pair, sample_sizes(n, pair.looks)

    def width(self, t: int) -> np.ndarray:
        return self._pair.width(self._sizes, t)

    def moved(self, summary: Summary) -> tuple[np.ndarray, Stage]:
        stage, (start, end, here) = self._pair.place(self._sizes, summary)
        weight = _weight(start, end, here, 0.5) if start != end else 0.0
        return self._pair.along(summary, summary.scores, summary.t, weight), stage


class _LogitLines:
    """Hagar and McGree's: the logits of PP and FP against n, and the logit of IP against n^2."""

    def __init__(self, pair: _Pair, n: int) -> None:
        self._pair, self._sizes = pair, sample_sizes(n, pair.looks)

    def width(self, t: int) -> np.ndarray:
        return self._pair.width(self._sizes, t)

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        return self.logit_pp(t, suffix) - logit(gamma)

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        return self._along((suffix, t), lambda at, _: at.logit_pp(t, suffix), t, 1)

    def predictive_margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        def read(recorded: RecordedSummaries, _: Stage) -> np.ndarray:
            return _smooth_logit(recorded.arrays[f"{kind}_sketch"][:, t], recorded.ranks, gamma)

        return self._along((kind, t, gamma), read, t, 2 if kind == "ip" else 1) - logit(level)

    def _along(self, key: Hashable, read: Callable, t: int, power: float) -> np.ndarray:
        pair = self._pair
        weight = _weight(pair.base_sizes[t], pair.other_sizes[t], self._sizes[t], power)
        return pair.along(key, read, t, weight)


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
