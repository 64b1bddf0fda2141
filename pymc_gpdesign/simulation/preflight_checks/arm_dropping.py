"""A test of whether closing arms changes what a trial learns about the others.

If not, trials in which every arm stays open serve any rules for dropping, and lines hold.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.posterior.methods import FitRequest
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.trial.analysis import SEED_LIMIT, Analyst
from pymc_gpdesign.trial.design import protocol_of
from pymc_gpdesign.trial.protocol import in_ratio, sample_sizes
from pymc_gpdesign.trial.scenarios import as_given, joined_stages
from pymc_gpdesign.trial.timeline import Recruitment

TRIALS = 24
# In the probit of PP, or in posterior sds. Noise of this size moves n by about 2%, and so does this
# bias.
LARGEST_NOISE, LARGEST_BIAS = 0.15, 0.03
# Beyond this probit, a change decides nothing.
LARGEST_PROBIT = 3.5


def dropping_matters(job: Job, sizes: Sequence[int]) -> bool:
    """Return whether closing some arms changes the other hypotheses' posteriors, at any size.

    It is measured for each arm that can close, and for all such arms but each one.
    """
    protocol = protocol_of(job.design)
    if protocol.follows_results or protocol.compares_arms:
        return True
    closable = frozenset(np.flatnonzero(protocol.tied.any(axis=1)).tolist())
    closures = [
        sorted(arms)
        for arms in dict.fromkeys(
            itertools.chain(*((frozenset([k]), closable - {k}) for k in closable))
        )
        if arms and not protocol.tied[list(arms)].any(axis=0).all()
    ]
    if len(protocol.looks) == 1 or not closures:
        return False
    for n in sizes:
        recruitment = job.scenario._recruit(job.design, sample_sizes(n, protocol.looks))
        # On a calendar, closing an arm moves the later looks.
        if recruitment.has_calendar or any(_matters(job, recruitment, arms) for arms in closures):
            return True
    return False


def _matters(job: Job, recruitment: Recruitment, closed_arms: list[int]) -> bool:
    """Compare a few whole trials with themselves when these arms close after the first analysis."""
    protocol, n = recruitment.protocol, recruitment.sizes[0]
    first, later = (in_ratio(protocol.ratio, size) for size in (n, recruitment.sizes[-1] - n))
    if not (closed := np.isin(later, closed_arms)).any():
        return False
    # The arms that close enrol last, so the second stage ends the trial without them.
    arm = np.concatenate([first, later[~closed], later[closed]])
    stage_ends = sorted({n, len(arm) - int(closed.sum()), len(arm)})
    rng = np.random.default_rng(stream(job.seed, PILOT, 1, n))
    snapshots = [
        recruitment.observer.observe(data, None)
        for truth in as_given(job.scenario.truth, job.truths(n, TRIALS))
        for data in joined_stages(recruitment, rng, truth, stage_ends, arm)[-2:]
    ]
    request = FitRequest(rng.integers(SEED_LIMIT, size=TRIALS).repeat(2))
    fit = Analyst.of(job.design, recruitment, job.methods).fit(snapshots, request)
    probits = logit_to_probit(fit.logit_pp).clip(-LARGEST_PROBIT, LARGEST_PROBIT)
    # The estimates show a change even where PP is too near 0 or 1 to move.
    shifts = (fit.estimate[1::2] - fit.estimate[::2]) / fit.sd[1::2]
    changes = np.nan_to_num([probits[1::2] - probits[::2], shifts])
    changes = changes[..., ~protocol.tied[closed_arms].any(axis=0)]
    noise = changes.std(axis=1)
    least_bias = np.abs(changes.mean(axis=1)) - 3 * noise / np.sqrt(TRIALS)
    return bool((noise > LARGEST_NOISE).any() or (least_bias > LARGEST_BIAS).any())
