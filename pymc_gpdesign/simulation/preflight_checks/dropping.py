"""Whether closing arms changes what a trial learns about the others.

If not, trials in which every arm stays open serve any rules for dropping, and lines hold.
"""

from dataclasses import replace

import numpy as np

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.trial.analysis.analyst import SEED_LIMIT, Analyst
from pymc_gpdesign.trial.design import family_of
from pymc_gpdesign.trial.scenarios.truth import as_given
from pymc_gpdesign.trial.timeline.assignment import in_ratio
from pymc_gpdesign.trial.timeline.looks import by_enrolment, sample_sizes
from pymc_gpdesign.trial.timeline.moments import moments

TRIALS = 24
# In the probit of PP. Noise of this size moves n by about 2%, and so does this bias.
LARGEST_NOISE, LARGEST_BIAS = 0.15, 0.03
DECIDING = 3.5


def with_dropping_measured(job: Job, n: int) -> Job:
    return replace(job, dropping_matters=_dropping_matters(job, n))


def _dropping_matters(job: Job, n: int) -> bool:
    """It is measured with every arm but one closed after the first analysis."""
    design, family = job.design, family_of(job.design)
    if family is None or not family.arms:
        return False
    if family.follows_results or family.compares_arms:
        return True
    sizes, closable = sample_sizes(n, design.looks), np.flatnonzero(family.tied.any(axis=1))
    if len(sizes) == 1 or len(closable) < 2:
        return False
    recruitment = job.scenario._recruit(design, sizes)
    if recruitment.plan.accrual is not None or not by_enrolment(design.looks):
        return True  # closing an arm moves the later looks on the calendar
    rng, parts = np.random.default_rng(stream(job.seed, PILOT, 1, n)), recruitment.stagewise
    assert parts.join is not None
    first, later = in_ratio(family.ratio, sizes[0]), in_ratio(family.ratio, sizes[-1] - sizes[0])
    closed, snapshots = np.isin(later, closable[1:]), []
    if not closed.any():
        return False
    for truth in as_given(job.scenario.truth, job.truths(n, TRIALS)):
        data, enrolled = parts.subjects(rng, truth, first), len(first)
        for arm in (later[~closed], later[closed]):
            data, enrolled = (
                parts.join(data, enrolled, parts.subjects(rng, truth, arm)),
                enrolled + len(arm),
            )
            snapshots.append(
                parts.course(data, moments((1,), [enrolled])).observe(0, followed_up=True)
            )
    analyst = Analyst.of(design, recruitment, job.methods)
    fit = analyst.fit(snapshots, rng.integers(SEED_LIMIT, size=TRIALS).repeat(2))
    probits = logit_to_probit(fit.logit_pp[:, ~family.tied[closable[1:]].any(axis=0)])
    changes = np.nan_to_num(
        np.diff(probits.clip(-DECIDING, DECIDING).reshape(TRIALS, 2, -1), axis=1)
    )
    bias = np.abs(changes.mean(axis=0)) - 3 * changes.std(axis=0) / np.sqrt(TRIALS)
    return bool((changes.std(axis=0) > LARGEST_NOISE).any() or (bias > LARGEST_BIAS).any())
