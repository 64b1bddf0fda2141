"""A trial's looks, hypotheses and arms as plain data, which its simulations carry with them."""

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import instance, limited_length, listed
from pymc_gpdesign.trial.protocol.arms import Arms, Score, implied_scores, stated_scores
from pymc_gpdesign.trial.protocol.hypothesis import (
    BEST,
    EQUIVALENT,
    INTERVAL,
    Hypothesis,
    Interval,
    Statement,
)
from pymc_gpdesign.trial.protocol.looks import Looks, looks_in

# In `power_of` and `require`, these words stand for sets of hypotheses.
ANY, ALL = "any", "all"
# A truth this near a bound is on it, though rounding may have put it inside.
ON_THE_BOUND = 1e-9


@dataclass(frozen=True)
class TrialProtocol:
    """The looks, hypotheses and arms of a design, without its model.

    A design with one `target` has one hypothesis. Stored files hold the fields from `names` to
    `ranked` under these names, so those must not change.

    Attributes
    ----------
    names, statements : tuple
        Each hypothesis's name, and what it states.
    arms : tuple of str
        The arms that the package assigns. It is empty if the scenario assigns the subjects.
    reuse : bool
        Whether a closed arm's places go to the other arms.
    adaptive : bool
        Whether a user's function sets the allocation after each analysis.
    scores : tuple of Score
        What makes each arm best. It is empty if the arms cannot be compared.
    ranked : bool
        Whether every fit gives each arm's probability of being best.
    named : bool
        Whether the user gave `hypotheses` or `arms`. Only then do the results that are handed out
        have a `hypothesis` dimension, and speak of claims.
    """

    looks: Looks
    names: tuple[str, ...]
    statements: tuple[Statement, ...]
    arms: tuple[str, ...] = ()
    control: str | None = None
    ratio: tuple[float, ...] = ()
    reuse: bool = False
    adaptive: bool = False
    scores: tuple[Score, ...] = ()
    ranked: bool = False
    named: bool = True

    @classmethod
    def of_target(cls, looks: Looks, interval: Interval) -> "TrialProtocol":
        """Return the protocol of a design with one target and no arms."""
        return cls(looks, (interval.target,), (Statement(INTERVAL, (interval,)),), named=False)

    @classmethod
    def of(
        cls, looks: Looks, model: pm.Model, hypotheses: Any, arms: Arms | None
    ) -> "TrialProtocol":
        """Return the protocol for a user's `hypotheses` and `arms`, after checking them."""
        if not (isinstance(hypotheses, Mapping) and hypotheses):
            raise TypeError("hypotheses is a dict, such as {'efficacy': Hypothesis('d', lower=0)}.")
        for name, given in limited_length("hypotheses", hypotheses, limits.HYPOTHESES).items():
            _check_hypothesis(name, given, arms)
        statements = tuple(given.statement for given in hypotheses.values())
        if arms is None:
            return cls(looks, tuple(hypotheses), statements)
        stated, adaptive = stated_scores(model, arms), arms.allocation is not None
        compares = any(statement.kind != INTERVAL for statement in statements)
        scores = stated or implied_scores(statements, arms)
        if compares and not scores:
            raise ValueError(
                "To compare the arms, say what makes one best, as in Arms(..., lowest='rate') for "
                "a vector with an element for each arm."
            )
        return cls(
            looks,
            tuple(hypotheses),
            statements,
            arms=tuple(arms.names),
            control=arms.control,
            ratio=tuple(map(float, arms.ratio or ())),
            reuse=bool(arms.reuse),
            adaptive=adaptive,
            scores=scores,
            ranked=bool(scores and (stated or compares or adaptive)),
        )

    @classmethod
    def stored_in(cls, attributes: Mapping[Any, Any]) -> "TrialProtocol":
        """Read the protocol from the attributes of a simulation's Dataset."""
        if "hypotheses" not in attributes:
            lower, upper = attributes.get("lower", -np.inf), attributes.get("upper", np.inf)
            interval = Interval(attributes.get("target", ""), float(lower), float(upper))
            return cls.of_target(looks_in(attributes), interval)
        stored: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in json.loads(attributes["hypotheses"]).items()
        }
        stored["statements"] = tuple(
            Statement(kind, tuple(Interval(*part) for part in parts), *rest)
            for kind, parts, *rest in stored["statements"]
        )
        stored["scores"] = tuple(Score(*score) for score in stored["scores"])
        return cls(looks_in(attributes), **stored)

    def hypothesis_attributes(self) -> dict[str, Any]:
        """Return the hypotheses and arms in the form in which a Dataset stores them."""
        if not self.named:
            return self.statements[0].parts[0]._asdict()
        stored = {k: v for k, v in asdict(self).items() if k not in ("looks", "named")}
        return {"hypotheses": json.dumps(stored)}

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of the `hypothesis` dimension and, with arms, of the `arm` dimension."""
        return {"hypothesis": list(self.names)} | ({"arm": list(self.arms)} if self.arms else {})

    def handed_out(self, results: xr.Dataset) -> xr.Dataset:
        """Return results as users get them: for a lone target, without a `hypothesis` dimension."""
        if self.named:
            return results.assign_coords(
                {k: v for k, v in self.coords.items() if k in results.dims}
            )
        return results.isel(hypothesis=0, missing_dims="ignore")

    @functools.cached_property
    def targets(self) -> tuple[str, ...]:
        """Every target that a hypothesis bounds or that scores an arm."""
        bounded = [part.target for statement in self.statements for part in statement.parts]
        return tuple(dict.fromkeys(bounded + [s.target for s in self.scores if s.target]))

    @functools.cached_property
    def judged_targets(self) -> list[str]:
        """The targets on whose true values the truth of some hypothesis depends."""
        bounded = {part.target for statement in self.statements for part in statement.parts}
        return [target for target in self.targets if self.compares_arms or target in bounded]

    @functools.cached_property
    def estimated(self) -> dict[int, str]:
        """The position of the first hypothesis that estimates each target, with that target."""
        estimands = {h: part.target for h in range(len(self.names)) if (part := self.estimand(h))}
        return {
            h: target
            for h, target in estimands.items()
            if all(estimands.get(earlier) != target for earlier in range(h))
        }

    @functools.cached_property
    def tied(self) -> np.ndarray:
        """Over (arm, hypothesis): which are about each arm, other than the control."""
        table = [[s.arm == arm != self.control for s in self.statements] for arm in self.arms]
        return np.array(table, bool).reshape(len(self.arms), len(self.names))

    @property
    def follows_results(self) -> bool:
        """Whether later subjects' arms can depend on earlier outcomes."""
        return self.adaptive or self.reuse

    @property
    def compares_arms(self) -> bool:
        """Whether some hypothesis is that an arm is best, or that the arms are equivalent."""
        return any(statement.kind != INTERVAL for statement in self.statements)

    def of_kind(self, kind: str) -> np.ndarray:
        """Return which hypotheses are of this kind."""
        return np.array([statement.kind == kind for statement in self.statements])

    def estimand(self, h: int) -> Interval | None:
        """Return the target that hypothesis `h` estimates, with any bounds that it puts on it."""
        statement = self.statements[h]
        if statement.kind == BEST:
            target = self.scores[self.arms.index(str(statement.arm))].target
            return Interval(target, -math.inf, math.inf) if target else None
        return statement.parts[0] if len(statement.parts) == 1 else None

    def target_of(self, arm: str) -> str | None:
        """Return the target of the arm's first hypothesis that has one."""
        estimands = [self.estimand(h) for h, s in enumerate(self.statements) if s.arm == arm]
        return next((part.target for part in estimands if part), None)

    def block_size(self) -> int:
        """Return the fewest subjects that meet the ratio exactly, or 1 if that takes very many."""
        shares = [Fraction(part / sum(self.ratio)).limit_denominator(24) for part in self.ratio]
        exact = np.allclose(np.array(shares, float) * sum(self.ratio), self.ratio, 1e-9)
        return math.lcm(*(share.denominator for share in shares)) if exact else 1

    def judge(
        self, truths: Mapping[str, np.ndarray], open_arms: Any = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each hypothesis's true value and whether it holds, over (trial, hypothesis).

        `truths` has each target's value in each trial. The true value is that of the estimand or,
        without one, the distance by which the truth lies inside the hypothesis. Equivalence is
        judged among the `open_arms`.
        """
        values, distances = [], []
        if self.compares_arms:
            scores = np.column_stack(np.broadcast_arrays(*(s.at(truths) for s in self.scores)))
        for h, statement in enumerate(self.statements):
            if statement.kind == BEST:
                arm = self.arms.index(str(statement.arm))
                distance = scores[:, arm] - np.delete(scores, arm, axis=1).max(axis=1)
            elif statement.kind == EQUIVALENT:
                best = scores.max(axis=1, where=open_arms, initial=-np.inf)
                worst = scores.min(axis=1, where=open_arms, initial=np.inf)
                distance = statement.margin - best + worst
            else:
                distance = np.min([p.inside_by(truths[p.target]) for p in statement.parts], axis=0)
            values.append(truths[part.target] if (part := self.estimand(h)) else distance)
            distances.append(distance)
        scale = np.abs(list(truths.values())).max(axis=0)
        return np.column_stack(values), np.column_stack(distances) > ON_THE_BOUND * scale[:, None]


def _check_hypothesis(name: Any, given: Any, arms: Arms | None) -> None:
    if not isinstance(name, str) or name in (ANY, ALL):
        raise ValueError(f"Name each hypothesis by text other than 'any' or 'all': {name!r}.")
    instance(f"hypotheses[{name!r}]", given, Hypothesis)
    arm, kind = given.statement.arm, given.statement.kind
    if arms is None:
        if arm is not None or kind != INTERVAL:
            raise ValueError(f"The hypothesis {name!r} is about arms: give the Design `arms`.")
        return
    instance("arms", arms, Arms)
    if arm not in arms.names and (arm is not None or kind == BEST):
        raise ValueError(
            f"The hypothesis {name!r} names the unknown arm {arm!r}. The arms are "
            f"{listed(arms.names)}."
        )
