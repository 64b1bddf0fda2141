"""How much of an analysis's information has been seen, and how that share changes with n.

A `LookInformation` describes one analysis at one n. It has the analysis's information once
follow-up is complete (`size`), that of the final analysis (`final_size`), and the share of `size`
that is not pending (`share_seen`). Its methods return analysis `t` of a trial whose analyses have
other `sizes`: `resized` from this stage alone, and `interpolated` with the help of a second one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from pymc_gpdesign.trial.decisions import RecordedSummaries

SHARE_SEEN_LIMITS = 0.02, 0.999
# Pending amounts within this ratio of each other have levelled off.
STEADY_RATIO = 1.15
# The odds of being seen grow at most as this power of n.
LARGEST_ODDS_EXPONENT = 4.0
# Counts that have levelled off still grow as this power of n, so that lines can pass through them.
LEAST_COUNT_EXPONENT = 0.01


class EnrolmentInformation(NamedTuple):
    """The stage of a look by enrolment, whose information is measured in subjects."""

    size: int
    final_size: int
    share_seen: float

    @classmethod
    def of(cls, recorded: RecordedSummaries, t: int) -> "EnrolmentInformation":
        """Return analysis `t` of simulated trials.

        The share seen is the posterior variance after follow-up, over that at the analysis.
        """
        arrays = recorded.arrays
        sds = arrays.get("posterior_sd_complete", arrays["posterior_sd"]), arrays["posterior_sd"]
        fitted = sds[0][:, t] * sds[1][:, t] > 0
        complete_sd, interim_sd = (np.median(sd[fitted, t]) if fitted.any() else 1.0 for sd in sds)
        share_seen = float(np.clip((complete_sd / interim_sd) ** 2, *SHARE_SEEN_LIMITS))
        return cls(int(arrays["sample_size"][t]), int(arrays["sample_size"][-1]), share_seen)

    def resized(self, sizes: tuple[int, ...], t: int, exponent: float) -> "EnrolmentInformation":
        """Return the stage at other sizes, if the odds of being seen grow as this power of size."""
        odds = self.share_seen / (1 - self.share_seen) * (sizes[t] / self.size) ** exponent
        return EnrolmentInformation(sizes[t], sizes[-1], odds / (1 + odds))

    def interpolated(
        self, other: "LookInformation", sizes: tuple[int, ...], t: int
    ) -> "EnrolmentInformation":
        """Return the stage at other sizes, given the same analysis at a second simulated size.

        Once enrolment has outlasted follow-up, the amount pending is constant. Before that it
        still grows, and only the odds of being seen are regular.
        """
        size, pending = sizes[t], [stage.size * (1 - stage.share_seen) for stage in (self, other)]
        if size > min(self.size, other.size) and max(pending) < STEADY_RATIO * min(pending):
            position = min(max((size - self.size) / (other.size - self.size), 0), 1)
            pending_at_size = pending[0] + position * (pending[1] - pending[0])
            return EnrolmentInformation(size, sizes[-1], 1 - pending_at_size / size)
        log_odds_ratio = logit(other.share_seen) - logit(self.share_seen)
        exponent = float(log_odds_ratio / math.log(other.size / self.size))
        return self.resized(sizes, t, min(max(exponent, 0), LARGEST_ODDS_EXPONENT))


class CountInformation(NamedTuple):
    """The stage of a look by `Events` or `Dates`, whose information is a count.

    Attributes
    ----------
    planned, final_planned : int
        The planned size of this analysis, and of the final one.
    mean_count, final_size : float
        The mean number of events or outcomes at this analysis, and at the final one.
    """

    planned: int
    mean_count: float
    final_planned: int
    final_size: float
    share_seen: float

    @property
    def size(self) -> float:
        return self.mean_count / self.share_seen

    def resized(self, sizes: tuple[int, ...], t: int, exponent: float) -> "CountInformation":
        """Return the stage at other sizes, if the counts keep in proportion to them."""
        count = self.mean_count / self.planned * sizes[t]
        final_count = self.final_size / self.final_planned * sizes[-1]
        return CountInformation(sizes[t], count, sizes[-1], final_count, self.share_seen)

    def interpolated(self, other: Any, sizes: tuple[int, ...], t: int) -> "CountInformation":
        """Return the stage at other sizes, given its like at a second simulated size."""
        count = _count_at(sizes[t], self.planned, self.mean_count, other.planned, other.mean_count)
        final_count = _count_at(
            sizes[-1], self.final_planned, self.final_size, other.final_planned, other.final_size
        )
        position = (sizes[t] - self.planned) / (other.planned - self.planned)
        share = self.share_seen + position * (other.share_seen - self.share_seen)
        share = float(np.clip(share, *SHARE_SEEN_LIMITS))
        return CountInformation(sizes[t], count, sizes[-1], max(final_count, count), share)


LookInformation = EnrolmentInformation | CountInformation


def _count_at(size: int, base: int, base_count: float, other: int, other_count: float) -> float:
    """Return the mean count at `size`, from the counts at two simulated sizes.

    Between those sizes, the count per unit of size is linear. Beyond them, the count is a power.
    """
    exponent = max(
        math.log(other_count / base_count) / math.log(other / base), LEAST_COUNT_EXPONENT
    )
    if not 0 < (position := (size - base) / (other - base)) < 1:
        return base_count * (size / base) ** exponent
    other_count = base_count * (other / base) ** exponent
    count = size * (base_count / base + position * (other_count / other - base_count / base))
    return min(max(count, min(base_count, other_count)), max(base_count, other_count))
