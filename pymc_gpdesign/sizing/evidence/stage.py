"""How much of an analysis's information has been seen, and how that share changes with n."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pymc_gpdesign.trial.decisions import Recorded

SEEN_LIMITS = 0.02, 0.999
# Pending amounts within this ratio of each other have levelled off.
STEADY_RATIO = 1.15
STEEPEST_ODDS = 4.0


class Stage(NamedTuple):
    """An analysis's size, the final size, and the share of its information that is not pending."""

    size: int
    final_size: int
    seen: float

    @classmethod
    def of(cls, recorded: Recorded, t: int) -> "Stage":
        arrays = recorded.arrays
        sds = arrays.get("posterior_sd_complete", arrays["posterior_sd"]), arrays["posterior_sd"]
        fitted = sds[0][:, t] * sds[1][:, t] > 0
        complete, interim = (np.median(sd[fitted, t]) if fitted.any() else 1.0 for sd in sds)
        sizes = arrays["sample_size"]
        seen = float(np.clip((complete / interim) ** 2, *SEEN_LIMITS))
        return cls(int(sizes[t]), int(sizes[-1]), seen)

    def resized(self, sizes: tuple[int, ...], t: int, exponent: float) -> "Stage":
        """At other sizes, if the odds of being seen grow as this power of the size."""
        odds = self.seen / (1 - self.seen) * (sizes[t] / self.size) ** exponent
        return Stage(sizes[t], sizes[-1], odds / (1 + odds))

    def toward(self, other: "Stage", sizes: tuple[int, ...], t: int) -> "Stage":
        """At other sizes, given the same analysis at a second simulated size.

        Once enrolment has outlasted follow-up, the amount pending is constant. Before that it
        still grows, and only the odds of being seen are regular.
        """
        size, pending = sizes[t], [stage.size * (1 - stage.seen) for stage in (self, other)]
        if size > min(self.size, other.size) and max(pending) < STEADY_RATIO * min(pending):
            along = min(max((size - self.size) / (other.size - self.size), 0), 1)
            return Stage(
                size, sizes[-1], 1 - (pending[0] + along * (pending[1] - pending[0])) / size
            )
        exponent = (logit(other.seen) - logit(self.seen)) / math.log(other.size / self.size)
        return self.resized(sizes, t, min(max(float(exponent), 0), STEEPEST_ODDS))
