"""The scores by which arms are compared: the arm with the highest is best."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import element_of, labels_of
from pymc_gpdesign.trial.protocol.arms import Arms
from pymc_gpdesign.trial.protocol.hypothesis import Statement


class Score(NamedTuple):
    """An arm's score, which is sign * (target - origin). A control without a target scores 0."""

    target: str | None
    sign: float = 1.0
    origin: float = 0.0

    def at(self, truths: Mapping[str, np.ndarray]) -> np.ndarray | float:
        """Return the score at these values of the targets."""
        return self.sign * (truths[self.target] - self.origin) if self.target else 0.0


def stated_scores(model: pm.Model, arms: Arms) -> tuple[Score, ...]:
    """Return the scores that `highest` or `lowest` names, or none if neither is given."""
    given, sign = (arms.highest, 1.0) if arms.lowest is None else (arms.lowest, -1.0)
    if given is None:
        return ()
    if isinstance(given, str):
        variable = element_of(model, given)[0]
        labels, length = labels_of(model, variable, 0) if variable.ndim == 1 else ([], 0)
        keys = arms.names if set(arms.names) <= set(labels) else labels or range(length)
        given = [f"{given}[{key}]" for key in keys]
    if len(set(given)) != len(arms.names):
        raise ValueError(
            f"highest or lowest needs a value for each of {listed(arms.names)}: a vector of that "
            f"length, or a list of as many targets. It gives {listed(given)}."
        )
    return tuple(Score(target, sign) for target in given)


def implied_scores(statements: tuple[Statement, ...], arms: Arms) -> tuple[Score, ...]:
    """Return scores from each arm's first one-sided hypothesis, or none if an arm lacks one."""
    scores = {} if arms.control is None else {arms.control: Score(None)}
    for statement in statements:
        if statement.arm and len(statement.parts) == 1:
            [(target, lower, upper)] = statement.parts
            if math.isinf(lower) != math.isinf(upper):
                sign, bound = (1.0, lower) if math.isinf(upper) else (-1.0, upper)
                scores.setdefault(statement.arm, Score(target, sign, bound))
    if len({score.target for score in scores.values()}) < len(arms.names):
        return ()
    return tuple(scores[arm] for arm in arms.names)
