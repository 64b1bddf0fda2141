"""With several hypotheses: what each trial claims, and how many subjects each arm gets."""

import numpy as np

from pymc_gpdesign.trial.decisions import Claims
from pymc_gpdesign.trial.hypotheses.family import ALL
from pymc_gpdesign.trial.hypotheses.standing import NOT_YET
from pymc_gpdesign.trial.rules import Aim

# The second dimension of the figures that do not run over the analyses.
DIMS = {"expected_arm_n": "arm"} | dict.fromkeys(
    ("claimed", "dropped", "leading", "interval_width"), "hypothesis"
)


def claims_by_trial(claims: Claims) -> dict[str, np.ndarray]:
    """Over trials, and then any hypotheses."""
    claimed, false = claims.claimed, claims.false
    return {
        "claimed": claimed.T,
        "dropped": claims.standing.dropped.T < NOT_YET,
        "leading": claims.leading.T,
        "any_claim": claimed.any(axis=0),
        "all_true_claims": claims.time_of(Aim(ALL)) < NOT_YET,
        "false_claim": false.any(axis=0),
        "false_discovery_rate": false.sum(axis=0) / claimed.sum(axis=0).clip(min=1),
    }
