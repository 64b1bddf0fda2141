"""These records describe a trial: its design, its rules and how its data arise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Rules:
    """These are the thresholds, each a number, a tuple by analysis or a dict of those by name."""

    success: object = None
    interim_success: object = None
    futility: object = None
    posterior_futility: object = None
    width: object = None
    after_interim_success: str = "stop"
    require: str = "all"

    def threshold(self, rule, hypothesis, analysis):
        """Return a threshold at an analysis, counted from 0, or None where there is none."""
        value = getattr(self, rule)
        if isinstance(value, dict):
            value = value.get(hypothesis)
        return value[analysis] if isinstance(value, tuple) else value

    def gamma_for_ip(self, hypothesis, analysis):
        """Return an analysis's threshold for success, or the final one if it has none."""
        present, final = (self.threshold("success", hypothesis, at) for at in (analysis, -1))
        return final if present is None else present


@dataclass(frozen=True)
class Arms:
    """These are arms that can close. Without them, the groups take turns to enrol."""

    ratio: tuple
    control: int | None = 0
    reuse: bool = False
    allocation: Callable | None = None


@dataclass(frozen=True)
class Truth:
    """The groups' true means are sums of named effects, each with a normal design prior."""

    effects: dict
    loadings: dict  # what a unit of each effect adds to each group's mean
    sd: float = 0.0

    def draw(self, rng):
        return {name: rng.normal(mean, self.sd) for name, mean in self.effects.items()}

    def means(self, effects):
        return sum(np.dot(effects[name], loading) for name, loading in self.loadings.items())


@dataclass(frozen=True)
class Plan:
    """A plan holds all that decides how a trial runs."""

    groups: int
    outcome: object
    truth: Truth
    looks: object
    accrual: object
    hypotheses: dict
    rules: Rules
    arms: Arms | None
    predictive_draws: int

    @property
    def is_predictive(self):
        return self.rules.interim_success is not None or self.rules.futility is not None
