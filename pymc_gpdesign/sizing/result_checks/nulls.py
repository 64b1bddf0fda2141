"""Whether the nulls include the configuration of truths that is likely to be the worst."""

from collections.abc import Iterator, Sequence

import numpy as np

from pymc_gpdesign.common.display import hypothesis
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.result_checks.check import OK, WARNING, Check
from pymc_gpdesign.trial.protocol import ALL, EQUIVALENT, ON_THE_BOUND, Interval, TrialProtocol
from pymc_gpdesign.trial.rules import Thresholds

# A target that should be well inside its hypothesis has at least this median logit of PP.
WELL_INSIDE = 1.0


def null_checks(nulls: Sequence[Stored], thresholds: Thresholds) -> list[Check]:
    """Where success needs several things at once, errors are likeliest if just one is false."""
    if not (nulls and (protocol := thresholds.protocol).named):
        return []
    lacking = [
        f"{hypothesis(*part)} is false, on its bound, and "
        f"{' and '.join(hypothesis(*own) for own in others)} by a wide margin"
        for parts in _conjunctions(protocol, thresholds)
        for part in parts
        if (others := [own for own in parts if own.target != part.target])
        and not any(_is_weakest_link(null, protocol, part, others) for null in nulls)
    ]
    rivals = thresholds.claimable & ~protocol.of_kind(EQUIVALENT)
    if thresholds.require != ALL and all(
        null.at(null.sizes[0]).holds[:, rivals].any(axis=1).all() for null in nulls
    ):
        lacking.append("every hypothesis is false, on its bound")
    if not lacking:
        return [Check("worst null", OK, "The nulls include those that are likely to be the worst.")]
    places = ", or where ".join(dict.fromkeys(lacking))
    finding = f"The error rate is likely to be highest where {places}."
    return [
        Check(
            "worst null",
            WARNING,
            finding,
            "No null is of that kind, so the rate may exceed alpha. Add one to the list of nulls.",
        )
    ]


def _conjunctions(protocol: TrialProtocol, thresholds: Thresholds) -> Iterator[list[Interval]]:
    judged = np.flatnonzero((thresholds.success > 0).any(axis=0))
    each = [list(protocol.statements[h].parts) for h in judged]
    yield from [[part for parts in each for part in parts]] if thresholds.require == ALL else each


def _is_weakest_link(
    null: Stored, protocol: TrialProtocol, part: Interval, others: list[Interval]
) -> bool:
    recorded = null.at(null.sizes[-1])
    truths = dict(zip(protocol.judged_targets, recorded.arrays["target_truth"].T, strict=True))

    def holds(own: Interval) -> np.ndarray:
        values = truths[own.target]
        return own.inside_by(values) > ON_THE_BOUND * np.abs(values)

    if not (trials := ~holds(part) & np.all([holds(own) for own in others], axis=0)).any():
        return False
    for own, statement in zip(recorded.hypotheses, protocol.statements, strict=True):
        is_other = len(statement.parts) == 1 and statement.parts[0] in others
        if is_other and np.median(np.fmax.reduce(own.arrays["logit_pp"][trials], 1)) < WELL_INSIDE:
            return False
    return True
