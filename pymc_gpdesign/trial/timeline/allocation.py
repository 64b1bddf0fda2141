"""The parts of a protocol that a completion may know: how subjects are assigned and followed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, whole_number
from pymc_gpdesign.common.jit import compiled

Allocation = float | Sequence[float]


@dataclass(frozen=True)
class FollowUpPlan:
    """`shares` is each subject's planned probability of arm 1, in order of enrolment."""

    follow_up: float
    shares: np.ndarray
    block_size: int | None

    @classmethod
    def of(
        cls, follow_up: float, allocation: Allocation, block_size: int | None, sizes: Sequence[int]
    ) -> "FollowUpPlan":
        stages = check_allocation(allocation, block_size)
        if len(stages) not in (1, len(sizes)):
            raise ValueError(
                f"allocation has {len(stages)} values, but the design has {len(sizes)} analyses. "
                "Give one number, or one for the subjects enrolled before each analysis."
            )
        shares = np.repeat(np.broadcast_to(stages, len(sizes)), np.diff([0, *sizes]))
        return cls(float(follow_up), shares, block_size)

    def allocate(
        self, rng: np.random.Generator, known: np.ndarray, rows: int, count: int
    ) -> np.ndarray:
        """`count` continuations of the known arms to `rows` subjects, without the known ones."""
        uniforms = rng.random((count, rows - len(known)))
        if self.block_size is None:
            return uniforms < self.shares[len(known) : rows]
        return _permuted_blocks(uniforms, known.astype(bool), self.shares, int(self.block_size))


def check_allocation(allocation: Allocation, block_size: int | None) -> np.ndarray:
    stages = np.atleast_1d(np.asarray(allocation, dtype=object))
    if not stages.size or not all(is_number(share) and 0 <= share <= 1 for share in stages):
        raise ValueError(
            "allocation is the probability of arm 1 (2/3 for 2:1), or one per stage, not "
            f"{allocation!r}."
        )
    stages = stages.astype(float)
    if block_size is not None:
        treated = stages * whole_number("block_size", block_size, least=2)
        if not np.allclose(treated, treated.round()):
            raise ValueError(
                f"A block of {block_size} cannot be split as {allocation!r}. "
                "Make block_size times allocation a whole number."
            )
    return stages


@compiled
def _permuted_blocks(
    uniforms: np.ndarray, known: np.ndarray, shares: np.ndarray, block_size: int
) -> np.ndarray:
    """Draws without replacement from each block. A change of ratio starts a new block."""
    arms = np.empty(uniforms.shape, np.bool_)
    for m in range(len(uniforms)):
        left = treated_left = 0
        for i in range(known.size + uniforms.shape[1]):
            if left == 0 or shares[i] != shares[i - 1]:
                left, treated_left = block_size, round(shares[i] * block_size)
            if i < known.size:
                arm = known[i]
            else:
                arm = arms[m, i - known.size] = uniforms[m, i - known.size] * left < treated_left
            left, treated_left = left - 1, treated_left - arm
    return arms
