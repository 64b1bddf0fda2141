"""A design's hypotheses and arms as plain data, which its simulations carry with them."""

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_gpdesign.common.argument_checks import instance, listed
from pymc_gpdesign.posterior.model import element_of, labels_of
from pymc_gpdesign.trial.hypotheses.arms import Arms
from pymc_gpdesign.trial.hypotheses.hypothesis import (
    BEST,
    EQUIVALENT,
    INTERVAL,
    Hypothesis,
    Interval,
    Statement,
)

# Words for sets of hypotheses, in `power_of`.
ANY, ALL = "any", "all"
# A truth this near a bound is on it, though rounding may have put it inside.
ON_THE_BOUND = 1e-9


class Score(NamedTuple):
    """An arm's is sign * (target - origin), and the highest is best. Without a target it is 0."""

    target: str | None
    sign: float = 1.0
    origin: float = 0.0


@dataclass(frozen=True)
class Family:
    """`scores` is empty if arms cannot be compared. If `ranked`, every fit compares them."""

    names: tuple[str, ...]
    statements: tuple[Statement, ...]
    arms: tuple[str, ...] = ()
    control: str | None = None
    ratio: tuple[float, ...] = ()
    reuse: bool = False
    adaptive: bool = False
    scores: tuple[Score, ...] = ()
    ranked: bool = False

    @classmethod
    def of(cls, model: pm.Model, hypotheses: Any, arms: Arms | None) -> "Family":
        if not (isinstance(hypotheses, Mapping) and hypotheses):
            raise TypeError("hypotheses is a dict, such as {'efficacy': Hypothesis('d', lower=0)}.")
        for name, own in hypotheses.items():
            if not isinstance(name, str) or name in (ANY, ALL):
                raise ValueError(
                    f"Name each hypothesis by text other than 'any' or 'all': {name!r}."
                )
            instance(f"hypotheses[{name!r}]", own, Hypothesis)
            _check_arm(name, own.statement, arms)
        names, statements = tuple(hypotheses), tuple(h.statement for h in hypotheses.values())
        if arms is None:
            return cls(names, statements)
        stated, compares = _stated_scores(model, arms), any(s.kind != INTERVAL for s in statements)
        scores = stated or _implied_scores(statements, arms)
        if compares and not scores:
            raise ValueError(
                "To compare the arms, say what makes one best, as in Arms(..., lowest='rate') for "
                "a vector with an element for each arm."
            )
        adaptive = arms.allocation is not None
        return cls(
            names,
            statements,
            tuple(arms.names),
            arms.control,
            tuple(map(float, arms.ratio or ())),
            bool(arms.reuse),
            adaptive,
            scores,
            bool(scores and (stated or compares or adaptive)),
        )

    @classmethod
    def stored_in(cls, attributes: Mapping[Any, Any]) -> "Family | None":
        if "hypotheses" not in attributes:
            return None
        own: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v
            for k, v in json.loads(attributes["hypotheses"]).items()
        }
        own["statements"] = tuple(
            Statement(kind, tuple(Interval(*part) for part in parts), *rest)
            for kind, parts, *rest in own["statements"]
        )
        own["scores"] = tuple(Score(*score) for score in own["scores"])
        return cls(**own)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @functools.cached_property
    def targets(self) -> tuple[str, ...]:
        names = [part.target for own in self.statements for part in own.parts]
        return tuple(dict.fromkeys(names + [own.target for own in self.scores if own.target]))

    @functools.cached_property
    def judged_targets(self) -> list[str]:
        """Those on whose truth some hypothesis turns."""
        bounded = {part.target for own in self.statements for part in own.parts}
        return [target for target in self.targets if self.compares_arms or target in bounded]

    @functools.cached_property
    def tied(self) -> np.ndarray:
        """Over (arm, hypothesis). The control's hypotheses cannot close it, so it has none."""
        table = [[own.arm == arm != self.control for own in self.statements] for arm in self.arms]
        return np.array(table, bool).reshape(len(self.arms), len(self.names))

    @property
    def follows_results(self) -> bool:
        """Whether later subjects' arms can depend on earlier outcomes."""
        return self.adaptive or self.reuse

    @property
    def coords(self) -> dict[str, list[str]]:
        return {"hypothesis": list(self.names)} | ({"arm": list(self.arms)} if self.arms else {})

    @property
    def compares_arms(self) -> bool:
        return any(own.kind != INTERVAL for own in self.statements)

    def of_kind(self, kind: str) -> np.ndarray:
        return np.array([own.kind == kind for own in self.statements])

    def estimand(self, h: int) -> Interval | None:
        """The target that a hypothesis's estimates are of, with its own bounds if it has any."""
        own = self.statements[h]
        if own.kind == BEST and (target := self.scores[self.arms.index(str(own.arm))].target):
            return Interval(target, -math.inf, math.inf)
        return own.parts[0] if len(own.parts) == 1 else None

    def target_of(self, arm: str) -> str | None:
        """That of the arm's first hypothesis which has one."""
        own = [
            self.estimand(h) for h, statement in enumerate(self.statements) if statement.arm == arm
        ]
        return next((part.target for part in own if part), None)

    def block(self) -> int:
        """The fewest subjects that meet the ratio exactly; 1 if that takes very many."""
        shares = [Fraction(own / sum(self.ratio)).limit_denominator(24) for own in self.ratio]
        exact = np.allclose(np.array(shares, float) * sum(self.ratio), self.ratio, 1e-9)
        return math.lcm(*(share.denominator for share in shares)) if exact else 1

    def truths(
        self, values: Mapping[str, np.ndarray], open_arms: Any = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Over (trial, hypothesis): its estimand's truth, or else its depth; and whether it holds.

        The depth is how far the truth lies inside it. Equivalence is among the `open_arms`.
        """
        zeros, truths, depths = np.zeros(len(next(iter(values.values())))), [], []
        if self.compares_arms:
            scores = np.column_stack(
                [s.sign * (values[s.target] - s.origin) if s.target else zeros for s in self.scores]
            )
        for h, own in enumerate(self.statements):
            if own.kind == BEST:
                k = self.arms.index(str(own.arm))
                depth = scores[:, k] - np.delete(scores, k, axis=1).max(axis=1)
            elif own.kind == EQUIVALENT:
                top = scores.max(axis=1, where=open_arms, initial=-np.inf)
                depth = own.margin - top + scores.min(axis=1, where=open_arms, initial=np.inf)
            else:
                sides = [[values[k] - low, high - values[k]] for k, low, high in own.parts]
                depth = np.min(sides, axis=(0, 1))
            truths.append(values[part.target] if (part := self.estimand(h)) else depth)
            depths.append(depth)
        scale = np.abs(list(values.values())).max(axis=0)
        return np.column_stack(truths), np.column_stack(depths) > ON_THE_BOUND * scale[:, None]


def _check_arm(name: str, statement: Statement, arms: Arms | None) -> None:
    if arms is None:
        if statement.arm is not None or statement.kind != INTERVAL:
            raise ValueError(f"The hypothesis {name!r} is about arms: give the Design `arms`.")
        return
    instance("arms", arms, Arms)
    if statement.arm not in arms.names and (statement.arm is not None or statement.kind == BEST):
        raise ValueError(
            f"The hypothesis {name!r} names the unknown arm {statement.arm!r}. The arms are "
            f"{listed(arms.names)}."
        )


def _stated_scores(model: pm.Model, arms: Arms) -> tuple[Score, ...]:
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


def _implied_scores(statements: tuple[Statement, ...], arms: Arms) -> tuple[Score, ...]:
    """From each arm's first one-sided hypothesis."""
    scores = {} if arms.control is None else {arms.control: Score(None)}
    for own in statements:
        if own.arm and len(own.parts) == 1:
            [(target, lower, upper)] = own.parts
            if math.isinf(lower) != math.isinf(upper):
                score = (
                    Score(target, 1.0, lower) if math.isinf(upper) else Score(target, -1.0, upper)
                )
                scores.setdefault(own.arm, score)
    if len({own.target for own in scores.values()}) < len(arms.names):
        return ()
    return tuple(scores[arm] for arm in arms.names)
