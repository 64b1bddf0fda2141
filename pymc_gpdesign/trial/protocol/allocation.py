"""Assigning a stage's subjects to arms."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.trial.protocol.protocol import TrialProtocol

# For each arm, whether it still enrols.
OpenArms = tuple[bool, ...]


class StageAllocation(NamedTuple):
    """How the subjects of one stage are assigned.

    Attributes
    ----------
    open : tuple of bool
        The arms that enrol.
    probabilities : ndarray, optional
        Each arm's probability under adaptive allocation. Without it, the open arms share the
        subjects in the protocol's ratio.
    """

    open: OpenArms
    probabilities: np.ndarray | None = None

    def share_of_places(self, protocol: TrialProtocol) -> float:
        """Return the share of the planned places that belong to the open arms."""
        return self.ratio(protocol).sum() / sum(protocol.ratio)

    def ratio(self, protocol: TrialProtocol) -> np.ndarray:
        """Return the protocol's ratio, with 0 for the closed arms."""
        return np.multiply(protocol.ratio, self.open)

    def shares(self, protocol: TrialProtocol) -> np.ndarray:
        """Return each arm's expected share of the stage's subjects."""
        ratio = self.ratio(protocol)
        return ratio / ratio.sum() if self.probabilities is None else self.probabilities

    def among(self, open_arms: np.ndarray) -> "StageAllocation":
        """Return this allocation for fewer arms, which keep their relative probabilities."""
        kept = self.probabilities is not None and self.probabilities[open_arms].any()
        return StageAllocation(
            tuple(open_arms.tolist()), self.probabilities * open_arms if kept else None
        )

    def assign(self, protocol: TrialProtocol, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return the arms of n subjects, as positions."""
        if self.probabilities is None:
            return in_ratio(self.ratio(protocol), n, rng)
        cumulative = self.probabilities.cumsum()
        return cumulative.searchsorted(cumulative[-1] * rng.random(n), "right")


def in_ratio(ratio: Any, n: int, rng: np.random.Generator | None = None) -> np.ndarray:
    """Return the arms of n subjects, balanced as by permuted blocks but for any ratio.

    An arm with the share s gets one subject in each stretch of 1 / s places: at a random place in
    it or, without `rng`, in its middle.
    """
    [arms], shares = np.nonzero(ratio), np.divide(ratio, np.sum(ratio))
    shape = (math.ceil(n * shares.max()) + 1, len(arms))
    stretches = np.arange(shape[0])[:, None] + (0.5 if rng is None else rng.random(shape))
    order = (stretches / shares[arms]).argsort(axis=None, kind="stable")
    return arms[order[:n] % len(arms)]
