"""The decision on a real data set, in words."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.trial.decisions import Recorded, crossings, each_crossing
from pymc_gpdesign.trial.hypotheses.family import ALL
from pymc_gpdesign.trial.hypotheses.standing import NOT_YET, Standing
from pymc_gpdesign.trial.rules import EACH, FOR_SUCCESS, RULE_NAMES, Thresholds

UNDECIDED = "undecided"
EARLIER = -1


class Verdict(NamedTuple):
    """For the trial and, where there are several, for each hypothesis and arm."""

    decision: str
    hypotheses: tuple[str, ...] = ()
    arms: tuple[str, ...] = ()


def only_at(thresholds: Thresholds, t: int) -> Thresholds:
    """Without the rules of other analyses, but for gamma, which IP and FP look ahead to."""
    kept = {
        name: getattr(thresholds, name).copy() for name in RULE_NAMES if name not in FOR_SUCCESS
    }
    for levels in kept.values():
        levels[np.arange(len(levels)) != t] = np.nan
    return replace(thresholds, **kept)


def standing_so_far(
    thresholds: Thresholds, claimed: Sequence[str], dropped: Sequence[str]
) -> Standing | None:
    """After earlier analyses, which `claimed` hypotheses and `dropped` hypotheses or arms."""
    claimed, dropped = ([own] if isinstance(own, str) else list(own) for own in (claimed, dropped))
    if (family := thresholds.family) is None:
        if claimed or dropped:
            raise ValueError("`claimed` and `dropped` are for a design with several hypotheses.")
        return None
    closable = [arm for arm in family.arms if arm != family.control]
    for name in claimed:
        one_of("each of claimed", name, family.names)
    for name in dropped:
        one_of("each of dropped", name, dict.fromkeys([*family.names, *closable]))
    if (claimed and thresholds.require != EACH) or (dropped and thresholds.require == ALL):
        raise ValueError(
            f"Under require={thresholds.require!r}, an earlier {'claim' if claimed else 'drop'} "
            "would have ended the trial. Check `claimed`, `dropped` and the rules."
        )
    standing = Standing(thresholds, 1)
    standing.arms[:, 0] = [arm not in dropped for arm in family.arms]
    won, lost = (np.isin(family.names, names)[:, None] for names in (claimed, dropped))
    standing.settle(EARLIER, won, lost, won)
    if not standing.open[thresholds.claimable].any():
        raise ValueError("No hypothesis is left to claim, so the trial has ended already.")
    return standing


def verdict(
    summaries: Mapping[str, Any],
    logits: dict[str, np.ndarray],
    thresholds: Thresholds,
    t: int,
    pending: bool,
    standing: Standing | None,
) -> Verdict:
    """It must be the same whether the failed refits would all have succeeded, or none."""
    count, found = len(thresholds.success), set()
    for limit in (-LOGIT_LIMIT, LOGIT_LIMIT):
        own = {name: summaries[name] for name in ("logit_pp", "ci_lower", "ci_upper")}
        own |= {f"{k}_sketch": -np.sort(-np.nan_to_num(v, nan=limit).T) for k, v in logits.items()}
        arrays = {k: np.broadcast_to(v, (1, count, *np.shape(v))) for k, v in own.items()}
        recorded = Recorded(arrays, np.arange(1, max(map(len, logits.values()), default=0) + 1))
        is_open = summaries.get("open", ())
        found.add(_decided(recorded, thresholds, t, pending, copy.deepcopy(standing), is_open))
    one = found.pop()
    if found or np.isnan(summaries["logit_pp"]).any():
        return Verdict(UNDECIDED, *((UNDECIDED,) * len(each) for each in one[1:]))
    return one


def _decided(
    recorded: Recorded,
    thresholds: Thresholds,
    t: int,
    pending: bool,
    standing: Standing | None,
    is_open: Sequence[bool],
) -> Verdict:
    final, waits = t == len(thresholds.success) - 1, thresholds.follows_up and pending
    if standing is None:
        [succeeds], _, [futile] = crossings(recorded, thresholds, t)
        return Verdict(_word(succeeds, futile, final, waits))
    # Outcomes that are pending leave the test after follow-up for later.
    each = [(meets, meets, misses) for meets, _, misses in each_crossing(recorded, thresholds, t)]
    [ends], [futile] = standing.step(t, each)
    over = final or not standing.running[0]
    assert thresholds.family is not None
    # An arm that closed as unlikely to be best is dropped, though the same analysis ends the trial.
    closed = thresholds.family.tied[np.logical_not(is_open)].any(axis=0)[:, None] & standing.open
    standing.settle(t, np.zeros_like(closed), closed, closed)
    claimed, dropped = standing.claimed[:, 0] < NOT_YET, standing.dropped[:, 0] < NOT_YET
    won, left = "awaiting follow-up" if waits else "claimed", "not claimed" if over else "open"
    arms = np.select(
        [thresholds.family.tied @ claimed & (over | ~standing.arms[:, 0]), ~standing.arms[:, 0]],
        [won, "dropped"],
        "stop" if over else "continue",
    )
    return Verdict(
        _word(ends or (over and bool(claimed.any())), futile and not final, final, waits),
        tuple(np.select([claimed, dropped], [won, "dropped"], left).tolist()),
        tuple(arms.tolist()),
    )


def _word(succeeds: bool, futile: bool, final: bool, waits: bool) -> str:
    if succeeds:
        return "stop enrolment" if waits else "success"
    return "futility" if futile else "failure" if final else "continue"
