"""The trials' summaries at a size that was not simulated, from lines through two that were.

Order statistics of the same rank at the two sizes are joined by a straight line, and each trial
keeps its rank. This is Algorithm 1 of Hagar and McGree, "Computationally Efficient Experimental
Design with Generalized Posteriors". Their lines are of logits in n. The default here is of probits
in the root of the information, which is exact for a normal posterior.
"""

import bisect
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtri

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import one_of, whole_number
from pymc_gpdesign.common.tails import MIN_TAIL_DRAWS, logit_to_probit, probit_to_logit
from pymc_gpdesign.sizing.evidence.pairing import rank_matched, truth_bins
from pymc_gpdesign.sizing.evidence.projection import Projection, SummaryKey
from pymc_gpdesign.sizing.evidence.stage import LookInformation
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.decisions import Evidence, RecordedSummaries, decide, share_reaching
from pymc_gpdesign.trial.protocol import Dates, sample_sizes
from pymc_gpdesign.trial.rules import Thresholds

SCALES = ("probit", "logit")
# Two sizes closer than this ratio give a slope too noisy to extrapolate with.
LEAST_SIZE_RATIO = 1.2
CACHED_LINES, CACHED_PAIRS = 256, 32


@dataclass(frozen=True)
class LineOptions:
    """The `scale` on which lines are drawn, and the `bins` of a random truth that they stay in."""

    scale: str = defaults.LINES
    bins: int = defaults.BINS

    def __post_init__(self) -> None:
        one_of("lines", self.scale, SCALES)
        object.__setattr__(self, "bins", whole_number("bins", self.bins, most=limits.REPS))


class WeightedEvidence(NamedTuple):
    """One component of the mixture that estimates the trials' summaries at some n.

    Attributes
    ----------
    evidence : Evidence
        The summaries at n.
    weight : float
        The component's weight. Those of a mixture sum to 1, and in extrapolation some are negative.
    base, other : int
        The simulated size whose trials these are, and the size that their lines run to. The two are
        equal if the trials were not moved.
    """

    evidence: Evidence
    weight: float
    base: int
    other: int


def cumulative_success(mixture: Sequence[WeightedEvidence], thresholds: Thresholds) -> np.ndarray:
    """Return the probability of success by each analysis."""
    probability = np.zeros(len(thresholds.success))
    for component in mixture:
        successes = decide(component.evidence, thresholds).success()
        counts = np.array([np.count_nonzero(so_far) for so_far in successes])
        probability += counts * (component.weight / component.evidence.trials)
    return probability.round(12).clip(0, 1)


def position_between(base: float, other: float, n: float, exponent: float) -> float:
    """Return where n lies on a line in ``n**exponent``: 0 at `base`, and 1 at `other`."""
    span = other**exponent - base**exponent
    return 0.0 if base == other else (n**exponent - base**exponent) / span


class Lines:
    """One scenario's evidence at any n: as stored where it was simulated, and else from lines."""

    def __init__(self, stored: StoredTrials, options: LineOptions = LineOptions()) -> None:
        self.stored, self._scale = stored, options.scale
        self._exponent = 0.5 if options.scale == "probit" else 1
        self._pairs_by_hypothesis = functools.lru_cache(CACHED_PAIRS)(
            lambda base, other: [
                _SizePair(stored, base, other, options.bins, h)
                for h in range(len(stored.protocol.names))
            ]
        )

    def at(self, n: int) -> list[WeightedEvidence]:
        """Return the evidence at n, as a mixture.

        The dependence between analyses changes with n too. So with several looks, the trials of
        both neighbouring sizes are moved to n, and weighted by their nearness.
        """
        base, other = self.anchors(n)
        if base == other:
            return [WeightedEvidence(self.stored.at(n), 1.0, n, n)]
        position = position_between(base, other, n, self._exponent)
        other_weight = max(position, 0.0) if len(self.stored.looks) > 1 else 0.0
        components = [(1 - other_weight, base, other), (other_weight, other, base)]
        return [self._project(n, weight, *sizes) for weight, *sizes in components if weight]

    def _project(self, n: int, weight: float, base: int, other: int) -> WeightedEvidence:
        """Move the trials of `base` to n. Each hypothesis has lines and ranks of its own."""
        self.stored.require_all_analyses("other sizes")
        lines = _ProbitLines if self._scale == "probit" else _LogitLines
        hypotheses = [lines(pair, n) for pair in self._pairs_by_hypothesis(base, other)]
        evidence = Evidence(hypotheses, self.stored.at(base).holds)
        return WeightedEvidence(evidence, weight, base, other)

    def anchors(self, n: int) -> tuple[int, int]:
        """Return the two simulated sizes that the lines at n pass through, the nearer first."""
        sizes = self.stored.sizes
        if n in sizes:
            return n, n
        if len(sizes) < 2:
            self.stored.require_all_analyses("other sizes")
            raise ValueError(
                f"Only n={sizes[0]} was simulated, and a line to n={n} needs two sizes. "
                f"Simulate both, as in simulate(design, scenario, [{sizes[0]}, {n}])."
            )
        index = bisect.bisect(sizes, n)
        if 0 < index < len(sizes):
            low, high = sizes[index - 1 : index + 1]
            return (low, high) if n * n <= low * high else (high, low)
        base, *others = sizes if index == 0 else sizes[::-1]
        far_enough = (size for size in others if max(size / base, base / size) >= LEAST_SIZE_RATIO)
        return base, next(far_enough, others[-1])

    def information(self, n: int) -> np.ndarray:
        """Return the information by which error is spent, at each analysis.

        It is the planned size or, with `Dates`, the mean number of events or outcomes.
        """
        sizes, (base, other) = sample_sizes(n, self.stored.looks), self.anchors(n)
        if not isinstance(self.stored.looks, Dates):
            return np.array(sizes)
        if base == other:
            return self.stored.information(n)
        stages = [
            self.stored.stage(base, t).interpolated(self.stored.stage(other, t), sizes, t)
            for t in range(len(sizes))
        ]
        return np.maximum.accumulate([stage.size * stage.share_seen for stage in stages])

    def effective_reps(self, n: int) -> float:
        """Return the number of trials at n that would estimate a probability as precisely.

        Each of the two anchors adds its Monte Carlo error.
        """
        position = position_between(*self.anchors(n), n, self._exponent)
        base_reps, other_reps = map(self.stored.effective_reps, self.anchors(n))
        return 1 / (position**2 / other_reps + (1 - position) ** 2 / base_reps)


class _SizePair:
    """The summaries of hypothesis `h` at two simulated sizes, paired by rank.

    Attributes
    ----------
    recorded : tuple of RecordedSummaries
        The summaries at the base size and at the other.
    stages : callable
        ``stages(t)`` returns analysis `t`'s `LookInformation` at each of the two.
    base_sizes, other_sizes : tuple of int
        The planned size of each analysis.
    """

    def __init__(self, stored: StoredTrials, base: int, other: int, bins: int, h: int) -> None:
        self.recorded = stored.at(base).hypotheses[h], stored.at(other).hypotheses[h]
        self.looks = stored.looks
        self.stages = functools.cache(lambda t: [stored.stage(base, t), stored.stage(other, t)])
        self.base_sizes = sample_sizes(base, stored.looks)
        self.other_sizes = sample_sizes(other, stored.looks)
        truths = [summaries.arrays["truth"] for summaries in self.recorded]
        base_bins = truth_bins(truths[0], bins, truths[1])
        self._other_bins = truth_bins(truths[1], bins, truths[0])
        # Ties are broken by other summaries, so that the order of the repetitions cannot matter.
        sort_keys = [*self.recorded[0].arrays["logit_pp"].T, truths[0]]
        self._base_bins = [
            trials[np.lexsort([key[trials] for key in sort_keys])] for trials in base_bins
        ]
        self._lines: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}

    def interpolate(
        self,
        key: Hashable,
        read: Callable[[RecordedSummaries, LookInformation], np.ndarray],
        t: int,
        position: float,
    ) -> np.ndarray:
        """Return the values that `read` gives, moved to a position on their lines.

        The position is 0 at the base size and 1 at the other. The lines are cached under `key`.
        """
        if key not in self._lines:
            if len(self._lines) >= CACHED_LINES:
                self._lines.clear()
            start, end = map(read, self.recorded, self.stages(t))
            rise = rank_matched(start, end, self._base_bins, self._other_bins) - start
            self._lines[key] = start, rise
        start, rise = self._lines[key]
        return start + position * rise

    def stage_and_information(
        self, sizes: tuple[int, ...], summary: SummaryKey
    ) -> tuple[LookInformation, list[float]]:
        """Return the stage at `sizes`, and the information at the base, the other and `sizes`."""
        base, other = self.stages(summary.t)
        stage = base.interpolated(other, sizes, summary.t)
        # Noise in the share seen must not put the two ends in the wrong order.
        other = base.interpolated(other, self.other_sizes, summary.t)
        return stage, list(map(summary.information, (base, other, stage)))

    def width(self, sizes: tuple[int, ...], t: int) -> np.ndarray:
        """Return the width of each trial's credible interval at `sizes`.

        Times the root of the information, its quantiles are linear in one over that root.
        """
        _, (at_base, at_other, at_n) = self.stage_and_information(sizes, SummaryKey("width", t))

        def scaled_width(recorded: RecordedSummaries, _: LookInformation) -> np.ndarray:
            information = at_base if recorded is self.recorded[0] else at_other
            return recorded.width(t) * math.sqrt(information)

        position = position_between(at_base, at_other, at_n, -0.5)
        scaled = self.interpolate(("width", t), scaled_width, t, position)
        return scaled.clip(min=0) / math.sqrt(at_n)


class _ProbitLines(Projection):
    """One hypothesis's summaries at n, from lines of their scores in the root of information."""

    def __init__(self, pair: _SizePair, n: int) -> None:
        super().__init__(pair.recorded[0])
        self._pair, self._sizes = pair, sample_sizes(n, pair.looks)

    def width(self, t: int) -> np.ndarray:
        return self._pair.width(self._sizes, t)

    def projected(self, summary: SummaryKey) -> tuple[np.ndarray, LookInformation]:
        stage, (at_base, at_other, at_n) = self._pair.stage_and_information(self._sizes, summary)
        position = position_between(at_base, at_other, at_n, 0.5)
        return self._pair.interpolate(summary, summary.scores, summary.t, position), stage


class _LogitLines:
    """One hypothesis's summaries at n, from the lines of Hagar and McGree's Theorem 1.

    The logits of PP and FP are linear in n, and the logit of IP in n^2.
    """

    def __init__(self, pair: _SizePair, n: int) -> None:
        self._pair, self._sizes = pair, sample_sizes(n, pair.looks)

    def width(self, t: int) -> np.ndarray:
        return self._pair.width(self._sizes, t)

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        return self.logit_pp(t, suffix) - logit(gamma)

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        return self._interpolate((suffix, t), lambda recorded, _: recorded.logit_pp(t, suffix), t)

    def predictive_margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        def read(recorded: RecordedSummaries, _: LookInformation) -> np.ndarray:
            return _predictive_logit(recorded.arrays[f"{kind}_sketch"][:, t], recorded.ranks, gamma)

        exponent = 2 if kind == "ip" else 1
        return self._interpolate((kind, t, gamma), read, t, exponent) - logit(level)

    def _interpolate(self, key: Hashable, read: Callable, t: int, exponent: int = 1) -> np.ndarray:
        base, other = self._pair.base_sizes[t], self._pair.other_sizes[t]
        position = position_between(base, other, self._sizes[t], exponent)
        return self._pair.interpolate(key, read, t, position)


def _predictive_logit(sketch: np.ndarray, ranks: np.ndarray, gamma: float) -> np.ndarray:
    """Return the logit of a predictive probability, which stays finite near 0 and 1.

    It is the share of the draws that reach gamma. Where too few lie beyond gamma to be counted, it
    comes from a normal distribution for the draws' probits of PP, which passes through an extreme
    draw and the quartile on that side: probit of PP = tail_probit + sd * (tail_score - z).
    """
    draws = ranks[-1]
    probits = ndtri(share_reaching(sketch, ranks, logit(gamma)))
    extreme = min(MIN_TAIL_DRAWS, max(draws // 10, 1)) - 1
    for tail_column, quartile, sign in ((extreme, 0.25, 1), (-1 - extreme, 0.75, -1)):
        columns = [tail_column, min(np.searchsorted(ranks, quartile * draws), len(ranks) - 1)]
        tail_probit, quartile_probit = logit_to_probit(sketch[:, columns].astype(float)).T
        tail_score, quartile_score = ndtri((ranks[columns] - 0.5) / draws)
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = np.fmax((tail_probit - quartile_probit) / (quartile_score - tail_score), 1e-3)
        gap = tail_probit - ndtri(gamma)
        probits = np.where(sign * gap < 0, tail_score + gap / sd, probits)
    return probit_to_logit(probits)
