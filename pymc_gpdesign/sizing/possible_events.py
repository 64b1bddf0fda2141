"""Which events the rules and the truth leave to chance. The others have no Monte Carlo error."""

from typing import Any

import numpy as np

from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.protocol import ALL
from pymc_gpdesign.trial.rules import EACH, FUTILITY, SUCCESS, Thresholds


def left_open_by_rules(thresholds: Thresholds) -> dict[str, np.ndarray]:
    """Return, by a figure's name, where its event is neither impossible nor certain."""
    protocol, (criterion, _) = thresholds.protocol, thresholds.criterion
    can_pass, can_fail = thresholds.applies(SUCCESS), thresholds.applies(FUTILITY)
    if thresholds.require == ALL:
        can_pass &= can_pass[:, thresholds.claimable].all(axis=1, keepdims=True)
    counted = [name == criterion or criterion not in protocol.names for name in protocol.names]
    can_stop_early = (can_pass | can_fail).any(axis=1)[:-1]
    # A hypothesis is dropped when its arm closes, too.
    arm_can_close = protocol.tied.any(axis=0) & (can_fail.any() or thresholds.require == EACH)
    return {
        "success": np.logical_or.accumulate(can_pass[:, counted].any(axis=1)),
        "futility": np.logical_or.accumulate(can_fail.any(axis=1)),
        "ended": np.append(can_stop_early, can_stop_early.any()),
        "claimed": can_pass.any(axis=0),
        "leading": can_pass.any(axis=0),
        "dropped": can_fail.any(axis=0) | arm_can_close,
    }


def left_open_by_truth(stored: StoredTrials) -> dict[str, Any]:
    """Return the same for the events that need a false hypothesis, or a true one."""
    if not stored.protocol.named:
        return {}
    recorded = stored.at(stored.sizes[0])
    is_random = np.ptp(recorded.arrays["target_truth"], axis=0).any()
    return {
        "false_claim": is_random | ~recorded.holds.all(),
        "all_true_claims": is_random | recorded.holds.any(),
    }
