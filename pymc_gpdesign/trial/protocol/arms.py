"""A trial's arms: how they are compared, and how a user's function allocates to them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, listed, one_of, positive
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import element_of, labels_of
from pymc_gpdesign.trial.inputs import call
from pymc_gpdesign.trial.protocol.hypothesis import Statement


@dataclass(frozen=True, kw_only=True)
class AllocationState:
    """What an allocation function is told after an analysis. Its arrays are over the arms.

    Attributes
    ----------
    pp : dict
        The posterior probability of each hypothesis.
    best : array
        The probability of being the best of the open arms, and 0 for a closed one.
    open : array of bool
    counts : array of int
        The subjects assigned so far.
    analysis : int
        From 1.
    """

    pp: dict[str, float]
    best: np.ndarray
    open: np.ndarray
    counts: np.ndarray
    analysis: int


@dataclass(frozen=True, eq=False)
class Arms:
    """A trial's arms. ``generate(rng, n, truth, arm)`` gets each subject's, as a position.

    Parameters
    ----------
    names : sequence of str
    control : str, optional
        It never closes.
    ratio : sequence or dict of float, optional
        Equal by default. It is met exactly in each stage whose size allows that.
    reuse : bool, optional
        Whether a closed arm's places go to the others. By default later stages shrink instead,
        unless there is an `allocation`, which always shares out every place.
    allocation : callable, optional
        ``allocation(state)`` returns each arm's probability in the next stage, from `state.pp`,
        `best`, `open`, `counts` and `analysis`. The first stage follows `ratio`.
    highest, lowest : str or sequence of str, optional
        What makes an arm best: a vector in the model with an element for each arm, or a target for
        each. By default it is the target of each arm's hypothesis, with the control on the bound.

    Examples
    --------
    Two doses, with twice as many subjects on placebo as on either:

    >>> arms = gpd.Arms(["placebo", "low", "high"], control="placebo", ratio=[2, 1, 1])
    """

    names: Sequence[str]
    _: KW_ONLY
    control: str | None = None
    ratio: Sequence[float] | Mapping[str, float] | None = None
    reuse: bool | None = None
    allocation: Callable[[AllocationState], Any] | None = None
    highest: str | Sequence[str] | None = None
    lowest: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for field in ("names", "ratio", "highest", "lowest"):
            object.__setattr__(
                self, field, limited_length(field, getattr(self, field), limits.ARMS)
            )
        names = tuple(np.atleast_1d(np.asarray(self.names, object)).tolist())
        if len(set(names)) < max(len(names), 2) or not all(isinstance(k, str) for k in names):
            raise ValueError(f"Arms takes two or more distinct names as text, not {self.names!r}.")
        object.__setattr__(self, "names", tuple(map(str, names)))
        if self.control is not None:
            one_of("control", self.control, names)
        ratio = [1] * len(names) if self.ratio is None else self._by_arm("ratio", self.ratio)
        object.__setattr__(self, "ratio", tuple(positive("each of ratio", part) for part in ratio))
        if not (self.allocation is None or callable(self.allocation)):
            raise TypeError("allocation is a function of the state. For fixed shares, give ratio.")
        if self.allocation is not None and self.reuse is not None and not self.reuse:
            warn(
                "reuse=False has no effect with `allocation`, which shares out every place of a "
                "stage among the open arms. Leave it out, or give a fixed `ratio` instead."
            )
        if self.highest is not None and self.lowest is not None:
            raise ValueError("The best arm is either the highest or the lowest: give only one.")

    def _by_arm(self, source: str, values: Any) -> list:
        """Return a user's list or dict as a list with a value for each arm."""
        if isinstance(values, Mapping):
            if unknown := [name for name in values if name not in self.names]:
                raise ValueError(
                    f"{source} has the unknown arm {listed(unknown)}. The arms are "
                    f"{listed(self.names)}."
                )
            return [values.get(name, 0) for name in self.names]
        if np.shape(values) != (len(self.names),):
            raise ValueError(
                f"{source} needs a value for each of {listed(self.names)}, not {values!r}."
            )
        return np.asarray(values).tolist()


def next_shares(arms: Arms, state: AllocationState) -> np.ndarray:
    """Return the next stage's probabilities from the user's function, after checking them."""
    assert arms.allocation is not None
    closed = ~state.open
    shares = np.array(arms._by_arm("allocation(state)", call(arms.allocation, state)), float)
    if not shares.min() >= 0:
        fault = "a probability that is negative or NaN"
    elif abs(shares.sum() - 1) > 1e-6:
        fault = f"probabilities that sum to {shares.sum():.8g}, and they must sum to 1"
    elif shares[closed].any():
        names = np.array(arms.names)[closed & (shares > 0)].tolist()
        fault = f"subjects to the closed arm {listed(names)}: multiply by state.open first"
    else:
        return shares
    raise ValueError(
        f"After analysis {state.analysis}, allocation(state) returned {shares.tolist()}. That "
        f"gives {fault}."
    )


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
