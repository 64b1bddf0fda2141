"""The check that stages which are generated apart make a trial like one that is generated whole.

Means that were added, cluster numbers that start again, or a site's effect that is drawn anew for
each stage would all give wrong answers.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.protocol import in_ratio
from pymc_gpdesign.trial.scenarios.truth import typical
from pymc_gpdesign.trial.subjects import CombinedLayout
from pymc_gpdesign.trial.timeline import Recruitment

COMPARED_TRIALS = 200
# With arms, a trial of at most so many subjects is compared in so many equal stages.
COMPARED_SUBJECTS, COMPARED_STAGES = 600, 6
# Joined and whole data sets are taken to differ below this p-value.
BEYOND_CHANCE = 1e-8


def check_stages(recruitment: Recruitment, truth: Any) -> None:
    """Refuse a scenario whose stages, once joined, differ from a data set of their total size."""
    protocol, sizes = recruitment.protocol, sorted(set(recruitment.sizes))
    if isinstance(recruitment.layout, CombinedLayout):
        if fault := _difference(recruitment, typical(truth), sizes, len(sizes)):
            raise ValueError(
                f"Joined by `combine`, {fault} Return sums and not means, or give combine a "
                "function. For clusters, use `unit` instead."
            )
    elif protocol.arms and len(recruitment.sizes) > 1:
        blocks = min(recruitment.most, COMPARED_SUBJECTS) // (
            COMPARED_STAGES * protocol.block_size()
        )
        sizes = [(t + 1) * protocol.block_size() * max(blocks, 2) for t in range(COMPARED_STAGES)]
        if fault := _difference(recruitment, typical(truth), sizes, 1):
            raise ValueError(
                f"With arms, generate is called for each stage, and then {fault} Put whatever is "
                "random for the whole trial, such as the sites' effects, in the scenario's truth."
            )


def joined_stages(
    recruitment: Recruitment, rng: np.random.Generator, truth: Any, sizes: Sequence[int], arm: Any
) -> list[Data]:
    """Return one trial's data at each size, drawn stage by stage. `arm` is None, or everyone's."""
    stages, so_far = list[Data](), [Data()]
    for start, end in itertools.pairwise([0, *sizes]):
        new_arm = None if arm is None else arm[start:end]
        stages.append(recruitment.draw_subjects(rng, end - start, truth, new_arm))
        so_far.append(recruitment.layout.joined(so_far[-1], start, stages))
    return so_far[1:]


def _difference(recruitment: Recruitment, truth: Any, sizes: list[int], slack: int) -> str | None:
    """Describe the first array whose sum or size differs between staged and whole trials.

    Rounding in the stages may move a total by `slack` subjects.
    """
    rng, protocol, total = np.random.default_rng(0), recruitment.protocol, sizes[-1]
    arm = in_ratio(protocol.ratio, total) if protocol.arms else None
    staged = [
        joined_stages(recruitment, rng, truth, sizes, arm)[-1] for _ in range(COMPARED_TRIALS)
    ]
    whole = [recruitment.draw_subjects(rng, total, truth, arm) for _ in range(COMPARED_TRIALS)]
    for name, summary in itertools.product(whole[0], (np.sum, np.size)):
        if name not in staged[0]:
            raise ValueError(f"combine must return {name!r}, as generate does.")
        a, b = (
            np.array([summary(np.nan_to_num(data[name], posinf=0)) for data in trials], float)
            for trials in (staged, whole)
        )
        if np.abs(np.sort(a) - np.sort(b)).mean() <= np.abs(b).mean() * slack / total:
            continue
        spreads = [np.abs(values - np.median(b)) for values in (a, b)]
        tests = [stats.ks_2samp(*pair, method="asymp").pvalue for pair in ((a, b), spreads)]
        if min(tests) < BEYOND_CHANCE:
            return (
                f"{name!r} is not like that of one data set of {total}: its {summary.__name__} "
                f"is {a.mean():.4g} (sd {a.std():.2g}) against {b.mean():.4g} (sd {b.std():.2g})."
            )
    return None
