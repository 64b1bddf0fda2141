"""The decision on a real data set, in words."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.trial.decisions import (
    BY_HYPOTHESIS,
    Evidence,
    Recorded,
    TrialState,
    settle,
    step,
)
from pymc_gpdesign.trial.protocol import ALL
from pymc_gpdesign.trial.rules import EACH, Thresholds

UNDECIDED = "undecided"


class Verdict(NamedTuple):
    """The `decision` for the trial, and a word for each of its `hypotheses` and `arms`."""

    decision: str
    hypotheses: tuple[str, ...]
    arms: tuple[str, ...]


def state_so_far(
    thresholds: Thresholds, claimed: Sequence[str], dropped: Sequence[str]
) -> TrialState:
    """Return a real trial's state, from what its earlier analyses claimed and dropped."""
    claimed, dropped = (
        [names] if isinstance(names, str) else list(names) for names in (claimed, dropped)
    )
    protocol = thresholds.protocol
    if (claimed or dropped) and not protocol.named:
        raise ValueError("`claimed` and `dropped` are for a design with several hypotheses.")
    closable = [arm for arm in protocol.arms if arm != protocol.control]
    for name in claimed:
        one_of("each of claimed", name, protocol.names)
    for name in dropped:
        one_of("each of dropped", name, dict.fromkeys([*protocol.names, *closable]))
    if (claimed and thresholds.require != EACH) or (dropped and thresholds.require == ALL):
        raise ValueError(
            f"Under require={thresholds.require!r}, an earlier {'claim' if claimed else 'drop'} "
            "would have ended the trial. Check `claimed`, `dropped` and the rules."
        )
    open_arms = np.array([arm not in dropped for arm in protocol.arms], bool)[:, None]
    claims, drops = (np.isin(protocol.names, names)[:, None] for names in (claimed, dropped))
    state = TrialState.initial(protocol, 1)._replace(open_arms=open_arms)
    state = settle(state, thresholds, passed=claims, claimed=claims, dropped=drops)
    if not state.open[thresholds.claimable].any():
        raise ValueError("No hypothesis is left to claim, so the trial has ended already.")
    return state


def verdict_of(
    state: TrialState,
    summaries: Mapping[str, Any],
    logits: Mapping[str, np.ndarray],
    thresholds: Thresholds,
    t: int,
    pending: bool,
) -> Verdict:
    """Return the decision of analysis `t`, from its summaries and its completions' `logits`.

    It is undecided if the fit failed, or if it turns on whether failed refits would have succeeded.
    `logits` are over (completion, hypothesis), and `pending` says whether any outcome is.
    """
    is_interim = t < len(thresholds.success) - 1
    verdicts, awaits_follow_up = set(), thresholds.follows_up and pending and is_interim
    for failed_as in (-LOGIT_LIMIT, LOGIT_LIMIT):
        evidence = _evidence(summaries, logits, failed_as, len(thresholds.success))
        # The test after follow-up belongs to a later call, when its outcomes are known.
        after = step(state, evidence, replace(thresholds, follows_up=False), t)
        # An arm that closed as unlikely to be best is dropped, even if the trial ends here.
        # The summaries' "open" has the arms that the fit left open.
        closed_arms = np.logical_not(summaries.get("open", ()))
        closed = thresholds.protocol.tied[closed_arms].any(axis=0)[:, None] & after.open
        after = settle(
            after, thresholds, passed=after.claimed, claimed=after.claimed, dropped=closed
        )
        verdicts.add(_in_words(after, thresholds, t, awaits_follow_up))
    found = verdicts.pop()
    if verdicts or np.isnan(summaries["logit_pp"]).any():
        return Verdict(
            UNDECIDED, (UNDECIDED,) * len(found.hypotheses), (UNDECIDED,) * len(found.arms)
        )
    return found


def _evidence(
    summaries: Mapping[str, Any], logits: Mapping[str, np.ndarray], failed_as: float, analyses: int
) -> Evidence:
    """Return the evidence of one trial that has these summaries at every analysis."""
    values = {name: value for name, value in summaries.items() if name in BY_HYPOTHESIS}
    for kind, completions in logits.items():
        # A sketch is over (hypothesis, rank), from the largest logit down.
        values[f"{kind}_sketch"] = -np.sort(-np.nan_to_num(completions, nan=failed_as).T)
    arrays = {name: np.broadcast_to(v, (1, analyses, *v.shape)) for name, v in values.items()}
    return Recorded.of(arrays, ranks=np.arange(1, max(map(len, logits.values()), default=0) + 1))


def _in_words(state: TrialState, thresholds: Thresholds, t: int, awaits_follow_up: bool) -> Verdict:
    is_final = t == len(thresholds.success) - 1
    has_ended = is_final or not state.running[0]
    claimed, dropped, is_closed = state.claimed[:, 0], state.dropped[:, 0], ~state.open_arms[:, 0]
    claim = "awaiting follow-up" if awaits_follow_up else "claimed"
    hypotheses = np.select(
        [claimed, dropped], [claim, "dropped"], "not claimed" if has_ended else "open"
    )
    ends_with_claim = (thresholds.protocol.tied @ claimed) & (has_ended | is_closed)
    arms = np.select(
        [ends_with_claim, is_closed], [claim, "dropped"], "stop" if has_ended else "continue"
    )
    if has_ended and claimed.any():
        decision = "stop enrolment" if awaits_follow_up else "success"
    else:
        decision = "failure" if is_final else "futility" if has_ended else "continue"
    return Verdict(decision, tuple(hypotheses.tolist()), tuple(arms.tolist()))
