"""The rules on the predictive probability that PP will reach its threshold gamma.

The interim predictive probability (IP) completes the outcomes of the subjects who are enrolled.
The final predictive probability (FP) also adds the subjects who are yet to enrol. Both are defined
in Hagar and McGree, "Computationally Efficient Experimental Design with Generalized Posteriors".
"""

from typing import Any

import numpy as np

from pymc_gpdesign.trial.rules.rule import FUTILITY, SUCCESS, Rule, Summaries

PREDICTIVE_KINDS = ("ip", "fp")


def predicted_gamma(kind: str, gammas: np.ndarray, t: int | slice = slice(None)) -> Any:
    """Return the gamma that "ip" or "fp" predicts at analysis `t`, or by default at each.

    FP predicts the final gamma. IP predicts its own analysis's or, if that has none, the final one.
    """
    return np.where(np.isnan(gammas[t]) | (kind == "fp"), gammas[-1], gammas[t])[()]


def _margin(
    kind: str, summaries: Summaries, t: int, level: float, gammas: np.ndarray
) -> np.ndarray:
    return summaries.predictive_margin(kind, t, predicted_gamma(kind, gammas, t), level)


IP_SUCCESS = Rule(
    name="interim_success",
    role=SUCCESS,
    statistic="ip",
    is_crossed=lambda *arguments: _margin("ip", *arguments) >= 0,
    title="success if IP >=",
    clause="{stops} if the predictive probability (IP) that PP will reach {gamma}, once the "
    "enrolled subjects have been followed up, is at least",
    interim_only=True,
)

FP_FUTILITY = Rule(
    name="futility",
    role=FUTILITY,
    statistic="fp",
    is_crossed=lambda *arguments: _margin("fp", *arguments) < 0,
    title="futility if FP <",
    clause="{fails} if the predictive probability of success at the final analysis (FP) is below",
    interim_only=True,
)
