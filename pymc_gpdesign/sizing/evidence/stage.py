"""How much of an analysis's information has been seen, and how that share changes with n."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import logit

from pymc_gpdesign.trial.decisions import RecordedSummaries

SEEN_LIMITS = 0.02, 0.999
# Pending amounts within this ratio of each other have levelled off.
STEADY_RATIO = 1.15
STEEPEST_ODDS = 4.0


# Counts that have levelled off still grow as this power of n, so that lines can pass through them.
LEAST_GROWTH = 0.01


class Stage(Protocol):
    """An analysis's information after follow-up, the final one's, and the share not pending."""

    @property
    def size(self) -> float: ...

    @property
    def final_size(self) -> float: ...

    @property
    def seen(self) -> float: ...

    def resized(self, sizes: tuple[int, ...], t: int, exponent: float) -> "Stage": ...

    def toward(self, other: Any, sizes: tuple[int, ...], t: int) -> "Stage": ...


class EnrolledStage(NamedTuple):
    """For a look by enrolment, whose information is measured in subjects."""

    size: int
    final_size: int
    seen: float

    @classmethod
    def of(cls, recorded: RecordedSummaries, t: int) -> "EnrolledStage":
        arrays = recorded.arrays
        sds = arrays.get("posterior_sd_complete", arrays["posterior_sd"]), arrays["posterior_sd"]
        fitted = sds[0][:, t] * sds[1][:, t] > 0
        complete, interim = (np.median(sd[fitted, t]) if fitted.any() else 1.0 for sd in sds)
        sizes = arrays["sample_size"]
        seen = float(np.clip((complete / interim) ** 2, *SEEN_LIMITS))
        return cls(int(sizes[t]), int(sizes[-1]), seen)

    def resized(self, sizes: tuple[int, ...], t: int, exponent: float) -> "EnrolledStage":
        """At other sizes, if the odds of being seen grow as this power of the size."""
        odds = self.seen / (1 - self.seen) * (sizes[t] / self.size) ** exponent
        return EnrolledStage(sizes[t], sizes[-1], odds / (1 + odds))

    def toward(self, other: "EnrolledStage", sizes: tuple[int, ...], t: int) -> "EnrolledStage":
        """At other sizes, given the same analysis at a second simulated size.

        Once enrolment has outlasted follow-up, the amount pending is constant. Before that it
        still grows, and only the odds of being seen are regular.
        """
        size, pending = sizes[t], [stage.size * (1 - stage.seen) for stage in (self, other)]
        if size > min(self.size, other.size) and max(pending) < STEADY_RATIO * min(pending):
            along = min(max((size - self.size) / (other.size - self.size), 0), 1)
            return EnrolledStage(
                size, sizes[-1], 1 - (pending[0] + along * (pending[1] - pending[0])) / size
            )
        exponent = (logit(other.seen) - logit(self.seen)) / math.log(other.size / self.size)
        return self.resized(sizes, t, min(max(float(exponent), 0), STEEPEST_ODDS))


class CountedStage(NamedTuple):
    """For Events and Dates: planned sizes and mean events or outcomes, here and at the end."""

    planned: int
    counted: float
    final_planned: int
    final_size: float
    seen: float

    @property
    def size(self) -> float:
        return self.counted / self.seen

    def resized(self, sizes: tuple[int, ...], t: int, exponent: float) -> "CountedStage":
        """At other sizes, if the counts keep in proportion."""
        counted, final = self.counted / self.planned, self.final_size / self.final_planned
        return CountedStage(sizes[t], counted * sizes[t], sizes[-1], final * sizes[-1], self.seen)

    def toward(self, other: "CountedStage", sizes: tuple[int, ...], t: int) -> "CountedStage":
        counted = _count_at(sizes[t], *self[:2], *other[:2])
        final = max(_count_at(sizes[-1], *self[2:4], *other[2:4]), counted)
        along = (sizes[t] - self.planned) / (other.planned - self.planned)
        seen = float(np.clip(self.seen + along * (other.seen - self.seen), *SEEN_LIMITS))
        return CountedStage(sizes[t], counted, sizes[-1], final, seen)


def _count_at(size: int, base: Any, start: Any, other: Any, end: Any) -> float:
    """Between two sizes the count per unit of size is linear. Beyond them the count is a power."""
    growth = max(math.log(end / start) / math.log(other / base), LEAST_GROWTH)
    along, end = (size - base) / (other - base), start * (other / base) ** growth
    if not 0 < along < 1:
        return start * (size / base) ** growth
    count = size * (start / base + along * (end / other - start / base))
    return min(max(count, min(start, end)), max(start, end))
