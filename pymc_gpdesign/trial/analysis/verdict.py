"""The decision on a real data set, in words."""

import math

import numpy as np

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.trial.decisions import Recorded, decide
from pymc_gpdesign.trial.rules import RULE_NAMES, Thresholds

UNDECIDED = "undecided"


def only_at(thresholds: Thresholds, t: int) -> Thresholds:
    here = np.arange(len(thresholds.success)) == t
    xi, kappa, floor = (
        np.where(here, getattr(thresholds, name), np.nan) for name in RULE_NAMES[1:]
    )
    return Thresholds(
        thresholds.success, xi, kappa, floor, thresholds.interims_use_ip, thresholds.follows_up
    )


def verdict(
    logit_pp: float, logits: dict[str, np.ndarray], thresholds: Thresholds, t: int, pending: bool
) -> str:
    """It must be the same whether the failed refits would all have succeeded, or none."""
    if math.isnan(logit_pp):
        return UNDECIDED
    worst, best = (
        _decided(
            logit_pp,
            {k: -np.sort(-np.nan_to_num(v, nan=limit)) for k, v in logits.items()},
            thresholds,
            t,
            pending,
        )
        for limit in (-LOGIT_LIMIT, LOGIT_LIMIT)
    )
    return worst if worst == best else UNDECIDED


def _decided(
    logit_pp: float, logits: dict[str, np.ndarray], thresholds: Thresholds, t: int, pending: bool
) -> str:
    count = len(thresholds.success)
    arrays = {"logit_pp": np.where(np.arange(count) == t, logit_pp, np.nan)[None]}
    ranks = np.arange(0)
    for kind, ordered in logits.items():
        arrays[f"{kind}_sketch"] = np.broadcast_to(ordered, (1, count, len(ordered)))
        ranks = np.arange(1, len(ordered) + 1)
    outcomes = decide(Recorded(arrays, ranks), thresholds)
    if outcomes.stops[t, 0]:
        return "stop enrolment" if thresholds.follows_up and pending else "success"
    if outcomes.futility[t, 0]:
        return "futility"
    return "failure" if t == count - 1 else "continue"
