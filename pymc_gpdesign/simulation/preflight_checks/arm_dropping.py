"""A test of whether closing arms changes what a trial learns about the others.

If not, trials in which every arm stays open serve any rules for dropping, and lines hold.
"""

from dataclasses import replace

import numpy as np

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.posterior.methods import FitRequest
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.trial.analysis import SEED_LIMIT, Analyst
from pymc_gpdesign.trial.design import protocol_of
from pymc_gpdesign.trial.protocol import in_ratio, sample_sizes
from pymc_gpdesign.trial.scenarios import as_given, joined_stages

TRIALS = 24
# In the probit of PP. Noise of this size moves n by about 2%, and so does this bias.
LARGEST_NOISE, LARGEST_BIAS = 0.15, 0.03
# Beyond this probit, a change decides nothing.
LARGEST_PROBIT = 3.5


def with_dropping_measured(job: Job, n: int) -> Job:
    """Return the job with its `dropping_matters` set from a few trials of size n."""
    return replace(job, dropping_matters=_dropping_matters(job, n))


def _dropping_matters(job: Job, n: int) -> bool:
    """Return whether closing arms changes the PP of the hypotheses that do not involve them.

    Each trial is compared with itself when every closable arm but one closes after the first
    analysis.
    """
    design, protocol = job.design, protocol_of(job.design)
    if protocol.follows_results or protocol.compares_arms:
        return True
    sizes, closable = sample_sizes(n, design.looks), np.flatnonzero(protocol.tied.any(axis=1))
    if len(sizes) == 1 or len(closable) < 2:
        return False
    recruitment = job.scenario._recruit(design, sizes)
    if recruitment.has_calendar:
        return True  # closing an arm moves the later looks on the calendar
    rng = np.random.default_rng(stream(job.seed, PILOT, 1, n))
    first_arms, later_arms = (
        in_ratio(protocol.ratio, size) for size in (sizes[0], sizes[-1] - sizes[0])
    )
    if not (closed := np.isin(later_arms, closable[1:])).any():
        return False
    # The arms that close enrol last, so the second stage ends the trial without them.
    arm = np.concatenate([first_arms, later_arms[~closed], later_arms[closed]])
    stage_ends = [len(first_arms), len(arm) - int(closed.sum()), len(arm)]
    snapshots = [
        recruitment.observer.observe(data, None)
        for truth in as_given(job.scenario.truth, job.truths(n, TRIALS))
        for data in joined_stages(recruitment, rng, truth, stage_ends, arm)[1:]
    ]
    request = FitRequest(rng.integers(SEED_LIMIT, size=TRIALS).repeat(2))
    fit = Analyst.of(design, recruitment, job.methods).fit(snapshots, request)
    about_closed_arms = protocol.tied[closable[1:]].any(axis=0)
    probits = logit_to_probit(fit.logit_pp[:, ~about_closed_arms])
    pairs = probits.clip(-LARGEST_PROBIT, LARGEST_PROBIT).reshape(TRIALS, 2, -1)
    changes = np.nan_to_num(pairs[:, 1] - pairs[:, 0])
    noise = changes.std(axis=0)
    least_bias = np.abs(changes.mean(axis=0)) - 3 * noise / np.sqrt(TRIALS)
    return bool((noise > LARGEST_NOISE).any() or (least_bias > LARGEST_BIAS).any())
