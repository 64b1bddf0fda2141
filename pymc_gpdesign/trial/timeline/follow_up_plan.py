"""How subjects with a time to an event are assigned and followed."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import is_number, whole_number
from pymc_gpdesign.common.jit import compiled

Allocation = float | Sequence[float]


@dataclass(frozen=True)
class FollowUpPlan:
    """The allocation between two arms, and the cap on follow-up, in a trial with times to an event.

    Attributes
    ----------
    shares : ndarray
        Each subject's planned probability of arm 1, in order of enrolment.
    block_size : int, optional
        The size of permuted blocks. Without it, subjects are assigned independently.
    stratified : bool
        Whether blocks are formed within each value of "stratum".
    dropout_by_arm : bool
        Whether a prediction estimates each arm's rate of dropout apart.
    """

    follow_up: float
    shares: np.ndarray
    block_size: int | None
    stratified: bool = False
    dropout_by_arm: bool = False

    @classmethod
    def of(
        cls, follow_up: float, allocation: Allocation, block_size: int | None, sizes: Sequence[int]
    ) -> "FollowUpPlan":
        """Return the plan for a user's allocation, in a trial with stages that end at `sizes`."""
        stages = check_allocation(allocation, block_size)
        if len(stages) not in (1, len(sizes)):
            raise ValueError(
                f"allocation has {len(stages)} values, but the design has {len(sizes)} analyses. "
                "Give one number, or one for the subjects enrolled before each analysis."
            )
        shares = np.repeat(np.broadcast_to(stages, len(sizes)), np.diff([0, *sizes]))
        return cls(float(follow_up), shares, block_size)

    def text(self) -> str:
        """Return the cap on follow-up and the allocation in words."""
        cap = f"ends at {self.follow_up:g}" if self.follow_up < np.inf else "has no cap"
        shares = ", then ".join(f"{share:.3g}" for share, _ in itertools.groupby(self.shares))
        return f"follow-up {cap}" + f", and the share in arm 1 is {shares}" * bool(
            self.shares.any()
        )

    def assign(
        self, uniforms: np.ndarray, known: np.ndarray, strata: np.ndarray | None = None
    ) -> np.ndarray:
        """Return, for each row of `uniforms`, the arms of the subjects who follow the `known` ones.

        `strata` are whole numbers from 0, for the known subjects too, with a row for each.
        """
        rows = len(known) + uniforms.shape[1]
        if self.block_size is None:
            return uniforms < self.shares[len(known) : rows]
        strata = np.zeros((1, rows), int) if strata is None else strata
        return _permuted_blocks(
            uniforms, known.astype(bool), self.shares, int(self.block_size), strata
        )


def check_allocation(allocation: Allocation, block_size: int | None) -> np.ndarray:
    """Return each stage's probability of arm 1, if the blocks can be split in that way."""
    stages = np.atleast_1d(np.asarray(allocation, dtype=object))
    if not stages.size or not all(is_number(share) and 0 <= share <= 1 for share in stages):
        raise ValueError(
            "allocation is the probability of arm 1 (2/3 for 2:1), or one per stage, not "
            f"{allocation!r}."
        )
    stages = stages.astype(float)
    if block_size is not None:
        treated = stages * whole_number("block_size", block_size, least=2, most=limits.SUBJECTS)
        if not np.allclose(treated, treated.round()):
            raise ValueError(
                f"A block of {block_size} cannot be split as {allocation!r}. "
                "Make block_size times allocation a whole number."
            )
    return stages


@compiled
def _permuted_blocks(
    uniforms: np.ndarray, known: np.ndarray, shares: np.ndarray, block_size: int, strata: np.ndarray
) -> np.ndarray:
    """Draw arms without replacement from each block. A change of ratio starts new blocks."""
    arms, count = np.empty(uniforms.shape, np.bool_), strata.max() + 1 if strata.size else 0
    for m in range(len(uniforms)):
        left, treated_left = np.zeros(count, np.int64), np.zeros(count, np.int64)
        stratum_of = strata[m % len(strata)]
        for i in range(known.size + uniforms.shape[1]):
            if shares[i] != shares[i - 1]:
                left[:] = 0
            s = np.uint64(stratum_of[i])
            if left[s] == 0:
                left[s], treated_left[s] = block_size, round(shares[i] * block_size)
            if i < known.size:
                arm = known[i]
            else:
                arm = uniforms[m, i - known.size] * left[s] < treated_left[s]
                arms[m, i - known.size] = arm
            left[s], treated_left[s] = left[s] - 1, treated_left[s] - arm
    return arms
