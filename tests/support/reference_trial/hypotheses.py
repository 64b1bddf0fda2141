"""Each kind of hypothesis gives its posterior probability, and says whether it is true.

Both may depend on the arms that are open. `error` bounds the numerical error that is allowed in
the probability, which is larger where it takes an integral in several dimensions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, owens_t

Z_95 = 1.959963984540054


def both_below(first, second, correlation):
    """Return the bivariate normal distribution function, by Owen's formula."""
    first, second = (np.where(bound == 0, 1e-12, bound) for bound in (first, second))
    root = np.sqrt(1 - correlation**2)
    corners = owens_t(first, (second / first - correlation) / root)
    corners += owens_t(second, (first / second - correlation) / root)
    return (ndtr(first) + ndtr(second) - (first * second < 0)) / 2 - corners


def leads(posterior, arm, rivals, by=0.0):
    """Return the probability that an arm leads each of at most two rivals by more than `by`."""
    mean, variance = posterior.mean, posterior.sd**2
    sds = [np.sqrt(variance[..., arm] + variance[..., rival]) for rival in rivals]
    margins = np.broadcast_to(by, len(rivals))
    scores = [
        (mean[..., arm] - mean[..., rival] - margin) / sd
        for rival, margin, sd in zip(rivals, margins, sds, strict=True)
    ]
    if len(rivals) == 2:
        return both_below(*scores, variance[..., arm] / (sds[0] * sds[1]))
    return ndtr(scores[0]) if rivals else np.ones(mean.shape[:-1])


def rivals_of(arm, open_arms):
    return [rival for rival in np.flatnonzero(open_arms) if rival != arm]


def credible_interval(hypothesis, posterior):
    estimate, sd = hypothesis.estimate_and_sd(posterior)
    return estimate - Z_95 * sd, estimate + Z_95 * sd


@dataclass(frozen=True)
class Difference:
    """This hypothesis says that one group's mean less another's lies between two bounds."""

    group: int
    versus: int = 0
    lower: float = -np.inf
    upper: float = np.inf
    arm: int | None = None
    error = 1e-5

    def estimate_and_sd(self, posterior):
        mean, sd = posterior
        pair = self.group, self.versus
        return mean[..., pair[0]] - mean[..., pair[1]], np.hypot(sd[..., pair[0]], sd[..., pair[1]])

    def probability(self, posterior, open_arms):
        estimate, sd = self.estimate_and_sd(posterior)
        return ndtr((estimate - self.lower) / sd) - ndtr((estimate - self.upper) / sd)

    def holds(self, means, open_arms):
        return self.lower < means[self.group] - means[self.versus] < self.upper


@dataclass(frozen=True)
class BothBeatControl:
    """This joint hypothesis says that groups 1 and 2 both have higher means than group 0."""

    arm = None
    error = 1e-3

    def probability(self, posterior, open_arms):
        return leads(posterior._replace(mean=-posterior.mean), 0, [1, 2])

    def holds(self, means, open_arms):
        return min(means[1], means[2]) > means[0]


@dataclass(frozen=True)
class Best:
    """This hypothesis says that an arm has the highest mean of those that are open."""

    arm: int
    error = 1e-3

    def estimate_and_sd(self, posterior):
        return posterior.mean[..., self.arm], posterior.sd[..., self.arm]

    def probability(self, posterior, open_arms):
        return open_arms[self.arm] * leads(posterior, self.arm, rivals_of(self.arm, open_arms))

    def holds(self, means, open_arms):
        # Unstated: a claim is false unless the arm beats every other, the closed ones included.
        return means[self.arm] > np.delete(means, self.arm).max()


@dataclass(frozen=True)
class Equivalent:
    """This hypothesis says that the open arms' means differ by less than a margin."""

    margin: float
    arm = None
    error = 1e-3

    def probability(self, posterior, open_arms):
        """Add up, over the arms, the probability of leading every rival by less than the margin."""
        total = 0
        for arm in np.flatnonzero(open_arms):
            rivals = rivals_of(arm, open_arms)
            for beyond in np.ndindex(*[2] * len(rivals)):  # inclusion and exclusion
                margins = self.margin * np.array(beyond)
                total = total + (-1) ** sum(beyond) * leads(posterior, arm, rivals, margins)
        # Unstated: an arm that is left alone is equivalent to none.
        return total * (open_arms.sum() > 1)

    def holds(self, means, open_arms):
        return np.ptp(means[open_arms]) < self.margin
