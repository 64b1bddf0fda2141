"""Whether the nulls include the configuration of truths that is likely to be the worst."""

from collections.abc import Sequence

import numpy as np

from pymc_gpdesign.common.display import hypothesis
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import OK, WARNING, Check
from pymc_gpdesign.sizing.result_checks.null_distance import null_distance_checks
from pymc_gpdesign.trial.protocol import ALL, EQUIVALENT, ON_THE_BOUND, Interval, TrialProtocol
from pymc_gpdesign.trial.rules import Thresholds

# A target that should be well inside its hypothesis has at least this median logit of PP.
WELL_INSIDE = 1.0


def null_checks(nulls: Sequence[StoredTrials], thresholds: Thresholds) -> list[Check]:
    """Check that the nulls include those under which a false claim is likeliest."""
    return _configuration_checks(nulls, thresholds) + null_distance_checks(nulls, thresholds)


def _configuration_checks(nulls: Sequence[StoredTrials], thresholds: Thresholds) -> list[Check]:
    """Check that the right hypotheses are false in some null.

    Where success needs several things at once, that is where just one of them is false. Where one
    claim is enough, it is where all are false.
    """
    if not (nulls and (protocol := thresholds.protocol).named):
        return []
    lacking = [
        f"{hypothesis(*part)} is false, on its bound, and "
        f"{' and '.join(hypothesis(*other) for other in others)} by a wide margin"
        for parts in _conjunctions(protocol, thresholds)
        for part in parts
        if (others := [other for other in parts if other.target != part.target])
        and not any(_alone_is_false(null, protocol, part, others) for null in nulls)
    ]
    rivals = thresholds.claimable & ~protocol.of_kind(EQUIVALENT)
    if thresholds.require != ALL and all(
        null.at(null.sizes[0]).holds[:, 0, rivals].any(axis=1).all() for null in nulls
    ):
        lacking.append("every hypothesis is false, on its bound")
    if not lacking:
        return [Check("worst null", OK, "The nulls include those that are likely to be the worst.")]
    places = ", or where ".join(dict.fromkeys(lacking))
    return [
        Check(
            "worst null",
            WARNING,
            f"The error rate is likely to be highest where {places}.",
            "No null is of that kind, so the rate may exceed alpha. Add one to the list of nulls.",
        )
    ]


def _conjunctions(protocol: TrialProtocol, thresholds: Thresholds) -> list[list[Interval]]:
    """Return each set of intervals that must all be claimed for a success."""
    judged = np.flatnonzero((thresholds.success > 0).any(axis=0))
    by_hypothesis = [list(protocol.statements[h].parts) for h in judged]
    all_parts = [part for parts in by_hypothesis for part in parts]
    return [all_parts] if thresholds.require == ALL else by_hypothesis


def _alone_is_false(
    null: StoredTrials, protocol: TrialProtocol, part: Interval, others: list[Interval]
) -> bool:
    """Return whether the null has trials in which `part` is false and the others clearly true."""
    recorded = null.at(null.sizes[-1])
    truths = dict(zip(protocol.judged_targets, recorded.arrays["target_truth"].T, strict=True))

    def holds(interval: Interval) -> np.ndarray:
        values = truths[interval.target]
        return interval.inside_by(values) > ON_THE_BOUND * np.abs(values)

    if not (trials := ~holds(part) & np.all([holds(other) for other in others], axis=0)).any():
        return False
    highest_logits = [
        np.fmax.reduce(summaries.arrays["logit_pp"][trials], axis=1)
        for summaries, statement in zip(recorded.hypotheses, protocol.statements, strict=True)
        if len(statement.parts) == 1 and statement.parts[0] in others
    ]
    return not any(np.median(logits) < WELL_INSIDE for logits in highest_logits)
