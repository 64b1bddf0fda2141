"""What defines a kind of rule, and what a rule may ask about a hypothesis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number


class Summaries(Protocol):
    """One hypothesis's posterior summaries at analysis `t` (from 0), with a value for each trial.

    They are stored, or projected to another sample size. NaN, from a failed fit, crosses no
    threshold. The suffix "_complete" asks about the same subjects after their follow-up.
    """

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        """Return the logit of the posterior probability (PP) of the hypothesis."""

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        """Return a value that is at least 0 where PP reaches gamma."""

    def predictive_margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        """Return a value that is at least 0 where "ip" or "fp", for gamma, reaches `level`."""

    def width(self, t: int) -> np.ndarray:
        """Return the width of the credible interval."""


# A hypothesis passes if it crosses a SUCCESS rule and every CONDITION, and fails if it crosses any
# FUTILITY rule. A CONDITION may also stand without a threshold on PP.
SUCCESS, CONDITION, FUTILITY = range(3)


def checked_probability(name: str, value: Any) -> float:
    """Return a threshold on a probability, which may be 0 or 1."""
    if not (is_number(value) and 0 <= value <= 1):
        raise ValueError(f"{name} takes probabilities from 0 to 1, or None, not {value!r}.")
    return float(value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Rule:
    """A kind of rule. To add one, define it in a module, and name it in `RULES` and `Rules`.

    A rule on a statistic that `Summaries` lacks also adds that: to `RecordedSummaries` for stored
    trials, and to the projections in `sizing.evidence` for other sample sizes.

    Attributes
    ----------
    name : str
        The field of `Rules` that holds its thresholds.
    role : int
        SUCCESS, CONDITION or FUTILITY.
    statistic : str
        What it judges, such as "pp".
    is_crossed : callable
        ``is_crossed(summaries, t, level, gammas)`` says for each trial whether the hypothesis
        crosses the threshold `level` at analysis `t`. `gammas` are the hypothesis's thresholds on
        PP at all the analyses, which a predictive rule looks ahead to.
    title : str
        Its heading in tables, which the threshold follows.
    clause : str
        The same as part of a sentence, with the fields that `protocol_text` fills in.
    interim_only : bool
        Whether it has no meaning at the final analysis.
    checked : callable
        ``checked(name, value)`` returns one of the user's thresholds, or raises a ValueError.
    """

    name: str
    role: int
    statistic: str
    is_crossed: Callable[[Summaries, int, float, np.ndarray], np.ndarray]
    title: str
    clause: str
    interim_only: bool = False
    checked: Callable[[str, Any], float] = checked_probability
