"""Whether the nulls lie on the bounds of the hypotheses, where a false claim is likeliest."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.display import hypothesis
from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import OK, Check
from pymc_gpdesign.trial.protocol import ALL, ON_THE_BOUND, Interval
from pymc_gpdesign.trial.rules import Thresholds

# In posterior sds. A rate of 0.025 this far from the bound is one of 0.044 on it.
DISTANCE_LIMIT = 0.25
# A PP of 0 or 1 is stored as a huge logit, which would swamp a mean.
FARTHEST_PROBIT = 40


class Distance(NamedTuple):
    """How many posterior `sds` a null's true `value` lies outside an `interval`, at size n."""

    sds: float
    value: float
    interval: Interval
    n: int


def null_distance_checks(nulls: Sequence[StoredTrials], thresholds: Thresholds) -> list[Check]:
    """Check that each target is on a bound in some null where no other target is far outside one.

    Where one claim is enough, all the targets must also be on their bounds at once.
    """
    by_null = [_distances(null, thresholds) for null in nulls]
    targets = list(dict.fromkeys(itertools.chain(*by_null)))
    if not targets:
        return []
    false_together = [{target} for target in targets] + [set(targets)] * (thresholds.require != ALL)
    nearest = [
        min(max(distances.values()) for distances in candidates)
        for wanted in false_together
        if (candidates := [distances for distances in by_null if wanted <= distances.keys()])
    ]
    sds, value, interval, n = max(nearest)
    if sds <= DISTANCE_LIMIT:
        finding = "The error rate is measured on or near a bound."
        return [Check("null on the bound", OK, finding, value=sds, limit=DISTANCE_LIMIT)]
    bound = float(np.clip(value, interval.lower, interval.upper))
    return [
        Check.judged(
            "null on the bound",
            sds,
            DISTANCE_LIMIT,
            f"The {'nearest ' * (len(nulls) > 1)}null has {interval.target} = {value:.6g}, which "
            f"at n={n} is {sds:.2g} posterior sd outside {hypothesis(*interval)}. The error rate "
            "is held there alone, and is higher on the bound.",
            f"Move the null to {interval.target} = {bound:.10g}, or add such a null to the list. "
            "If it is meant to lie where it does, quote the rate for that truth only.",
        )
    ]


def _distances(null: StoredTrials, thresholds: Thresholds) -> dict[str, Distance]:
    """Return, for each target of which a claim can be false, the distance to its nearest bound.

    Of a random truth, the draw that is nearest counts.
    """
    protocol, n = thresholds.protocol, null.sizes[-1]
    recorded, distances = null.at(n), dict[str, Distance]()
    truths = recorded.arrays["target_truth" if protocol.named else "truth"]
    by_target = dict(zip(protocol.judged_targets, truths.T, strict=True))
    for h in np.flatnonzero((thresholds.success > 0).any(axis=0)).tolist():
        for interval in protocol.statements[h].parts:
            values = by_target[interval.target]
            values = values[interval.inside_by(values) <= ON_THE_BOUND * np.abs(values)]
            if values.size:
                value = float(values[interval.inside_by(values).argmax()])
                distance = Distance(_in_sds(null, h, interval, value), value, interval, n)
                distances[interval.target] = min(distances.get(interval.target, distance), distance)
    return distances


def _in_sds(null: StoredTrials, h: int, interval: Interval, value: float) -> float:
    """Return how many posterior sds the true value lies outside an interval of hypothesis `h`."""
    if (gap := -float(interval.inside_by(value))) <= ON_THE_BOUND * abs(value):
        return 0.0
    hypotheses = null.at(null.sizes[-1]).hypotheses
    by_pp = _probit_below_half(hypotheses[h].arrays["logit_pp"])
    # A lone target's truth may be on another scale, so its PP must bear the distance out.
    if not null.protocol.named and by_pp < DISTANCE_LIMIT / 2:
        return 0.0
    for k, target in null.protocol.estimated.items():
        sds = hypotheses[k].arrays["posterior_sd"]
        if target == interval.target and (fitted := np.flatnonzero((sds > 0).any(axis=0))).size:
            return gap / float(np.nanmedian(sds[:, fitted[-1]]))
    return by_pp  # a target that is only part of a joint hypothesis has no stored sd


def _probit_below_half(logit_pp: np.ndarray) -> float:
    """Return how far the mean probit of PP is below 0, less three standard errors.

    It is read at the last analysis that stopping has not thinned. For a normal posterior, it is the
    truth's distance from the bound in sds.
    """
    fitted = np.isfinite(logit_pp).sum(axis=0)
    logits = logit_pp[:, np.flatnonzero(fitted >= 0.95 * fitted.max())[-1]]
    probits = logit_to_probit(logits[np.isfinite(logits)]).clip(-FARTHEST_PROBIT, FARTHEST_PROBIT)
    if probits.size < 2:
        return 0.0
    return max(-probits.mean() - 3 * probits.std() / math.sqrt(probits.size), 0.0)
