"""What each trial claims, in a design with several hypotheses."""

import numpy as np

from pymc_gpdesign.trial.decisions import Outcomes
from pymc_gpdesign.trial.protocol import ALL
from pymc_gpdesign.trial.rules import SuccessCriterion

# The second dimension of the figures that do not run over the analyses.
DIMS = {"expected_arm_n": "arm"} | dict.fromkeys(
    ("claimed", "dropped", "leading", "interval_width"), "hypothesis"
)


def claims_by_trial(outcomes: Outcomes) -> dict[str, np.ndarray]:
    """Return what each trial claims and drops, over trials and then any hypotheses."""
    claimed, false_claims = outcomes.final.claimed, outcomes.false_claims
    return {
        "claimed": claimed.T,
        "dropped": outcomes.final.dropped.T,
        "leading": outcomes.leading.T,
        "any_claim": claimed.any(axis=0),
        "all_true_claims": outcomes.success(SuccessCriterion(ALL))[-1],
        "false_claim": false_claims.any(axis=0),
        "false_discovery_rate": false_claims.sum(axis=0) / claimed.sum(axis=0).clip(min=1),
    }
